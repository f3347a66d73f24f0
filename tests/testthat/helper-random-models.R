# Models drawn at random from all the options. A model is a list of the choices that were made,
# with the `data` and the `arguments` of the call. A new feature needs a choice in random_model()
# or random_item_options(), or a row in `random_structures`.

one_of <- function(...) ...elt(sample(...length(), 1))

happens <- function(chance) runif(1) < chance

# Braces stand for drawn terms. `math` and `read` are the persons' traits, `iq` and `memory` are
# true scores, `climate` and `ethos` are the schools' traits, and `y` is an observed outcome.
random_structures <- list(
  single = "math ~ {fixed} {random}",
  correlated = "cbind(math, read) ~ {fixed} {random}",
  path = c("math ~ {fixed} + read {random}", "read ~ x"),
  exploratory = "cbind(math, read) ~ {fixed} {random}",
  outcome = "y ~ {fixed} + math {offset} {random}",
  latent_slope = "y ~ math * f + (1 + math | school)",
  joint = "cbind(y, math) ~ {fixed} {random}",
  score_predictor = "math ~ {fixed} + iq {random}",
  score_alone = "iq ~ {fixed} {random}",
  group_predictor = "math ~ {fixed} + climate {random}",
  group_alone = "climate ~ w",
  group_behind = c("math ~ {fixed}", "ethos ~ 1"),
  waves = "cbind(math, read) ~ {fixed} {random}",
  contextual = "y ~ {fixed} + {own} + group_mean(math, school) {random}",
  two_scores = "math ~ {fixed} + iq + memory {random}"
)

random_fixed_terms <- c("1", "x", "x + w", "x * f", "0 + f", "f + poly(w, 2)")

random_group_terms <- c(
  "", "", "+ (1 | school)", "+ (1 | school)", "+ (1 + z | school)", "+ (1 + z || school)",
  "+ (1 | school / class)", "+ (1 | school) + (1 | district)", "+ (0 + region || school)"
)

# Pupils in schools of two classes; the districts cross the schools. The standard errors of maximum
# likelihood and of weighted fits take less time with many schools.
random_pupils <- function(schools = 50) {
  school <- rep(seq_len(schools), each = 4)
  count <- length(school)
  # A school of one pupil.
  if (happens(0.3)) school[2:4] <- 2:4
  ethos <- rnorm(schools)[school]
  data <- data.frame(
    school = one_of(school, paste("school", school), school * 1e5), class = rep(1:2, count / 2),
    district = sample(rep_len(1:8, count)), region = c("north", "south")[1 + school %% 2],
    x = rnorm(count), z = rnorm(count), w = rnorm(schools)[school], f = sample(gl(2, 1, count)),
    boy = rbinom(count, 1, 0.5), w_person = runif(count, 1, 3), w_other = runif(count, 1, 3)
  )
  math <- 0.4 * data$x + 0.6 * ethos + rnorm(count, 0, 0.8)
  traits <- list(math = math, read = 0.5 * math + rnorm(count), climate = ethos)
  data$y <- one_of(1, 1, 1e-9, 1e9) * (one_of(0, 100) + math + ethos / 2 + rnorm(count))
  data$base <- rnorm(count, mean(data$y), sd(data$y) / 3)
  data$score <- 100 + 15 * (traits$read + rnorm(count, 0, 0.5))
  data$recall <- math + data$z
  data$x <- one_of(1, 1, 1e-6, 1e6) * (data$x + one_of(0, 50))
  list(data = data, traits = traits)
}

# Answers of the given `families`; all persons of a `unit` give the same.
random_answers <- function(theta, families, unit = seq_along(theta)) {
  lapply(families, function(family) {
    first <- !duplicated(unit)
    latent <- (1.2 * theta[first] + rnorm(sum(first)))[match(unit, unit[first])]
    cuts <- function(...) findInterval(latent, quantile(latent, c(...)))
    switch(family,
      binary = cuts(runif(1, 0.3, 0.7)),
      graded = one_of(identity, function(k) ordered(letters[k]))(1 + cuts(0.25, 0.5, 0.8)),
      continuous = 10 + 3 * latent
    )
  })
}

