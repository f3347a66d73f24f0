# The only calls into Rust.

engine_value <- function(outcome) {
  if (!is.null(outcome$error)) {
    abort("The sampler stopped: ", outcome$error, ".")
  }
  outcome$value
}

use_portable <- function() {
  isTRUE(getOption("mlirt.portable"))
}

engine_instructions <- function() {
  engine_value(.Call(wrap__engine_instructions, use_portable()))
}

# The numbers of a specification, without its names and notes.
engine_model <- function(spec) {
  factor <- if (length(spec$factors)) spec$factors[[1]]
  list(
    persons = length(spec$rows),
    categories = lengths(spec$items$labels),
    counts = spec$items$counts,
    person = spec$responses$person,
    category = spec$responses$category,
    fixed = spec$fixed$columns,
    factor = if (!is.null(factor)) {
      c(list(groups = length(factor$levels)), factor[c("group", "columns", "blocks", "coding")])
    },
    priors = unclass(spec$priors)
  )
}

engine_start <- function(spec, settings, snapshots) {
  engine_value(.Call(wrap__engine_start, engine_model(spec), settings, snapshots, use_portable()))
}

engine_advance <- function(sampler, sweeps, threads) {
  engine_value(.Call(wrap__engine_advance, sampler, sweeps, threads))
}

engine_snapshots <- function(sampler) {
  engine_value(.Call(wrap__engine_snapshots, sampler))
}

engine_release <- function(sampler) {
  engine_value(.Call(wrap__engine_release, sampler))
}

engine_log_likelihood <- function(spec, points, rule, threads) {
  engine_value(.Call(wrap__engine_log_likelihood, engine_model(spec), points, rule, threads))
}
