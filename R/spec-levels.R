# The levels of a model, which are the persons and the groups that have traits, and its variables.

# For each `level` of a trait, the expressions that give its groups.
name_levels <- function(latent, formulas, table) {
  random <- unlist(recursive = FALSE, lapply(formulas, function(parsed) {
    lapply(parsed$random, c, environment = parsed$environment)
  }))
  lapply(unique(unlist(lapply(unname(latent), `[[`, "level"))), function(name) {
    columns <- if (name %in% table$names) name else strsplit(name, ":", fixed = TRUE)[[1]]
    known <- Find(function(term) term$name == name, random)
    if (is.null(known) && !all(columns %in% table$names)) {
      abort("`level` must name a grouping factor, but `data` has no column `", name, "`.")
    }
    known %||% list(name = name, parts = lapply(columns, as.name), environment = baseenv())
  })
}

# The first level is the persons'. Each has the `group` of every person, and its `parents`: the
# other levels in which it is nested.
build_levels <- function(trait_levels, frame) {
  persons <- list(name = "", units = nrow(frame), group = seq_len(nrow(frame)))
  with_parents(c(list(persons), lapply(trait_levels, function(level) {
    groups <- read_groups(level$parts, level$name, frame, level$environment)
    c(list(name = level$name, units = length(groups$labels), parts = level$parts), groups)
  })))
}

with_parents <- function(levels) {
  lapply(seq_along(levels), function(index) {
    own <- levels[[index]]
    above <- Filter(
      function(other) is_constant_within(levels[[other]]$group, own$group),
      setdiff(seq_along(levels)[-1], index)
    )
    own$parents <- lapply(above, function(other) {
      list(level = other, unit = levels[[other]]$group[!duplicated(own$group)])
    })
    own
  })
}

is_constant_within <- function(x, group) {
  first <- match(group, group)
  all(x == if (NCOL(x) > 1) x[first, , drop = FALSE] else x[first])
}

# For each unit of a level, the unit that has its value of a variable; NULL if there is none.
units_of_variable <- function(spec, level, variable) {
  units_of_level(spec, level, spec$variables[[variable]]$level)
}

units_of_level <- function(spec, level, own) {
  if (own == level) {
    return(seq_len(spec$levels[[level]]$units))
  }
  Find(function(parent) parent$level == own, spec$levels[[level]]$parents)$unit
}

# The traits in the order of `latent`, and then the observed outcomes.
build_variables <- function(spec, latent, formulas, frame) {
  level_names <- pluck(spec$levels, "name", "")
  traits <- Map(function(name, measure) {
    list(name = name, kind = "latent", level = match(measure$level %||% "", level_names))
  }, names(latent), latent)
  observed <- lapply(formulas, function(parsed) {
    lapply(parsed$outcomes[!parsed$names %in% names(latent)], function(outcome) {
      if (any(symbols_of(list(outcome)) %in% names(latent))) {
        abort(
          "In `formula`, a trait must stand alone as an outcome, not in `", as_typed(outcome), "`."
        )
      }
      observed_variable(outcome, spec$levels, frame, parsed$environment)
    })
  })
  unname(c(traits, unlist(observed, recursive = FALSE)))
}

# An outcome that is constant within the groups of a level belongs to those groups.
observed_variable <- function(outcome, levels, frame, environment) {
  name <- as_typed(outcome)
  values <- blaming(paste0("The outcome `", name, "` failed"), eval(outcome, frame, environment))
  if (is.character(values)) values <- parse_numbers(values)
  valid <- is.numeric(values) && length(values) == nrow(frame) && all(is.finite(values))
  if (!valid || all(values == values[1])) {
    abort("The outcome `", name, "` must be a trait in `latent`, or finite numbers that vary.")
  }
  constant <- Filter(function(k) is_constant_within(values, levels[[k]]$group), seq_along(levels))
  level <- constant[which.min(pluck(levels[constant], "units", 1))]
  values <- as.numeric(values)[!duplicated(levels[[level]]$group)]
  list(name = name, kind = "observed", level = level, values = values)
}

variable_names <- function(spec) {
  pluck(spec$variables, "name", "")
}

variables_of_kind <- function(spec, kind) {
  which(pluck(spec$variables, "kind", "") == kind)
}

# The positions of the levels that have responses.
answering_levels <- function(spec) {
  which(lengths(lapply(spec$levels, `[[`, "items")) > 0)
}
