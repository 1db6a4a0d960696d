// Ridge regression: the progress of diabetes in 442 patients (Efron, Hastie, Johnstone and
// Tibshirani 2004). The coefficients share a normal prior, whose scale the data estimate.
// The verdict is "misfit": the outcome has a floor, and its spread grows with its mean. A normal
// with one sigma has neither.
data {
  int<lower=0> N;
  int<lower=0> K;
  matrix[N, K] X;            // standardised, so that one scale suits all coefficients
  vector[N] y;
  real<lower=0> tau_scale;   // in the units of y, as are the other priors
}
parameters {
  real alpha;
  vector[K] beta;
  real<lower=0> tau;         // the classical penalty is (sigma / tau)^2
  real<lower=0> sigma;
}
model {
  alpha ~ normal(150, 100);
  tau ~ normal(0, tau_scale);
  sigma ~ normal(0, 100);
  beta ~ normal(0, tau);
  y ~ normal_id_glm(X, alpha, beta, sigma);
}
