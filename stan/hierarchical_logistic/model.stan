// Organ rejection after heart transplants at 10 centres in 5 age groups: the hierarchical logistic
// model of Dey et al. (1998), with the prior in McVinish et al. (2012, section 3.2).
// The real table is not public. These data are SIMULATED from that prior, with 10 to 60 patients
// in each cell.
// This is the non-centred form. centred.stan is the same model, and is harder to reweight.
data {
  int<lower=0> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> centre;
  vector[N] age;   // centred and scaled
  array[N] int<lower=0> patients;
  array[N] int<lower=0> y;
}
parameters {
  real mu_alpha;
  real mu_beta;
  real<lower=0> variance_alpha;
  real<lower=0> variance_beta;
  vector[J] z_alpha;
  vector[J] z_beta;
}
transformed parameters {
  vector[J] alpha = mu_alpha + sqrt(variance_alpha) * z_alpha;
  vector[J] beta = mu_beta + sqrt(variance_beta) * z_beta;
}
model {
  mu_alpha ~ normal(-0.9, 0.2);
  mu_beta ~ normal(0.17, 0.05);
  variance_alpha ~ inv_gamma(2.16, 0.0464);
  variance_beta ~ inv_gamma(2.006944, 0.002517361);
  z_alpha ~ std_normal();
  z_beta ~ std_normal();
  y ~ binomial_logit(patients, alpha[centre] + beta[centre] .* age);
}
