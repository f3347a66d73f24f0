# Simulated data for the analyses that users commonly bring, at the sizes of national studies.
draw <- module("tools/benchmark/draw.R")

# `tests` has each trait's responses, and `measure` further arguments of items() for all of them.
new_case <- function(formula, covariates, tests, measure = list(), ...) {
  responses <- do.call(cbind, unname(tests))
  list(
    formula = formula, data = cbind(covariates, responses[unique(names(responses))]),
    latent = lapply(tests, function(test) c(list(columns = names(test)), measure)),
    options = list(...)
  )
}

# 4,800 pupils, each of whom answers 24 of 168 binary items.
one_domain <- function(formula, link = "probit", guess = 0, measure = list(), ...) {
  pupils <- draw$pupils(160, 30)
  math <- c(pupils$traits)
  books <- replace(draw$item(math, 5, slope = 0.4), stats::runif(4800) < 0.05, NA)
  covariates <- cbind(pupils$data, books,
    pupil_weight = stats::rlnorm(4800, 0, 0.2),
    school_weight = stats::rlnorm(160, 3, 0.5)[pupils$data$school]
  )
  test <- draw$in_booklets(draw$test("m", 168, math, link = link, guess = guess), 14)
  new_case(formula, covariates, list(math = test), c(link = link, measure), ...)
}

# 48,000 pupils in 12 countries, each of whom answers 28 of 98 items.
countries <- function(formula, item_sd = 0, components = 0, measure = list(), ...) {
  pupils <- draw$pupils(1920, 25, countries = 12)
  country <- as.integer(factor(pupils$data$country))
  read <- c(pupils$traits) * stats::runif(12, 0.85, 1.15)[country]
  covariates <- pupils$data
  for (k in seq_len(components)) {
    covariates[[paste0("pc", k)]] <- component <- stats::rnorm(48000)
    read <- read + 0.3 / k * component
  }
  test <- draw$columns("r", 98, function(k) {
    draw$item(read, added = stats::rnorm(12, sd = item_sd)[country])
  })
  new_case(formula, covariates, list(read = draw$in_booklets(test, 7)), measure, ...)
}

# 5,000 pupils and 84 items, half of which each answers. `added` gives item k's extra effects.
with_effects <- function(formula, added, measure) {
  pupils <- draw$pupils(200, 25)
  test <- draw$columns("m", 84, function(k) draw$item(c(pupils$traits), added = added(k, pupils)))
  new_case(formula, pupils$data, list(math = draw$in_booklets(test, 4)), measure)
}

three_traits <- function(counts, blocks, correlation) {
  pupils <- draw$pupils(200, 25, 3, correlation)
  booklet <- sample.int(blocks, 5000, TRUE)
  tests <- Map(function(name, count, k) {
    draw$in_booklets(draw$test(name, count, pupils$traits[, k]), blocks, booklet)
  }, c("first", "second", "third"), counts, 1:3)
  new_case(cbind(first, second, third) ~ female + (1 | school), pupils$data, tests)
}

# 2,800 persons, and five scales of five items with six categories and small cross-loadings.
questionnaire <- function(formula, exploratory = FALSE) {
  covariates <- data.frame(female = stats::rbinom(2800, 1, 0.6), age = stats::rnorm(2800, 30, 10))
  traits <- draw$correlated(2800, 5, 0.25) + 0.2 * covariates$female
  tests <- lapply(c(a = 1, b = 2, c = 3, d = 4, e = 5), function(scale) {
    draw$columns(letters[scale], 5, function(k) {
      others <- c(traits %*% stats::rnorm(5, sd = 0.1))
      draw$item(traits[, scale], 6, "logit", added = others, slope = stats::rlnorm(1, -0.1, 0.25))
    })
  })
  if (exploratory) tests[] <- list(do.call(cbind, unname(tests)))
  new_case(formula, covariates, tests, list(link = "logit"))
}

