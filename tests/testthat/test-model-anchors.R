calibration <- quick(test = items(columns, link = "logit"), warmup = 100, draws = 100)

anchored_by <- function(table, data = pupils, ..., formula = math ~ x + (1 | school)) {
  quietly(data, formula, items(columns, fixed = table), ...)
}

test_that("anchors in any origin and unit give the same fit", {
  some <- function(fit) item_table(fit)[c(1, 2, 6), ]
  for (method in c("mcmc", "sem")) {
    fit <- function(mean, sd) {
      table <- some(set_scale(calibration, "latent", mean, sd))
      suppressWarnings(anchored_by(table, method = method, warmup = 50, draws = 30))
    }
    plain <- fit(0, 1)
    for (scale in list(c(500, 100), c(-3, 1e-4))) {
      moved <- fit(scale[1], scale[2])
      expect_equal(fixef(moved), scale[2] * fixef(plain) + c(scale[1], 0), tolerance = 1e-3)
      expect_equal(vcov(moved), scale[2]^2 * vcov(plain), tolerance = 1e-3)
      expect_equal(scores(moved)$math, scale[1] + scale[2] * scores(plain)$math, tolerance = 1e-3)
    }
  }
})

test_that("a fixed slope alone, and anchors on two traits, may come in any unit", {
  slope <- function(a) fixef(anchored_by(data.frame(item = "b1", a = a)))
  expect_equal(slope(0.01), 100 * slope(1), tolerance = 1e-3)
  fit <- function(origin, unit) {
    a <- rbind(c(1, 0.5), c(0.4, 1.2)) / rep(unit, each = 2)
    b <- c(0.2, -0.3) + a %*% origin
    table <- function(k) data.frame(item = c("b1", "b2"), a = a[, k], b = b)
    brief(cbind(u, v) ~ 1, pupils, list(
      u = items(c(binary, "g1"), fixed = table(1)),
      v = items(c("b1", "b2", "g2", "g3"), fixed = table(2))
    ))
  }
  moved <- fixef(fit(c(500, 50), c(100, 10)))
  expect_equal(moved, c(500, 50) + c(100, 10) * fixef(fit(c(0, 0), c(1, 1))), tolerance = 1e-4)
})

test_that("a formula without a constant goes through the zero of anchors and true scores", {
  data <- withr::with_seed(1, data.frame(x = runif(300, 1, 3), e = rnorm(300), u = rnorm(300)))
  data <- transform(data, score = 20 + 5 * x + 3 * e)
  data$y <- 30 + 2 * data$score + data$u
  exact <- list(iq = true_score("score", 1e-4))
  for (pair in list(c(iq ~ 0 + x, score ~ 0 + x), c(y ~ 0 + iq, y ~ 0 + score))) {
    fit <- mlirt(pair[[1]], data, exact, seed = 1)
    expect_false(any(grepl("Intercept", names(fixef(fit))[1])))
    expect_equal(fixef(fit)[[1]], coef(lm(pair[[2]], data))[[1]], tolerance = 0.005)
  }
  anchors <- data.frame(item = c("b1", "b2"), a = 1, b = c(1, 2))
  expect_named(fixef(anchored_by(anchors, formula = math ~ 0 + x)), "x")
  expect_message(quick(formula = math ~ 0 + x), "An intercept is reported")
})

test_that("equal slopes beside calibrated anchors take the anchors' slope", {
  fit <- function(a, b) {
    quick(test = items(binary, slopes = "equal", fixed = data.frame(item = "b1", a = a, b = b)))
  }
  expect_message(scaled <- fit(0.01, 5), "a = 0.01, as the anchors do")
  expect_equal(fixef(scaled), 100 * fixef(fit(1, 0)) + c(500, 0), tolerance = 1e-4)
})

test_that("an item table carries its link, families and direction", {
  table <- item_table(calibration)
  expect_identical(table$family, rep(c("binary", "graded"), c(5, 3)))
  expect_same_draws(anchored_by(table), quick(test = items(columns, "logit", fixed = table)))
  expect_refused(items(columns, "probit", fixed = table), "for the logit link")
  expect_refused(items(columns, fixed = transform(table, link = "cloglog")), "`cloglog`")
  expect_message(quick(test = items(columns, fixed = table[names(table) != "link"])), "as probit")

  data <- transform(pupils, g2 = 5 - g2, time = -g1 - g3 + w)
  test <- function(...) items(c(columns, "time"), ...)
  declared <- list(guessing = "b1", continuous = "time", reverse = c("g2", "time"))
  table <- item_table(quietly(data, test = do.call(test, declared), warmup = 100))
  path <- withr::local_tempfile()
  utils::write.csv(table, path)
  expected <- quietly(data, test = do.call(test, c(declared, list(fixed = table))))
  again <- quietly(data, test = test(fixed = utils::read.csv(path)))
  expect_same_draws(again, expected, 1e-4)
  expect_identical(item_table(again)[c("family", "reversed")], table[c("family", "reversed")])
  everyone <- quietly(data, test = test(fixed = table[1:2, ], guessing = TRUE, continuous = "time",
    reverse = declared$reverse
  ))
  expect_identical(item_table(everyone)$family[1:3], c("guessing", "binary", "guessing"))
  expect_refused(quick(data, test = test(fixed = table, continuous = "g1")), "`g1`, whose `family`")
})