random_families <- function(prefix, count) {
  pool <- one_of("binary", "binary", "graded", c("binary", "graded", "continuous"), "continuous")
  stats::setNames(c(rep_len(pool, count)), paste0(prefix, seq_len(count)))
}

# Fixed values for the first item, in one of several units.
random_anchors <- function(families) {
  unit <- one_of(1, 0.01, 1e-6, 1e3)
  anchors <- data.frame(item = names(families)[1], a = 1.2 * unit)
  if (happens(0.3)) {
    return(anchors)
  }
  shift <- one_of(0, 5)
  switch(families[[1]],
    binary = cbind(anchors, b = shift),
    graded = cbind(anchors, kappa1 = shift - 1, kappa2 = shift, kappa3 = shift + 1.2),
    continuous = cbind(anchors, b = shift - 10)
  )
}

# The arguments of items(). A `plain` test has no terms on the item side and no fixed values.
random_item_options <- function(families, plain = FALSE) {
  names <- names(families)
  options <- list(
    columns = names, continuous = names[families == "continuous"],
    guessing = if (happens(0.2)) names[families == "binary"] else FALSE
  )
  if (plain) {
    return(options)
  }
  metric <- one_of("free", "free", "equal", "anchors")
  if (metric == "equal") options$slopes <- "equal"
  if (metric == "anchors") options$fixed <- random_anchors(families)
  options$item_data <- data.frame(item = names, load = rnorm(names), kind = seq_along(names) %% 3)
  if (happens(0.2)) options$testlets <- list(story = names[2:3])
  if (happens(0.35) && metric != "anchors" && !length(options$continuous)) {
    options$difficulty <- one_of(
      ~load, ~ (1 | item), ~ load + (1 | item), ~ (1 | kind), ~ (1 | kind) + (1 | item)
    )
  }
  if (happens(0.25)) {
    options$effects <- one_of(
      ~ load:z, ~ item:boy, ~ (0 + load | school), ~ (1 | kind:district), ~ (0 + item || district)
    )
  }
  options
}

# A test with one more anchor, `idle`, to which everyone may give the same answer or none.
with_idle_anchor <- function(options) {
  idle <- replace(options$fixed, TRUE, NA)
  idle[c("item", "a")] <- list("idle", options$fixed$a)
  options$fixed[setdiff("b", names(idle))] <- NA
  idle$b <- c(stats::na.omit(c(options$fixed[["kappa2"]], options$fixed$b %% 10, 0)))[1]
  options$fixed <- rbind(options$fixed, idle)
  options$item_data <- rbind(options$item_data, data.frame(item = "idle", load = 0, kind = 1))
  options$columns <- c(options$columns, "idle")
  options
}

# Beside letters, shared thresholds cannot give the numbers a fifth category.
reversed_answers <- function(x, beside_letters) {
  if (is.factor(x)) {
    return(ordered(x, rev(levels(x))))
  }
  if (beside_letters && all(x %in% c(0, 1, NA))) 1 - x else 5 - x
}

awkward_name <- "r 2, [100%] {x}"

