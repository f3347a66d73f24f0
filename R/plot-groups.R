# Caterpillars of the group effects, and each group's fitted line.

plot_groups <- function(fit, by = NULL) {
  plot.mlirt_ranef(ranef(fit), by)
}

#' @export
plot.mlirt_ranef <- function(x, by = NULL, ...) {
  local_plain_options()
  refuse_unused_dots()
  table <- as.data.frame(x)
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
    extreme_labels(table[!labelled, ], "grp") +
    panels_by("panel", scales = "free", width = 60 %/% min(3, nlevels(table$panel))) +
    ggplot2::scale_y_discrete(
      breaks = table$place[labelled], labels = shortened(table$grp[labelled], 18),
      expand = ggplot2::expansion(0.02, 0.5), guide = sparse_axis()
    ) +
    ggplot2::guides(x = sparse_axis()) +
    ggplot2::labs(x = "Effect", y = "Groups in order of their effects")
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
  table$start <- means(terms$fitted) + slope * (table$from - means(x))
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
  means <- posterior_means(fit)
  values <- means$values[[outcome]]
  terms <- regression_terms(fit, index, outcome, means)
  of_factors <- factors_of_columns(spec, spec$equations[[index]])
  covariates <- setdiff(terms$names, "1")
  if (!length(covariates)) abort("The regression of `", name, "` has no covariate to draw against.")
  named <- ifelse(covariates %in% names(of_factors), of_factors[covariates], covariates)
  covariates <- unique(unname(c(named, covariates)))
  covariate <- covariates[choose_one(covariate, "covariate", covariates)]
  factor <- line_factor(spec$equations[[index]], by, name)
  labels <- ggplot2::labs(x = shortened(covariate, 60), y = name, caption = factor$caption)
  if (covariate %in% of_factors) {
    x <- factor_values(spec, spec$equations[[index]], covariate)
    return(plot_by_level(x, values, terms$fitted, factor) + labels)
  }
  points <- data.frame(x = terms$columns[, match(covariate, terms$names)], y = values)
  offset <- offset_of(spec$variables[[outcome]])
  lines <- cbind(grp = factor$labels, group_lines(terms, covariate, factor$group, offset))
  new_plot(lines, x = "from", y = "start") +
    scatter_layer(nrow(points), by_name(x = "x", y = "y"), points, colour = "grey60") +
    ggplot2::geom_segment(by_name(xend = "to", yend = "end"),
      colour = plot_colours[["model"]], alpha = line_opacity(nrow(lines))
    ) +
    ggplot2::geom_point(data = lines[lines$from == lines$to, ], colour = plot_colours[["model"]]) +
    labels
}

line_opacity <- function(count) {
  min(1, max(0.1, 6 / sqrt(count)))
}

# For the fixed columns that code a covariate with categories, that covariate's name.
factors_of_columns <- function(spec, equation) {
  fixed <- equation$fixed
  recipe <- fixed$recipes[[1]]
  if (length(spec[["frame"]])) {
    is_known <- !vapply(spec$expressions[recipe$keys], function(x) is.null(x$call), TRUE)
    known <- as_typed(names(recipe$kinds))[recipe$kinds != "numbers" & is_known]
    variables <- recipe_variables(fixed)
    names(variables) <- utils::tail(fixed$names, length(variables))
    unlist(Filter(function(x) length(x) == 1 && x %in% known, variables))
  }
}

# Each unit's value of such a covariate, with the levels in their fitted order.
factor_values <- function(spec, equation, name) {
  recipe <- equation$fixed$recipes[[1]]
  position <- match(name, as_typed(names(recipe$kinds)))
  table <- frame_table(keep_rows(spec$frame, seq_along(spec$rows)))
  x <- repeat_expressions(spec$expressions[recipe$keys[position]], table)[[1]]
  level <- spec$levels[[equation$level]]
  x <- x[match(seq_len(level$units), level$group)]
  levels <- recipe$levels[[names(recipe$kinds)[position]]]
  if (is.null(levels)) factor(x) else factor(levels[match_labels(id_labels(x), levels)], levels)
}

plot_by_level <- function(x, values, fitted, factor) {
  shown <- factor$labels[factor$shown %||% 1]
  grp <- base::factor(factor$labels[factor$group], shown)
  points <- data.frame(x = droplevels(x), y = values, grp, fitted)
  points <- points[!is.na(x), ]
  means <- stats::aggregate(points["fitted"], points[c("grp", "x")], mean)
  opacity <- line_opacity(length(factor$labels))
  spread <- ggplot2::position_jitter(0.15, 0, seed = 1)
  new_plot(means, x = "x", y = "fitted") +
    scatter_layer(nrow(points), by_name(y = "y"), points, colour = "grey60", position = spread) +
    ggplot2::geom_line(by_name(group = "grp"), means[rep(seq_len(nrow(means)), 2), ],
      colour = plot_colours[["model"]], alpha = opacity
    ) +
    ggplot2::geom_point(colour = plot_colours[["model"]], alpha = opacity, size = 1) +
    ggplot2::scale_x_discrete(
      labels = \(x) shortened(x, 18), guide = sparse_axis(angle = if (nlevels(x) > 4) 90 else 0)
    )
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
