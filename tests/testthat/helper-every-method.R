# Every way to use a fit, and every reason for which one may be refused. `fit` is the fit, and
# `model` is from random_model().

method_calls <- alist(
  fit = fit,
  summary = summary(fit, level = 0.9),
  tidy = tidy(fit),
  tidy_groups = tidy(fit, effects = "ran_vals"),
  confint = confint(fit),
  hpd = confint(fit, type = "hpd"),
  fixef = fixef(fit),
  vcov = vcov(fit),
  ranef = ranef(fit),
  ranef_table = as.data.frame(ranef(fit)),
  coef = coef(fit),
  nobs = nobs(fit),
  formula = formula(fit),
  variances = VarCorr(fit),
  variance_table = as.data.frame(VarCorr(fit)),
  icc = icc(fit),
  item_table = item_table(fit),
  published = as_fixed(data.frame(item = "m1", location = 0.3), "published", 1.7),
  scores = scores(fit),
  scale_500 = scores(set_scale(fit, "latent", 500, 100)),
  scale_linked = scores(set_scale(fit, intercept = 500, slope = 100)),
  scale_items = tidy(set_scale(fit, "items")),
  scale_first = tidy(set_scale(fit, "first")),
  rotate = rotate_traits(fit),
  mcmc = coda::as.mcmc(fit),
  mcmc_list = coda::as.mcmc.list(fit),
  draws = posterior::as_draws(fit),
  interrupted = interrupted_fit(),
  plausible = plausible_values(fit, 2),
  simulate = simulate(fit, seed = 1),
  predict = predict(fit, type = "response", draws = 2),
  residuals = residuals(fit, type = "pearson", draws = 3),
  residuals_person = residuals(fit, "person", draws = 3),
  residuals_group = residuals(fit, "group", draws = 3),
  outliers = outliers(fit, draws = 3),
  joint_outliers = joint_outliers(fit, outliers(fit, draws = 2)[1:2, ], draws = 2),
  dif = dif(fit, draws = 2),
  item_fit = item_fit(fit, draws = 2),
  person_fit = person_fit(fit, draws = 2),
  reliability = reliability(fit),
  spreads = tidy(fit, scales = "sdcor"),
  fitted = fitted(fit),
  sigma = sigma(fit),
  terms = terms(fit),
  frame = model.frame(fit),
  array = as.array(fit),
  matrix = as.matrix(fit),
  variance_test = variance_test(fit, draws = 4),
  loss = predictive_loss(fit, draws = 3),
  dic_conditional = dic(fit, "conditional", draws = if ("y" %in% model$symbols) 3)
)

