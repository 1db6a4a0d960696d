// A linear regression with the conjugate normal-inverse-gamma prior.
data {
  int<lower=0> N;
  int<lower=1> K;
  matrix[N, K] X;
  vector[N] y;
}
parameters {
  vector[K] beta;
  real<lower=0> variance_y;
}
model {
  variance_y ~ inv_gamma(3, 2);
  beta ~ normal(0, 2 * sqrt(variance_y));
  y ~ normal(X * beta, sqrt(variance_y));
}
