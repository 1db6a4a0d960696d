// A regression with errors of variance 1 and a flat prior.
data {
  int<lower=1> N;
  int<lower=1> K;
  matrix[N, K] X;
  vector[N] y;
}
parameters {
  vector[K] beta;
}
model {
  y ~ normal(X * beta, 1);
}
