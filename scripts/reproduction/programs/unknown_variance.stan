// A regression with a flat prior on the coefficients and on log sigma.
data {
  int<lower=1> N;
  int<lower=1> K;
  matrix[N, K] X;
  vector[N] y;
}
parameters {
  vector[K] beta;
  real log_sigma;
}
model {
  y ~ normal(X * beta, exp(log_sigma));
}
