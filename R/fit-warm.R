# Warm's weighted likelihood estimates of the traits.

# By trait, the estimate as `mean` and its standard error as `sd`, on the reporting scale.
warm_estimates <- function(fit) {
  spec <- fit$spec
  shared <- Filter(function(item) length(item$traits) > 1, all_items(spec))
  if (length(shared)) {
    abort(
      "Warm's estimates need items that measure one trait each, unlike ",
      quoted(pluck(shared, "name", "")), ". Use `type = \"eap\"`."
    )
  }
  points <- fit_points(fit)
  x <- working_parameters(points, neutral_map)
  state <- mean_state(fit, point_at(seq_len(nrow(x)), spec, x))
  for (side in Filter(function(side) side$kind == "testlet", spec$sides)) {
    testlets <- state$terms[[side$level]][side$term]
    state$terms[[side$level]][side$term] <- lapply(testlets, `*`, 0)
  }
  state <- with_shared_errors_at(state, spec, 0)
  spec <- with_whole_errors(spec)
  from <- neutral_map(points)
  to <- scale_map(points, fit$scale)
  lapply(variables_of_kind(spec, "latent"), function(trait) {
    if (trait %in% mean_variables(spec)) {
      return(list(mean = NA * state$values[[trait]], sd = NA * state$values[[trait]]))
    }
    found <- solve_warm(trait_lines(spec, state, trait), state$values[[trait]])
    stretch <- mean(from$unit[, trait] / to$unit[, trait])
    origin <- mean((from$origin[, trait] - to$origin[, trait]) / to$unit[, trait])
    list(mean = origin + stretch * found$value, sd = abs(stretch) / sqrt(found$information))
  })
}

# The responses to each answered item of a trait, as in responses_at(). `eta` is for a trait of
# zero, and rises with `slope`; `holder` is the unit that has the trait.
trait_lines <- function(spec, state, trait) {
  index <- level_of_test(spec, trait)
  at_value <- function(value) {
    state$values[[trait]][] <- value
    responses_at(spec, index, state)[items_of_trait(spec$levels[[index]], trait)]
  }
  holders <- units_of_variable(spec, index, trait)
  lines <- Map(function(at, higher) {
    c(at, list(slope = higher$eta - at$eta, holder = holders[at$unit]))
  }, at_value(0), at_value(1))
  Filter(function(at) length(at$eta) > 0, lines)
}

# For each unit: Warm's `equation`, which is zero at the estimate, and the `information`.
warm_equation <- function(lines, values) {
  parts <- join_fields(lapply(lines, function(at) {
    at$eta <- at$eta + at$slope * values[at$holder]
    list(
      holder = at$holder, score = at$slope * response_derivatives(at)$first[, 1],
      information = at$slope^2 * response_information(at), bend = at$slope^3 * warm_bend(at)
    )
  }))
  sums <- lapply(parts[-1], sums_by, parts$holder, length(values))
  list(equation = sums$score + sums$bend / (2 * sums$information), information = sums$information)
}

# The sum over the categories of P' P'' / P, in the linear predictor.
warm_bend <- function(at) {
  if (is_continuous(at)) {
    return(0 * at$eta)
  }
  step <- 1e-3
  logs <- lapply(c(-step, 0, step), log_chances, at = at)
  first <- (logs[[3]] - logs[[1]]) / (2 * step)
  second <- (logs[[3]] - 2 * logs[[2]] + logs[[1]]) / step^2
  rowSums(exp(logs[[2]]) * first * (second + first^2))
}

# Secant steps from `values`, with bisection wherever a step would leave the known bounds.
solve_warm <- function(lines, values) {
  low <- rep(-Inf, length(values))
  high <- -low
  before <- NULL
  for (iteration in 1:100) {
    here <- warm_equation(lines, values)
    low <- ifelse(here$equation > 0, values, low)
    high <- ifelse(here$equation > 0, high, values)
    fall <- if (length(before)) (before$equation - here$equation) / (values - before$values) else 0
    fall <- ifelse(rep_len(is.finite(fall) & fall > 0, length(values)), fall, here$information)
    step <- pmin(pmax(here$equation / fall, -1), 1)
    is_open <- pmin(abs(step), high - low) > 1e-6 & !is.na(step)
    if (!any(is_open)) break
    before <- list(equation = here$equation, values = values)
    moved <- ifelse(values + step > low & values + step < high, values + step, (low + high) / 2)
    values[is_open] <- moved[is_open]
  }
  if (any(is_open)) {
    warn("No weighted likelihood estimate was found for ", counted(sum(is_open), "score"), ".")
  }
  lapply(list(value = values, information = here$information), replace, is.na(step) | is_open, NA)
}
