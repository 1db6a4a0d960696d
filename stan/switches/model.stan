// Twenty binary trials (Gelman et al. 2013, Bayesian Data Analysis, section 6.3).
// The model takes them as independent. The number of switches between 0 and 1 shows that they
// are not.
data {
  int<lower=0> N;
  array[N] int<lower=0, upper=1> y;   // in the order in which they were made
}
parameters {
  real<lower=0, upper=1> theta;
}
model {
  theta ~ beta(1, 1);
  y ~ bernoulli(theta);
}
