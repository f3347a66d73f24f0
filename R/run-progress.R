# The progress bar. When a run goes on until convergence, its end is an estimate that moves.

start_progress <- function(wanted, frame = parent.frame()) {
  if (wanted) {
    withr::local_options(cli.progress_show_after = 0.5, .local_envir = frame)
    cli::cli_progress_bar(
      total = NA, auto_terminate = FALSE, .envir = frame,
      format = "{cli::pb_status} {cli::pb_bar} {cli::pb_percent} | time left: {cli::pb_eta}"
    )
  }
}

show_progress <- function(bar, sweeps, warmup, draws) {
  show_share(
    bar, if (sweeps <= warmup) "Warming up" else "Sampling", sweeps, ceiling(warmup + draws)
  )
}

show_share <- function(bar, status, done, total) {
  if (!is.null(bar)) cli::cli_progress_update(id = bar, set = done, total = total, status = status)
}
