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

# The numbers of a specification, without its notes and labels. A checkpoint's fingerprint is made
# from this, so a field that a model does not use must stay absent.
engine_model <- function(spec) {
  only <- function(x, ...) {
    c(x[intersect(c(...), names(x))], if (length(x$powers)) list(weights = x$powers))
  }
  # The variables of imputation follow the others.
  before <- length(spec$variables)
  shifted <- function(x, field) replace(x, field, list(x[[field]] + before))
  design <- function(x, ...) {
    incomplete <- lapply(x$incomplete, function(entry) {
      replace(entry, "covariates", list(lapply(entry$covariates, shifted, "variable")))
    })
    c(only(x, ...), if (length(incomplete)) list(incomplete = incomplete))
  }
  level <- function(level) {
    level$items <- lapply(level$items, only, c(
      "family", "link", "categories", "responses", "traits", "fixed", "signed", "centred",
      "reported", "standardised"
    ))
    only(level, "units", "parents", "items", "unit", "category", "value", "weight", "terms")
  }
  equation <- function(equation) {
    c(only(equation, "outcomes", "class", "orthogonal"), list(
      fixed = design(equation$fixed, "columns", "latent"),
      factors = lapply(equation$factors, design, c(
        "group", "class", "columns", "latent", "blocks", "coding", "margins"
      ))
    ))
  }
  list(
    levels = lapply(spec$levels, level),
    variables = c(spec$variables, lapply(spec$imputation$variables, shifted, "propensities")),
    equations = lapply(
      c(spec$equations, lapply(spec$imputation$equations, shifted, "outcomes")), equation
    ),
    priors = unclass(spec$priors)
  )
}

# Maps have a column for each variable that is reported; the others get the identity.
engine_maps <- function(maps, spec) {
  c(maps, rep(0:1, length(spec$imputation$variables)))
}

engine_start <- function(spec, settings, snapshots, numbers = NULL) {
  numbers <- numbers %||% seq_len(settings$chains)
  settings[c("numbers", "maps")] <- list(numbers, engine_maps(settings$maps, spec))
  engine_value(.Call(wrap__engine_start, engine_model(spec), settings, snapshots, use_portable()))
}

engine_scales <- function(spec, points) {
  points <- lapply(points, function(x) list(items = x$items, maps = engine_maps(x$maps, spec)))
  engine_value(.Call(wrap__engine_scales, engine_model(spec), points))
}

engine_orientations <- function(sampler) {
  engine_value(.Call(wrap__engine_orientations, sampler))
}

engine_advance <- function(sampler, sweeps, threads) {
  engine_value(.Call(wrap__engine_advance, sampler, sweeps, threads))
}

engine_snapshots <- function(sampler) {
  engine_value(.Call(wrap__engine_snapshots, sampler))
}

engine_diagnose <- function(draws, threads) {
  values <- engine_value(.Call(wrap__engine_diagnose, draws, dim(draws)[1:2], threads))
  matrix(replace(values, is.nan(values), NA), ncol = 3, byrow = TRUE)
}

engine_release <- function(sampler) {
  engine_value(.Call(wrap__engine_release, sampler))
}

engine_log_likelihood <- function(spec, points, rule, threads) {
  engine_value(.Call(wrap__engine_log_likelihood, engine_model(spec), points, rule, threads))
}

engine_integrator <- function(spec) {
  model <- engine_model(spec)
  model$levels <- lapply(model$levels, c, by_response = TRUE)
  engine_value(.Call(wrap__engine_integrator, model, use_portable()))
}

engine_integrate <- function(integrator, state, ...) {
  flat <- function(x) as.numeric(unlist(x, use.names = FALSE))
  upper <- function(x) x[upper.tri(x, diag = TRUE)]
  fields <- list(
    values = flat(state$values), items = flat(state$items), term_coefficients = flat(state$terms),
    coefficients = flat(state$coefficients), group_effects = flat(state$effects),
    residual = flat(lapply(state$residual, lapply, upper))
  )
  engine_value(.Call(wrap__engine_integrate, integrator, fields, list(...)))
}
