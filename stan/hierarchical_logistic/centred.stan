// model.stan in the centred form, as the paper writes it. It takes the same simulated data:
//   stancheck run centred.stan data.csv --config checks.toml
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
  vector[J] alpha;
  vector[J] beta;
}
model {
  mu_alpha ~ normal(-0.9, 0.2);
  mu_beta ~ normal(0.17, 0.05);
  variance_alpha ~ inv_gamma(2.16, 0.0464);
  variance_beta ~ inv_gamma(2.006944, 0.002517361);
  alpha ~ normal(mu_alpha, sqrt(variance_alpha));
  beta ~ normal(mu_beta, sqrt(variance_beta));
  y ~ binomial_logit(patients, alpha[centre] + beta[centre] .* age);
}
