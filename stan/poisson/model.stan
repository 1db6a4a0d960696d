// Poisson regression: seizures of 59 patients in the last two weeks of a trial of progabide
// (Thall and Vail 1990).
// The counts vary more than it allows, which the checks show. To mend that, declare
// real<lower=0> phi, give it a prior, and write neg_binomial_2_log(alpha + X * beta, phi).
data {
  int<lower=0> N;
  int<lower=0> K;
  matrix[N, K] X;   // from the formula in checks.toml
  array[N] int<lower=0> y;
}
parameters {
  real alpha;
  vector[K] beta;
}
model {
  alpha ~ normal(0, 5);
  beta ~ normal(0, 2.5);
  y ~ poisson_log(alpha + X * beta);
}
generated quantities {
  vector[K] rate_ratio = exp(beta);
}
