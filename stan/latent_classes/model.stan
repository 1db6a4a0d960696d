// Latent classes for a three-way table: motor activity, crying and fear in 93 infants (Stern,
// Arcus, Kagan, Rubin and Snidman 1994; Berkhof, van Mechelen and Gelman 2004, Example 3).
// data.csv is SIMULATED, from two classes and with that design. To use the real table, give it as
// the data argument, with the same four columns.
data {
  int<lower=1> K;   // classes; set in checks.toml
  int<lower=1> N;   // cells of the table
  array[N] int<lower=1, upper=4> motor;
  array[N] int<lower=1, upper=3> cry;
  array[N] int<lower=1, upper=3> fear;
  array[N] int<lower=0> count;
}
parameters {
  simplex[K] share;
  array[K] simplex[4] p_motor;
  array[K] simplex[3] p_cry;
  // Renumbering the classes changes no probability, so chains could disagree on their labels.
  // Ordering them by the odds of the lowest fear score leaves one labelling.
  positive_ordered[K] calm_odds;
  vector<lower=0, upper=1>[K] high_fear;   // the share of score 3 among scores 2 and 3
}
transformed parameters {
  vector[N] p = rep_vector(0, N);
  for (k in 1:K) {
    vector[3] p_fear = [calm_odds[k], 1 - high_fear[k], high_fear[k]]' / (1 + calm_odds[k]);
    p += share[k] * p_motor[k][motor] .* p_cry[k][cry] .* p_fear[fear];
  }
}
model {
  // Every probability vector has a flat Dirichlet prior. For p_fear that is this one.
  calm_odds ~ pareto_type_2(0, 1, 2);
  count ~ multinomial(p);
}
