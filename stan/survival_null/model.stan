// Six of 52 lung cancer patients under 40 lived five years (the example of Meyer's MATH 640 notes).
// A point null: their rate is that of older patients, so the model has no parameters.
// Compare it with the study survival.
data {
  int<lower=0> patients;
  int<lower=0, upper=patients> survivors;
  real<lower=0, upper=1> theta;
}
model {
  survivors ~ binomial(patients, theta);
}
