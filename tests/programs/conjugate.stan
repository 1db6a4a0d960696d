// Every posterior here has a closed form. The sizes are data, so one executable serves many tests.
data {
  int<lower=0> N;
  int<lower=0> K;
  matrix[N, K] y;
  int<lower=0> G;
  array[G, 3] int<lower=0> counts;
  real upper_limit;
}
parameters {
  vector[K] mu;
  array[G] simplex[3] p;
}
model {
  for (k in 1:K) {
    if (mu[k] > upper_limit) reject("mu is above its limit");
    mu[k] ~ normal(0, 1);
    y[:, k] ~ normal(mu[k], 1);
  }
  for (g in 1:G) counts[g] ~ multinomial(p[g]);
}
generated quantities {
  real noise = normal_rng(0, 1);
}