# These take longer, so a short run shares them out among its models.
slow_method_calls <- alist(
  predict_new = predict(fit, model$data[c(1:3, 50), ], draws = 2),
  predict_new_responses = predict(fit, model$data[c(1:3, 50), ], "response", draws = 2),
  item_fit_groups = item_fit(fit, rep_len(1:2, nrow(scores(fit))), draws = 2),
  scores_warm = scores(fit, "wle"),
  item_table_difficulty = item_table(fit, "difficulty"),
  item_table_loading = item_table(fit, "loading"),
  explained = explained_variance(fit),
  ranks = ranks(fit, draws = 4),
  group_draws = group_draws(fit, draws = 4),
  augment = augment(fit),
  outside_means = if (has_package("emmeans")) emmeans::ref_grid(as_fit(fit))@linfct,
  outside_table = if (has_package("parameters")) parameters::model_parameters(as_fit(fit)),
  outside_predicted = if (has_package("insight")) insight::get_predicted(as_fit(fit)),
  outside_residuals = if (has_package("insight")) insight::get_residuals(as_fit(fit)),
  outside_weights = if (has_package("insight")) insight::get_weights(as_fit(fit)),
  outside_r2 = if (has_package("performance")) performance::r2(as_fit(fit)),
  extend = extend(fit, 4),
  sensitivity = prior_sensitivity(fit, mlirt_priors(gamma = c(0, 1)), draws = 20),
  glance = glance(fit),
  log_likelihood = logLik(fit),
  aic = AIC(fit),
  bic = BIC(fit),
  anova = anova(fit, fit),
  dic = dic(fit, draws = 4),
  loo = loo(fit, draws = 20),
  loo_groups = loo(fit, if (model$interface == "estmlirt") "group" else "school", draws = 20),
  loo_compare = with(list(one = loo(fit, draws = 20)), loo::loo_compare(one, one)),
  marginal = marginal_likelihood(fit, draws = 20),
  bayes_factor = with(
    list(one = marginal_likelihood(fit, "harmonic", draws = 20)), bayes_factor(one, one)
  ),
  mlirtout = mlirtout(draw_count(as_fit(fit)) - 5, fit),
  check_scores = pp_check(fit, "scores", draws = 8),
  check_items = pp_check(fit, "items", draws = 8),
  check_pairs = pp_check(fit, "pairs", draws = 8),
  check_groups = pp_check(fit, "groups", draws = 8),
  plot_trace = plot(fit),
  plot_rank = plot(fit, "rank"),
  plot_density = plot(fit, "density"),
  plot_pairs = if (has_package("gridExtra")) withr::with_pdf(NULL, class(plot(fit, "pairs"))),
  plot_iterates = plot(fit, "iterates"),
  plot_intervals = plot(fit, "intervals"),
  plot_items = plot(fit, "items", draws = 2),
  plot_curves = plot(fit, "items", by = model$data$region %||% rep(1:2, 60), draws = 2),
  plot_dif = plot(fit, "dif"),
  plot_information = plot(fit, "information"),
  plot_map = plot(fit, "map"),
  plot_groups = plot(fit, "groups"),
  plot_lines = plot(fit, "lines"),
  plot_residuals = plot(fit, "residuals", draws = 2),
  plot_qq = plot(fit, "qq", draws = 4),
  plot_outliers = plot(fit, "outliers", level = "response", draws = 2)
)

has_package <- function(name) requireNamespace(name, quietly = TRUE)

is_sem <- function(model) model$method == "sem"

lacks_likelihood <- function(model) model$weighted || model$imputed

has_group_terms <- function(model) has_bar(vapply(model$formulas, deparse1, ""))

has_groups <- function(model) {
  has_group_terms(model) || any(c("climate", "ethos") %in% model$symbols) || has_mean(model)
}

has_mean <- function(model) model$structure == "contextual"

has_random_terms <- function(model) has_group_terms(model) || has_random_item_side(model)

groups_items <- function(model) {
  has_bar(item_side_text(model, "effects")) ||
    any(grepl("| kind", item_side_text(model, "difficulty"), fixed = TRUE))
}

first_test_has_no_location <- function(model) {
  test <- model$tests[1][[1]]
  answered <- setdiff(test$columns, if (all(is.na(model$data$idle))) "idle")
  all(answered %in% c(test$continuous, unlist(lapply(model$tests[-1], `[[`, "columns"))))
}

likelihood_calls <- "^(log_lik|aic|bic|anova|dic|loo|marginal|bayes)"

# A message that matches `text` is true of a model if `holds` says so, from the calls whose names
# match `calls`.
refusal <- function(text, calls, holds) list(text = text, calls = calls, holds = holds)

