# A fit's twin: the model of random_model(), written out again from the help pages. It reads the
# user's data and the fit's named parameters, and uses no code of the package.

# A user's name as it stands in the names of parameters.
twin_name <- function(x) gsub("[][,]", "_", x)

twin_label <- function(x) if (is.numeric(x)) format(x, scientific = FALSE, trim = TRUE) else x

# A row for each posterior draw, or one for the maximum likelihood estimates.
twin_points <- function(fit, model) {
  if (model$method == "mcmc") {
    return(as.matrix(fit))
  }
  table <- tidy(fit)
  rbind(stats::setNames(table$estimate, table$term))
}

# What stands between the brackets of the parameters of one kind, split at `by`.
twin_indices <- function(names, kind, by) {
  own <- names[startsWith(names, paste0(kind, "["))]
  stats::setNames(strsplit(substring(own, nchar(kind) + 2, nchar(own) - 1), by, fixed = TRUE), own)
}

twin_with_columns <- function(frame, formulas) {
  for (formula in formulas) {
    columns <- stats::model.matrix(formula, frame)
    frame[twin_name(colnames(columns))] <- as.data.frame(unname(columns))
  }
  frame
}

twin_pupils <- function(data) data[["pupil"]] %||% seq_len(nrow(data))

# The fitted persons in the order of scores(), with their covariates as columns of a design.
twin_persons <- function(model, fit) {
  pupil <- twin_pupils(model$data)
  persons <- model$data[match(sort(unique(pupil)), pupil), ]
  persons$pupil <- sort(unique(pupil))
  persons <- persons[rowSums(is.na(scores(fit))) == 0, ]
  levels <- names(model$arguments$weights)
  persons$weight <- if (model$weighted) persons$w_person else 1
  if ("within" %in% levels) persons$weight <- persons$weight * persons$w_school
  persons$school_weight <- stats::ave(persons$weight, persons$school)
  if ("school" %in% levels) persons$school_weight <- persons$w_school
  persons[["1"]] <- 1
  persons[["class:school"]] <- paste0(persons$class, ":", twin_label(persons$school))
  twin_with_columns(persons, c(~ 0 + f, ~ 0 + region, ~ 0 + poly(w, 2)))
}

# A row for each answer that a fitted person gave to one column of the data.
twin_column <- function(model, persons, column, of_schools = FALSE, is_repeated = FALSE) {
  data <- model$data
  data$pupil <- twin_pupils(data)
  data$row <- seq_len(nrow(data))
  is_stacked <- length(model$long$item) > 0
  if (!column %in% names(data)) {
    data <- data[data$item == column, ]
    data[[column]] <- data$answer
  } else if (is_stacked || !is_repeated) {
    data <- data[!duplicated(data$pupil), ]
  }
  data <- data[!is.na(data[[column]]) & data$pupil %in% persons$pupil, ]
  if (of_schools) data <- data[!duplicated(data$school), ]
  data.frame(person = match(data$pupil, persons$pupil), row = data$row, value = data[[column]])
}

twin_score <- function(value, item) {
  if (item$family == "continuous") {
    return(if (item$reversed) -value else value)
  }
  if (length(item$key)) as.numeric(value == item$key) else match(value, item$categories) - 1
}

# Each column of the data that measures a trait: its `item`, `traits`, `family` and `answers`.
twin_items <- function(model, fit, persons) {
  table <- if (length(model$tests)) item_table(fit)
  columns <- unique(unlist(lapply(model$tests, `[[`, "columns")))
  if (!"idle" %in% table$item) columns <- setdiff(columns, "idle")
  items <- lapply(stats::setNames(nm = columns), function(column) {
    tests <- Filter(function(test) column %in% test$columns, model$tests)
    test <- tests[[1]]
    name <- (test$item_names %||% test$columns)[match(column, test$columns)]
    row <- table[match(name, table$item), ]
    item <- list(
      item = name, column = column, traits = names(tests), family = row$family, link = row$link,
      categories = strsplit(row$categories, " < ", fixed = TRUE)[[1]],
      reversed = name %in% test$reverse, key = test[["key"]][names(test[["key"]]) == name],
      in_testlet = name %in% test$testlets$story, of_schools = length(test$level) > 0
    )
    # Only the answers to `math` differ between a person's rows.
    is_repeated <- any(unlist(lapply(tests, `[[`, "columns")) %in% model$tests$math$columns)
    answers <- twin_column(model, persons, column, item$of_schools, is_repeated)
    answers$score <- twin_score(answers$value, item)
    about <- test$item_data[match(name, test$item_data$item), ]
    answers[c("item", "load", "kind")] <- lapply(list(name, about$load, about$kind), function(x) {
      rep(x %||% NA, nrow(answers))
    })
    c(item, list(answers = answers))
  })
  c(items, twin_true_scores(model, persons))
}