cases <- list(
  logit_booklets = function() one_domain(math ~ female + (1 | school / class), "logit"),
  guessing = function() {
    one_domain(math ~ female + (1 | school), "logit", 0.2, list(guessing = TRUE))
  },
  weights = function() {
    weights <- c(person = "pupil_weight", school = "school_weight")
    one_domain(math ~ female + (1 | school), weights = weights)
  },
  maximum_likelihood = function() one_domain(math ~ female, "logit", method = "sem"),
  imputation = function() {
    one_domain(math ~ female + factor(books) + (1 | school), missing_covariates = "impute")
  },
  conditioning = function() {
    countries(stats::reformulate(c(paste0("pc", 1:100), "(1 | school)"), "read"), components = 100)
  },
  variances_by_group = function() {
    countries(read ~ country + female + (0 + country || school), variance_by = "country")
  },
  items_by_group = function() {
    effects <- ~ (0 + item || country)
    countries(read ~ country + (1 | school), item_sd = 0.2, measure = list(effects = effects))
  },
  dif = function() {
    added <- function(k, pupils) stats::rnorm(1, sd = 0.15) * pupils$data$female
    with_effects(math ~ 1 + (1 | school), added, list(effects = ~ item:female))
  },
  testlets = function() {
    # The three items of a testlet are in one block.
    testlet <- 0:83 %% 28 + 1
    effects <- matrix(stats::rnorm(5000 * 28), ncol = 28) %*% diag(stats::runif(28, 0.1, 0.6))
    added <- function(k, pupils) effects[, testlet[k]]
    with_effects(math ~ female + (1 | school), added, list(testlets = paste0("t", testlet)))
  },
  explanatory = function() {
    covariates <- data.frame(anger = stats::rnorm(320), female = stats::rbinom(320, 1, 0.7))
    trait <- 0.2 * covariates$anger + stats::rnorm(320, sd = 0.8)
    design <- expand.grid(kind = letters[1:3], other = 0:1, wish = 0:1, repeated = 1:2)
    means <- 0.6 * (as.integer(design$kind) - 2) - 0.6 * design$other + 0.4 * design$wish
    test <- draw$columns("v", 24, function(k) {
      draw$item(trait, link = "logit", slope = 1, difficulty = stats::rnorm(1, means[k], 0.2))
    })
    new_case(verbal ~ anger + female, covariates, list(verbal = test), list(
      link = "logit", slopes = "equal", item_data = cbind(item = names(test), design),
      difficulty = ~ kind + other + wish + (1 | item)
    ))
  },
  three_domains = function() three_traits(c(84, 42, 56), 7, 0.85),
  subscales = function() three_traits(c(84, 56, 28), 14, 0.92),
  short_scales = function() questionnaire(cbind(a, b, c, d, e) ~ female + age),
  exploratory = function() questionnaire(cbind(a, b, c, d, e) ~ 1, exploratory = TRUE),
  bifactor = function() {
    general <- stats::rnorm(1500)
    tests <- lapply(c(a = "a", b = "b", c = "c", d = "d"), function(name) {
      specific <- stats::rnorm(1500)
      draw$columns(name, 4, function(k) {
        draw$item(general, link = "logit", added = stats::runif(1, 0.3, 0.8) * specific)
      })
    })
    tests <- c(list(general = do.call(cbind, unname(tests))), tests)
    formulas <- lapply(names(tests), stats::reformulate, termlabels = "1")
    new_case(formulas, data.frame(person = 1:1500), tests, list(link = "logit"))
  },
  latent_predictor = function() {
    pupils <- draw$pupils(150, 26, 2, 0)
    anxiety <- pupils$traits[, 1]
    slope <- stats::rnorm(150, -0.5, 0.1)[pupils$data$school]
    efficacy <- slope * anxiety + 0.8 * pupils$traits[, 2]
    new_case(
      list(efficacy ~ anxiety + female + (1 + anxiety | school), anxiety ~ female + (1 | school)),
      pupils$data,
      list(efficacy = draw$test("e", 8, efficacy, 4), anxiety = draw$test("a", 5, anxiety, 4))
    )
  },
  factor_at_each_level = function() {
    covariates <- draw$pupils(150, 26)$data
    within <- stats::rnorm(3900) + 0.1 * covariates$female
    between <- stats::rnorm(150)
    test <- draw$columns("c", 5, function(k) {
      of_school <- 0.4 * between + stats::rnorm(150, sd = 0.12)
      draw$item(within, 4, added = of_school[covariates$school], slope = stats::rlnorm(1, 0.1, 0.2))
    })
    case <- new_case(
      list(within ~ female, between ~ 1), covariates, list(within = test, between = test)
    )
    case$latent$within$effects <- ~ (0 + item || school)
    case$latent$between$level <- "school"
    case
  },
  # Five grades of 1,000 pupils. Each answers 30 items, of which the next grade answers 10. The ten
  # anchors are answered only by the first.
  booklet_chain = function() {
    grade <- rep(1:5, each = 1000)
    math <- stats::rnorm(5000, 0.5 * (grade - 1), 1 + 0.05 * (grade - 1))
    a <- stats::rlnorm(110, -0.2, 0.25)
    b <- a * (0.025 * (1:110 - 15) + stats::rnorm(110, sd = 0.6))
    test <- draw$columns("m", 110, function(k) {
      is_asked <- (k - 20 * (grade - 1)) %in% 1:30
      replace(draw$item(math, slope = a[k], difficulty = b[k]), !is_asked, NA)
    })
    anchors <- data.frame(item = names(test), a, b)[1:10, ]
    new_case(math ~ grade, data.frame(grade = paste0("g", grade)), list(math = test),
      list(fixed = anchors),
      variance_by = "grade"
    )
  }
)

case <- function(name) withr::with_seed(1, cases[[name]]())
