# Ranks each generating value among draws from its posterior. The exit status is 3 if a family
# fails.
source("tools/peers/module.R")
library(mlirt)
# Loaded once here, and not in every forked process.
invisible(loadNamespace("posterior"))
families <- module("tools/calibration/families.R")$families

replications <- as.numeric(Sys.getenv("MLIRT_REPLICATIONS", 500))
kept_draws <- 49
bins <- 10
# The chance that a right sampler fails one family.
alpha <- 0.002

# The package would drop a constant item or an empty category, and so fit another model. Choosing
# among data sets by the data alone leaves each posterior as it is.
simulate_usable <- function(family) {
  repeat {
    case <- family()
    responses <- case$data[unlist(lapply(case$latent, `[[`, "columns"))]
    if (all(lengths(lapply(responses, unique)) == max(2, case$categories))) {
      return(case)
    }
  }
}

one_replication <- function(seed, family) {
  set.seed(seed)
  case <- simulate_usable(family)
  quietly <- function(code) suppressMessages(suppressWarnings(code, "mlirt_warning"))
  arguments <- case[setdiff(names(case), c("truth", "categories", "unsigned"))]
  fit <- quietly(do.call(mlirt, c(arguments, chains = 1, draws = 10 * kept_draws, threads = 1)))
  # Ranks need draws that are nearly independent.
  for (attempt in 1:2) {
    draws <- unclass(coda::as.mcmc(fit))[, names(case$truth)]
    draws[, case$unsigned] <- abs(draws[, case$unsigned])
    if (attempt == 2 || min(apply(draws, 2, posterior::ess_basic)) > kept_draws) break
    fit <- quietly(extend(fit, 50 * kept_draws, threads = 1))
  }
  draws <- draws[seq_len(kept_draws) * nrow(draws) / kept_draws, ]
  truth <- replace(case$truth, case$unsigned, abs(case$truth[case$unsigned]))
  colSums(sweep(draws, 2, truth, `<`))
}

calibrate <- function(name) {
  seeds <- 1e4 * match(name, names(families)) + seq_len(replications)
  ranks <- parallel::mclapply(seeds, one_replication, families[[name]], mc.cores = 2)
  for (failure in Filter(Negate(is.numeric), ranks)) stop(name, ": ", failure)
  p <- apply(do.call(rbind, ranks), 2, function(rank) {
    suppressWarnings(
      stats::chisq.test(tabulate(1 + (rank * bins) %/% (kept_draws + 1), bins))$p.value
    )
  })
  adjusted <- min(stats::p.adjust(p, "bonferroni"))
  cat(sprintf(
    "| %s | %d | `%s` | %.2g | %s |\n",
    name, length(p), names(which.min(p)), adjusted, if (adjusted > alpha) "passes" else "FAILS"
  ))
  adjusted > alpha
}

wanted <- commandArgs(trailingOnly = TRUE)
if (!all(wanted %in% names(families))) stop("Choose from: ", toString(names(families)))
cat("| Family | Parameters | Least uniform | Its p, adjusted | Result |\n|---|---|---|---|---|\n")
passed <- vapply(if (length(wanted)) wanted else names(families), calibrate, TRUE)
quit(status = if (all(passed)) 0 else 3)
