# Resuming a run from its checkpoint, and keeping that up to date.

checkpoint_fields <- c("settings", "working", "snapshots", "seconds")

open_checkpoint <- function(path, run) {
  if (!is.null(path)) {
    list2env(list(path = path, fingerprint = fingerprint(run$spec), due = -Inf, failing = FALSE))
  }
}

check_belongs <- function(saved, checkpoint, run, draws) {
  if (!has_fingerprint(run$spec, saved$fingerprint)) {
    refuse_checkpoint(checkpoint$path, "belongs to other data, or to another model or priors")
  }
  if (!identical(saved$settings$method, run$settings$method)) {
    refuse_checkpoint(checkpoint$path, "was run with another `method`")
  }
  given <- c(
    "chains", if (!isFALSE(run$settings$warmup_given)) "warmup", if (run$settings$seed_given) "seed"
  )
  for (name in given) {
    if (saved$settings[[name]] != run$settings[[name]]) {
      refuse_checkpoint(checkpoint$path, "was run with `", name, " = ", saved$settings[[name]], "`")
    }
  }
  if (!isTRUE(all.equal(saved$settings[["start"]], run$settings[["start"]]))) {
    refuse_checkpoint(checkpoint$path, "was run with another `start`")
  }
  if (!is.null(draws) && draw_count(saved) > draws) {
    refuse_checkpoint(
      checkpoint$path, "has ", draw_count(saved), " draws, more than were asked for"
    )
  }
}

# The run as far as the checkpoint has brought it.
resume_checkpoint <- function(checkpoint, run, draws) {
  if (is.null(checkpoint) || !file.exists(checkpoint$path)) {
    return(run)
  }
  saved <- read_checkpoint(checkpoint$path)
  check_belongs(saved, checkpoint, run, draws)
  if (isTRUE(saved$is_previous)) restore_previous(checkpoint$path)
  if (sweep_count(saved) < sweep_count(run)) {
    return(run)
  }
  inform("Resuming from ", checkpoint$path, " after ", counted(sweep_count(saved), "sweep"), ".")
  saved$settings$estimator <- run$settings$estimator
  run$spec$coefficient_priors <- saved[["coefficient_priors"]]
  replace(run, checkpoint_fields, saved[checkpoint_fields])
}

# Writes every half second, or less often if writing would take over a tenth of the time.
# A failure is reported once and does not stop the run.
save_checkpoint <- function(checkpoint, driver, force = FALSE) {
  if (is.null(checkpoint) || (!force && now() < checkpoint$due)) {
    return(invisible())
  }
  started <- now()
  state <- c(current_run(driver)[checkpoint_fields], list(fingerprint = checkpoint$fingerprint))
  state$coefficient_priors <- driver$run$spec[["coefficient_priors"]]
  state$possible_rules <- driver$run$spec[["rules"]]
  payload <- serialize(state, NULL)
  problem <- NULL
  withCallingHandlers(
    tryCatch(
      write_atomically(checkpoint_header(payload), payload, checkpoint$path),
      error = function(error) problem <<- problem %||% conditionMessage(error)
    ),
    warning = function(warning) {
      problem <<- problem %||% conditionMessage(warning)
      invokeRestart("muffleWarning")
    }
  )
  if (!is.null(problem) && !checkpoint$failing) {
    warn(
      "The `checkpoint` ", checkpoint$path, " could not be written (", problem,
      "). The run goes on."
    )
  }
  checkpoint$failing <- !is.null(problem)
  if (driver$finished && !checkpoint$failing) remove_previous(checkpoint$path)
  checkpoint$due <- now() + max(0.5, 10 * (now() - started))
}

# The specification that `build(rules)` makes, under the rules that the checkpoint suits.
spec_for_checkpoint <- function(path, build) {
  saved <- if (length(path) && file.exists(path)) read_checkpoint(path)
  for (rules in saved$possible_rules) {
    earlier <- rebuilt_for(saved$fingerprint, build, rules)
    if (is.null(earlier)) next
    note <- paste(
      "The `checkpoint` was begun by an earlier release, and the run goes on with that release's",
      "priors and rules. For today's results, start again without it; see",
      "news(package = \"mlirt\")."
    )
    warn(note)
    return(add_notes(earlier, note))
  }
  spec <- build(NULL)
  if (is.null(saved) || has_fingerprint(spec, saved$fingerprint)) {
    return(spec)
  }
  reordered <- rebuilt_for(saved$fingerprint, build, NULL)
  if (is.null(reordered)) {
    return(spec)
  }
  note <- paste(
    "The `checkpoint` was begun in a locale that sorts text in another order. The covariates'",
    "levels keep that order, and so their reference levels."
  )
  inform(note)
  add_notes(reordered, note)
}

# The specification with its factors' levels in the `saved` order, if it has that fingerprint.
rebuilt_for <- function(saved, build, rules) {
  spec <- with_level_orders(if (is.list(saved)) saved$level_orders, or_null(build(rules)))
  if (!is.null(spec) && has_fingerprint(spec, saved)) spec
}
