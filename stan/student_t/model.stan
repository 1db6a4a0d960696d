// Student-t errors: Newcomb's 66 measurements of the passage time of light (Stigler 1977), two of
// which lie far below the rest. The studies newcomb and laplace have the same data.
data {
  int<lower=0> N;
  vector[N] y;              // nanoseconds beyond 24,800
  real<lower=0> nu_rate;    // the prior mean of nu is near 2 / nu_rate
}
parameters {
  real mu;
  real<lower=0> sigma;
  real<lower=1> nu;         // degrees of freedom: 1 is Cauchy, and 30 is all but normal
}
model {
  mu ~ normal(0, 100);
  sigma ~ normal(0, 25);
  nu ~ gamma(2, nu_rate);
  y ~ student_t(nu, mu, sigma);
}
