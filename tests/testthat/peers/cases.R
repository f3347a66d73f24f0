# Simulated cases whose posteriors are known from the Stan programs in tools/peers.
# `latent` holds, for each trait, the arguments of items(), so that this file needs no mlirt.
# Covariates are neither centred nor of unit SD, so that the map to the user's coding is tested.

peer_case <- function(seed, simulate) {
  function() {
    withr::with_seed(seed, simulate(),
      .rng_kind = "Mersenne-Twister", .rng_normal_kind = "Inversion", .rng_sample_kind = "Rejection"
    )
  }
}

peer_group_effect <- function(group, sd) stats::rnorm(max(group), sd = sd)[group]

# Slopes alternate around one, so that they are unrelated to the rising difficulties.
peer_predictor <- function(trait, n_items, prefix = "item") {
  a <- rep_len(c(0.7, 1.3, 1), n_items)
  b <- seq(-0.9, 0.9, length.out = n_items)
  eta <- sweep(outer(trait, a), 2, b)
  colnames(eta) <- sprintf("%s%02d", prefix, seq_len(n_items))
  eta
}

peer_probit <- function(eta, cuts = 0) {
  eta[] <- findInterval(eta + stats::rnorm(length(eta)), cuts)
  eta
}

# Scores under partial credit, with these steps.
peer_credit <- function(eta, steps) {
  eta[] <- vapply(eta, function(x) {
    sample.int(length(steps) + 1, 1, prob = exp(cumsum(c(0, x - steps)))) - 1
  }, 1)
  eta
}

# Pupils in schools, and the linear predictors of logit items.
peer_logit_study <- function(n_items) {
  school <- rep(1:30, each = 12)
  x <- stats::rnorm(360, 1, 2)
  theta <- 0.3 * (x - 1) + peer_group_effect(school, 0.6) + stats::rnorm(360)
  list(covariates = data.frame(school, x), eta = peer_predictor(theta, n_items))
}

# A row for each pupil and wave, of three. Those with low scores more often leave after a wave.
peer_growth_study <- function(schools, size) {
  id <- rep(seq_len(schools * size), each = 3)
  school <- (id - 1) %/% size + 1
  time <- rep(0:2, schools * size)
  start <- peer_group_effect(id, 0.6)
  theta <- start + (0.4 + 0.2 * start + peer_group_effect(id, 0.3)) * time +
    peer_group_effect(school, 0.4) + stats::rnorm(length(id), sd = 0.8)
  responses <- peer_probit(peer_predictor(theta - 0.4, 8))
  leaves <- stats::runif(length(id)) < stats::plogis(-0.5 - 0.4 * rowSums(responses))
  data.frame(id, school, time, responses)[stats::ave(leaves, id, FUN = cumsum) == leaves, ]
}

peer_one_trait <- function(formula, covariates, responses, ..., arguments = list()) {
  list(
    data = data.frame(covariates, responses), formula = formula,
    latent = list(theta = list(columns = colnames(responses), ...)), arguments = arguments
  )
}

