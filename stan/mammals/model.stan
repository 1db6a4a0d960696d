// Brain and body weights of 62 species of mammal (Allison and Cicchetti 1976).
// The regression of Alqallaf (1999), section 3.2. With this flat prior it has a closed form,
// so estimator = "gold" works under [split].
data {
  int<lower=0> N;
  vector[N] log_body;    // both are computed in checks.toml
  vector[N] log_brain;
}
parameters {
  real alpha;
  real beta;
  real log_sigma;
}
model {
  log_brain ~ normal(alpha + beta * log_body, exp(log_sigma));
}
