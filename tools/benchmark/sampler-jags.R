# JAGS on one-trait.jags.
measure <- module("tools/benchmark/measure.R")
start <- module("tools/benchmark/start.R")
design <- module("tools/peers/design.R")
report <- module("tools/peers/report.R")

# The share of the limit that goes to adaptation and burn-in.
warmup_share <- 0.25

response_data <- function(data) {
  counts <- data$n_thresholds
  last <- cumsum(counts)
  first <- last - counts + 1
  item <- rep(rep(seq_along(counts), counts + 1), data$cell_size)
  above <- rep(sequence(counts + 1) - 1, data$cell_size)
  middle <- above > 0 & above < counts[item]
  responses <- data.frame(
    person = data$person, item_of = item, y = +(above > 0), at = first[item] + pmax(above - 1, 0)
  )
  binary <- counts == 1
  c(responses[order(middle), ], list(
    n_outer = sum(!middle), n_thresholds = sum(counts),
    n_binary_items = sum(binary), binary_at = first[binary],
    n_graded_items = sum(!binary), first_at = first[!binary], last_at = last[!binary]
  ))
}

jags_data <- function(data) {
  Filter(length, c(
    response_data(data),
    data[c("n_persons", "n_items", "n_responses", "n_fixed", "x", "n_columns", "z")],
    list(group = data$group[1, ], n_groups = data$n_groups[1])
  ))
}

repeat_for <- function(seconds, step) {
  results <- list()
  deadline <- sum(proc.time()[1:2]) + seconds
  while (sum(proc.time()[1:2]) < deadline) results <- c(results, list(step()))
  results
}

run <- function(case, limit) {
  layout <- design$one_trait(case)
  responses <- case$data[layout$items]
  rjags::load.module("glm", quiet = TRUE)
  model <- rjags::jags.model("tools/benchmark/one-trait.jags", jags_data(layout$data),
    inits = list(
      theta = start$trait(responses), a = rep(1, ncol(responses)),
      unsorted = unlist(start$thresholds(responses), use.names = FALSE),
      .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1
    ),
    n.adapt = 0, quiet = TRUE
  )
  repeat_for(warmup_share * limit, function() rjags::adapt(model, 5, progress.bar = "none"))
  rjags::adapt(model, 0, end.adaptation = TRUE)
  monitored <- intersect(report$one_trait_inputs, stats::variable.names(model))
  if (layout$data$n_columns == 1) monitored <- setdiff(monitored, "correlation")
  chunks <- measure$timed(repeat_for((1 - warmup_share) * limit, function() {
    as.matrix(rjags::coda.samples(model, monitored, 20, progress.bar = "none"))
  }))
  list(draws = report$one_trait(do.call(rbind, chunks$value), layout), cpu = chunks$cpu)
}
