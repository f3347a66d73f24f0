# What must not matter, on models and formulas drawn at random. MLIRT_CASES asks for more of them.
cases <- function(usual) seq_len(as.integer(Sys.getenv("MLIRT_CASES", usual)))

maybe <- function(x, chance = 0.5) if (runif(1) < chance) x
one_of <- function(...) list(...)[[sample(...length(), 1)]]

# Each case is a function of what may change: the anchors' origin and unit.
random_case <- function() {
  terms <- c(
    "1", sample(c("x", "z", "w", "f", "g", "z:girl + z + girl", "poly(z, 2)", "scale(x):f + f"), 2),
    maybe(one_of("(1 | school)", "(1 + x | school)", "(1 | school) + (1 | school:g)"), 0.8)
  )
  if (any(grepl("^poly", terms))) terms <- setdiff(terms, c("z", "z:girl + z + girl"))
  if (any(grepl("^scale", terms))) terms <- setdiff(terms, "x")
  formulas <- c(reformulate(terms, "math"), maybe(y ~ math + z, 0.3))
  anchored <- runif(1) < 0.5
  measure <- c(
    list(columns), maybe(list(guessing = "b3"), 0.2), maybe(list(thresholds = "shared"), 0.3),
    one_of(list(link = "probit"), list(link = "logit"), list(family = "partial_credit")),
    maybe(list(key = c(b4 = 1, b5 = 1)), 0.3),
    maybe(list(testlets = list(t = c("b4", "b5"))), 0.2),
    maybe(list(effects = ~ I(item == "g2"):girl), 0.2)
  )
  options <- c(maybe(list(variance_by = "g"), 0.2), maybe(list(missing_covariates = "impute"), 0.3))
  measure <- c(measure, maybe(list(discrimination = ~ I(item %in% c("b3", "g2")):z), 0.3))
  options <- c(options, maybe(list(variance = ~z), 0.3))
  list(terms = terms, anchored = anchored, fit = function(data, origin = 0, unit = 1, ...) {
    a <- c(1.2, 0.8) / unit
    fixed <- if (anchored) data.frame(item = c("b1", "b2"), a = a, b = c(-0.4, 0.3) + a * origin)
    test <- do.call(items, c(measure, list(fixed = fixed)))
    do.call(quietly, c(list(data, formulas, test, ...), options))
  })
}

gappy <- transform(varied, w = replace(w, 1:15, NA), b1 = replace(b1, 1:20 * 7, NA))

test_that("the order of columns, units, spellings of ids and R's options leave the draws alone", {
  for (seed in cases(10)) {
    case <- withr::with_seed(seed, random_case())
    fit <- case$fit(gappy)
    expected <- scores(fit)
    expect_identical(draws_matrix(case$fit(rev(gappy))), draws_matrix(fit))
    for (spell in c(function(id) paste0("\u00e9cole ", 99 - id), function(id) factor(id * 1e5))) {
      expect_same_draws(case$fit(transform(gappy, school = spell(school))), fit)
    }
    moved <- transform(gappy, z = 1e4 + 1e3 * z, w = 1e-6 * w, y = 500 + 100 * y)
    if (!any(grepl("z:girl", case$terms))) {
      expect_equal(scores(case$fit(moved)), expected, tolerance = 1e-3)
    }
    if (case$anchored) {
      found <- scores(case$fit(gappy, 500, 100))
      expect_equal((found$math - 500) / 100, expected$math, tolerance = 1e-3)
    }
    readings <- function(x) list(tidy(x), item_table(x), ranef(x), scored(x, gappy[16:18, ]))
    odd <- list(OutDec = ",", scipen = -9, digits = 3, na.action = "na.fail")
    expect_identical(withr::with_options(odd, readings(case$fit(gappy))), readings(fit))
  }
})

test_that("a shuffled row per response gives the draws of a column per item", {
  rows <- in_rows(cbind(gappy, id = 1:300), columns)
  for (seed in cases(10)) {
    case <- withr::with_seed(seed, random_case())
    fit <- case$fit(rows, long = list(person = "id", item = "item", response = "score"))
    expect_identical(draws_matrix(fit), draws_matrix(case$fit(gappy)))
  }
})

