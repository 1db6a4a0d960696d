// Six of 52 lung cancer patients under 40 lived five years (the example of Meyer's MATH 640 notes).
// Here their rate is unknown. In the study survival_null it is that of older patients. Run both,
// and give the two run folders to `stancheck compare` for the Bayes factor.
data {
  int<lower=0> patients;
  int<lower=0, upper=patients> survivors;
  real<lower=0> a;   // the prior is beta(a, b)
  real<lower=0> b;
}
parameters {
  real<lower=0, upper=1> theta;
}
model {
  theta ~ beta(a, b);   // a Bayes factor needs a proper prior, and depends on it
  survivors ~ binomial(patients, theta);
}
