// y ~ iq + climate + (1 + iq | school), where iq is a trait of pupils and climate one of schools,
// both measured by binary probit items. On the working scale, with mlirt's default priors.
functions {
  // `signs` is 1 for a correct response and -1 for a wrong one.
  real probit_items(matrix signs, vector trait, vector a, vector b) {
    real total = 0;
    for (item in 1:cols(signs)) {
      total += normal_lcdf(col(signs, item) .* (a[item] * trait - b[item]) | 0, 1);
    }
    return total;
  }
}
data {
  int n_pupils;
  int n_schools;
  int n_iq;
  int n_climate;
  int school[n_pupils];
  vector[n_pupils] y;  // standardised
  matrix[n_pupils, n_iq] iq_signs;
  matrix[n_schools, n_climate] climate_signs;
}
parameters {
  vector[2] log_a_mean;
  vector<lower=0>[2] log_a_sd;
  vector[n_iq] iq_a_raw;
  vector[n_climate] climate_a_raw;
  vector[2] item_location;
  vector[n_iq] iq_b;
  vector[n_climate] climate_b;
  vector[n_pupils] iq;
  vector[n_schools] climate;
  real intercept;
  vector[2] gamma;
  real<lower=0> residual_sd;
  vector<lower=0>[2] group_sd;
  real<lower=-1, upper=1> correlation;  // LKJ(1) is uniform in two dimensions
  vector[n_schools] intercept_raw;
  vector[n_schools] slope_raw;
}
transformed parameters {
  vector[n_iq] iq_a = exp(log_a_mean[1] + log_a_sd[1] * iq_a_raw);
  vector[n_climate] climate_a = exp(log_a_mean[2] + log_a_sd[2] * climate_a_raw);
}
model {
  vector[n_schools] level = intercept + gamma[2] * climate + group_sd[1] * intercept_raw;
  vector[n_schools] slope = gamma[1]
    + group_sd[2] * (correlation * intercept_raw + sqrt(1 - square(correlation)) * slope_raw);

  log_a_mean ~ normal(0, 1);
  log_a_sd ~ student_t(3, 0, 0.5);
  iq_a_raw ~ std_normal();
  climate_a_raw ~ std_normal();
  item_location ~ normal(0, 10);
  iq_b ~ normal(iq_a * item_location[1], 3);
  climate_b ~ normal(climate_a * item_location[2], 3);
  iq ~ std_normal();
  climate ~ std_normal();
  intercept ~ normal(0, 5);
  gamma ~ normal(0, 5);
  residual_sd ~ student_t(3, 0, 2.5);
  group_sd ~ student_t(3, 0, 2.5);
  intercept_raw ~ std_normal();
  slope_raw ~ std_normal();

  y ~ normal(level[school] + slope[school] .* iq, residual_sd);
  target += probit_items(iq_signs, iq, iq_a, iq_b);
  target += probit_items(climate_signs, climate, climate_a, climate_b);
}
generated quantities {
  real iq_mean = mean(iq);
  real iq_sd = sd(iq);
  real climate_mean = mean(climate);
  real climate_sd = sd(climate);
}
