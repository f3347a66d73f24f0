# Code that several vignettes run without showing it.

## ---- helpers
library(mlirt)
library(ggplot2)
theme_set(theme_bw())
set.seed(1)

# Simulated normal-ogive answers, a column for each item.
answers <- function(theta, a, b, prefix = "q") {
  eta <- as.matrix(theta) %*% t(as.matrix(a)) - rep(b, each = NROW(theta))
  setNames(as.data.frame((eta + rnorm(length(eta)) > 0) + 0), paste0(prefix, seq_along(b)))
}

# Estimates with their SDs or standard errors, for the parameters that a pattern finds.
estimates <- function(fit, pattern = "^(gamma|sigma2|T)") {
  table <- tidy(fit)[grepl(pattern, tidy(fit)$term), ]
  setNames(sprintf("%.3f (%.3f)", table$estimate, table$std.error), table$term)
}

## ---- cito
# The size of the Cito data: 2,156 pupils in 97 schools, of which 72 take the leaving test.
school <- sort(c(1:97, sample(97, 2156 - 97, replace = TRUE, prob = runif(97, 0.4, 1.6))))
cito <- data.frame(school, end = as.numeric(school <= 72), isi = c(scale(rnorm(2156))))
cito$ses <- c(scale(0.3 * cito$isi + rnorm(2156)))
cito$female <- rbinom(2156, 1, 0.5)