# Adds the answers to `data`, and the arguments of each trait's items() as `tests`.
with_random_tests <- function(model, traits) {
  is_shared <- model$structure %in% c("exploratory", "group_behind", "waves")
  families <- list(
    math = random_families("m", 6), read = random_families("r", 4),
    climate = random_families("s", 4)
  )
  second <- if (model$structure == "exploratory") traits$read else traits$math
  answers <- c(
    random_answers(traits$math, families$math[1:3]), random_answers(second, families$math[4:6]),
    random_answers(traits$read, families$read)
  )
  if (happens(0.4)) answers <- lapply(answers, function(x) replace(x, runif(x) < 0.1, NA))
  if (happens(0.2)) answers <- lapply(answers, replace, 3, NA)
  of_schools <- random_answers(traits$climate, families$climate, model$data$school)
  model$data <- cbind(model$data, answers, of_schools)
  tests <- Map(random_item_options, families, c(is_shared, TRUE, TRUE))
  tests$climate$level <- "school"
  if (length(tests$math$fixed) && happens(0.6)) {
    model$data$idle <- one_of(NA, 0, 1)
    tests$math <- with_idle_anchor(tests$math)
  }
  if (happens(0.25)) {
    tests$math$reverse <- "m4"
    model$data$m4 <- reversed_answers(model$data$m4, any(vapply(answers, is.factor, TRUE)))
  }
  if (happens(0.2)) {
    names(model$data)[names(model$data) == "r2"] <- awkward_name
    tests$read <- rapply(tests$read, \(x) sub("r2", awkward_name, x), "character", how = "replace")
  }
  if (model$structure == "exploratory") tests$read <- tests$math
  if (model$structure == "correlated" && happens(0.5)) {
    tests$read$columns <- c(tests$read$columns, "m6")
  }
  tests$ethos <- c(tests$math, level = "school")
  with_random_scoring(replace(model, "tests", list(tests[names(tests) %in% model$symbols])))
}

# Gives the tests their link and the model of their ordinal items. A binary item may become letters.
with_random_scoring <- function(model) {
  scoring <- c(
    one_of(list(link = "probit"), list(link = "logit"), list(family = "partial_credit")),
    if (happens(0.4)) list(thresholds = "shared")
  )
  is_keyed <- setequal(stats::na.omit(model$data$m3), 0:1) && happens(0.5)
  if (is_keyed) model$data$m3 <- ifelse(model$data$m3 == 1, "B", c("A", "C", "D"))
  model$tests <- lapply(model$tests, function(test) {
    if (length(scoring$family) && length(test$fixed)) {
      names(test$fixed) <- sub("kappa", "delta", names(test$fixed))
    }
    c(test, scoring, if (is_keyed && "m3" %in% test$columns) list(key = c(m3 = "B")))
  })
  model
}

# Lets the slopes of `math` and the level-1 SDs vary. Shrinkage needs a posterior without weights.
with_random_moderation <- function(model) {
  if (model$structure == "exploratory") {
    return(model)
  }
  if (model$structure != "group_alone" && happens(0.3)) model$variance <- one_of(~z, ~ z + w)
  if (length(model$tests$math) && happens(0.4)) with_random_slopes(model) else model
}

with_random_slopes <- function(model) {
  kinds <- c(~ I(item == "m2"):boy, ~ I(item %in% c("m2", "m5")):z)
  if (!model$weighted) kinds <- c(kinds, ~ (1 | item:region), ~ (0 + boy | item))
  model$tests$math$discrimination <- sample(kinds, 1)[[1]]
  if (model$method == "mcmc" && !model$weighted && happens(0.4)) {
    model$tests$math[c("discrimination", "shrinkage")] <- list(~ item:boy, TRUE)
  }
  model
}

# `read` becomes a second wave of `math`, at which each person has their neighbour's answers.
with_second_wave <- function(model) {
  first <- model$tests$math$columns
  model$data[paste0(first, "_2")] <- model$data[c(nrow(model$data), 2:nrow(model$data) - 1), first]
  model$tests$read <- replace(model$tests$math, "columns", list(paste0(first, "_2")))
  model$tests$read$item_names <- first
  model
}

