# The default call of each everyday analysis, on one thread.
settings <- module("tools/benchmark/settings.R")
markdown <- module("tools/benchmark/markdown.R")
measure <- module("tools/benchmark/measure.R")
everyday <- module("tools/benchmark/data-everyday.R")

# Stochastic EM has a rule of its own, and its iterates stand for the draws.
outcome <- function(fit, method) {
  if (!identical(method, "sem")) {
    return(list(posterior::niterations(posterior::as_draws_array(fit)), measure$convergence(fit)))
  }
  figures <- mlirt::glance(fit)
  verdict <- if (figures$converged) "yes" else "no"
  list(figures$draws, sprintf("%s (Monte Carlo error %.3f SE)", verdict, figures$max_mcse))
}

cells <- function(name) {
  case <- everyday$case(name)
  size <- list(nrow(case$data), length(unique(unlist(lapply(case$latent, `[[`, "columns")))))
  setTimeLimit(cpu = settings$limit, transient = TRUE)
  result <- tryCatch(measure$fit(case, threads = 1), error = identity)
  setTimeLimit()
  if (inherits(result, "error")) {
    return(c(size, "", "", paste0("no (", conditionMessage(result), ")")))
  }
  c(size, result$cpu, outcome(result$value, case$options$method))
}

run <- function() {
  markdown$heading("Everyday analyses")
  markdown$paragraph(
    "The default call on simulated data, on one thread. Each case has a process of its own, so its",
    "time includes any package that the call loads."
  )
  markdown$header("Case", "Persons", "Items", "CPU s", "Draws a chain", "Converged")
  for (name in settings$chosen(names(everyday$cases))) {
    row <- parallel::mccollect(parallel::mcparallel(cells(name)))[[1]]
    if (!is.list(row)) stop(name, ": ", row, call. = FALSE)
    do.call(markdown$row, c(markdown$code(name), row))
  }
}
