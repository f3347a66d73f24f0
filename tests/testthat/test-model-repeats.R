# Essays that two of 12 raters have each rated on four criteria. The raters 1 to 6 are severe, and
# the first 200 essays get more than their share of them.
ratings <- withr::with_seed(1, {
  theta <- rnorm(400)
  leniency <- rep(c(-0.6, 0.6), each = 6) + rnorm(12, 0, 0.2)
  id <- rep(1:400, 2)
  rater <- c(sample(6, 200, TRUE), sample(7:12, 200, TRUE), sample(12, 400, TRUE))
  eta <- outer(theta[id] + leniency[rater], c(-0.5, 0, 0.2, 0.5), "-")
  scores <- matrix(findInterval(eta + rnorm(3200), c(-1, 0, 1)), 800)
  colnames(scores) <- numbered("k", 4)
  data <- data.frame(id, rater = LETTERS[rater], scores, reading = rep(1:2, each = 400))
  structure(data, theta = theta, leniency = leniency)
})

rated <- function(effects, data = ratings, run = moderate, ...) {
  test <- items(numbered("k", 4), effects = effects)
  suppressMessages(run(w ~ 1, data, list(w = test), long = list(person = "id"), ...))
}

test_that("scores are free of the raters' severity, whether raters are fixed or random", {
  gap <- function(fit) {
    error <- scores(fit)$w - attr(ratings, "theta")
    mean(error[201:400]) - mean(error[1:200])
  }
  expect_gt(gap(rated(NULL)), 0.35)
  leniency <- attr(ratings, "leniency")
  fixed <- rated(~rater)
  expect_lt(abs(gap(fixed)), 0.15)
  names <- sprintf("gamma[w.effects~rater%s]", LETTERS[2:12])
  expect_recovers(fixed, stats::setNames(leniency[-1] - leniency[1], names))
  random <- rated(~ (1 | rater) + (1 | rater:item))
  expect_lt(abs(gap(random)), 0.15)
  expect_gt(cor(ranef(random)$rater[LETTERS[1:12], 1], leniency), 0.95)
  expect_identical(nobs(random), 400L)
})

test_that("one item will do if it is rated more than once", {
  holistic <- function(data) {
    test <- items("k1", effects = ~ (1 | rater))
    mlirt(w ~ 1, data, list(w = test), long = list(person = "id"), seed = 1)
  }
  fit <- expect_no_warning(holistic(ratings))
  expect_recovers(fit, c("a[k1]" = 1, "kappa[k1,2]" = -0.5))
  expect_readable(fit)
  expect_refused(holistic(ratings[1:400, ]), "at least two items")
})

test_that("ratings in rows or in columns of one item give the same likelihood", {
  estimates <- function(fit) tidy(fit)$estimate
  by_rating <- rated(NULL, run = mlirt, method = "sem", seed = 1)
  names <- paste0(numbered("k", 4), rep(c("a", "b"), each = 4))
  wide <- stats::setNames(cbind(ratings[1:400, 3:6], ratings[401:800, 3:6]), names)
  test <- items(names, item_names = rep(numbered("k", 4), 2))
  by_person <- mlirt(w ~ 1, wide, list(w = test), method = "sem", seed = 1)
  expect_equal(estimates(by_person), estimates(by_rating), tolerance = 0.02)
  expect_named(simulate(by_person)[[1]], names, ignore.order = TRUE)

  # Every response counts: the likelihood by quadrature, at the estimates.
  table <- item_table(by_rating)
  variance <- tidy(by_rating)$estimate[tidy(by_rating)$term == "sigma2[w]"]
  grid <- seq(-6, 6, 0.05)
  theta <- fixef(by_rating)[[1]] + sqrt(variance) * grid
  terms <- Reduce(`+`, lapply(1:4, function(k) {
    cuts <- c(-Inf, unlist(table[k, numbered("kappa", 3)]), Inf)
    below <- pnorm(outer(cuts, table$a[k] * theta, "-"))
    log(diff(below))[ratings[[2 + k]] + 1, ]
  }))
  expected <- sum(log(exp(rowsum(terms, ratings$id)) %*% (0.05 * dnorm(grid))))
  expect_equal(c(logLik(by_rating)), expected, tolerance = 1e-4)
})

