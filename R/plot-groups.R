# Caterpillars of the group effects, and each group's fitted line.

plot_groups <- function(fit, by = NULL) {
  table <- as.data.frame(ranef(fit))
  if (!nrow(table)) abort("This model has no random term, so there are no group effects to plot.")
  factors <- unique(table$grpvar)
  # A testlet has an effect for every person, so it is shown only if asked for or alone.
  shown <- if (is.null(by)) setdiff(factors, "testlet") else factors[choose_one(by, "by", factors)]
  table <- table[(table$grpvar %in% shown | !length(shown)) & !is.na(table$condval), ]
  table$panel <- in_given_order(paste0(table$grpvar, ": ", table$term))
  table <- table[order(table$panel, table$condval), ]
  table$place <- factor(seq_len(nrow(table)))
  table$lower <- table$condval - 1.96 * table$condsd
  table$upper <- table$condval + 1.96 * table$condsd
  labelled <- tabulate(table$panel)[table$panel] <= most_labels
  new_plot(table, x = "condval", y = "place", xmin = "lower", xmax = "upper") +
    ggplot2::geom_linerange(colour = plot_colours[["band"]], na.rm = TRUE) +
    ggplot2::geom_vline(xintercept = 0, linetype = 2) +
    ggplot2::geom_point(colour = plot_colours[["model"]], size = 1) +
    ggplot2::facet_wrap("panel", scales = "free") +
    ggplot2::scale_y_discrete(
      breaks = table$place[labelled], labels = table$grp[labelled],
      expand = ggplot2::expansion(0.02, 0.5)
    ) +
    ggplot2::labs(x = "Effect", y = "Groups in order of their effects")
}

# The posterior means of every variable on the reporting scale; NULL for the difficulties.
variable_means <- function(fit) {
  means <- lapply(fit$spec$variables, \(x) if (x$kind == "observed") outcome_values(x))
  replace(means, variables_of_kind(fit$spec, "latent"), lapply(trait_moments(fit), `[[`, "mean"))
}

# The terms of an outcome's regression at the posterior means. `columns` and `coefficients` have a
# row per unit and a column for each of `names`, the fixed effects first.
regression_terms <- function(fit, index, outcome, values) {
  spec <- fit$spec
  equation <- spec$equations[[index]]
  at <- function(columns, latent) {
    columns_at(
      list(columns = columns, latent = latent), spec, equation$level, list(values = values)
    )
  }
  fixed <- equation$fixed
  gamma <- draws_of(fit, "gamma")
  gamma <- colMeans(gamma$draws)[gamma$table$owner == variable_names(spec)[outcome]]
  columns <- given_columns(fixed)
  parts <- c(
    list(list(
      names = fixed$names, coefficients = rep(gamma, each = nrow(columns)),
      columns = at(columns, by_given_column(fixed$latent, fixed, integer()))
    )),
    Map(function(factor, moments) {
      effects <- reported_effects(factor, length(equation$outcomes))
      is_of_outcome <- equation$outcomes[effects$outcome] == outcome
      means <- factor_effects(factor, moments, equation, spec)$mean[factor$group, is_of_outcome]
      list(
        names = factor$names, coefficients = replace(means, is.na(means), 0),
        columns = at(user_columns(factor), factor$latent)
      )
    }, equation$factors, factor_moments(fit)[[index]])
  )
  terms <- join_fields(parts)
  c(terms["names"], lapply(terms[c("columns", "coefficients")], matrix, nrow(columns)))
}

# A line for each group, over the range that it has of the term `covariate`.
group_lines <- function(terms, covariate, group, offset) {
  x <- terms$columns[, match(covariate, terms$names)]
  parts <- terms$columns * terms$coefficients
  holds <- vapply(strsplit(terms$names, ":", fixed = TRUE), \(x) covariate %in% x, TRUE)
  # These terms are the covariate times a slope, which is averaged over the group.
  rises <- rowSums(parts[, holds | terms$names == covariate, drop = FALSE])
  means <- function(values) group_means(values, group, max(group))
  slope <- means(rises * x) / pmax(means(x^2), .Machine$double.xmin)
  # An offset adds its least-squares line.
  varies <- c(tapply(x, group, function(in_group) any(in_group != in_group[1])))
  centred <- x - means(x)[group]
  slope <- slope + ifelse(unname(varies), means(offset * centred) / means(centred^2), 0)
  table <- data.frame(from = c(tapply(x, group, min)), to = c(tapply(x, group, max)), slope = slope)
  table$start <- means(rowSums(parts) + offset) + slope * (table$from - means(x))
  table$end <- table$start + slope * (table$to - table$from)
  table
}

plot_lines <- function(fit, covariate = NULL, outcome = NULL, by = NULL) {
  spec <- fit$spec
  equations <- Filter(\(x) is.null(x$explains), spec$equations[shown_equations(spec)])
  outcomes <- unlist(lapply(equations, `[[`, "outcomes"))
  outcome <- outcomes[choose_one(outcome, "outcome", variable_names(spec)[outcomes])]
  name <- variable_names(spec)[outcome]
  index <- Position(function(equation) outcome %in% equation$outcomes, spec$equations)
  values <- variable_means(fit)
  terms <- regression_terms(fit, index, outcome, values)
  covariates <- setdiff(terms$names, "1")
  if (!length(covariates)) abort("The regression of `", name, "` has no covariate to draw against.")
  covariate <- covariates[choose_one(covariate, "covariate", covariates)]
  points <- data.frame(x = terms$columns[, match(covariate, terms$names)], y = values[[outcome]])
  factor <- line_factor(spec$equations[[index]], by, name)
  offset <- offset_of(spec$variables[[outcome]])
  lines <- cbind(grp = factor$labels, group_lines(terms, covariate, factor$group, offset))
  new_plot(lines, x = "from", y = "start") +
    scatter_layer(nrow(points), by_name(x = "x", y = "y"), points, colour = "grey60") +
    ggplot2::geom_segment(by_name(xend = "to", yend = "end"),
      colour = plot_colours[["model"]], alpha = min(1, max(0.1, 6 / sqrt(nrow(lines))))
    ) +
    ggplot2::geom_point(data = lines[lines$from == lines$to, ], colour = plot_colours[["model"]]) +
    ggplot2::labs(x = covariate, y = name, caption = factor$caption)
}

line_factor <- function(equation, by, name) {
  if (!length(equation$factors)) {
    if (!is.null(by)) abort("The regression of `", name, "` has no grouping factor for `by`.")
    return(list(labels = "all", group = rep(1L, length(equation$class))))
  }
  factor <- equation$factors[[choose_one(by, "by", pluck(equation$factors, "name", ""))]]
  c(factor, caption = paste("A line for each", factor$name))
}

# Points that are smaller and fainter the more there are.
scatter_layer <- function(count, ...) {
  ggplot2::geom_point(...,
    shape = 16, size = if (count > 2000) 0.6 else 1.4, alpha = min(1, max(0.15, 20 / sqrt(count)))
  )
}