# Gives some persons a second row, with the answers of another to `math`. Numbers may be stacked.
with_long_layout <- function(model) {
  data <- cbind(model$data, pupil = seq_len(nrow(model$data)))
  names <- intersect(model$tests$math$columns, names(data))
  again <- data[1:80, ]
  again[names] <- data[2:81, names]
  model$data <- cbind(rbind(data, again), attempt = rep(1:2, c(nrow(data), 80)))
  model$long <- list(person = "pupil")
  if (length(names) && all(vapply(data[names], is.numeric, TRUE)) && happens(0.7)) {
    model$data <- in_rows(model$data, names, "answer")
    model$long <- c(model$long, item = "item", response = "answer")
  }
  model
}

random_formulas <- function(structure) {
  text <- random_structures[[structure]]
  text <- sub("{fixed}", sample(random_fixed_terms, 1), text, fixed = TRUE)
  text <- sub("{offset}", one_of("", "+ offset(base)"), text, fixed = TRUE)
  if (structure == "contextual") {
    text <- sub("{own}", one_of("math", "I(math - group_mean(math, school))"), text, fixed = TRUE)
  }
  text <- sub("{random}", sample(random_group_terms, 1), text, fixed = TRUE)
  lapply(text, stats::as.formula, env = globalenv())
}

random_latent <- function(model) {
  latent <- lapply(model$tests, function(options) {
    if (!length(c(options$difficulty, options$effects, options$discrimination))) {
      options$item_data <- NULL
    }
    do.call("items", options)
  })
  if ("iq" %in% model$symbols) latent$iq <- true_score("score", 56)
  if ("memory" %in% model$symbols) {
    latent$memory <- true_score("recall", 0.2, error_covariance = c(iq = 1.5))
  }
  latent
}

random_call <- function(model) {
  list(
    formula = model$formulas, data = model$data, latent = random_latent(model),
    method = model$method, long = model$long, missing = NA, variance = model[["variance"]],
    missing_covariates = if (model$imputed) "impute" else "drop",
    weights = if (model$weighted) "w_person",
    variance_by = if (model$structure != "group_alone" && happens(0.15)) "f",
    priors = mlirt_priors(if (model$method == "mcmc" && happens(0.2)) "fox2007" else "default"),
    scaling = one_of(NULL, NULL, "latent", "items", "first"),
    chains = sample(2, 1), warmup = 60, draws = 60, seed = sample(1e6, 1)
  )
}

random_classic_model <- function() {
  S <- rbinom(4, 1, c(0.7, 0.4, 0.5, 0.4))
  study <- simmlirtdata(120, 5, one_of(2, 3), rep(6, 20), S)
  terms <- c("1", if (any(S[2:4] > 0)) "x", if (any(S[1:2] > 0)) "(1 | group)")
  formula <- stats::reformulate(terms, "theta")
  list(
    structure = "classic", interface = "estmlirt", method = "mcmc", weighted = FALSE,
    imputed = FALSE, formulas = list(formula), symbols = all.vars(formula),
    data = as.data.frame(study$Y), tests = list(theta = list(columns = colnames(study$Y))),
    arguments = c(study[c("Y", "S", "nll", "X", "XF", "W")], list(
      XG = 200, design = sample(0:1, 1), scaling1 = sample(3, 1), warmup = 60, seed = sample(1e6, 1)
    ))
  )
}

# Structures, methods and interfaces take turns, so that a short run meets each of them.
random_model <- function(seed) {
  withr::local_seed(seed)
  structures <- c(names(random_structures), "classic")
  structure <- structures[1 + seed %% length(structures)]
  if (structure == "classic") {
    return(random_classic_model())
  }
  # Each round of the structures gives maximum likelihood to others.
  round <- (seed - 1) %/% length(structures)
  formulas <- random_formulas(structure)
  pupils <- random_pupils()
  model <- with_random_tests(traits = pupils$traits, list(
    seed = seed, structure = structure, formulas = formulas,
    symbols = unlist(lapply(formulas, all.vars)), data = pupils$data,
    method = if ((seed + round) %% 4 == 0) "sem" else "mcmc",
    interface = if (seed %% 5 == 0) "mlirt_by" else "mlirt"
  ))
  has_gaps <- "x" %in% model$symbols && happens(0.4)
  if (has_gaps) model$data$x[sample(nrow(model$data), 6)] <- NA
  model$imputed <- has_gaps && happens(0.6)
  model$weighted <- happens(0.15) && can_be_weighted(model)
  if (structure == "waves") model <- with_second_wave(model)
  model <- with_random_moderation(model)
  if (seed %% 3 == 0) model <- with_long_layout(model)
  with_random_extras(replace(model, "arguments", list(random_call(model))))
}

