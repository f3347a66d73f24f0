# Stan's NUTS on tools/peers/one-trait.stan, centred because these data sets are informative.
start <- module("tools/benchmark/start.R")
stan <- module("tools/peers/stan.R")
design <- module("tools/peers/design.R")
report <- module("tools/peers/report.R")

# Trajectories are very long until the first metric is estimated, so that comes early and their
# length is capped. With Stan's defaults, warm-up alone would take most of the limit.
warmup <- 150
control <- list(
  adapt_init_buffer = 10, adapt_window = 15, adapt_term_buffer = 30, max_treedepth = 7
)

initial_values <- function(responses, data) {
  thresholds <- start$thresholds(responses)
  list(
    theta = start$trait(responses), log_a = numeric(data$n_items), log_a_mean = 0, log_a_sd = 0.5,
    first_threshold = unname(vapply(thresholds, min, 0)),
    gap = as.array(unlist(lapply(thresholds, diff), use.names = FALSE))
  )
}

# rstan cannot stop at a time limit, so a child process writes draws to `file` until it is ended.
# Returns the child's CPU seconds after warm-up, or NA when warm-up took the whole limit.
sample_until <- function(limit, file, ...) {
  file.create(file)
  child <- parallel::mcparallel(rstan::sampling(..., sample_file = file), silent = TRUE)
  on.exit({
    tools::pskill(child$pid, tools::SIGKILL)
    suppressWarnings(parallel::mccollect(child))
  })
  process <- ps::ps_handle(child$pid)
  warm <- NA
  repeat {
    ended <- parallel::mccollect(child, wait = FALSE, timeout = 0.1)
    if (!is.null(ended)) stop("Stan ended early. ", if (is.character(ended[[1]])) ended[[1]])
    used <- sum(ps::ps_cpu_times(process)[c("user", "system")])
    if (is.na(warm) && "# Adaptation terminated" %in% readLines(file, warn = FALSE)) warm <- used
    if (used >= limit) {
      return(used - warm)
    }
  }
}

read_draws <- function(file) {
  lines <- readLines(file, warn = FALSE)
  # The last line may have been cut short.
  lines <- lines[!startsWith(lines, "#") & seq_along(lines) < max(2, length(lines))]
  names <- sub("\\.([0-9]+)$", "[\\1]", strsplit(lines[1], ",", fixed = TRUE)[[1]])
  values <- scan(text = lines[-1], sep = ",", quiet = TRUE)
  matrix(values, ncol = length(names), byrow = TRUE, dimnames = list(NULL, names))
}

run <- function(case, limit) {
  layout <- design$one_trait(case, centred = TRUE)
  model <- stan$compile("one-trait")
  file <- withr::local_tempfile(fileext = ".csv")
  cpu <- sample_until(limit, file, model, layout$data,
    chains = 1, warmup = warmup, iter = 1e5, save_warmup = FALSE, seed = 1, refresh = 0,
    pars = "trait_sd", init = list(initial_values(case$data[layout$items], layout$data)),
    init_r = 0.5, control = control
  )
  if (is.na(cpu)) {
    return(list(note = "did not finish warm-up within the limit"))
  }
  draws <- read_draws(file)
  list(
    draws = if (nrow(draws) > 1) report$one_trait(draws, layout) else draws, cpu = cpu,
    note = sprintf(
      "%.0f gradients a draw, %d divergent", mean(draws[, "n_leapfrog__"]),
      sum(draws[, "divergent__"])
    )
  )
}