test_that("the order of rows and of levels leaves the posterior alone", {
  for (seed in cases(3)) {
    case <- withr::with_seed(seed, random_case())
    order <- withr::with_seed(seed, sample(300))
    shuffled <- transform(gappy, f = factor(f, c("c", "a", "b")), g = factor(g, c("v", "u")))
    long <- function(data) scores(case$fit(data, warmup = 300, draws = 1500))
    expected <- long(gappy)[order, ]
    distance <- (long(shuffled[order, ])$math - expected$math) / expected$math_sd
    # With some 100 effective draws, two runs differ by 0.14 posterior SDs.
    expect_lt(sqrt(mean(distance^2, na.rm = TRUE)), 0.2)
  }
})

test_that("a fitted person's prediction does not depend on the other rows, or on the process", {
  fits <- lapply(cases(8), function(seed) withr::with_seed(seed, random_case())$fit(gappy))
  for (fit in fits) {
    rows <- c(250, 17, 101)
    # A testlet's effects are drawn, so its models agree only up to Monte Carlo error.
    is_exact <- !"testlet" %in% fit$spec$parameters$kind
    expect_equal(
      scored(fit, droplevels(gappy[rows, ]))$math, scored(fit, gappy)$math[rows],
      tolerance = if (is_exact) 1e-6 else 0.05
    )
  }
  skip_if_not_installed("callr")
  skip_on_cran()
  read <- function(fits, data) {
    lapply(fits, function(x) list(mlirt::tidy(x), suppressMessages(predict(x, data, draws = 4))))
  }
  path <- withr::local_tempfile()
  saveRDS(fits, path)
  environment(read) <- globalenv()
  elsewhere <- callr::r(function(read, path, data) {
    loadNamespace("mlirt")
    read(readRDS(path), data)
  }, list(read, path, gappy[16:20, ]))
  expect_identical(elsewhere, read(fits, gappy[16:20, ]))
})

test_that("design matrices are lme4's, on generated formulas", {
  skip_if_not_installed("lme4")
  data <- transform(
    varied, o = ordered(1:300 %/% 2 %% 4), h = C(f, helmert), x = replace(x, 1:20 * 11, NA),
    old = z > 5, n = addNA(factor(replace(g, 1:30 * 9, NA)))
  )
  # One cell is empty.
  data <- data[!(data$f == "c" & data$g == "v"), ]
  k <- 2
  forms <- list(
    c("x", "scale(x)", "I(x^k)", "ifelse(is.na(x), 0, x)", "ave(x, school, FUN = seq_along)"),
    c("z", "poly(z, k)", "splines::bs(z, 3)", "cut(z, 3)", "old", "I(z - mean(z))"),
    c("f", "h", "C(f, sum)", "relevel(f, \"b\")"), c("g", "n", "factor(g)"),
    c("o", "w", "log(w + 9)")
  )
  for (seed in cases(60)) {
    withr::local_seed(seed)
    parts <- vapply(sample(forms, 4), sample, "", 1)
    fixed <- sprintf(one_of(
      "%s + %s + %s", "%s * %s + %s", "(%s + %s + %s)^2", "%s / %s + %s", "0 + %s + %s:%s",
      "%s * %s - 1 + %s", "%s + %s %%in%% %s"
    ), parts[1], parts[2], parts[3])
    random <- sprintf("(%s + %s | %s)", one_of(0, 1), parts[4], one_of("school", "school:girl"))
    formula <- reformulate(c(fixed, random), "y")
    control <- lme4::lmerControl(check.nobs.vs.nRE = "ignore")
    peer <- suppressMessages(suppressWarnings(lme4::lFormula(formula, data, control = control)))
    spec <- suppressMessages(build_spec(
      list(formula, math ~ 1), data, list(math = items(columns)), NULL, mlirt_priors()
    ))
    equation <- spec$equations[[equation_index(spec, 2)]]
    expect_identical(rownames(data)[spec$rows], rownames(peer$X))
    expect_identical(term_labels(equation$fixed$names), colnames(peer$X), label = fixed)
    expect_equal(
      unname(peer$X %*% working_coding(equation$fixed)), equation$fixed$columns, label = fixed
    )
    effects <- equation$factors[[1]]
    expect_identical(term_labels(effects$names), peer$reTrms$cnms[[1]], label = random)
    sums <- matrix(Matrix::rowSums(peer$reTrms$Zt), ncol = length(effects$names), byrow = TRUE)
    sums <- sums[match(effects$labels, levels(peer$reTrms$flist[[1]])), , drop = FALSE]
    expect_equal(unname(rowsum(effects$columns, effects$group)), sums %*% effects$coding)
  }
})
