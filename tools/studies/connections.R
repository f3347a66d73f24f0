# How often the checks of a design refuse one that is sound: on 1,000 simulated designs, and on the
# real data. Nothing is sampled.
source("tools/studies/common.R")

# Some words of each refusal that concerns the design.
refusals <- c(
  booklets = "is not linked", raters = "the values of .* fall into",
  extreme_rater = "set no limit", imputed_mean = "while it is imputed"
)

# Which of those a model meets, and whether an effect on one item is marked as unbounded.
verdict <- function(design, formula, data, latent, ...) {
  spec <- tryCatch(
    suppressWarnings(suppressMessages(
      mlirt:::build_spec(formula, data, latent, NULL, mlirt_priors(), list(...))
    )),
    mlirt_error = conditionMessage
  )
  text <- if (is.character(spec)) spec else ""
  met <- vapply(refusals, grepl, TRUE, text)
  marked <- !nzchar(text) && any(unlist(lapply(spec$sides, function(side) side$dif$is_unbounded)))
  data.frame(design, t(met), other_error = nzchar(text) && !any(met), unbounded_cell = marked)
}

# Simulated pupils, each with the answers that `is_asked` allows: a function of the pupils' table
# and the number of items.
tested <- function(is_asked) {
  pupils <- sample(c(200, 400, 1000), 1)
  count <- sample(c(12, 24), 1)
  data <- data.frame(
    school = rep(seq_len(pupils / 20), each = 20), x = stats::rnorm(pupils),
    wave = stats::rbinom(pupils, 1, 0.5)
  )
  theta <- 0.3 * data$wave + stats::rnorm(pupils / 20, 0, 0.4)[data$school] + stats::rnorm(pupils)
  answers <- simulate_answers(outer(theta, stats::rnorm(count, 0, 0.7), `-`), "q")
  answers[!is_asked(data, count)] <- NA
  cbind(data, y = theta + stats::rnorm(pupils), answers)
}

everything <- function(data, count) matrix(TRUE, nrow(data), count)

# Six blocks of items, of which each booklet has two neighbours.
rotated <- function(data, count) {
  outer(sample(6, nrow(data), TRUE), seq_len(count), `-`) %% 6 < 2
}

sparse <- function(data, count) {
  t(replicate(nrow(data), seq_len(count) %in% sample(count, 4)))
}

# A third of the items are asked at both waves.
trend <- function(data, count) {
  outer(data$wave, seq_len(count) %% 3, `!=`)
}

# Simulated essays, each marked on three criteria by the `raters` in its column.
marked <- function(raters) {
  rows <- data.frame(id = c(col(raters)), rater = factor(raters), school = c(col(raters)) %% 10)
  eta <- stats::rnorm(ncol(raters))[rows$id] + stats::rnorm(max(raters), 0, 0.5)[c(raters)]
  rows[c("q01", "q02", "q03")] <- replicate(3, findInterval(eta + stats::rnorm(eta), -1:1))
  rows
}

one_design <- function(seed) {
  set.seed(seed)
  test <- function(data, ...) list(m = items(grep("^q", names(data), value = TRUE), ...))
  of_pupils <- function(design, formula, data, ...) verdict(design, formula, data, test(data, ...))
  of_essays <- function(design, formula, raters, effects) {
    data <- marked(raters)
    verdict(design, formula, data, test(data, effects = effects), long = list(person = "id"))
  }
  essays <- sample(c(60, 150, 400), 1)
  pairs <- function() replicate(essays, sample(8, 2))
  by_wave <- ~ item:wave
  switch(1 + seed %% 10,
    of_pupils("rotated booklets", m ~ x + wave, tested(rotated)),
    of_pupils("four items each", m ~ x + (1 | school), tested(sparse)),
    of_pupils("trend", m ~ wave + (1 | school), tested(trend)),
    of_pupils("trend with drift", m ~ wave, tested(trend), effects = by_wave, shrinkage = TRUE),
    of_pupils("DIF", m ~ wave, tested(everything), effects = by_wave, shrinkage = TRUE),
    of_essays("fixed raters in random pairs", m ~ 1, pairs(), ~rater),
    of_essays("random raters in random pairs", m ~ 1, pairs(), ~ (1 | rater)),
    of_essays("one random rater each", m ~ 1, pairs()[1, , drop = FALSE], ~ (1 | rater)),
    of_essays(
      "two random raters in each school", m ~ (1 | school),
      outer(1:2, 2 * (seq_len(essays) %% 10), `+`), ~ (1 | rater)
    ),
    {
      data <- tested(everything)
      data$x[stats::runif(nrow(data)) < 0.1] <- NA
      formula <- y ~ m + x + group_mean(m, school) + (1 | school)
      verdict("group mean with an imputed covariate", formula, data, test(data), impute = TRUE)
    }
  )
}

counts <- function(table) {
  stats::aggregate(cbind(designs = 1, table[-1]), table["design"], sum)
}

if (wanted("simulated")) print(counts(replications(one_design, 1000)))

# Every scale and subscale without a grouping factor, so that only its items can link it.
if (wanted("real")) {
  shared <- function(file) {
    utils::read.csv(file.path(Sys.getenv("MLIRT_SHARED", "../shared"), "data", file))
  }
  index <- subset(shared("items.csv"), n_obs > 0 & file != "ratings")
  tables <- lapply(split(index, index$file), function(own) {
    data <- shared(paste0(own$file[1], ".csv.gz"))
    parts <- split(own$item, paste(own$scale, own$subscale))
    scales <- unique(c(split(own$item, own$scale), Filter(function(x) length(x) > 2, parts)))
    do.call(rbind, lapply(scales, function(columns) {
      verdict(own$file[1], m ~ 1, data, list(m = items(columns)))
    }))
  })
  ratings <- lapply(c(~ factor(rater), ~ (1 | rater)), function(effects) {
    latent <- list(m = items(paste0("k", 1:5), effects = effects))
    verdict("ratings", m ~ 1, shared("ratings.csv.gz"), latent, long = list(person = "pupil"))
  })
  print(counts(do.call(rbind, c(tables, ratings))))
}
