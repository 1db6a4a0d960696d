// The Bayesian lasso of Park and Casella (2008), as in McVinish et al. (2012, section 3.1.2).
// Diabetes in 442 patients, from Efron, Hastie, Johnstone and Tibshirani (2004), by way of
// scikit-learn.
data {
  int<lower=0> N;
  int<lower=0> K;
  matrix[N, K] X;
  vector[N] y;   // the progress of the disease after a year
}
transformed data {
  matrix[N, K] Z;   // columns centred and of unit length
  for (k in 1:K) {
    vector[N] centred = X[, k] - mean(X[, k]);
    Z[, k] = centred / sqrt(dot_self(centred));
  }
}
parameters {
  real alpha;       // flat
  vector[K] beta;
  real log_sigma;   // flat, which is 1 / sigma^2
  real<lower=0> lambda_squared;
}
model {
  real sigma = exp(log_sigma);
  lambda_squared ~ gamma(1, 1.78);
  beta ~ double_exponential(0, sigma / sqrt(lambda_squared));
  y ~ normal_id_glm(Z, alpha, beta, sigma);
}
