# What the simulation studies share. Run each from the project's root, with mlirt installed.
library(mlirt)

# Simulated normal-ogive answers to items with these linear predictors, a column each.
simulate_answers <- function(eta, prefix) {
  answers <- as.data.frame((eta + stats::rnorm(length(eta)) > 0) + 0)
  stats::setNames(answers, sprintf("%s%02d", prefix, seq_len(ncol(eta))))
}

timed_fit <- function(...) {
  seconds <- system.time(fit <- mlirt(..., seed = 1))[["elapsed"]]
  structure(fit, seconds = seconds)
}

# The estimates beside their generating values, which are named as the parameters are.
beside_truth <- function(fit, truth) {
  table <- tidy(fit)
  table <- table[match(names(truth), table$term), ]
  cbind(table, truth, covered = table$conf.low <= truth & truth <= table$conf.high)
}

# Whether the command line asks for this part of a study.
wanted <- function(part) {
  !length(commandArgs(TRUE)) || part %in% commandArgs(TRUE)
}

# The tables of `one` for the seeds from 1 on, stacked.
replications <- function(one, count) {
  tables <- parallel::mclapply(
    seq_len(as.numeric(Sys.getenv("MLIRT_REPLICATIONS", count))), one, mc.cores = 2
  )
  for (failure in Filter(Negate(is.data.frame), tables)) stop(failure)
  do.call(rbind, tables)
}

# One of the real data sets of docs/validation.md, with the items of one scale.
shared_study <- function(name, scale) {
  read <- function(file) {
    utils::read.csv(file.path(Sys.getenv("MLIRT_SHARED", "../shared"), "data", file))
  }
  index <- read("items.csv")
  list(
    data = read(paste0(name, ".csv.gz")),
    items = index$item[index$file == name & index$scale == scale & index$n_obs > 0]
  )
}

named <- function(values, format, ...) {
  stats::setNames(c(values), sprintf(format, ...))
}
