test_that("plots of chains and residuals draw without complaint", {
  fit <- quick(chains = 2, draws = 20)
  withr::local_pdf(NULL)
  plots <- c(
    lapply(c("trace", "rank", "intervals"), function(type) plot(fit, type)),
    lapply(residual_levels, function(level) plot(fit, "residuals", level = level, draws = 3)),
    lapply(residual_levels, function(level) plot(fit, "outliers", level = level, draws = 3))
  )
  for (one in plots) expect_silent(ggplot2::ggplotGrob(one))
  expect_setequal(plot(fit, pars = "b")$data$parameter, sprintf("b[%s]", binary))
})

test_that("the observed proportions follow the item curves on any scale", {
  data <- withr::with_seed(1, {
    theta <- rnorm(2000)
    data.frame(
      two_parameter(theta, 5), rating = findInterval(theta + rnorm(2000), -1:1),
      time = 50 - 10 * (theta + rnorm(2000))
    )
  })
  test <- items(names(data), continuous = "time", reverse = "time")
  fit <- set_scale(quietly(data, math ~ 1, test, warmup = 100, draws = 100), "latent", 500, 100)
  plotted <- plot(fit, "items", draws = 10)
  curves <- plotted$layers[[1]]$data
  for (points in split(plotted$data, plotted$data[c("item", "threshold")], drop = TRUE)) {
    curve <- merge(curves, points[1, c("item", "threshold")])
    distance <- points$observed - stats::approx(curve$trait, curve$expected, points$trait)$y
    expect_lt(mean(abs(distance)) / diff(range(curve$expected)), 0.05)
  }
  table <- item_table(fit)
  expect_equal(plot(fit, "map", items = "q2")$data$location, table$b[2] / table$a[2])
  information <- plot(fit, "information", items = "time")$data$estimate[1]
  expect_equal(information / (table$a[7]^2 / table$error[7]), 1, tolerance = 0.05)
})

test_that("a plot that cannot be made is refused", {
  fit <- quick()
  expect_refused(plot(fit, "pie"), "`type` must be")
  expect_refused(plot(fit, "map", pars = "a"), "Unknown argument `pars`")
  expect_refused(plot(fit, pars = "nothing"), "`pars` must name")
  expect_refused(plot(fit, "items", items = "nothing"), "`items` must name items of `math`")
  expect_refused(plot(fit, "lines", covariate = "w"), "`covariate` must be \"x\"")
  expect_refused(plot(fit, "qq", level = "response"), "by construction")
})

test_that("the information's band under maximum likelihood counts every parameter's error", {
  data <- withr::with_seed(1, two_parameter(rnorm(300), 40))
  fit <- suppressWarnings(quick(data, math ~ 1, items(names(data)), method = "sem", draws = 100))
  table <- plot(fit, "information", items = "q20")$data
  own <- parameter_matrix(fit)[, c("a[q20]", "b[q20]")]
  at <- table$trait[45]
  information <- function(x) {
    eta <- x[1] * at - x[2]
    (x[1] * dnorm(eta))^2 / (pnorm(eta) * pnorm(-eta))
  }
  slopes <- apply(diag(1e-6, 2), 1, function(step) {
    (information(colMeans(own) + step) - information(colMeans(own) - step)) / 2e-6
  })
  variance <- drop(slopes %*% parameter_covariance(fit, own) %*% slopes)
  expect_equal(table$sd[45]^2, variance, tolerance = 1e-4)
})
