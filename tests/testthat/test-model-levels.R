set.seed(1)
nested <- data.frame(school = rep(1:60, each = 20), class = rep(1:2, each = 10), x = rnorm(1200))
nested$country <- c("FRA", "ENG", "NLD")[nested$school %% 3 + 1]
nested$district <- sample(25, 1200, TRUE)
class_effects <- rnorm(120, sd = 0.6)
nested$theta <- with(nested, {
  0.5 * x + rnorm(60, sd = 0.5)[school] + class_effects[2 * school + class - 2] +
    rnorm(1200, sd = c(ENG = 0.5, FRA = 1, NLD = 1.5)[country])
})
nested <- cbind(nested, two_parameter(nested$theta, 12))
rasch <- list(math = items(numbered("q", 12), slopes = "equal"))

test_that("three levels and a variance by country are recovered", {
  fit <- moderate(math ~ x + (1 | school / class), nested, rasch, variance_by = "country")
  expect_recovers(fit, c(
    `sigma2[math,ENG]` = 0.25, `sigma2[math,FRA]` = 1, `sigma2[math,NLD]` = 2.25,
    `T[school,math~1,math~1]` = 0.25, `T[class:school,math~1,math~1]` = 0.36, `gamma[math~x]` = 0.5
  ))
  expect_gt(
    cor(ranef(fit)$`class:school`[paste(1:2, rep(1:60, each = 2), sep = ":"), ], class_effects), 0.6
  )
  means <- colMeans(draws_matrix(fit))
  total <- sum(means[grep("^T", names(means))], mean(means[grep("^sigma2", names(means))]))
  expect_equal(icc(fit)$estimate, unname(means[grep("^T", names(means))]) / total, tolerance = 0.03)
  expect_named(attr(VarCorr(fit), "sc"), c("ENG", "FRA", "NLD"))
  expect_readable(fit)
})

test_that("a level-2 variance by country gives each school one effect", {
  fit <- brief(math ~ country + (0 + country || school) + (1 + x | district), nested, rasch)
  expect_identical(unname(rowSums(!is.na(ranef(fit)$school))), rep(1, 60))
  expect_true("T[school,math~countryNLD,math~countryNLD]" %in% colnames(draws_matrix(fit)))
  expect_readable(fit)
})

test_that("`variance_by` is checked", {
  expect_refused(brief(math ~ 1, nested, rasch, variance_by = "x"), "`variance_by`")
  expect_refused(brief(math ~ 1, nested, rasch, variance_by = "none"), "`none`")
  nested$country[1] <- NA
  expect_message(brief(math ~ 1, nested, rasch, variance_by = "country"), "`country` in 1")
})

test_that("each model agrees with an independent Stan program", {
  skip_on_cran()
  peers <- new.env()
  sys.source(test_path("peers", "cases.R"), peers)
  for (name in names(peers$peer_cases)) {
    case <- peers$peer_cases[[name]]()
    latent <- lapply(case$latent, do.call, what = items)
    fit <- do.call(mlirt, c(list(case$formula, case$data, latent, seed = 1), case$arguments))
    peer <- read.csv(test_path("peers", paste0(name, ".csv")))
    ours <- tidy(fit)[match(peer$variable, tidy(fit)$term), ]
    expect_setequal(tidy(fit)$term, peer$variable)
    noise <- sqrt(1 / peer$ess + 1 / ours$ess_bulk)
    agrees <- abs(ours$estimate - peer$mean) / peer$sd < 4 * noise &
      abs(log(ours$std.error / peer$sd)) < 0.08 + 3.5 * noise
    expect_identical(peer$variable[!agrees], character(), label = name)
  }
})
