# The information is compared with second differences of the integrated likelihood, which shares no
# derivative with it.

# For some parameters, the likelihood's curvature along the direction in which each is least
# certain, over what the information says.
curvature_ratios <- function(formula, data, latent, ..., fields, every = 1) {
  fit <- suppressMessages(suppressWarnings(
    mlirt(formula, data, latent, ..., method = "sem", chains = 2, draws = 500, seed = 1)
  ))
  iterates <- read_iterates(raw_run(fit))
  slots <- iterates$slots
  centre <- colMeans(slot_matrix(point_draws(fit, aligned_map(fit)), slots))
  directions <- free_directions(fit$spec, slots)
  information <- observed_information(fit, slots, centre, 2)$information
  covariance <- tcrossprod(invert_information(information, directions)$root)
  wanted <- intersect(slots_of(slots, fields), which(diag(covariance) > 0))
  wanted <- wanted[seq(1, length(wanted), by = every)]
  steps <- 0.5 * t(covariance[, wanted]) / sqrt(diag(covariance)[wanted])
  x <- sweep(rbind(0, steps, -steps), 2, centre, `+`)
  draws <- slot_draws(x, slots, iterates$template)
  values <- integrated_log_likelihood(
    fit, lapply(seq_len(nrow(x)), point_at, draws = draws), 2
  )$values
  (2 * values[1] - rowSums(matrix(values[-1], ncol = 2))) / 0.5^2
}

all_fields <- c("items", "terms", "coefficients", "residual", "covariances", "term_covariances")

# A tenth in the curvature is a twentieth in the standard error.
expect_curvature <- function(ratios, within = 0.1) {
  testthat::expect_gt(length(ratios), 3)
  testthat::expect_lt(max(abs(ratios - 1)), within)
}

test_that("an item's derivatives are those of its log density", {
  cases <- list(
    list(family = "graded", link = "probit", thresholds = c(-1, 0.2, 0.9), score = 0:3, extra = 0),
    list(family = "graded", link = "logit", thresholds = c(-1, 0.2, 0.9), score = 0:3, extra = 0),
    list(family = "guessing", link = "probit", thresholds = 0.3, score = 0:1, extra = 0.2),
    list(family = "guessing", link = "logit", thresholds = 0.3, score = 0:1, extra = 0.2),
    list(family = "normal", thresholds = 0.3, score = c(-1, 2), extra = 0.7, weight = 1:2)
  )
  for (case in cases) {
    for (row in seq_along(case$score)) {
      at <- replace(case, c("eta", "score", "weight"), list(0.4, case$score[row], case$weight[row]))
      density <- function(x) {
        is_above <- seq_along(at$thresholds) > at$score & at$family == "graded" & at$score > 0
        moved <- list(at$eta + x[1], at$thresholds + x[2] * is_above, at$extra + x[3])
        response_log_density(replace(at, c("eta", "thresholds", "extra"), moved))
      }
      used <- c(TRUE, at$family == "graded" && at$score %in% 1:2, at$extra > 0)
      own <- function(x) density(replace(numeric(3), used, x))
      slopes <- apply(1e-5 * diag(sum(used)), 1, function(h) (own(h) - own(-h)) / 2e-5)
      found <- item_derivatives(at)
      expect_equal(found[1:3][used], slopes, tolerance = 1e-6)
      second <- matrix(
        symmetric_draws(found[, -(1:3), drop = FALSE], 3), 3
      )[used, used, drop = FALSE]
      expect_equal(second, -optimHess(numeric(sum(used)), own), tolerance = 1e-3)
    }
  }
})

test_that("the information is the likelihood's curvature with graded items and a random slope", {
  set.seed(1)
  school <- rep(1:60, each = 12)
  x <- rnorm(720)
  theta <- (0.5 + rnorm(60, sd = 0.5)[school]) * x + rnorm(60, sd = 0.7)[school] + rnorm(720)
  data <- cbind(two_parameter(theta, 8), x, school)
  data$q1 <- findInterval(theta + rnorm(720), c(-1, 0, 1))
  test <- list(math = items(numbered("q", 8)))
  expect_curvature(curvature_ratios(math ~ x + (1 + x | school), data, test, fields = all_fields))
})

test_that("so it is with two traits, an observed outcome, crossed factors and item-side terms", {
  set.seed(2)
  data <- data.frame(school = rep(1:40, each = 15), area = sample(30, 600, TRUE), girl = 0:1)
  read <- rnorm(40, sd = 0.7)[data$school] + rnorm(30, sd = 0.7)[data$area] + rnorm(600)
  math <- 0.6 * read + rnorm(600)
  data <- cbind(
    data, two_parameter(read, 6, "r"), two_parameter(math, 5, "m"), y = math + rnorm(600)
  )
  latent <- list(
    read = items(numbered("r", 6), link = "logit", effects = ~ I(item == "r2"):girl),
    math = items(numbered("m", 5))
  )
  formulas <- list(cbind(math, y) ~ read, read ~ girl + (1 | school) + (1 | area))
  expect_curvature(curvature_ratios(formulas, data, latent, fields = all_fields, every = 3))
})

test_that("with a group's trait, the average over states is close to it", {
  set.seed(3)
  school <- rep(1:100, each = 6)
  climate <- rnorm(100)
  theta <- 0.7 * climate[school] + rnorm(600)
  data <- cbind(two_parameter(theta, 6), school)
  data[numbered("c", 3)] <- (outer(climate, c(1, 0.8, 1.2)) + rnorm(300))[school, ]
  latent <- list(
    math = items(numbered("q", 6)),
    climate = items(numbered("c", 3), continuous = TRUE, level = "school")
  )
  ratios <- curvature_ratios(math ~ climate, data, latent, fields = all_fields, every = 2)
  expect_curvature(ratios, within = 0.25)
})
