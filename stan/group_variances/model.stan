// A variance for each group: log wages of 534 US workers in 1985 (Berndt 1991), by occupation.
data {
  int<lower=0> N;
  int<lower=1> K;
  int<lower=1> G;
  matrix[N, K] X;                         // its first column is the intercept
  array[N] int<lower=1, upper=G> group;
  vector[N] y;
}
parameters {
  vector[K] beta;
  vector<lower=0>[G] sigma;
}
model {
  beta ~ normal(0, 5);
  sigma ~ normal(0, 1);   // proper: under 1 / sigma^2, a group of one has no posterior
  y ~ normal(X * beta, sigma[group]);
}