test_that("anchored items that everyone gets right count, as in the exact likelihood", {
  b <- c(0, 0, 0.2, 0.4, 1, 1.5, 2, 2.5)
  data <- withr::with_seed(2, two_parameter(rnorm(25, 1.8, 0.8), 8, b = b))
  data[1:4] <- 1
  test <- items(names(data), fixed = data.frame(item = names(data), a = 1, b = b))
  fit <- moderate(m ~ 1, data, list(m = test), draws = 4000)
  grid <- expand.grid(mean = seq(0, 5, 0.05), sd = seq(0.02, 3, 0.04))
  nodes <- qnorm(ppoints(60))
  signs <- 2 * t(data) - 1
  log_density <- mapply(function(mean, sd) {
    eta <- outer(-b, mean + sd * nodes, `+`)
    right <- crossprod(signs > 0, pnorm(eta, log.p = TRUE))
    sum(log(rowMeans(exp(right + crossprod(signs < 0, pnorm(-eta, log.p = TRUE))))))
  }, grid$mean, grid$sd) + dnorm(grid$mean, median(b), 5, TRUE) + dt(grid$sd / 2.5, 3, log = TRUE)
  expect_equal(unname(fixef(fit)), weighted.mean(grid$mean, exp(log_density)), tolerance = 0.01)
  expect_identical(item_table(fit)$n, rep(25L, 8))
})

test_that("an anchored item keeps every category, whichever were chosen", {
  table <- item_table(calibration)
  bare <- table[c("item", "a", "b", paste0("kappa", 1:3), "link")]
  data <- transform(pupils, b1 = 0, b2 = 1, g1 = pmax(g1, 3), g2 = 2, g3 = pmin(g3, 3), b3 = NA)
  expected <- anchored_by(table, data)
  expect_identical(item_table(expected)[names(bare)], bare, tolerance = 1e-6)
  expect_identical(item_table(expected)$categories, table$categories)
  expect_same_draws(anchored_by(bare, data), expected)
  # Wrong and right as 1 and 2: the constant 1 is then a wrong answer.
  expect_same_draws(anchored_by(table, recoded(function(x) x + 1, binary, data)), expected)
  expect_same_draws(anchored_by(bare, recoded(function(x) x - 1, graded, data)), expected)
  expect_true(all(is.finite(unlist(predict(expected, pupils[1:2, ], draws = 2)))))

  low <- recoded(function(x) pmin(x, 3), graded)
  expect_refused(anchored_by(bare, low), "`g1`.*Say which they are")
  expect_same_draws(
    anchored_by(bare, recoded(function(x) factor(x, 1:4), graded, low)), anchored_by(table, low)
  )
  gapped <- item_table(quietly(recoded(function(x) x + (x > 2), graded)))
  expect_refused(anchored_by(gapped), "between the categories 1, 2, 4, 5")
})

test_that("the words of an item table give plain text its order", {
  words <- c("never", "seldom", "often", "always")
  ordered <- recoded(function(x) factor(words[x], words, ordered = TRUE), graded)
  table <- item_table(quick(ordered))
  expected <- anchored_by(table, ordered)
  expect_same_draws(anchored_by(table, recoded(as.character, graded, ordered)), expected)
  expect_same_draws(anchored_by(table, recoded(function(x) ordered(words[x]), graded)), expected)
})

test_that("what `fixed` cannot use is said", {
  table <- data.frame(item = "b1", a = 1, year = 2003)
  expect_message(quick(test = items(columns, fixed = table)), "Columns of `fixed` ignored: `year`")
  expect_refused(anchored_by(data.frame(item = "g1", b = 0, kappa1 = 1)), "both a `b` and a")
})

test_that("one `reverse` vector serves several traits", {
  data <- transform(pupils, b2 = 1 - b2, g1 = 5 - g1)
  fit <- function(first, second) {
    suppressMessages(brief(cbind(u, v) ~ 1, data, list(
      u = items(binary, reverse = first), v = items(graded, reverse = second)
    )))
  }
  expect_same_draws(fit(c("b2", "g1"), c("b2", "g1")), fit("b2", "g1"))
  expect_refused(fit(c("b2", "g1"), NULL), "`g1` for a trait that it does not measure")
  expect_message(quick(test = items(binary, reverse = "g1")), "no item of this model: `g1`")
})