permitted_refusals <- list(
  refusal("needs a posterior", paste0(
    "^(hpd|mcmc|draws|variance_test|loss|dic|sensitivity|loo|marginal|bayes|mlirtout|check_|",
    "plot_(rank|density|pairs)|array|matrix)"
  ), is_sem),
  refusal("needs maximum likelihood|has iterates", "anova|plot_iterates", Negate(is_sem)),
  refusal("no meaning under survey weights", likelihood_calls, function(model) model$weighted),
  refusal("when covariates are imputed", likelihood_calls, function(model) model$imputed),
  refusal("too few draws for bridge", "marginal", function(model) {
    draws <- model$arguments$XG %||% (model$arguments$draws * model$arguments$chains)
    draws / 2 < 20 + 3 * model$parameters
  }),
  refusal(
    "has no random term", "icc|plot_groups|residuals_group|ranks|group_draws",
    Negate(has_random_terms)
  ),
  refusal("measure one trait each", "scores_warm", function(model) {
    anyDuplicated(unlist(lapply(model$tests, `[[`, "columns"))) > 0
  }),
  refusal("`by` must be constant within", "item_fit_groups", function(model) {
    any(c("climate", "ethos") %in% model$symbols)
  }),
  refusal("answered no items", "person_fit", function(model) {
    model$structure %in% c("score_alone", "group_alone")
  }),
  refusal("are of single items or persons", "icc", function(model) {
    has_random_item_side(model) && !has_group_terms(model) && !groups_items(model)
  }),
  refusal("have no grouping factor", "variance_test|check_groups", Negate(has_groups)),
  refusal("`unit` must be", "loo_groups", Negate(has_groups)),
  refusal("persons have no|no person can", "residuals_person|variance_test|^loo", function(model) {
    model$structure == "group_alone"
  }),
  refusal(
    "true score|needs two items", "item_(table|fit)|plot_(items|curves)|check_(items|pairs)",
    \(model) model$structure == "score_alone"
  ),
  refusal("in which an item differs", "dif", function(model) {
    !length(c(item_side_text(model, "effects"), item_side_text(model, "discrimination")))
  }),
  refusal("has a location", "plot_map", first_test_has_no_location),
  refusal("no covariate to draw against", "plot_lines", function(model) {
    all(all.vars(model$formulas[[1]][[3]]) %in% c("school", "class", "district", "group", "base"))
  }),
  refusal("on which all their items load", "rotate", \(model) model$structure != "exploratory"),
  refusal("would undo that link", "scale_(500|items|first)", function(model) has_anchors(model)),
  refusal("not with estmlirt", "predict_new", function(model) model$interface == "estmlirt"),
  refusal("No run has been interrupted", "interrupted", function(model) TRUE)
)

is_true_refusal <- function(message, call, model) {
  any(vapply(permitted_refusals, function(refusal) {
    grepl(refusal$text, message) && grepl(refusal$calls, call) && refusal$holds(model)
  }, TRUE))
}

# The help pages allow NA in these `fields` of the results of some `calls`, if `holds`. The field ""
# stands for all.
gap <- function(fields, calls = "", holds = function(model) TRUE) {
  list(fields = fields, calls = calls, holds = holds)
}

lacks_values <- function(model) anyNA(model$data)

lacks_errors <- function(model) length(model$problems) > 0

threshold_stems <- c("kappa", "delta", "difficulty", "mdiff", "threshold")

permitted_gaps <- list(
  # A constant has no diagnostics, and a very short run no Monte Carlo error.
  gap(c("rhat", "ess", "ess_bulk", "ess_tail", "mcse")),
  gap("se", "dic|bayes_factor"),
  gap("z", "check_"),
  gap(c("variance", "lower", "upper", "ratio"), "variance_test", \(model) "y" %in% model$symbols),
  gap(c("logLik", "loglik", "AIC", "BIC", "DIC"), "glance|mlirtout", lacks_likelihood),
  gap(c("sd", "a_sd", "std.error", "lower", "upper", "conf.low", "conf.high"), "", lacks_errors),
  gap("", "confint|vcov|item_table_|outside_|plot_intervals", lacks_errors),
  gap(c("Chisq", "Df", "Pr(>Chisq)"), "anova"),
  gap(
    outer(c("b", "c", "error", outer(threshold_stems, c("", 1:6), paste0)), c("", "_sd"), paste0),
    "item_table"
  ),
  gap("testlet_variance", "item_table", function(model) has_testlets(model)),
  gap(c("lz", "p_value"), "(item|person)_fit"),
  gap("", "person_fit|scores_warm|frame|augment|outside_(predicted|residuals)", lacks_values),
  gap("", "scores_warm", has_mean),
  gap(c("row", "pupil"), "^(residuals|outliers|plot_outliers)"),
  gap("", "^(scores|scale_(500|linked)|plausible|simulate|predict|rotate)", lacks_values),
  gap("", "^predict", function(model) length(model$long$item) > 0),
  gap("", "^(ranef|coef)", function(model) "region" %in% model$symbols),
  gap("", "^(ranef|coef)", function(model) lacks_values(model) && has_testlets(model))
)

fields_with_gaps <- function(call, model) {
  own <- Filter(function(gap) grepl(gap$calls, call) && gap$holds(model), permitted_gaps)
  unlist(lapply(own, `[[`, "fields"))
}

