// Normal linear regression under the prior 1 / sigma^2 (McVinish et al. 2012, section 3.1.1).
// The data are simulated as in that paper: 250 rows, y ~ normal(1, 1), and nine standard normal
// covariates that have no effect.
data {
  int<lower=0> N;
  int<lower=0> K;
  matrix[N, K] X;
  vector[N] y;
}
parameters {
  real alpha;
  vector[K] beta;
  real log_sigma;   // all three priors are flat
}
model {
  y ~ normal_id_glm(X, alpha, beta, exp(log_sigma));
}
