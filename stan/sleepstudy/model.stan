// Reaction times of 18 subjects over ten days of short sleep (Belenky et al. 2003).
// Each subject has an intercept and a slope, written in the non-centred form.
data {
  int<lower=0> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> subject;
  vector[N] days;
  vector[N] reaction;   // milliseconds
}
parameters {
  real alpha;
  real beta;
  real<lower=0> tau_alpha;
  real<lower=0> tau_beta;
  real<lower=0> sigma;
  vector[J] z_alpha;
  vector[J] z_beta;
}
model {
  vector[J] intercept = alpha + tau_alpha * z_alpha;
  vector[J] slope = beta + tau_beta * z_beta;
  alpha ~ normal(250, 100);
  beta ~ normal(0, 25);
  tau_alpha ~ normal(0, 50);
  tau_beta ~ normal(0, 15);
  sigma ~ normal(0, 50);
  z_alpha ~ std_normal();
  z_beta ~ std_normal();
  reaction ~ normal(intercept[subject] + slope[subject] .* days, sigma);
}
