// Random intercepts and slopes round a polynomial in time, as Berkhof, van Mechelen and Gelman
// (2004, Example 5) fit to saliva cortisol. Their data are not public. data.csv is SIMULATED, with
// 24 subjects at 10 times of day, and with errors 1.6 times as large in the second interval.
// Their Wishart(0.001) and 1 / sigma^2 priors are improper; these are proper.
data {
  int<lower=1> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> id;
  vector[N] time;
  vector[N] log_conc;
}
transformed data {
  vector[N] t = (2 * time - min(time) - max(time)) / (max(time) - min(time));   // from -1 to 1
  matrix[N, 5] powers;
  for (n in 1:N) {
    powers[n] = [1, t[n], t[n] ^ 2, t[n] ^ 3, t[n] ^ 4];
  }
}
parameters {
  vector[5] beta;
  real<lower=0> sigma;
  vector<lower=0>[2] tau;            // the spread of the intercepts and of the slopes
  real<lower=-1, upper=1> rho;       // their correlation
  vector[J] z_intercept;
  vector[J] z_slope;
}
transformed parameters {
  vector[J] intercept = tau[1] * z_intercept;
  vector[J] slope = tau[2] * (rho * z_intercept + sqrt(1 - square(rho)) * z_slope);
}
model {
  beta ~ normal(0, 5);
  sigma ~ normal(0, 1);
  tau ~ normal(0, 1);
  z_intercept ~ std_normal();
  z_slope ~ std_normal();
  log_conc ~ normal(powers * beta + intercept[id] + slope[id] .* t, sigma);
}
