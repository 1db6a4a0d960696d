// Regression for categories with no order: the sector in which each of 534 US workers worked in
// 1985 (Berndt 1991).
data {
  int<lower=0> N;
  int<lower=0> K;
  int<lower=2> J;                     // categories; the first is the reference
  matrix[N, K] X;                     // from the formula in checks.toml
  array[N] int<lower=1, upper=J> y;
}
parameters {
  vector[J - 1] alpha;                // log odds of each other category against the first
  matrix[K, J - 1] beta;
}
model {
  alpha ~ normal(0, 2.5);
  to_vector(beta) ~ normal(0, 2.5);
  y ~ categorical_logit_glm(X, append_row(0, alpha), append_col(rep_vector(0, K), beta));
}
