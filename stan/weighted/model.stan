// Weighted least squares: the mean log wage at each level of schooling, among 534 US workers in
// 1985 (Berndt 1991). A mean of w workers has the variance sigma^2 / w.
data {
  int<lower=0> N;
  int<lower=1> K;
  matrix[N, K] X;          // its first column is the intercept
  vector[N] y;
  vector<lower=0>[N] w;    // known precisions, up to a factor
}
parameters {
  vector[K] beta;
  real<lower=0> sigma;     // of an observation with weight 1
}
model {
  beta ~ normal(0, 5);
  sigma ~ normal(0, 2);
  y ~ normal(X * beta, sigma ./ sqrt(w));
}
