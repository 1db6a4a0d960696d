// The toy inverse problem of Bhattacharya and Haslett (2007): counts in proportion to x.
// With flat priors on theta and x, the answer is known: x / (the sum of the other x) is beta
// prime, with shapes y + 1 and the sum of the other y.
// Both data files are SIMULATED. In extreme.csv, case 2 is far out, as in the paper's Figure 2.
data {
  int<lower=1> N;
  array[N] int<lower=0> y;
  vector<lower=0>[N] x;
}
parameters {
  real<lower=0> theta;   // flat prior
}
model {
  y ~ poisson(theta * x);
}
