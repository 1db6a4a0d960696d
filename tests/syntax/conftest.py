import pytest


@pytest.fixture(scope="session")
def program_text():
    """A valid program with every kind of statement and type."""
    return """
functions {
  real half(real x);
  real half(real x) { if (x < 0) return -half(-x); else return x / 2; }
  void say(data array[,] real a) { print("a { is ", a, ";"); return; }
}
data {
  int<lower=0> N, M;  // two at once
  array[N] real<lower=-1, upper=(N > 1 ? 2 : 3)> y;
  tuple(real, array[2] vector[N]) pair;
}
transformed data {
  complex z = 1 + 2.5e-1i;
  matrix[2, 2] A = [[1, .5], [0., 1_0]]';
  int k = 7 %/% 2 % 3;
  (k, z) = (1, z);
  while (!(k >= 3 || k == -1)) { k += 1; if (k) continue; else break; }
}
parameters {
  real<offset=1, multiplier=2> mu;
  cholesky_factor_corr[2] L;
}
transformed parameters { vector[2] v = A \\ L[:, 1] .^ 2; v[1:] .*= v[{2, 1}]; }
model {
  profile("fit") { for (value in y) value ~ normal(half(mu), pair.1) T[-1, ]; }
  {mu, mu} ~ std_normal();;
  for (n in 2:N - 1) { target += normal_lupdf(y[n] | v[1], 1); }
}
generated quantities { real draw = normal_rng(mu, 1); if (is_nan(draw)) reject("nan"); }
"""
