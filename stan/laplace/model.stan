// Laplace errors, whose centre is a median: Newcomb's 66 measurements of the passage time of light
// (Stigler 1977). The studies newcomb and student_t have the same data.
// The verdict is "misfit": even Laplace tails are too light for the lowest value, -44.
data {
  int<lower=0> N;
  vector[N] y;   // nanoseconds beyond 24,800
}
parameters {
  real mu;
  real<lower=0> sigma;
}
model {
  mu ~ normal(0, 100);
  sigma ~ normal(0, 25);
  y ~ double_exponential(mu, sigma);
}
