# The fit: plain R data with a format version. docs/formats.md lists its fields.

format_version <- 3L

new_fit <- function(spec, settings, scale, call) {
  settings$warmup <- settings$warmup %||% default_warmup(spec)
  structure(
    list(
      format = format_version,
      call = without_values(call),
      spec = spec,
      settings = settings,
      scale = scale,
      working = list(),
      snapshots = NULL,
      seconds = 0
    ),
    class = "mlirt_fit"
  )
}

# do.call() puts whole functions, tables and formulas into a call; they are not to be saved twice.
without_values <- function(call) {
  as.call(lapply(as.list(call), function(part) {
    if (inherits(part, "formula")) {
      without_environment(part)
    } else if (is.language(part) || (is.atomic(part) && length(part) <= 20) || is.null(part)) {
      part
    } else {
      as.name(paste0("<", class(part)[1], ">"))
    }
  }))
}

# Every method starts here: it unwraps a classic result, and refuses what it cannot read.
as_fit <- function(x, needs_draws = TRUE) {
  if (inherits(x, "mlirt_classic")) x <- x[["fit"]]
  if (!inherits(x, "mlirt_fit") || !is.list(x) || !is_number(x[["format"]])) {
    abort("`fit` must come from mlirt() or estmlirt().")
  }
  if (x$format > format_version) {
    abort(
      "This fit has format version ", x$format, " and comes from a newer version of mlirt; this ",
      "one reads up to version ", format_version, ". Update the package."
    )
  }
  if (needs_draws && draw_count(x) == 0) {
    abort("This fit was stopped during warm-up and has no draws yet. Continue it with extend().")
  }
  if (needs_draws && is_unfinished(x)) {
    abort("This fit was stopped before it had its standard errors. Finish it with extend().")
  }
  # Later versions only add fields.
  replace(x, "format", format_version)
}

is_unfinished <- function(fit) {
  is.null(fit[["raw"]]) && (identical(fit$settings$method, "sem") || is_weighted(fit$spec))
}

# The fit as its run left it, before any estimates or adjustments were made from the draws.
raw_run <- function(fit) {
  fit[names(fit$raw)] <- fit$raw
  fit[c("raw", "ml", "aligned")] <- NULL
  fit
}

# A changed fit in the class of the one that it was made from.
in_form_of <- function(original, fit) {
  if (inherits(original, "mlirt_classic")) classic_result(fit, original$settings) else fit
}

draw_count <- function(fit) {
  if (length(fit$working)) length(fit$working[[1]]$log_likelihood) else 0
}

sweep_count <- function(fit) {
  if (length(fit$snapshots)) fit$snapshots[[1]]$sweeps else 0
}

# One field of the working draws, with a row per draw and chain after chain.
working_draws <- function(fit, field) {
  values <- as.numeric(unlist(lapply(fit$working, `[[`, field), use.names = FALSE))
  matrix(values, nrow = draw_count(fit) * length(fit$working), byrow = TRUE)
}
