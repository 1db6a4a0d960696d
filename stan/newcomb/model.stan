// Newcomb's 66 passage times of light, as deviations from 24,800 ns (Stigler 1977).
// A normal model, which two low outliers contradict.
data {
  int<lower=0> N;
  vector[N] y;
}
parameters {
  real mu;
  real log_sigma;   // both priors are flat
}
model {
  y ~ normal(mu, exp(log_sigma));
}
generated quantities {
  vector[N] log_lik;
  array[N] real y_rep = normal_rng(rep_vector(mu, N), exp(log_sigma));
  for (n in 1:N) {
    log_lik[n] = normal_lpdf(y[n] | mu, exp(log_sigma));
  }
}
