// Roaches trapped in 262 apartments after a pest control trial (Gelman and Hill 2007).
// A negative binomial regression. Rank it against the study roaches with stancheck compare.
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
  real<lower=0> phi;   // the variance is mean + mean^2 / phi
}
model {
  alpha ~ normal(0, 5);
  beta ~ normal(0, 2.5);
  phi ~ exponential(1);
  y ~ neg_binomial_2_log(log_exposure + alpha + X * beta, phi);
}
