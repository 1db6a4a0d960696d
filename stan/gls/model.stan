// Generalised least squares: reaction times of 18 subjects over ten days of little sleep (Belenky
// et al. 2003). A subject's errors are correlated, less so the more days lie between them.
// An observation is one subject, so cross-validation predicts a new subject.
data {
  int<lower=0> N;         // subjects
  int<lower=1> T;         // days
  array[N] vector[T] y;   // milliseconds, from the columns y1, y2, ...
}
transformed data {
  vector[T] day = linspaced_vector(T, 0, T - 1);
}
parameters {
  real alpha;
  real beta;
  real<lower=0> sigma;
  real<lower=0, upper=1> rho;   // the correlation from one day to the next
}
model {
  matrix[T, T] Sigma;           // put any other covariance here
  for (s in 1:T) {
    for (t in 1:T) {
      Sigma[s, t] = square(sigma) * rho ^ abs(s - t);
    }
  }
  alpha ~ normal(250, 100);
  beta ~ normal(0, 50);
  sigma ~ normal(0, 100);
  rho ~ beta(2, 2);
  y ~ multi_normal(alpha + beta * day, Sigma);
}
