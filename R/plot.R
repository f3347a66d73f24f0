#' Plot a fit
#'
#' Every plot is a ggplot object on the fit's reporting scale.
#'
#' | `type` | Shows | Arguments |
#' |---|---|---|
#' | `"trace"`, `"rank"` | the chains, and histograms of their ranks | `pars` |
#' | `"iterates"` | those of stochastic EM, which `"trace"` shows too | `pars` |
#' | `"intervals"` | posterior medians with 50% and 90% intervals | `pars` |
#' | `"items"` | item curves over the observed proportions | `items`, `trait`, `by`, `draws` |
#' | `"dif"` | the estimates of [dif()], by item and group | `items`, `trait`, `level` |
#' | `"information"` | the test information, with a 95% band | `items`, `trait` |
#' | `"map"` | the persons' scores above the items' locations | `items`, `trait` |
#' | `"groups"` | caterpillars of the group effects, with 1.96 SDs | `by` |
#' | `"lines"` | each group's fitted line | `covariate`, `outcome`, `by` |
#' | `"residuals"` | standardised residuals against fitted values | `level`, `draws` |
#' | `"qq"` | ordered residuals against normal quantiles | `level`, `draws` |
#' | `"outliers"` | the probabilities of [outliers()] | `level`, `threshold`, `draws` |
#'
#' @section Arguments of the plots:
#' * `pars`: names of parameters, or their stems such as `"a"` and `"gamma"`. The default is the
#'   first 12 that are neither of items nor constant.
#' * `items`: names of items. The default is the first 20 for `"items"`, the 40 that differ most for
#'   `"dif"`, and otherwise all.
#' * `trait`, `outcome`, `covariate`: one name each. The default is the first.
#' * `by`: a grouping factor. The default is the first for `"lines"`, and all for `"groups"`. For
#'   `"items"` it gives each group a curve of its mean score. It may then also be a covariate of the
#'   regression, or a vector with a group for each row of the data.
#' * `level`: `"person"`, `"group"` or `"response"`; see [residuals.mlirt_fit()]. The default is
#'   `"person"`, or `"group"` where only groups have outcomes. `"qq"` has no `"response"`. For
#'   `"dif"` it is the probability of the intervals.
#' * `draws`: the number of posterior states. These plots also take `threads`.
#'
#' @section Reading them:
#' An item has a curve for passing each threshold. The points are of eight equal bands of the
#' trait's posterior draws, which unlike [scores()] are not shrunk. For an item with several traits,
#' terms or a testlet, and under `by`, the line joins what the model expects in those bands.
#'
#' Information counts an item by the share of persons who answered it, so with booklets it is that
#' of an average booklet. Other traits are at their means, and item-side effects at zero. An item's
#' location, `b / a`, is where the chance of passing a threshold is one half, guessing apart.
#'
#' A fitted line passes through its group's mean fitted value. Its slope takes in the covariate's
#' random slopes and interactions, but not transformations such as `I(x^2)`. An offset adds its
#' least-squares line within the group.
#'
#' @param x A fit from [mlirt()] or [estmlirt()].
#' @param type The kind of plot, from the table.
#' @param ... The named arguments of that kind.
#' @return A ggplot object.
#' @seealso [pp_check()]
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(20, 10), S = c(1, 1, 0, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, X = study$X, seed = 1)
#' plot(fit, "groups")
#' curves <- plot(fit, "items")
#' @export
plot.mlirt_fit <- function(x, type = "trace", ...) {
  local_plain_options()
  plots <- list(
    trace = chain_plot("mcmc_trace"), rank = chain_plot("mcmc_rank_overlay"),
    intervals = chain_plot("mcmc_intervals"), items = plot_items, information = plot_information,
    map = plot_map, groups = plot_groups, lines = plot_lines, residuals = plot_residuals,
    qq = plot_qq, outliers = plot_outliers, iterates = plot_iterates, dif = plot_dif
  )
  fit <- as_fit(x)
  if (is_ml(fit)) plots[c("trace", "intervals")] <- list(plot_iterates, plot_estimates)
  draw <- plots[[check_choice(type, "type", names(plots))]]
  check_dots(list(...), names(formals(draw))[-1])
  draw(fit, ...)
}

