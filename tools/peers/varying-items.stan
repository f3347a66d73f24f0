// Logit items whose difficulties and slopes vary by country and with a covariate, on the working
// scale with mlirt's default priors. The level-1 SD depends on both too.
data {
  int n_persons;
  int n_items;
  int n_schools;
  int n_countries;
  int school[n_persons];
  int country[n_persons];
  int<lower=0, upper=1> score[n_items, n_persons];
  // Both are standardised, and x is the last of the fixed columns.
  vector[n_persons] x;
  matrix[n_persons, n_countries] fixed;
  // The scales of the Cauchy priors of x's effects: on the logits, and on the log slopes.
  vector[2] shrinkage;
}
parameters {
  real log_a_mean;
  real<lower=0> log_a_sd;
  vector<offset=log_a_mean, multiplier=log_a_sd>[n_items] log_a;
  real item_location;
  vector[n_items] b;
  vector<multiplier=0.2>[n_items] effect_of_x;
  vector<multiplier=0.2>[n_items] slope_of_x;
  real<lower=0> effect_sd;
  real<lower=0> slope_sd;
  vector[n_countries] effect_raw[n_items];
  vector[n_countries] slope_raw[n_items];
  vector[n_countries] gamma;
  real log_sd_of_x;
  vector<lower=0>[n_countries - 1] country_sd;
  real<lower=0> school_sd;
  vector[n_schools] school_raw;
  vector[n_persons] residual;
}
transformed parameters {
  vector[n_persons] theta = fixed * gamma + school_sd * school_raw[school]
    + append_row(1, country_sd)[country] .* exp(log_sd_of_x * x) .* residual;
}
model {
  log_a_mean ~ normal(0, 1);
  log_a_sd ~ student_t(3, 0, 0.5);
  log_a ~ normal(log_a_mean, log_a_sd);
  item_location ~ normal(0, 10);
  b ~ normal(exp(log_a) * item_location, 5);
  effect_of_x ~ cauchy(0, shrinkage[1]);
  slope_of_x ~ cauchy(0, shrinkage[2]);
  effect_sd ~ student_t(3, 0, 2.5);
  slope_sd ~ student_t(3, 0, 0.5);
  gamma ~ normal(0, 5);
  log_sd_of_x ~ normal(0, 1);
  country_sd ~ student_t(3, 0, 2.5);
  school_sd ~ student_t(3, 0, 2.5);
  school_raw ~ std_normal();
  residual ~ std_normal();
  for (item in 1:n_items) {
    vector[n_countries] slopes = log_a[item] + slope_sd * slope_raw[item];
    vector[n_countries] intercepts = effect_sd * effect_raw[item] - b[item];
    effect_raw[item] ~ std_normal();
    slope_raw[item] ~ std_normal();
    score[item] ~ bernoulli_logit(
      exp(slopes[country] + slope_of_x[item] * x) .* theta + intercepts[country] + effect_of_x[item] * x
    );
  }
}
generated quantities {
  real trait_mean = mean(theta);
  real trait_sd = sd(theta);
}
