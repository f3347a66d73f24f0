test_that("equal slopes keep their metric, and agree with glmer", {
  skip_if_not_installed("lme4")
  set.seed(1)
  x <- rnorm(400)
  data <- cbind(answers(outer(0.5 * x + rnorm(400, sd = 1.3), -2:2 / 2, `-`), link = "logit"), x)
  columns <- numbered("q", 5)
  fit <- mlirt(math ~ x, data, list(math = items(columns, "logit", "equal")), seed = 1)
  long <- data.frame(stack(data[columns]), x = x - mean(x), person = 1:400)
  peer <- lme4::glmer(values ~ 0 + ind + x + (1 | person), long, binomial, nAGQ = 9)
  ours <- c(-item_table(fit)$b, fixef(fit)[["x"]])
  expect_lt(max(abs(ours - lme4::fixef(peer)) / sqrt(diag(as.matrix(vcov(peer))))), 0.3)
  expect_identical(item_table(fit)$a, rep(1, 5))
  expect_lt(abs(logLik(fit) - logLik(peer)), 0.2)
  expect_equal(attr(logLik(fit), "df"), attr(logLik(peer), "df"))
  expect_equal(mean(scores(set_scale(fit))$math), 0, tolerance = 1e-6)
  expect_readable(fit)
})

test_that("graded logistic items recover their parameters", {
  set.seed(2)
  theta <- c(scale(rnorm(1000)))
  data <- as.data.frame(sapply(1:4, function(k) findInterval(k / 2 * theta + rlogis(1000), -1:1)))
  fit <- moderate(math ~ 1, data, list(math = items(names(data), link = "logit")))
  expect_recovers(fit, c(`a[V2]` = 1, `a[V4]` = 2, `kappa[V2,1]` = -1, `kappa[V3,3]` = 1))
})

test_that("anchors put a shifted population on an earlier fit's scale", {
  set.seed(3)
  a <- seq(0.7, 1.4, length.out = 12)
  first <- two_parameter(c(scale(rnorm(3000))), 12, a = a)
  theta <- 0.8 + 1.3 * c(scale(rnorm(2000)))
  second <- two_parameter(theta, 12, a = a)
  earlier <- moderate(math ~ 1, first, list(math = items(names(first))))
  anchors <- item_table(earlier)[c(2, 5, 8, 11), ]
  fit <- mlirt(math ~ 1, second, list(math = items(names(second), fixed = anchors)), seed = 1)
  expect_equal(item_table(fit)[c(2, 5, 8, 11), c("a", "b")], anchors[c("a", "b")])
  expect_equal(fixef(fit)[[1]], 0.8, tolerance = 0.1)
  expect_equal(attr(VarCorr(fit), "sc"), 1.3, tolerance = 0.1)
  expect_equal(mean(scores(fit)$math), 0.8, tolerance = 0.1)
  expect_readable(fit)
})

test_that("a graded anchor keeps a category that nobody chose", {
  anchors <- item_table(converged)[6:8, ]
  data <- transform(pupils, g1 = pmin(g1, 3))
  fit <- quietly(data, test = items(columns, fixed = anchors))
  kappa <- paste0("kappa", 1:3)
  expect_equal(item_table(fit)[6:8, kappa], anchors[kappa])
  expect_refused(quick(test = items(columns, fixed = data.frame(item = "g1", kappa1 = 0))), "`g1`")
})

test_that("only a fixed slope or only a fixed difficulty is kept too", {
  for (fixed in list(data.frame(item = "b2", a = 1.5), data.frame(item = "b2", b = 0.3))) {
    fit <- quick(test = items(columns, fixed = fixed))
    expect_equal(item_table(fit)[2, names(fixed)], fixed, ignore_attr = TRUE)
    expect_readable(fit)
  }
})

test_that("guessing is for the binary items named", {
  chances <- function(...) grep("^c\\[", colnames(draws_matrix(quick(test = items(columns, ...)))))
  expect_length(chances(guessing = TRUE), 5)
  expect_length(chances(guessing = "b2", link = "logit"), 1)
  fit <- quick(test = items(columns, fixed = data.frame(item = "b1", c = 0.25)))
  expect_identical(item_table(fit)$c, c(0.25, rep(NA, 7)))
  expect_readable(fit)
  expect_refused(quick(test = items(columns, guessing = "g1")), "`g1`")
})

test_that("continuous items are reported in their own units", {
  set.seed(4)
  theta <- c(scale(rnorm(500)))
  data <- cbind(
    two_parameter(theta, 3), u = 50 + 10 * theta + rnorm(500, sd = 5), v = rnorm(500, theta)
  )
  latent <- list(math = items(names(data), continuous = c("u", "v")))
  fit <- moderate(math ~ 1, data, latent)
  expect_recovers(fit, c(`a[u]` = 10, `b[u]` = -50, `error[u]` = 25, `error[v]` = 1))
  expect_readable(fit)
  anchor <- data.frame(item = "u", a = 1, b = 0)
  fit <- moderate(
    math ~ 1, data, list(math = items(names(data), continuous = c("u", "v"), fixed = anchor))
  )
  expect_recovers(fit, c(`gamma[math~1]` = 50, `sigma2[math]` = 100, `a[v]` = 0.1, `b[v]` = 5))
})

test_that("wrong arguments of items() are named", {
  wrong <- list(
    link = "log", slopes = 1, guessing = "z", fixed = 1, continuous = "z", level = 1,
    testlets = 1:2, item_data = data.frame(item = "b1"), difficulty = y ~ x, effects = "x"
  )
  for (name in names(wrong)) {
    expect_refused(do.call(items, c(list(columns), wrong[name])), paste0("`", name, "`"))
  }
  expect_refused(items(columns, fixed = data.frame(item = "b1", c = 1)), "`c`")
  expect_output(print(items(columns, "logit", effects = ~x)), "8 items.*logit.*~x")
})

test_that("a single anchor does not hold the chains back", {
  test <- items(columns, fixed = data.frame(item = "b1", a = 1, b = 0))
  fit <- quick(test = test, chains = 2, warmup = 200, draws = 1500)
  expect_lt(3000 / min(tidy(fit)$ess_bulk, na.rm = TRUE), 25)
})
