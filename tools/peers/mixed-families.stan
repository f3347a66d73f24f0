// Logit items of several families on one trait, with a covariate and a random intercept, on the
// working scale with mlirt's default priors.
data {
  int n_persons;
  int n_schools;
  int school[n_persons];
  vector[n_persons] x;

  int n_items;
  int<lower=1, upper=3> family[n_items];  // 1: binary or graded; 2: guessing; 3: partial credit
  int<lower=1> n_thresholds[n_items];
  int<lower=0> score[n_items, n_persons];
  // 1: every item is partial credit, with thresholds b + tau.
  int<lower=0, upper=1> shared;
}
transformed data {
  int n_guesses = 0;
  int category[n_items, n_persons];
  for (item in 1:n_items) {
    n_guesses += family[item] == 2;
    for (person in 1:n_persons) category[item, person] = score[item, person] + 1;
  }
}
parameters {
  real log_a_mean;
  real<lower=0> log_a_sd;
  vector<offset=log_a_mean, multiplier=log_a_sd>[n_items] log_a;
  real item_location;
  // For a graded item, the first threshold and the logs of the gaps.
  vector[shared ? 0 : sum(n_thresholds)] raw;
  vector[shared ? n_items : 0] b;
  // tau is these less their mean, on which nothing else depends.
  vector[shared ? n_thresholds[1] : 0] steps;
  vector<lower=0, upper=1>[n_guesses] c;
  real gamma;
  real<lower=0> school_sd;
  vector[n_schools] school_raw;
  vector[n_persons] theta;
}
transformed parameters {
  vector[n_items] a = exp(log_a);
  vector[n_persons] expected = gamma * x + school_sd * school_raw[school];
  // `theta`, `item_location`, `raw` and `b` are measured from this origin, a change with unit
  // Jacobian.
  real origin = mean(expected);
  vector[sum(n_thresholds)] kappa;
  real log_jacobian = 0;
  {
    int at = 0;
    for (item in 1:n_items) {
      for (k in 1:n_thresholds[item]) {
        at += 1;
        if (shared) {
          kappa[at] = b[item] + steps[k] - mean(steps) + a[item] * origin;
        } else if (family[item] == 1 && k > 1) {
          kappa[at] = kappa[at - 1] + exp(raw[at]);
          log_jacobian += raw[at];
        } else {
          kappa[at] = raw[at] + a[item] * origin;
        }
      }
    }
  }
}
model {
  int first = 1;
  int guess = 0;

  log_a_mean ~ normal(0, 1);
  log_a_sd ~ student_t(3, 0, 0.5);
  log_a ~ normal(log_a_mean, log_a_sd);
  target += normal_lpdf(item_location + origin | 0, 10) + log_jacobian;
  if (shared) b ~ normal(a * item_location, 5 / sqrt(n_thresholds[1]));
  steps ~ normal(0, 5);
  c ~ beta(5, 17);
  gamma ~ normal(0, 5);
  school_sd ~ student_t(3, 0, 2.5);
  school_raw ~ std_normal();
  theta ~ normal(expected - origin, 1);

  for (item in 1:n_items) {
    vector[n_thresholds[item]] cuts = segment(kappa, first, n_thresholds[item]) - a[item] * origin;
    vector[n_persons] eta = a[item] * theta;
    if (!shared) target += normal_lpdf(cuts | a[item] * item_location, 5);
    if (family[item] == 2) {
      guess += 1;
      target += bernoulli_lpmf(score[item] | c[guess] + (1 - c[guess]) * inv_logit(eta - cuts[1]));
    } else if (n_thresholds[item] == 1) {
      target += bernoulli_logit_lpmf(score[item] | eta - cuts[1]);
    } else if (family[item] == 1) {
      vector[n_persons] lowest = append_row(-100, cuts)[category[item]];
      vector[n_persons] highest = append_row(cuts, 100)[category[item]];
      target += sum(log(inv_logit(eta - lowest) - inv_logit(eta - highest)));
    } else {
      vector[n_thresholds[item]] sums = cumulative_sum(cuts);
      vector[n_persons] odds = exp(eta - sums[1]);
      for (k in 2:n_thresholds[item]) odds += exp(k * eta - sums[k]);
      target += dot_product(to_vector(score[item]), eta) - sum(append_row(0, sums)[category[item]])
        - sum(log1p(odds));
    }
    first += n_thresholds[item];
  }
}
generated quantities {
  real trait_mean = mean(theta) + origin;
  real trait_sd = sd(theta);
}
