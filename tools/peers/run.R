# Regenerates the reference posteriors in tests/testthat/peers with Stan. It does not use mlirt.
# Usage, from the project's root: Rscript tools/peers/run.R [CASE...]    (no name: every case)
source("tools/peers/module.R")
stan <- module("tools/peers/stan.R")
design <- module("tools/peers/design.R")
report <- module("tools/peers/report.R")
folder <- file.path("tests", "testthat", "peers")
cases <- module(file.path(folder, "cases.R"))$peer_cases

chains <- 2
warmup <- 400
# Per chain: enough for an effective sample size of 400 in each case's slowest parameter.
run_lengths <- c(
  guessing = 1500, testlets = 1500, crossed = 3000, variance_by = 6500, three_levels = 2500,
  latent_predictors = 4800, mixed_families = 3000, rating_scale = 1500, growth = 9000,
  varying_items = 1500
)

one_trait <- function(case) {
  layout <- design$one_trait(case)
  list(program = "one-trait", data = layout$data, map = function(x) report$one_trait(x, layout))
}

latent_predictors <- function(case) {
  data <- case$data
  signs <- function(trait) 2 * as.matrix(data[case$latent[[trait]]$columns]) - 1
  iq <- signs("iq")
  climate <- signs("climate")[!duplicated(data$school), ]
  list(
    program = "latent-predictors",
    data = list(
      n_pupils = nrow(iq), n_schools = nrow(climate), n_iq = ncol(iq), n_climate = ncol(climate),
      school = match(data$school, unique(data$school)), y = c(scale(data$y)),
      iq_signs = iq, climate_signs = climate
    ),
    map = function(x) report$latent_predictors(x, case)
  )
}

mixed_families <- function(case) {
  test <- case$latent$theta
  scores <- as.matrix(case$data[test$columns])
  is_shared <- identical(test$thresholds, "shared")
  family <- 1 + (test$columns %in% test$guessing) +
    2 * (is_shared | test$columns %in% names(test$family))
  data <- list(
    n_persons = nrow(scores), n_schools = max(case$data$school), school = case$data$school,
    x = c(scale(case$data$x)), n_items = ncol(scores), family = family,
    n_thresholds = unname(apply(scores, 2, max)), score = t(scores), shared = +is_shared
  )
  list(
    program = "mixed-families", data = data, map = function(x) report$mixed_families(x, case, data)
  )
}

varying_items <- function(case) {
  test <- case$latent$theta
  fixed <- design$standardise(stats::model.matrix(~ country + x, case$data), centre = TRUE)
  data <- list(
    n_persons = nrow(case$data), n_items = length(test$columns), n_schools = max(case$data$school),
    n_countries = nlevels(case$data$country), school = case$data$school,
    country = as.integer(case$data$country), score = t(case$data[test$columns]),
    x = fixed$values[, "x"], fixed = fixed$values[, -1], shrinkage = test$shrinkage * c(1.7, 1)
  )
  list(program = "varying-items", data = data, map = \(x) report$varying_items(x, case, fixed))
}

jobs <- list(
  latent_predictors = latent_predictors, mixed_families = mixed_families,
  rating_scale = mixed_families, varying_items = varying_items
)

regenerate <- function(name) {
  case <- cases[[name]]()
  draws <- run_lengths[[name]]
  job <- c(jobs[[name]], one_trait)[[1]](case)
  # Stan's wider default starts can underflow a probit likelihood.
  fit <- rstan::sampling(stan$compile(job$program), job$data,
    chains = chains, warmup = warmup, iter = warmup + draws, seed = 1, init_r = 0.5,
    control = list(adapt_delta = 0.9), refresh = 0
  )
  reported <- job$map(as.matrix(fit))
  by_chain <- function(statistic) apply(reported, 2, function(x) statistic(matrix(x, draws)))
  ess <- by_chain(posterior::ess_bulk)
  rhat <- by_chain(posterior::rhat)
  divergent <- rstan::get_num_divergent(fit)
  cat(sprintf(
    "%s: lowest ESS %.0f (%s), highest R-hat %.3f, %d divergent, %.0f s\n", name, min(ess),
    names(which.min(ess)), max(rhat), divergent, sum(rstan::get_elapsed_time(fit))
  ))
  stopifnot(min(ess) >= 400, max(rhat) <= 1.01, divergent <= 0.002 * chains * draws)
  posterior <- data.frame(
    variable = colnames(reported), mean = signif(colMeans(reported), 5),
    sd = signif(by_chain(stats::sd), 4), ess = round(pmin(ess, chains * draws))
  )
  utils::write.csv(posterior, file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}

wanted <- commandArgs(trailingOnly = TRUE)
for (name in if (length(wanted)) match.arg(wanted, names(cases), TRUE) else names(cases)) {
  regenerate(name)
}
