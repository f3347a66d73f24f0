# How often the checks raise an alarm on simulated data, clean and with planted faults.
# Usage: Rscript tools/studies/checks.R [clean data sets] [faulty ones] [those of each other model]
source("tools/studies/common.R")

counts <- as.integer(commandArgs(trailingOnly = TRUE))
counts <- replace(c(50, 20, 40), seq_along(counts), counts)
school <- rep(1:30, each = 20)
persons <- length(school)
half <- seq_len(persons) %% 2
columns <- sprintf("q%02d", 1:15)
difficulty <- c(0, 0, 0, seq(-2, 2, length.out = 12))

# The faults: one half of the pupils has twice the variance; school 1 is four SDs up; pupil 22 is
# four SDs down; pupil 24, who is able, fails the easiest item; q01 and q02 share a factor of SD
# one; and q03 rises with the trait and then falls.
simulated_fit <- function(faults, respond = identity) {
  x <- stats::rnorm(persons)
  effects <- stats::rnorm(30, sd = 0.5)
  residuals <- stats::rnorm(persons, sd = sqrt(if (faults) (2 + 2 * half) / 3 else 1))
  if (faults) {
    effects[1] <- 2
    residuals[c(22, 24)] <- c(-4, 1.5)
  }
  theta <- 0.5 * x + effects[school] + residuals
  eta <- outer(theta, difficulty, `-`)
  if (faults) {
    eta[, 1:2] <- eta[, 1:2] + stats::rnorm(persons)
    eta[, 3] <- 1 - abs(theta - 1)
    eta[24, 4] <- -Inf
  }
  answers <- simulate_answers(eta, "q") # nolint: object_usage_linter. From common.R.
  data <- data.frame(respond(answers), x, school)
  # Short chains suffice to start the checks' own runs, so their warning is expected.
  suppressWarnings(classes = "mlirt_warning", mlirt(
    theta ~ x + (1 | school), data, list(theta = items(columns)), chains = 2, draws = 150
  ))
}

# Every tenth pupil answers these items by the toss of a coin.
is_odd <- seq_len(persons) %% 10 == 0
tossing <- function(items) {
  function(answers) {
    answers[is_odd, items] <- stats::rbinom(sum(is_odd) * length(items), 1, 0.5)
    answers
  }
}

odd_persons_found <- function(fit) {
  responses <- outlying(fit, "response")
  alarms <- cbind(
    person_fit = person_fit(fit)$p_value < 0.05,
    outlying_person = with(outlying(fit, "person"), alarm[order(row)])
  )
  c(colMeans(alarms[is_odd, ]), mean_outlying_probability = mean(responses$probability))
}

checked <- function(fit, type) {
  table <- pp_check(fit, type, draws = 100, plot = FALSE)
  cbind(table, alarm = table$p_value < 0.05)
}

outlying <- function(fit, level) {
  table <- outliers(fit, level, draws = if (level == "response") 40 else 100)
  cbind(table, alarm = table$probability > 0.5)
}

unequal <- function(fit, by) {
  tests <- variance_test(fit, by, draws = 100)$tests
  stats::setNames(tests$p_value < 0.05, tests$test)
}

misfit_share <- function(fit, by = NULL) {
  mean(item_fit(fit, by, draws = 20)$p_value < 0.05, na.rm = TRUE)
}

false_alarms <- function(fit) {
  c(
    outliers = sapply(c("response", "person", "group"), \(x) mean(outlying(fit, x)$alarm)),
    by_school = unequal(fit, "school"), by_half = unequal(fit, half),
    item_fit = misfit_share(fit), item_fit_by_half = misfit_share(fit, half),
    item_fit_by_school = misfit_share(fit, "school"),
    person_fit = mean(person_fit(fit)$p_value < 0.05),
    scores = checked(fit, "scores")$p_overall[1] < 0.05,
    sapply(c("items", "pairs", "groups"), function(type) mean(checked(fit, type)$alarm))
  )
}

