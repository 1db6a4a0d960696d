// The yearly level of Lake Huron in feet, 1875 to 1972 (Brockwell and Davis 1991).
// An autoregression of order P, given its first P values.
data {
  int<lower=0> N;
  int<lower=1> P;   // set in checks.toml
  vector[N] level_ft;
}
transformed data {
  // A fixed number: centring on mean(level_ft) would let the future into every forecast.
  real reference = 579;
}
parameters {
  real alpha;
  vector[P] phi;
  real<lower=0> sigma;
}
model {
  alpha ~ normal(0, 2);
  phi ~ normal(0, 1);
  sigma ~ exponential(1);
  for (n in (P + 1):N) {
    real expected = reference + alpha;
    for (p in 1:P) {
      expected += phi[p] * (level_ft[n - p] - reference);
    }
    level_ft[n] ~ normal(expected, sigma);
  }
}
