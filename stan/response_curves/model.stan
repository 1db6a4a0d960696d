// Counts of taxa at sites of known temperature: the model of Vasko et al. (2000), as Bhattacharya
// and Haslett (2007) give it. Each taxon has a bell-shaped response curve. The curves set a
// Dirichlet distribution for a site's proportions, which are integrated out here.
// The priors are this study's own.
// data.csv is SIMULATED from this model. For real counts, see pollen.toml.
functions {
  // Stan's dirichlet_multinomial, for which the embedded engine needs twice the time.
  real counts_lpmf(array[] int y, vector lambda) {
    vector[size(y)] counts = to_vector(y);
    return sum(lgamma(lambda + counts) - lgamma(lambda)) - sum(lgamma(counts + 1))
           + lgamma(sum(lambda)) - lgamma(sum(lambda) + sum(counts)) + lgamma(sum(counts) + 1);
  }
}
data {
  int<lower=1> N;           // sites
  int<lower=2> K;           // taxa
  array[N, K] int<lower=0> y;
  vector[N] temperature;    // July mean, in degrees Celsius
  real typical;             // a temperature in the middle of the region's
}
// A curve's height and optimum are strongly correlated unless the sites surround it. Its level
// and slope at the typical temperature are not, and sample several times faster.
parameters {
  vector[K] level;          // of log lambda
  vector[K] slope;
  vector<lower=0>[K] tolerance;
}
transformed parameters {
  vector[K] optimum = typical + slope .* square(tolerance) / 2;
  vector[K] log_height = level + square(slope .* tolerance / 2);
}
model {
  level ~ normal(0, 2);
  slope ~ normal(0, 1);
  tolerance ~ lognormal(log(4), 0.5);
  for (n in 1:N) {
    // Far beyond the cap, the differences of lgamma are rounding error, which traps a chain.
    y[n] ~ counts(exp(fmin(log_height - square((optimum - temperature[n]) ./ tolerance), 20)));
  }
}