# ggplot2 supplies this pronoun. Importing it would load ggplot2 with this package.
utils::globalVariables(".data")

plot_colours <- c(model = "#1f6fb2", band = "#b9d3ea", data = "grey15", alarm = "#d1491b")

# More labels than this on an axis run into each other.
most_labels <- 40

# A plot of `table`, with aesthetics that are given as the names of its columns.
new_plot <- function(table, ...) {
  ggplot2::ggplot(table, by_name(...)) +
    ggplot2::theme_bw() +
    ggplot2::theme(panel.grid.minor = ggplot2::element_blank())
}

by_name <- function(...) {
  do.call(ggplot2::aes, lapply(list(...), as.name))
}

in_given_order <- function(x) {
  factor(x, unique(x))
}

# Panels by one column of the plot's table, in the table's order.
panels_by <- function(column, ...) {
  ggplot2::facet_wrap(ggplot2::vars(panel = in_given_order(.data[[column]])), ...)
}

# The position of one name among `choices`, or else the first.
choose_one <- function(x, name, choices) {
  if (is.null(x)) {
    return(1L)
  }
  match(check_choice(if (is_string(x)) as_utf8(x) else x, name, choices), choices)
}

chain_plot <- function(name) {
  function(fit, pars = NULL) {
    need_posterior(fit, "This plot")
    plot_parameters(fit, pars, function(shown) {
      getExportedValue("bayesplot", name)(parameter_draws(fit)[, , shown, drop = FALSE])
    })
  }
}

plot_iterates <- function(fit, pars = NULL) {
  if (!is_ml(fit)) abort("Only a fit with `method = \"sem\"` has iterates; see `type = \"trace\"`.")
  plot_parameters(fit, pars, function(shown) {
    draws <- iterate_draws(fit)[, , shown, drop = FALSE]
    estimates <- data.frame(
      parameter = in_given_order(dimnames(draws)[[3]]),
      value = colMeans(parameter_matrix(fit))[shown]
    )
    bayesplot::mcmc_trace(draws, n_warmup = fit$estimate$burn_in) +
      ggplot2::geom_hline(by_name(yintercept = "value"), estimates) +
      ggplot2::labs(x = "Iterate")
  })
}

plot_estimates <- function(fit, pars = NULL) {
  plot_parameters(fit, pars, function(shown) {
    table <- summary(fit, level = 0.9)$parameters[rev(shown), ]
    table$name <- in_given_order(table$name)
    new_plot(table, x = "estimate", y = "name", xmin = "lower", xmax = "upper") +
      ggplot2::geom_pointrange(colour = plot_colours[["model"]], na.rm = TRUE) +
      ggplot2::labs(x = "Estimate, with a 90% interval", y = NULL)
  })
}

plot_parameters <- function(fit, pars, draw) {
  wanted <- chosen_parameters(fit, pars)
  shown <- if (is.null(pars)) utils::head(wanted, 12) else wanted
  draw(shown) +
    ggplot2::theme_bw() +
    ggplot2::labs(caption = left_out_note(shown, wanted, "parameters", "pars"))
}

chosen_parameters <- function(fit, pars) {
  table <- fit$spec$parameters
  varies <- !fit_diagnostics(fit)$constant
  if (is.null(pars)) {
    structural <- varies & !table$kind %in% item_kinds()
    return(which(if (any(structural)) structural else varies))
  }
  found <- lapply(as_utf8(pars), function(x) which(table$name == x | (table$kind == x & varies)))
  if (!length(found) || any(lengths(found) == 0)) {
    abort(
      "`pars` must name parameters, such as ", quoted(table$name[1]), ", or kinds that vary: ",
      quoted(unique(table$kind[varies]), Inf), "."
    )
  }
  unique(unlist(found))
}

left_out_note <- function(shown, all, noun, argument) {
  if (length(shown) < length(all)) {
    paste0(
      "The first ", length(shown), " of ", length(all), " ", noun, "; choose with `", argument, "`."
    )
  }
}
