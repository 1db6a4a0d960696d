// The effect of coaching on test scores in eight schools (Rubin 1981).
data {
  int<lower=0> J;
  vector[J] y;                // estimated effects
  vector<lower=0>[J] sigma;   // their standard errors
}
parameters {
  real mu;
  real<lower=0> tau;
  vector[J] z;                // non-centred, which samples and reweights better
}
transformed parameters {
  vector[J] theta = mu + tau * z;
}
model {
  mu ~ normal(0, 5);
  tau ~ cauchy(0, 5);
  z ~ std_normal();
  y ~ normal(theta, sigma);
}
generated quantities {
  vector[J] log_lik;
  array[J] real y_rep = normal_rng(theta, sigma);
  for (j in 1:J) {
    log_lik[j] = normal_lpdf(y[j] | theta[j], sigma[j]);
  }
}