# The names of the fields of a result that hold a number which is not finite.
unsound_fields <- function(x, gaps, name = "result") {
  if (name %in% gaps && is.numeric(x)) gaps <- ""
  # A few draws that do not move have an infinite R-hat.
  if (name == "rhat") x <- replace(x, x %in% Inf, NA)
  if (inherits(x, "ggplot")) x <- x$data
  if (inherits(x, "mlirt_fit")) x <- parameter_matrix(as_fit(x))
  if (inherits(x, "loo")) x <- unclass(x)["estimates"]
  if (is.list(x)) {
    names <- names(x) %||% rep(name, length(x))
    return(unique(unlist(Map(unsound_fields, unclass(x), list(gaps), names))))
  }
  if (is.numeric(x) && any(is.nan(x), is.infinite(x), anyNA(x) && !"" %in% gaps)) name
}

# What a user sees of a result: its printed lines, or a plot's labels and the places of its marks.
as_shown <- function(x) {
  if (inherits(x, "ggplot")) {
    # ggplot2's colour gradients fail under a very negative `scipen`.
    built <- withr::with_options(list(scipen = 0), ggplot2::ggplot_build(x))
    return(list(built$plot$labels, built$layout$layout, built$data))
  }
  if (any(startsWith(class(x), "mlirt_")) && !inherits(x, "loo")) utils::capture.output(print(x))
}

# The `value` of some code or its `error`, what it has `printed`, how the value is `shown`, and
# the `warnings` and messages (`said`) on the way.
attempt <- function(code) {
  result <- list(warnings = list(), said = character())
  withCallingHandlers(
    tryCatch(
      {
        result$printed <- utils::capture.output(result$value <- code)
        result$shown <- as_shown(result$value)
      },
      error = function(error) result$error <<- error
    ),
    warning = function(warning) {
      result$warnings <<- c(result$warnings, list(warning))
      invokeRestart("muffleWarning")
    },
    message = function(message) {
      result$said <<- c(result$said, conditionMessage(message))
      invokeRestart("muffleMessage")
    }
  )
  result
}

# What is wrong with the attempt at a call, as sentences.
faults_of <- function(result, call, model) {
  foreign <- Filter(function(x) !inherits(x, "mlirt_warning"), result$warnings)
  # The loo package warns that 20 draws are too few to fit a Pareto distribution.
  faults <- grep("Pareto", vapply(foreign, conditionMessage, ""), invert = TRUE, value = TRUE)
  error <- result$error
  if (is.null(error)) {
    fields <- unsound_fields(result$value, fields_with_gaps(call, model))
    faults <- c(faults, sprintf("`%s` is not finite", fields))
  } else if (!inherits(error, "mlirt_error") || !is_true_refusal(error$message, call, model)) {
    faults <- c(faults, conditionMessage(error))
  }
  sprintf("%s: %s", call, unique(faults))
}

# The `faults` of the `calls` on one model, and the `classes` of the results that were printed.
try_random_model <- function(model, calls) {
  made <- attempt(fit_random_model(model))
  fit <- made$value
  results <- list(fitting = made)
  if (inherits(fit, "mlirt_list")) {
    results$tidy_list <- attempt(tidy(fit))
    results$fixef_list <- attempt(fixef(fit))
    results$glance_list <- attempt(glance(fit))
    results$item_table_list <- attempt(item_table(fit))
    results$joined_list <- attempt(glance(c(fit[1], stats::setNames(fit, "two"))))
    fit <- fit[[1]]
  }
  if (!inherits(fit, "mlirt_fit")) {
    return(list(faults = paste("fitting:", conditionMessage(made$error %||% fit))))
  }
  # A run that an earlier test stopped is no result of this model.
  interrupted$run <- NULL
  model$parameters <- nrow(as_fit(fit)$spec$parameters)
  model$problems <- as_fit(fit)$estimate$problems
  given <- c(model$arguments$latent, list(model$arguments$priors))
  results <- c(results, lapply(calls, function(call) attempt(eval(call))))
  faults <- Map(faults_of, results, names(results), list(model))
  printed <- c(lapply(results, `[[`, "value"), Filter(function(x) length(as_shown(x)), given))
  list(
    faults = unlist(faults, use.names = FALSE), classes = unique(unlist(lapply(printed, class))),
    answered = names(Filter(function(result) is.null(result$error), results))
  )
}
