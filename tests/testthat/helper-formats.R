# A model with every part of the format, on data that do not depend on the package.
format_fit <- function(...) {
  data <- utils::read.csv(testthat::test_path("formats", "data.csv"))
  columns <- paste0("q", 1:6)
  latent <- list(
    math = items(columns,
      guessing = "q1", testlets = list(u = c("q2", "q3")), effects = ~female,
      difficulty = ~ (1 | item)
    ),
    iq = true_score("score", 0.2)
  )
  suppressWarnings(mlirt(math ~ iq + (1 + iq | school), data, latent,
    chains = 2, warmup = 20, seed = 1, ...
  ))
}

format_readings <- function(fit) {
  list(colMeans(coda::as.mcmc(fit)), scores(fit), ranef(fit), item_table(fit), VarCorr(fit))
}
