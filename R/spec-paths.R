# The regressions of a model as a graph: those that the user left out, and their order.

predictors_of <- function(parsed) {
  as_utf8(parsed$symbols)
}

# The positions of the formulas in an order in which each follows those of its predictors.
path_order <- function(formulas) {
  outcomes <- lapply(formulas, function(parsed) symbols_of(parsed$outcomes))
  needs <- lapply(formulas, function(parsed) {
    which(vapply(outcomes, function(names) any(names %in% predictors_of(parsed)), TRUE))
  })
  done <- integer()
  while (length(left <- setdiff(seq_along(formulas), done))) {
    ready <- left[vapply(needs[left], function(need) all(need %in% done), TRUE)]
    if (!length(ready)) refuse_cycle(formulas, lapply(needs, intersect, left), left[1])
    done <- c(done, ready)
  }
  done
}

refuse_cycle <- function(formulas, needs, path) {
  while (!anyDuplicated(path)) path <- c(needs[[path[1]]][1], path)
  cycle <- vapply(formulas[path[seq_len(anyDuplicated(path))]], function(parsed) {
    quoted(parsed$names)
  }, "")
  abort(
    "`formula` has a cycle, in which a variable is its own predictor: ",
    paste(cycle, collapse = " predicts "), ". Leave out one of these paths."
  )
}

# `position` keeps the user's order, in which results are shown.
order_formulas <- function(formulas) {
  lapply(path_order(formulas), function(k) c(formulas[[k]], position = k))
}

# Adds a formula for the traits that have none: one for the predictors of each level together.
complete_formulas <- function(formulas, spec, latent, frame) {
  ordered <- formulas[path_order(formulas)]
  lacking <- setdiff(names(latent), unlist(lapply(formulas, `[[`, "names")))
  predicting <- intersect(lacking, unlist(lapply(formulas, predictors_of)))
  level <- pluck(spec$variables, "level", 1)[match(predicting, names(latent))]
  implied <- lapply(unique(level), function(own) {
    implied_formula(predicting[level == own], spec$levels[[own]], ordered, names(latent), frame)
  })
  plain <- lapply(setdiff(lacking, predicting), function(name) {
    stats::as.formula(call("~", as.name(name), 1), baseenv())
  })
  c(formulas, lapply(c(implied, plain), parse_formula))
}

# The observed covariates and the random intercepts of the outcomes that these traits predict, as
# far as they are at the traits' level or above. What the traits themselves affect is left out.
implied_formula <- function(traits, level, ordered, latent_names, frame) {
  affected <- traits
  for (parsed in ordered) {
    if (any(affected %in% predictors_of(parsed))) {
      affected <- c(affected, symbols_of(parsed$outcomes))
    }
  }
  is_above <- function(parts) {
    used <- as_utf8(names(frame)) %in% symbols_of(parts)
    length(parts) && !any(symbols_of(parts) %in% affected) &&
      all(vapply(frame[used], is_constant_within, TRUE, level$group))
  }
  users <- Filter(function(parsed) any(traits %in% predictors_of(parsed)), ordered)
  terms <- lapply(users, function(parsed) {
    fixed <- formula_terms(parsed$fixed, parsed$environment)
    observed <- lapply(term_parts(fixed), function(parts) {
      Filter(function(part) !any(symbols_of(list(part)) %in% latent_names), parts)
    })
    random <- Filter(function(term) {
      attr(formula_terms(term$columns, parsed$environment), "intercept") == 1 &&
        is_above(term$parts) &&
        max(read_groups(term$parts, term$name, frame, parsed$environment)$group) < level$units
    }, parsed$random)
    c(
      lapply(Filter(is_above, observed), join_terms, operator = ":"),
      lapply(random, function(term) call("(", call("|", 1, join_terms(":", term$parts))))
    )
  })
  left <- lapply(traits, as.name)
  left <- if (length(left) > 1) as.call(c(quote(cbind), left)) else left[[1]]
  right <- join_terms("+", unique(unlist(terms))) %||% 1
  stats::as.formula(call("~", left, right), users[[1]]$environment)
}
