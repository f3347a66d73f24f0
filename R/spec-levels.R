# The levels of a specification, and its variables.

# The position of the lowest level, whose units are the persons.
person_level <- 1

is_person_level <- function(index) {
  index == person_level
}

persons_of <- function(spec) {
  spec$levels[[person_level]]
}

# Only the levels above the persons have names and labels.
is_above_persons <- function(level) {
  nzchar(level$name)
}

# For each unit of a level, the unit that has its value of a variable; NULL if there is none.
units_of_variable <- function(spec, level, variable) {
  units_of_level(spec, level, spec$variables[[variable]]$level)
}

units_of_level <- function(spec, level, above) {
  if (above == level) {
    return(seq_len(spec$levels[[level]]$units))
  }
  Find(function(parent) parent$level == above, spec$levels[[level]]$parents)$unit
}

variable_names <- function(spec) {
  pluck(spec$variables, "name", "")
}

variables_of_kind <- function(spec, kind) {
  which(pluck(spec$variables, "kind", "") == kind)
}

trait_names <- function(spec) {
  variable_names(spec)[variables_of_kind(spec, "latent")]
}

variables_of_persons <- function(spec) {
  which(is_person_level(pluck(spec$variables, "level", 1)))
}

# The positions of the levels that have responses.
answering_levels <- function(spec) {
  which(lengths(lapply(spec$levels, `[[`, "items")) > 0)
}

# Every grouping factor of the persons, those of the regressions first.
person_factors <- function(spec) {
  of_equations <- lapply(spec$equations[shown_equations(spec)], function(equation) {
    unit <- spec$levels[[equation$level]]$group
    if (length(unit)) lapply(equation$factors, \(x) replace(x, "group", list(x$group[unit])))
  })
  of_traits <- Filter(function(level) length(level$group) > 0, spec$levels[-person_level])
  c(unlist(of_equations, recursive = FALSE), of_traits)
}

# What the formula's offset() adds to each unit's value of a variable.
offset_of <- function(variable) {
  variable[["offset"]] %||% 0
}

# An observed outcome's working values in the user's units, with its offset.
outcome_values <- function(variable, values = variable$values) {
  (values - variable$metric[["origin"]]) / variable$metric[["unit"]] + offset_of(variable)
}

# A variable's values, for each row of the input.
by_input_row <- function(values, spec, variable) {
  by_person <- values[units_of_variable(spec, person_level, variable)]
  by_person[match(seq_len(spec$input_rows), spec$rows)]
}

# Long data have a row for each person here, which starts with their ids.
input_frame <- function(columns, spec) {
  `row.names<-`(keep_rows(c(spec$long$ids, columns), seq_len(spec$input_rows)), spec$row_names)
}

# A table about some persons, with their ids before it if the data are long.
with_ids <- function(table, spec, persons) {
  if (is.null(spec$long)) table else cbind(keep_rows(spec$long$ids, spec$rows[persons]), table)
}
