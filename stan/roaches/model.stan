// Roaches trapped in 262 apartments after a pest control trial (Gelman and Hill 2007).
// A Poisson regression, which is far too sure of itself for these counts.
data {
  int<lower=0> N;
  array[N] int<lower=0> y;        // roaches caught after the treatment
  vector<lower=0>[N] roach1;      // roaches caught before it
  vector[N] treatment;
  vector[N] senior;               // whether the building is for the elderly
  vector<lower=0>[N] exposure2;   // trap-days
}
transformed data {
  matrix[N, 3] X = append_col(sqrt(roach1), append_col(treatment, senior));
  vector[N] log_exposure = log(exposure2);
}
parameters {
  real alpha;
  vector[3] beta;
}
model {
  alpha ~ normal(0, 5);
  beta ~ normal(0, 2.5);
  y ~ poisson_log(log_exposure + alpha + X * beta);
}
// Optional: without this block, both are derived from the model block.
generated quantities {
  vector[N] log_lik;
  array[N] int y_rep;
  {
    vector[N] eta = log_exposure + alpha + X * beta;
    y_rep = poisson_log_rng(eta);
    for (n in 1:N) {
      log_lik[n] = poisson_log_lpmf(y[n] | eta[n]);
    }
  }
}