test_that("a growth study in schools with dropout converges and recovers its truth", {
  skip_on_cran()
  peers <- new.env()
  sys.source(test_path("peers", "cases.R"), peers)
  study <- withr::with_seed(1, peers$peer_growth_study(60, 20))
  names <- sprintf("item%02d", 1:8)
  # One anchor gives the fit the metric of the simulation.
  test <- items(fixed = data.frame(item = "item02", a = 1.3, b = 1.3 * 0.4 - 0.9 + 1.8 / 7))
  fit <- expect_no_warning(mlirt(
    math ~ time + (1 + time | id) + (1 | school), in_rows(study, names), list(math = test),
    long = list(person = c("id", "time"), item = "item", response = "score"), seed = 1
  ))
  expect_recovers(fit, c(
    "gamma[math~1]" = 0, "gamma[math~time]" = 0.4, "sigma2[math]" = 0.64,
    "T[id,math~1,math~1]" = 0.36, "T[id,math~1,math~time]" = 0.072,
    "T[id,math~time,math~time]" = 0.1044, "T[school,math~1,math~1]" = 0.16
  ))
  occasions <- format(nrow(study), big.mark = ",")
  expect_output(print(fit), paste0("1,200 persons.* ", occasions, " occasions"))
  expect_equal(scores(fit)[c("id", "time")], study[c("id", "time")], ignore_attr = TRUE)
})

# The later wave has a mean of 0.5 and an SD of 1.3, five of the first one's items and a new one.
waves <- withr::with_seed(1, {
  before <- rnorm(1500)
  after <- 0.5 + 0.9 * before + rnorm(1500, 0, sqrt(1.69 - 0.81))
  cbind(two_parameter(before, 6, "p"), two_parameter(after, 6, "q", b = c(-1 + 0.4 * 0:4, 0)))
})

two_waves <- function(later = c(numbered("i", 5), "new"), ...) {
  list(
    before = items(numbered("p", 6), item_names = numbered("i", 6)),
    after = items(numbered("q", 6), item_names = later, ...)
  )
}

test_that("shared items put a later wave on the scale of the first", {
  fit <- expect_no_warning(mlirt(cbind(before, after) ~ 1, waves, two_waves(), seed = 1))
  expect_recovers(fit, c(
    "gamma[after~1]" = 0.5, "sigma2[after]" = 1.69, "cov[before,after]" = 0.9, "b[new]" = 0,
    "a[i1]" = 1, "b[i1]" = -1, "b[i6]" = 1
  ))
  expect_setequal(item_table(fit)$item, c(numbered("i", 6), "new"))
  expect_readable(fit)
  points <- scores(set_scale(fit, "latent", 500, 100))
  expect_equal(points$after, 500 + 100 * scores(fit)$after)
  expect_named(simulate(fit)[[1]], names(waves), ignore.order = TRUE)
  expect_gt(cor(predict(fit, waves[1:50, ], draws = 20)$after, scores(fit)$after[1:50]), 0.99)

  by_likelihood <- mlirt(cbind(before, after) ~ 1, waves, two_waves(), method = "sem", seed = 1)
  expect_recovers(fit, fixef(by_likelihood)[2] |> stats::setNames("gamma[after~1]"))
  # Seven items, and the later mean, variance and covariance.
  expect_equal(attr(logLik(by_likelihood), "df"), 17)
})

test_that("links that cannot hold are refused", {
  linked <- function(...) brief(cbind(before, after) ~ 1, waves, two_waves(...))
  expect_refused(linked("i1"), "a name for each of the 6 columns")
  expect_refused(linked(link = "logit"), "`i1`")
  expect_refused(linked(difficulty = ~ (1 | item)), "`difficulty`")
})