detections <- function(fit) {
  alarm_at <- function(table, ...) merge(table, data.frame(...))$alarm
  c(
    response = alarm_at(outlying(fit, "response"), row = 24, item = "q04"),
    person = alarm_at(outlying(fit, "person"), row = 22),
    group = alarm_at(outlying(fit, "group"), grp = "1"),
    by_half = unequal(fit, half),
    item = alarm_at(checked(fit, "items"), item = "q03"),
    item_fit = item_fit(fit, draws = 20)$p_value[3] < 0.05,
    pair = alarm_at(checked(fit, "pairs"), item1 = "q01", item2 = "q02")
  )
}

report_rates <- function(title, count, faults, alarms, respond = identity) {
  if (count) print_rates(title, replicate(count, alarms(simulated_fit(faults, respond))))
}

print_rates <- function(title, rates) {
  cat(title, "in", ncol(rates), "simulated data sets, in percent\n")
  error <- apply(rates, 1, stats::sd) / sqrt(ncol(rates))
  print(round(100 * cbind(rate = rowMeans(rates), error), 1))
}

# Other kinds of model, with nine items. Each function gives the arguments of mlirt() for data that
# follow its model.
nine <- columns[1:9]
steps <- seq(-1, 1, length.out = 9)
predictors <- function(theta = stats::rnorm(persons)) outer(theta, steps, `-`)
binary <- function(eta) simulate_answers(eta, "q") # nolint: object_usage_linter. From common.R.
graded <- function(eta) {
  scores <- findInterval(eta + stats::rnorm(length(eta)), -1:1)
  stats::setNames(as.data.frame(matrix(scores, persons)), nine)
}
model <- function(data, ...) list(theta ~ 1, data, list(theta = items(nine, ...)))
other_models <- list(
  graded = function() model(graded(predictors())),
  rasch = function() model(binary(predictors()), slopes = "equal"),
  anchors = function() {
    model(binary(predictors()), fixed = data.frame(item = nine, a = 1, b = steps)[c(2, 5, 8), ])
  },
  testlets = function() {
    shared <- matrix(stats::rnorm(3 * persons), persons)[, rep(1:3, 3)]
    model(binary(predictors() + shared), testlets = rep(c("a", "b", "c"), 3))
  },
  weights = function() {
    w <- stats::rlnorm(persons, half, 0.5)
    c(model(cbind(binary(predictors()), w)), weights = "w")
  },
  # Each essay is rated by one of three raters in each half of the rows.
  raters = function() {
    id <- rep(seq_len(persons / 2), each = 2)
    rater <- 3 * half + sample(3, persons, TRUE)
    eta <- predictors(stats::rnorm(persons / 2)[id] + stats::rnorm(6, sd = 0.5)[rater])
    ratings <- cbind(graded(eta), id, rater)
    c(model(ratings, effects = ~ (1 | rater)), long = list(list(person = "id")))
  }
)

item_alarms <- function(name) {
  arguments <- c(other_models[[name]](), chains = 2, warmup = 150, draws = 100)
  fit <- suppressWarnings(classes = "mlirt_warning", do.call(mlirt, arguments))
  by <- if (name == "raters") "rater" else half
  c(whole = misfit_share(fit), by_group = misfit_share(fit, by))
}

set.seed(1)
report_rates("False alarms (nominal 5; 4.6 for outliers)", counts[1], FALSE, false_alarms)
report_rates("Planted faults found", counts[2], TRUE, detections)
report_rates("Random responders found", counts[2], FALSE, odd_persons_found, tossing(1:15))
# These give up on the later half of the test.
report_rates("Careless responders found", counts[2], FALSE, odd_persons_found, tossing(8:15))
for (name in names(other_models)[counts[3] > 0]) {
  print_rates(paste("False alarms of item_fit(),", name), replicate(counts[3], item_alarms(name)))
}