peer_cases <- list(
  guessing = peer_case(1, function() {
    school <- rep(1:40, each = 15)
    x <- stats::rnorm(600, 1, 2)
    theta <- 0.3 * (x - 1) + peer_group_effect(school, 0.6) + stats::rnorm(600)
    correct <- 0.2 + 0.8 * stats::plogis(1.4 * peer_predictor(theta, 10))
    responses <- 1 * (stats::runif(length(correct)) < correct)
    peer_one_trait(theta ~ x + (1 | school), data.frame(school, x), responses,
      link = "logit", guessing = TRUE
    )
  }),
  testlets = peer_case(2, function() {
    x <- stats::rnorm(400, 1, 2)
    eta <- peer_predictor(0.3 * (x - 1) + stats::rnorm(400), 12)
    testlets <- rep(c("first", NA, "second"), each = 4)
    eta[, 1:4] <- eta[, 1:4] + stats::rnorm(400, sd = 0.9)
    eta[, 9:12] <- eta[, 9:12] + stats::rnorm(400, sd = 0.6)
    peer_one_trait(theta ~ x, data.frame(x), peer_probit(eta), testlets = testlets)
  }),
  crossed = peer_case(3, function() {
    school <- rep(1:30, each = 15)
    district <- sample(rep(1:18, each = 25))
    x <- stats::rnorm(450, 1, 2)
    intercept <- peer_group_effect(school, 0.6)
    slope <- 0.3 + 0.2 * intercept + peer_group_effect(school, 0.2)
    theta <- intercept + slope * (x - 1) + peer_group_effect(district, 0.5) + stats::rnorm(450)
    peer_one_trait(
      theta ~ x + (1 + x | school) + (1 | district),
      data.frame(school, district, x), peer_probit(peer_predictor(0.8 * theta, 8))
    )
  }),
  variance_by = peer_case(4, function() {
    school <- rep(1:54, each = 10)
    country <- factor(rep(c("A", "B", "C"), each = 180))
    theta <- c(0, 0.4, -0.3)[country] + c(0.5, 0.8, 0.6)[country] * peer_group_effect(school, 1) +
      c(1, 0.7, 1.3)[country] * stats::rnorm(540)
    peer_one_trait(
      theta ~ country + (0 + country || school),
      data.frame(school, country), peer_probit(peer_predictor(0.9 * theta, 8)),
      arguments = list(variance_by = "country")
    )
  }),
  three_levels = peer_case(5, function() {
    school <- rep(1:25, each = 18)
    classroom <- rep(1:75, each = 6)
    x <- stats::rnorm(450, 1, 2)
    theta <- 0.3 * (x - 1) + peer_group_effect(school, 0.6) + peer_group_effect(classroom, 0.5) +
      stats::rnorm(450)
    eta <- peer_predictor(0.8 * theta, 7)
    responses <- cbind(peer_probit(eta[, 1:4]), peer_probit(eta[, 5:7], cuts = c(-1, 0, 0.8)))
    # Class labels repeat across schools, so only the nesting tells the classes apart.
    covariates <- data.frame(school, class = classroom %% 3 + 1, x)
    peer_one_trait(theta ~ x + (1 | school / class), covariates, responses)
  }),
  latent_predictors = peer_case(6, function() {
    school <- rep(1:80, each = 6)
    iq <- stats::rnorm(480)
    climate <- stats::rnorm(80)
    intercept <- peer_group_effect(school, 2)
    slope <- 3 + 0.3 * intercept + peer_group_effect(school, 1.2)
    y <- 50 + intercept + slope * iq + 2 * climate[school] + stats::rnorm(480, sd = 3)
    pupils <- peer_probit(peer_predictor(iq, 8, "iq"))
    schools <- peer_probit(peer_predictor(climate, 6, "climate"))
    list(
      data = data.frame(school, y, pupils, schools[school, ]),
      formula = list(y ~ iq + climate + (1 + iq | school), iq ~ 1, climate ~ 1),
      latent = list(
        iq = list(columns = colnames(pupils)),
        climate = list(columns = colnames(schools), level = "school")
      ),
      arguments = list()
    )
  }),
  # Steps out of order, and a score that nobody has.
  mixed_families = peer_case(7, function() {
    study <- peer_logit_study(9)
    noisy <- study$eta + stats::rlogis(length(study$eta))
    responses <- cbind(
      peer_credit(study$eta[, 1:2], c(0.6, -0.6)), peer_credit(study$eta[, 3:4], c(-1, 0.3, 0.5)),
      apply(noisy[, 5:6], 2, findInterval, c(-1, 0.8)), 1 * (noisy[, 7:9] > 0)
    )
    responses[responses[, 4] == 1, 4] <- 2
    responses[stats::runif(360) < 0.2, 9] <- 1
    family <- stats::setNames(rep("partial_credit", 4), colnames(responses)[1:4])
    peer_one_trait(theta ~ x + (1 | school), study$covariates, responses,
      family = family, guessing = "item09"
    )
  }),
  rating_scale = peer_case(8, function() {
    study <- peer_logit_study(5)
    scores <- peer_credit(study$eta, c(-1, 0.8, 0.2))
    peer_one_trait(theta ~ x + (1 | school), study$covariates, scores,
      family = "partial_credit", thresholds = "shared"
    )
  }),
  growth = peer_case(9, function() {
    study <- peer_growth_study(20, 7)
    peer_one_trait(theta ~ time + (1 + time | id) + (1 | school), study[1:3], study[-(1:3)],
      arguments = list(long = list(person = c("id", "time")))
    )
  }),
  varying_items = peer_case(10, function() {
    school <- rep(1:40, each = 12)
    country <- factor(rep(c("A", "B", "C", "D"), each = 120))
    x <- stats::rnorm(480, 1, 2)
    theta <- c(0.1, 0.5, -0.6, 0)[country] + 0.15 * (x - 1) + peer_group_effect(school, 0.5) +
      c(1, 0.8, 1.2, 1)[country] * exp(0.1 * (x - 1)) * stats::rnorm(480)
    by_country <- function(sd) matrix(stats::rnorm(32, sd = sd), 4)[country, ]
    eta <- peer_predictor(0 * theta, 8) + 1.5 * exp(by_country(0.3)) * theta + by_country(0.5)
    eta[, 2] <- eta[, 2] + 0.3 * (x - 1)
    terms <- ~ item:x + (1 | item:country)
    peer_one_trait(theta ~ country + x + (1 | school), data.frame(school, country, x),
      1 * (eta + stats::rlogis(length(eta)) > 0),
      link = "logit", effects = terms, discrimination = terms, shrinkage = 0.1,
      arguments = list(variance_by = "country", variance = ~x)
    )
  })
)
