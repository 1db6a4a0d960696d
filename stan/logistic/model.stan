// Logistic regression: trade union membership of 534 US workers in 1985 (Berndt 1991).
// The study probit has the same data and another link; `stancheck compare` ranks the two.
data {
  int<lower=0> N;
  int<lower=0> K;
  matrix[N, K] X;                     // from the formula in checks.toml
  array[N] int<lower=0, upper=1> y;
  real<lower=0> prior_scale;          // suits predictors whose scale is near 1
}
parameters {
  real alpha;
  vector[K] beta;
}
model {
  alpha ~ normal(0, prior_scale);
  beta ~ normal(0, prior_scale);
  y ~ bernoulli_logit(alpha + X * beta);
}
generated quantities {
  vector[K] odds_ratio = exp(beta);
}
