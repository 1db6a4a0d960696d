// Ordinal regression: the schooling of 534 US workers in 1985 (Berndt 1991), with their years of
// education grouped as under 12, 12, 13 to 15, and 16 or more.
// A latent score falls between two cut points. For normal scores, write ordered_probit.
data {
  int<lower=0> N;
  int<lower=0> K;
  int<lower=2> J;                     // categories, in the order that checks.toml gives
  matrix[N, K] X;                     // with no intercept: the cut points take its place
  array[N] int<lower=1, upper=J> y;
}
parameters {
  vector[K] beta;
  ordered[J - 1] cut;
}
model {
  beta ~ normal(0, 2.5);
  cut ~ normal(0, 5);
  y ~ ordered_logistic(X * beta, cut);
}
