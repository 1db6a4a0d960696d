// A random intercept: reaction times of 18 subjects over ten days of little sleep (Belenky et al.
// 2003). Each subject has a level of their own, and all share one slope. The study gls has the
// same data.
// The verdict is "misfit": the subjects slow down at different rates, so the residuals bend
// against the fitted value. The study sleepstudy gives each subject a slope.
data {
  int<lower=0> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> subject;
  vector[N] x;               // days
  vector[N] y;               // milliseconds
  real<lower=0> tau_scale;
}
parameters {
  real alpha;
  real beta;
  real<lower=0> tau;         // between subjects
  real<lower=0> sigma;       // within a subject
  vector[J] level;           // with few rows a subject, write alpha + tau * z as in eight_schools
}
model {
  alpha ~ normal(250, 100);
  beta ~ normal(0, 50);
  tau ~ normal(0, tau_scale);   // proper: under 1 / tau^2 there is no posterior
  sigma ~ normal(0, 100);
  level ~ normal(alpha, tau);
  y ~ normal(level[subject] + beta * x, sigma);
}
generated quantities {
  real correlation = square(tau) / (square(tau) + square(sigma));   // of two rows of one subject
}
