// Regression for categories with no order: the sector in which each of 534 US workers worked in
// 1985 (Berndt 1991).
data {
  int<lower=0> N;
  int<lower=1> K;
  int<lower=2> J;                     // categories; the first is the reference
  matrix[N, K] X;                     // its first column is the intercept
  array[N] int<lower=1, upper=J> y;
}
parameters {
  matrix[K, J - 1] beta;              // log odds of each other category against the first
}
model {
  matrix[N, J] eta = append_col(rep_vector(0, N), X * beta);
  to_vector(beta) ~ normal(0, 2.5);
  for (n in 1:N) {
    y[n] ~ categorical_logit(eta[n]');
  }
}
