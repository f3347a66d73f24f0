# The coverage of stochastic EM's intervals in the simulation of Fox (2007), and its estimates
# beside the posterior on PISA 2012 maths. Arguments: `coverage`, `booklets`, or neither for both.
source("tools/studies/common.R")

one_replication <- function(seed) {
  study <- simmlirtdata(N = 2500, K = 20, C = 1, nll = rep(50, 50), S = c(1, 1, 0, 1), seed = seed)
  group <- rep(1:50, each = 50)
  data <- data.frame(study$Y, x = study$X[, 1], w = study$W[group, 1], group)
  fit <- suppressWarnings(mlirt(theta ~ x + w + (1 + x | group), data,
    list(theta = items(colnames(study$Y))),
    method = "sem", seed = seed, threads = 1
  ))
  true <- study$truth
  predicted <- data$x - 0.5 * data$w
  implied <- mean((predicted - mean(predicted))^2 + 1.5 + 0.4 * data$x + 0.5 * data$x^2)
  maps <- list(
    latent = c(mean(predicted), sqrt(implied)),
    items = c(sum(true$b) / sum(true$a), exp(-mean(log(true$a))))
  )
  do.call(rbind, Map(function(scaling, map) {
    truth <- c(
      named(true$a * map[2], "a[%s]", colnames(study$Y)),
      named(true$b - true$a * map[1], "b[%s]", colnames(study$Y)),
      named(c(-map[1], 1, -0.5) / map[2], "gamma[theta~%s]", c("1", "x", "w")),
      c(
        `sigma2[theta]` = 1,
        named(c(0.5, 0.2, 0.5), "T[group,theta~%s,theta~%s]", c(1, 1, "x"), c(1, "x", "x"))
      ) / map[2]^2
    )
    cbind(scaling, beside_truth(set_scale(fit, scaling), truth))
  }, names(maps), maps))
}

if (wanted("coverage")) {
  results <- replications(one_replication, 150)
  print(round(100 * with(results, tapply(covered, list(effect, scaling), mean)), 1))
}

if (wanted("booklets")) {
  pisa <- shared_study("pisa2012_deu", "math")
  pisa$data <- pisa$data[rowSums(!is.na(pisa$data[pisa$items])) > 0, ]
  tables <- lapply(c(sem = "sem", mcmc = "mcmc"), function(method) {
    fit <- mlirt(
      math ~ female + (1 | school), pisa$data, list(math = items(pisa$items)), method = method,
      seed = 1
    )
    tidy(set_scale(fit, "items"))
  })
  both <- with(tables, data.frame(
    term = sem$term, estimate = sem$estimate, se = sem$std.error, mean = mcmc$estimate,
    sd = mcmc$std.error
  ))
  is_item <- tables$sem$effect == "item"
  print(both[!is_item, ], digits = 3)
  shares <- c(0, 0.05, 0.5, 0.95, 1)
  cat(sum(is_item), "item parameters: the difference in posterior SDs, and SE over SD\n")
  print(
    with(
      both[is_item, ], rbind(quantile((estimate - mean) / sd, shares), quantile(se / sd, shares))
    ),
    digits = 2
  )
}