# Starting values, one coefficient's prior, and the schools' weights.
with_random_extras <- function(model) {
  outcome <- all.vars(model$formulas[[1]][[2]])[1]
  labels <- attr(stats::terms(model$formulas[[1]]), "term.labels")
  if (has_anchors(model)) model$arguments$scaling <- NULL
  if ("w" %in% labels && !outcome %in% c("y", "iq")) {
    name <- paste0("gamma[", outcome, "~w]")
    if (happens(0.4)) model$arguments$start <- stats::setNames(0, name)
    if (happens(0.4) && model$method == "mcmc") {
      model$arguments$priors <- mlirt_priors(coefficients = stats::setNames(list(c(0, 1e3)), name))
    }
  }
  if (model$weighted && "school" %in% model$symbols && model$interface == "mlirt") {
    model$data$w_school <- model$arguments$data$w_school <- 1 + 2 * (model$data$w > 0)
    model$arguments$weights <- one_of(
      "w_person", c(final = "w_person", school = "w_school"),
      c(within = "w_person", school = "w_school")
    )
  }
  model
}

# Fixed thresholds link the trait to another scale.
has_anchors <- function(model) length(setdiff(names(model$tests$math$fixed), c("item", "a"))) > 0

# For a long hunt, set MLIRT_RANDOM_MODELS to the number of models, each of which then gets every
# call and every check, and MLIRT_RANDOM_SEED to the first seed.
is_hunt <- function() nzchar(Sys.getenv("MLIRT_RANDOM_MODELS"))

random_seeds <- function() {
  as.integer(Sys.getenv("MLIRT_RANDOM_SEED", "1")) - 1 +
    seq_len(as.integer(Sys.getenv("MLIRT_RANDOM_MODELS", length(random_structures) + 1)))
}

# The first model with a formula of which `holds(model)` is true, and in a hunt all such models.
random_models_that <- function(holds, all = is_hunt()) {
  is_wanted <- function(model) model$structure != "classic" && holds(model)
  found <- if (all) Filter(is_wanted, lapply(random_seeds(), random_model))
  seed <- random_seeds()[1]
  while (!length(found)) {
    found <- Filter(is_wanted, list(random_model(seed)))
    seed <- seed + 1
  }
  found
}

# The terms of one of the arguments of items(), over all tests, as text.
item_side_text <- function(model, argument) {
  unlist(lapply(model$tests, function(test) lapply(as.list(test[[argument]])[-1], deparse1)))
}

has_bar <- function(text) any(grepl("|", text, fixed = TRUE))

has_testlets <- function(model) length(model$tests$math$testlets) > 0

has_random_item_side <- function(model) {
  sides <- c("difficulty", "effects", "discrimination")
  has_testlets(model) || has_bar(unlist(lapply(sides, item_side_text, model = model)))
}

can_be_weighted <- function(model) {
  !has_random_item_side(model) && !any(c("district", "ethos", "memory") %in% model$symbols)
}

# The fit; for mlirt_by(), the list of one fit.
fit_random_model <- function(model) {
  arguments <- model$arguments
  if (model$interface == "mlirt_by" && model$weighted) arguments$replicates <- "w_other"
  if (model$interface == "mlirt_by" && !model$weighted) {
    arguments$data$country <- "one"
    arguments$by <- "country"
  }
  do.call(model$interface, arguments)
}
