# Drives the sampler in chunks of about a tenth of a second. Between them R can be interrupted,
# shows progress, writes checkpoints and checks convergence.

chunk_seconds <- 0.1

now <- function() {
  proc.time()[["elapsed"]]
}

# Continues `fit` to `control$draws` draws per chain, or until it has converged.
run_chains <- function(fit, control) {
  draws <- control$draws %||% next_check(0, fit$settings)
  check_memory(run_memory(fit$spec, fit$settings$chains, draws), "these data, `chains` and `draws`")
  # Before any checkpoint is read, so that a restart does not move it.
  limit <- draw_limit(draw_count(fit))
  checkpoint <- open_checkpoint(control$checkpoint, fit)
  fit <- resume_checkpoint(checkpoint, fit, control$draws)
  run <- new_run(fit, control)
  on.exit(close_run(run, checkpoint))
  bar <- start_progress(control$progress)
  judge <- (if (identical(fit$settings$method, "sem")) em_judge else posterior_judge)(control)

  target <- control$draws %||% next_check(draw_count(fit), fit$settings)
  expected <- target
  repeat {
    while (run$sweeps < fit$settings$warmup + target) {
      save_checkpoint(checkpoint, run)
      advance_run(run, fit$settings$warmup + target)
      show_progress(bar, run$sweeps, fit$settings$warmup, expected)
      # Lets a pending Ctrl-C in.
      Sys.sleep(0)
    }
    verdict <- judge(run, last = !is.null(control$draws) || !may_continue(fit, target, limit))
    if (verdict$complete) break
    expected <- target * verdict$shortfall
    target <- next_check(target + 1, fit$settings)
    expected <- min(max(expected, target), limit)
  }
  fit <- verdict$finish(current_fit(run))
  run$finished <- TRUE
  replace(fit, "seconds", now() - run$started)
}

# A run has a `sampler` in this process, or else sends its chains to other ones.
new_run <- function(fit, control) {
  fit$instructions <- engine_instructions()
  fit$diagnostics <- NULL
  list2env(list(
    fit = fit,
    sampler = if (!isTRUE(control$remote)) {
      engine_start(fit$spec, fit$settings, fit$snapshots, control$numbers)
    },
    threads = control$threads,
    sweeps = sweep_count(fit),
    chunks = list(),
    chunk_size = 1,
    started = now() - fit$seconds,
    finished = FALSE
  ))
}

advance_run <- function(run, target) {
  if (is.null(run$sampler)) {
    return(advance_remotely(run, target))
  }
  size <- min(run$chunk_size, target - run$sweeps)
  started <- now()
  # An interrupt must not fall between a sweep and its record.
  suspendInterrupts({
    chunk <- engine_advance(run$sampler, size, run$threads)
    run$chunks[[length(run$chunks) + 1]] <- chunk
    run$sweeps <- run$sweeps + size
  })
  fitting <- floor(size * chunk_seconds / max(now() - started, 0.001))
  run$chunk_size <- max(1, min(fitting, 8 * run$chunk_size))
}

advance_to <- function(run, target) {
  while (run$sweeps < target) {
    advance_run(run, target)
    Sys.sleep(0)
  }
}

run_orientations <- function(run) {
  if (is.null(run$sampler)) {
    return(lapply(run$fit$snapshots, `[[`, "orientation"))
  }
  engine_orientations(run$sampler)
}

# Moves the chunks' draws into the run's fit, and returns that.
collect_draws <- function(run) {
  suspendInterrupts({
    run$fit$working <- append_draws(run$fit$working, run$chunks)
    run$chunks <- list()
  })
  run$fit
}

# Each chain is a list of vectors, each holding one draw's values after another's.
append_draws <- function(working, chunks) {
  if (!length(chunks)) {
    return(working)
  }
  lapply(seq_along(chunks[[1]]), function(chain) {
    pieces <- c(working[chain], lapply(chunks, `[[`, chain))
    fields <- names(chunks[[1]][[chain]])
    sapply(fields, function(field) unlist(lapply(pieces, `[[`, field)), simplify = FALSE)
  })
}

current_fit <- function(run) {
  fit <- collect_draws(run)
  if (!is.null(run$sampler)) fit$snapshots <- engine_snapshots(run$sampler)
  fit$seconds <- now() - run$started
  fit
}

close_run <- function(run, checkpoint) {
  on.exit(engine_release(run$sampler))
  if (!run$finished) keep_interrupted(run)
  save_checkpoint(checkpoint, run, force = TRUE)
}
