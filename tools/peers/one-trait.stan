// One trait under a linear mixed model, on the working scale with mlirt's default priors.
functions {
  // The log-likelihood of the persons who chose one category of an item with thresholds `kappa`.
  // The outer categories pass the item as a location and scale, which adds no autodiff nodes.
  real probit_category(vector ability, real a, vector kappa, int category) {
    if (category == 1) return normal_lcdf(kappa[1] / a | ability, 1 / a);
    if (category > rows(kappa)) return normal_lcdf(ability | kappa[category - 1] / a, 1 / a);
    {
      vector[rows(ability)] eta = a * ability;
      return sum(log(Phi(eta - kappa[category - 1]) - Phi(eta - kappa[category])));
    }
  }

  real guessing_category(vector eta, real c, int category) {
    if (category == 1) return rows(eta) * log1m(c) + bernoulli_logit_lpmf(0 | eta);
    return sum(log(c + (1 - c) * inv_logit(eta)));
  }
}
data {
  int n_persons;
  int n_items;
  int n_responses;
  int<lower=1> n_thresholds[n_items];
  // A cell is one category of one item; `person` is sorted by cell.
  int<lower=1> cell_size[sum(n_thresholds) + n_items];
  int person[n_responses];
  int<lower=0, upper=1> guessing;  // 1: binary logit items with guessing; 0: probit items
  int n_testlets;
  int testlet[n_items];  // 0 for none

  int n_fixed;
  matrix[n_persons, n_fixed] x;
  int n_strata;  // levels with a residual variance of their own
  int stratum[n_persons];

  // Each column of the random design has one effect for each of its groups.
  int n_columns;
  int n_groups[n_columns];
  int group[n_columns, n_persons];
  vector[n_persons] z[n_columns];
  int<lower=0, upper=1> paired[n_columns];  // 1: correlated with the column before it

  // The same posterior either way; centring is faster where the data are strong.
  int<lower=0, upper=1> centred;
}
parameters {
  real log_a_mean;
  real<lower=0> log_a_sd;
  vector<offset=(centred ? 0.0 : log_a_mean), multiplier=(centred ? 1.0 : log_a_sd)>[n_items] log_a;
  real item_location;
  vector[n_items] first_threshold;
  vector<lower=0>[sum(n_thresholds) - n_items] gap;
  vector<lower=0, upper=1>[guessing * n_items] c;
  vector<lower=0>[n_testlets] testlet_sd;
  vector[n_persons] testlet_raw[n_testlets];
  vector[n_fixed] gamma;
  vector<lower=0>[n_strata - 1] stratum_sd;
  vector<lower=0>[n_columns] group_sd;
  vector<lower=-1, upper=1>[sum(paired)] correlation;  // LKJ(1) is uniform in two dimensions
  vector[sum(n_groups)] group_raw;
  vector[n_persons] theta;
}
transformed parameters {
  vector[n_items] a = exp(log_a);
  vector[sum(n_groups)] effect;
  vector[n_persons] expected = x * gamma;
  // `theta`, `item_location` and `first_threshold` are measured from this origin, a change with
  // unit Jacobian. Otherwise the mean of the group effects could move only with every person and item.
  real origin;
  vector[sum(n_thresholds)] kappa;
  real effects_density = 0;
  {
    int at = 0;
    for (q in 1:n_columns) {
      int n = n_groups[q];
      vector[n] own = segment(group_raw, at + 1, n);
      vector[n] location = rep_vector(0, n);
      real spread = group_sd[q];
      if (paired[q]) {
        real rho = correlation[sum(paired[1:q])];
        location = rho * group_sd[q] / group_sd[q - 1] * segment(effect, at + 1 - n, n);
        spread *= sqrt(1 - square(rho));
      }
      if (centred) {
        effects_density += normal_lpdf(own | location, spread);
      } else {
        effects_density += normal_lpdf(own | 0, 1);
        own = location + spread * own;
      }
      effect[(at + 1):(at + n)] = own;
      expected += z[q] .* own[group[q]];
      at += n;
    }
    origin = mean(expected);
    at = 0;
    for (item in 1:n_items) {
      at += 1;
      kappa[at] = first_threshold[item] + a[item] * origin;
      for (k in 2:n_thresholds[item]) {
        at += 1;
        kappa[at] = kappa[at - 1] + gap[at - item];
      }
    }
  }
}
model {
  int next_threshold = 1;
  int next_response = 1;
  int cell = 0;

  log_a_mean ~ normal(0, 1);
  log_a_sd ~ student_t(3, 0, 0.5);
  log_a ~ normal(log_a_mean, log_a_sd);
  target += normal_lpdf(item_location + origin | 0, 10);
  c ~ beta(5, 17);
  testlet_sd ~ student_t(3, 0, 2.5);
  for (unit in 1:n_testlets) testlet_raw[unit] ~ std_normal();
  gamma ~ normal(0, 5);
  stratum_sd ~ student_t(3, 0, 2.5);
  group_sd ~ student_t(3, 0, 2.5);
  target += effects_density;
  if (n_strata == 1) theta ~ normal(expected - origin, 1);
  else theta ~ normal(expected - origin, append_row(1, stratum_sd)[stratum]);

  for (item in 1:n_items) {
    vector[n_thresholds[item]] cuts
      = segment(kappa, next_threshold, n_thresholds[item]) - a[item] * origin;
    int unit = testlet[item];
    target += normal_lpdf(cuts | a[item] * item_location, guessing ? 5 : 3);
    for (category in 1:(n_thresholds[item] + 1)) {
      int n = cell_size[cell + category];
      int who[n] = segment(person, next_response, n);
      vector[n] ability = theta[who];
      // Dividing by the slope leaves the testlet effect unscaled in the linear predictor.
      if (unit > 0) ability += testlet_sd[unit] / a[item] * testlet_raw[unit][who];
      if (guessing) target += guessing_category(a[item] * ability - cuts[1], c[item], category);
      else target += probit_category(ability, a[item], cuts, category);
      next_response += n;
    }
    cell += n_thresholds[item] + 1;
    next_threshold += n_thresholds[item];
  }
}
generated quantities {
  real trait_mean = mean(theta) + origin;
  real trait_sd = sd(theta);
}
