# Time and memory for simulated data with a row per response.
markdown <- module("tools/benchmark/markdown.R")
measure <- module("tools/benchmark/measure.R")
settings <- module("tools/benchmark/settings.R")

layout <- list(long = list(person = "id", item = "item", response = "score"))

# Each pupil answers 50 items of a bank of 3,000, which lie near their trait as in an adaptive test.
item_bank <- function(pupils = 200000) {
  withr::local_seed(1)
  school <- (seq_len(pupils) - 1L) %/% 40L + 1L
  escs <- stats::rnorm(pupils)
  theta <- 0.3 * escs + 0.4 * stats::rnorm(max(school))[school] + 0.85 * stats::rnorm(pupils)
  id <- rep(seq_len(pupils), each = 50)
  aim <- as.integer(3000 * stats::pnorm(0.5 * theta + stats::rnorm(pupils, sd = 0.85)))
  item <- (aim[id] + 29L * (-25:24)) %% 3000L + 1L
  eta <- stats::rlnorm(3000, -0.2, 0.25)[item] * (theta[id] - (item - 1500) / 1000)
  score <- as.integer(eta + stats::rnorm(length(id)) > 0)
  data <- data.frame(id, school = school[id], escs = escs[id], item, score)
  list(
    data = list2DF(lapply(data, `[`, sample.int(length(id)))), options = layout,
    formula = theta ~ escs + (1 | school), latent = list(theta = list())
  )
}

# Each of 20,000 essays is rated on four criteria, by two of 2,000 raters.
raters <- function(pupils = 20000) {
  withr::local_seed(1)
  first <- sample.int(2000, pupils, TRUE)
  pairs <- cbind(first, (first + sample.int(1999, pupils, TRUE) - 1) %% 2000 + 1)
  data <- expand.grid(id = seq_len(pupils), turn = 1:2, item = 1:4)
  data$rater <- pairs[cbind(data$id, data$turn)]
  eta <- stats::rnorm(pupils)[data$id] + stats::rnorm(2000, sd = 0.5)[data$rater] - data$item / 5
  data$score <- findInterval(eta + stats::rnorm(nrow(data)), c(-2, -1, 0, 1))
  list(
    data = data, options = layout, formula = theta ~ 1,
    latent = list(theta = list(effects = ~ (1 | rater)))
  )
}

# Rows against columns, for the same 300,000 responses. The layouts take turns.
layouts <- function() {
  withr::local_seed(1)
  wide <- data.frame(id = 1:10000, school = rep(1:400, each = 25), escs = stats::rnorm(10000))
  theta <- 0.3 * wide$escs + stats::rnorm(400, sd = 0.4)[wide$school] + stats::rnorm(10000)
  names <- sprintf("q%02d", 1:30)
  wide[names] <- lapply(seq(-1, 1, length.out = 30), function(b) +(theta + stats::rnorm(10000) > b))
  long <- list2DF(lapply(wide[1:3], rep, 30))
  long[c("item", "score")] <- list(rep(names, each = 10000), unlist(wide[names], use.names = FALSE))
  model <- list(formula = theta ~ escs + (1 | school), latent = list(theta = list(columns = names)))
  cases <- list(list(data = wide), list(data = long[sample.int(nrow(long)), ], options = layout))
  times <- replicate(settings$repeats, vapply(cases, function(x) measure$fit(c(x, model))$cpu, 0))
  markdown$paragraph(sprintf(
    "300,000 responses in shuffled rows take %.2f times the CPU time of the same in columns.",
    stats::median(times[2, ] / times[1, ])
  ))
}

run <- function() {
  markdown$heading("A row per response")
  if ("layouts" %in% settings$chosen("layouts")) layouts()
  cases <- list(raters = raters, item_bank = item_bank)
  markdown$header("Data", "Responses", "Fit, s", "Peak GB so far", "Draws a chain", "Converged")
  for (name in settings$chosen(names(cases))) {
    case <- cases[[name]]()
    fit <- measure$fit(case, threads = 2)
    markdown$row(
      name, nrow(case$data), fit$wall, measure$peak_gigabytes(),
      posterior::niterations(posterior::as_draws_array(fit$value)), measure$convergence(fit$value)
    )
  }
}