# Two errors with a covariance are a `shared` normal variable and an `error` of their own each.
twin_true_scores <- function(model, persons) {
  known <- list(iq = list("score", 56), memory = list("recall", 0.2))
  known <- known[names(known) %in% model$symbols]
  correlation <- if (length(known) == 2) 1.5 / sqrt(56 * 0.2) else 0
  Map(function(trait, column, variance) {
    answers <- twin_column(model, persons, column)
    list(
      item = column, column = column, traits = trait, family = "continuous", is_score = TRUE,
      error = variance * (1 - correlation), shared = sqrt(variance * correlation),
      in_testlet = FALSE, of_schools = FALSE, reversed = FALSE,
      answers = cbind(answers, score = answers$value, item = column)
    )
  }, names(known), lapply(known, `[[`, 1), lapply(known, `[[`, 2))
}

twin_mean_name <- "group_mean(math_ school)"

twin_centred_name <- "I(math - group_mean(math_ school))"

# Every outcome comes after those that can predict it, or whose residual is drawn before its own.
twin_outcomes <- function(names) {
  order <- c("climate", "ethos", twin_mean_name, "iq", "memory", "read", "math", "y")
  intersect(order, vapply(twin_indices(names, "sigma2", ","), `[`, "", 1))
}

twin_is_of_schools <- function(outcome) outcome %in% c("climate", "ethos", twin_mean_name)

# The name of an outcome's column in scores().
twin_heading <- function(outcome) sub("_ ", ", ", outcome, fixed = TRUE)

# The sets of correlated random effects: a grouping `factor`, and each effect's `owner` and `term`.
# The difficulties are reported with their own random effects in them.
twin_sources <- function(names) {
  own <- Filter(function(index) index[2] == index[3], twin_indices(names, "T", ","))
  effect <- vapply(own, `[`, "", 2)
  table <- data.frame(
    factor = vapply(own, `[`, "", 1), effect = effect,
    owner = sub("~.*", "", effect), term = sub(".*~", "", effect)
  )
  table <- table[!endsWith(table$owner, ".difficulty"), ]
  side <- ifelse(grepl(".", table$owner, fixed = TRUE), table$owner, "")
  unname(split(table, paste(table$factor, side)))
}

twin_of <- function(model, fit) {
  persons <- twin_persons(model, fit)
  points <- twin_points(fit, model)
  list(
    model = model, fit = fit, persons = persons, points = points,
    items = twin_items(model, fit, persons), outcomes = twin_outcomes(colnames(points)),
    sources = twin_sources(colnames(points))
  )
}

twin_rescaled <- function(twin, ...) {
  twin$fit <- set_scale(twin$fit, ...)
  twin$points <- twin_points(twin$fit, twin$model)
  twin
}

twin_spaced <- function(twin, count) {
  twin$points[round(seq(1, nrow(twin$points), length.out = count)), , drop = FALSE]
}

twin_traits <- function(twin) setdiff(twin$outcomes, "y")

# Each fitted person's weight in a summary over the units of an outcome's level.
twin_weights <- function(twin, of_schools = FALSE) {
  persons <- twin$persons
  weights <- if (of_schools) persons$school_weight * !duplicated(persons$school) else persons$weight
  weights / sum(weights)
}

# The fitted persons' rows of a table that has one for each person.
twin_fitted_rows <- function(twin, table) table[twin$persons$pupil, , drop = FALSE]
