# How often each refusal of the data fires on clean simulated data sets, and on real ones. Models
# are built but not fitted. The parts are `simulated` and `real`.
source("tools/studies/common.R")

# Each refusal, by words that only its message has.
refusals <- c(
  direction = "run against the rest", mixed_direction = "runs with it elsewhere",
  copied_item = "gave the same response", item_code = "far from their item's others",
  fractions = "A few fractions", far_value = "far from its other values",
  alike_labels = "look alike would", empty_label = "would be a label", long_ids = "may have merged",
  codings = "has different categories", doubled_rows = "equal to another in every",
  unordered = "labels with no order", item_order = "The order of the items",
  two_values = "has only the values"
)

# The refusal that a model meets, or "none", with its message.
verdict <- function(name, formula, data, latent, missing = NULL, ...) {
  text <- tryCatch(mlirt_error = conditionMessage, suppressWarnings(suppressMessages({
    mlirt:::build_spec(formula, data, latent, missing, mlirt_priors(), list(...))
    ""
  })))
  found <- names(refusals)[vapply(refusals, grepl, TRUE, text, fixed = TRUE)]
  refusal <- c(found, if (nzchar(text)) "other" else "none")[1]
  data.frame(name, refusal, text = substr(sub("\n.*", "", text), 1, 170))
}

one_of <- function(...) list(...)[[sample.int(...length(), 1)]]

# Items of any strength, skew and number of categories, some of which are rare.
draw_items <- function(count) {
  categories <- one_of(2, 2, 3, 4, 5, 7, sample(2:5, count, TRUE))
  slopes <- one_of(stats::rlnorm(count, -0.1, 0.4), stats::runif(count, 0.1, 0.6))
  if (stats::runif(1) < 0.2) slopes[1] <- 0
  skew <- one_of(0, 0, 1.5, -1.5)
  cuts <- lapply(rep_len(categories, count) - 1, function(k) {
    sort(stats::rnorm(1, skew, 0.6) + stats::qnorm(seq_len(k) / (k + 1)) * stats::runif(1, 1, 2.2))
  })
  list(names = paste0("q", seq_len(count)), slopes = slopes, cuts = cuts, lowest = one_of(0, 1))
}

draw_answers <- function(theta, bank, prefix = "", shift = 0) {
  answers <- Map(function(slope, cuts) {
    bank$lowest + findInterval(slope * theta + shift + stats::rnorm(length(theta)), cuts)
  }, bank$slopes, bank$cuts)
  stats::setNames(as.data.frame(answers), paste0(prefix, bank$names))
}

draw_covariate <- function(count, school) {
  one_of(
    stats::rnorm(count), round(stats::rnorm(count, 50, 20)), round(stats::rlnorm(count, 10, 1.2)),
    round(stats::rlnorm(count, 2, 1)), stats::rpois(count, 0.7), stats::rnbinom(count, 0.5, mu = 2),
    sample(7:10, count, TRUE, c(1, 10, 80, 9)), sample(18:99, count, TRUE, 82:1),
    round(stats::rlnorm(max(school), 3.5, 0.6))[school], round(stats::rt(count, 3) * 10)
  )
}

draw_ids <- function(count) {
  random <- function(k) paste(sample(c(letters, LETTERS, 0:9), 3, TRUE), collapse = "")
  one_of(
    seq_len(count), sample(10 * count, count), sample(9999, count),
    sprintf("S%03d", seq_len(count)),
    paste0(seq_len(count) %/% 4, letters[seq_len(count) %% 4 + 1]),
    make.unique(vapply(seq_len(count), random, ""))
  )
}

draw_persons <- function(count) {
  school <- rep_len(seq_len(max(5, count %/% one_of(8, 25))), count)
  labels <- one_of(
    c("female", "male", "diverse"), c("A", "B", "AB"), c("Austria", "Australia", "Slovakia"),
    c("none", "some", "many"), c("urban", "suburban", "rural")
  )
  data.frame(
    id = draw_ids(count), school = draw_ids(max(school))[school], x = draw_covariate(count, school),
    kind = c(labels, sample(labels, count - 3, TRUE, c(60, 39, 1))),
    theta = stats::rnorm(count) + stats::rnorm(max(school), sd = 0.4)[school]
  )
}

in_rows <- function(data, names) {
  rows <- data[rep(seq_len(nrow(data)), length(names)), setdiff(names(data), names)]
  cbind(rows, item = rep(names, each = nrow(data)), y = unlist(data[names], use.names = FALSE))
}

by_response <- function(person = "id") list(person = person, item = "item", response = "y")
usual <- m ~ x + kind + (1 | school)

# Each kind of study makes the arguments of verdict() from some persons and items.
kinds <- list(
  plain = function(d, bank) {
    list(usual, cbind(d, draw_answers(d$theta, bank)), list(m = items(bank$names)), missing = 9)
  },
  booklets = function(d, bank) {
    answers <- draw_answers(d$theta, bank)
    answers[outer(seq_len(nrow(d)), seq_along(answers), "+") %% 3 == 0] <- NA
    list(usual, cbind(d, answers), list(m = items(bank$names)))
  },
  # The first half of the test routes each person to one of two further parts.
  adaptive = function(d, bank) {
    answers <- draw_answers(d$theta, bank)
    first <- seq_along(answers) <= length(answers) / 2
    is_high <- rank(rowSums(answers[first])) > nrow(d) / 2
    answers[!first][outer(is_high, seq_len(sum(!first)) %% 2 == 0, "==")] <- NA
    list(usual, cbind(d, answers), list(m = items(bank$names)))
  },
  two_dimensions_as_one = function(d, bank) {
    other <- draw_answers(one_of(0, 0.3) * d$theta + stats::rnorm(nrow(d)), bank, "r")
    data <- cbind(draw_answers(d$theta, bank), other)
    list(m ~ 1, data, list(m = items(names(data))))
  },
  keyed = function(d, bank) {
    raw <- lapply(draw_answers(d$theta, bank), function(y) {
      is_right <- y > stats::median(y) - 0.5 * (stats::median(y) == max(y))
      ifelse(is_right | stats::runif(nrow(d)) < 0.2, "B", sample(c("A", "C", "D"), nrow(d), TRUE))
    })
    list(usual, cbind(d, raw), list(m = items(bank$names, key = rep("B", length(raw)))))
  },
  continuous = function(d, bank) {
    scale <- one_of(function(x) round(50 + 15 * x), function(x) round(exp(2 + x / 2)), identity)
    d[bank$names] <- lapply(bank$slopes, function(a) scale(a * d$theta + stats::rnorm(nrow(d))))
    list(x ~ m, d, list(m = items(bank$names, continuous = TRUE)), family = gaussian)
  },
  repeats = function(d, bank) {
    d <- rbind(cbind(d, trial = 1), cbind(d, trial = 2))
    rows <- in_rows(cbind(d, draw_answers(d$theta, bank)), bank$names)
    list(usual, rows, list(m = items(q1:q4)), long = by_response())
  },
  raters = function(d, bank) {
    d <- rbind(cbind(d, rater = seq_len(nrow(d)) %% 5), cbind(d, rater = 5 + seq_len(nrow(d)) %% 3))
    d <- cbind(d, draw_answers(d$theta, bank, shift = stats::rnorm(8, sd = 0.5)[d$rater + 1]))
    list(usual, d, list(m = items(bank$names, effects = ~ (1 | rater))), long = list(person = "id"))
  },
  waves_in_columns = function(d, bank) {
    later <- one_of(0, 0.5, 1, 2) + stats::runif(1, 0.4, 1) * d$theta + stats::rnorm(nrow(d)) / 2
    wave <- function(prefix) items(paste0(prefix, bank$names), item_names = bank$names)
    data <- cbind(draw_answers(d$theta, bank, "a"), draw_answers(later, bank, "b"))
    list(cbind(t1, t2) ~ 1, data, list(t1 = wave("a"), t2 = wave("b")))
  },
  waves_in_rows = function(d, bank) {
    d <- merge(d, data.frame(wave = 0:3))
    theta <- d$theta + one_of(0, 0.3, 0.7) * d$wave + stats::rnorm(nrow(d)) / 2
    d <- cbind(d, draw_answers(theta, bank))[stats::runif(nrow(d)) > 0.2 * d$wave, ]
    list(m ~ wave, in_rows(d, bank$names), list(m = items()), long = by_response(c("id", "wave")))
  }
)

one_simulated <- function(seed) {
  set.seed(seed)
  kind <- seed %% length(kinds) + 1
  persons <- draw_persons(one_of(30, 60, 150, 400, 2000))
  arguments <- kinds[[kind]](persons, draw_items(one_of(5, 8, 16)))
  cbind(seed, do.call(verdict, c(names(kinds)[kind], arguments)))
}

# Every column that is no item, as a covariate or as a grouping factor beside simulated items.
each_column <- function(name, data) {
  usable <- Filter(function(x) is.atomic(x) && NCOL(x) == 1 && length(table(x)) > 1, data)
  do.call(rbind, Map(function(x, column) {
    test <- data.frame(x = c(x), simulate_answers(outer(stats::rnorm(length(x)), rep(1, 3)), "q"))
    is_id <- grepl("^(school|class|pupil|group|grp|compid|subject)$|id$", tolower(column))
    formula <- if (all(is_id | nlevels(x) > 50, anyDuplicated(x) > 0)) m ~ (1 | x) else m ~ x
    # As text, labels are held to the stricter rule.
    if (is.factor(x) && anyNA(suppressWarnings(as.numeric(levels(x))))) test$x <- as.character(x)
    verdict(paste0(name, "$", column), formula, test, list(m = items(2:4)))
  }, usable, names(usable)))
}

one_scale <- function(name, data, ..., missing = NULL, long = NULL) {
  verdict(name, m ~ 1, as.data.frame(data), list(m = items(...)), missing, long = long)
}

from <- function(package, name) {
  home <- new.env()
  utils::data(list = name, package = package, envir = home)
  home[[name]]
}

shared_verdicts <- function() {
  folder <- file.path(Sys.getenv("MLIRT_SHARED", "../shared"), "data")
  index <- utils::read.csv(file.path(folder, "items.csv"))
  index <- index[index$scale != "none", ]
  lapply(sub(".csv.gz", "", list.files(folder, "csv.gz$"), fixed = TRUE), function(file) {
    data <- utils::read.csv(file.path(folder, paste0(file, ".csv.gz")))
    scales <- split(index$item[index$file == file], index$scale[index$file == file])
    long <- if (file == "ratings") list(person = "pupil")
    rbind(
      do.call(rbind, Map(function(scale, columns) {
        one_scale(paste(file, scale), data, columns, long = long)
      }, names(scales), scales)),
      each_column(file, data[setdiff(names(data), unlist(scales))])
    )
  })
}

# The scales of a list of scoring keys, in which "-" marks a reversed item.
keyed_scales <- function(name, data, keys) {
  do.call(rbind, Map(function(scale, key) {
    columns <- sub("^-", "", key)
    one_scale(paste(name, scale), data, columns, reverse = columns[columns != key])
  }, names(keys), keys))
}

package_scales <- function() {
  sai <- from("psychTools", "sai")
  sai <- sai[!is.na(sai$id), ]
  tense <- c("tense", "upset", "worrying", "anxious", "nervous", "jittery")
  by_pattern <- function(package, name, patterns) {
    data <- from(package, name)
    lapply(patterns, function(x) one_scale(paste(name, x), data, grep(x, colnames(data))))
  }
  in_matrix <- function(name, column) {
    answers <- unclass(from("psychotools", name)[[column]])
    one_scale(name, answers, seq_len(ncol(answers)))
  }
  answers <- c(4, 4, 4, 6, 6, 3, 4, 4, 5, 2, 2, 4, 3, 2, 6, 7)
  c(
    lapply(c("bfi", "spi", "epi"), function(name) {
      keys <- getExportedValue("psychTools", paste0(name, ".keys"))
      keyed_scales(name, from("psychTools", name), keys)
    }),
    lapply(split(sai, sai$study, drop = TRUE), function(study) {
      one_scale(paste("sai", study$study[1]), study, tense, long = list(person = c("id", "time")))
    }),
    by_pattern("multilevel", "lq2002", c("LEAD[0-9]", "TSIG[0-9]", "HOSTIL[0-9]")),
    by_pattern("multilevel", "bhr2000", "^A[FP]"),
    by_pattern("psychotools", "YouthGratitude", c("gq6_[1-5]", "gac", "losd_[2-6]", "sa_", "ao_")),
    by_pattern("psychTools", "ability", "."),
    by_pattern("psychTools", "blot", "."),
    lapply(c("r2", "resp"), function(response) {
      one_scale("VerbAgg", lme4::VerbAgg, long = replace(by_response(), "response", response))
    }),
    list(
      in_matrix("MathExam14W", "solved"), in_matrix("VerbalAggression", "resp"),
      in_matrix("ConspiracistBeliefs2016", "resp"),
      one_scale("iqitems", from("psychTools", "iqitems"), 1:16, key = answers, missing = 0),
      one_scale("Holzinger", lavaan::HolzingerSwineford1939, 7:15, continuous = TRUE),
      one_scale("Democracy", lavaan::PoliticalDemocracy, 1:8, continuous = TRUE)
    )
  )
}

# Of a wide table, most columns are items that repeat each other's kind, so the first 12 will do.
package_columns <- function(package) {
  names <- utils::data(package = package)$results[, "Item"]
  lapply(names[!grepl("[ (]|dictionary", names)], function(name) {
    data <- from(package, name)
    if (is.data.frame(data) && nrow(data) >= 30) each_column(name, utils::head(as.list(data), 12))
  })
}

report <- function(verdicts) {
  print(table(factor(verdicts$refusal, c("none", names(refusals), "other"))))
  print(verdicts[verdicts$refusal != "none", ], right = FALSE, row.names = FALSE)
}

options(width = 250)
if (wanted("simulated")) report(replications(one_simulated, 1000))
if (wanted("real")) {
  set.seed(1)
  packages <- c("psychTools", "psychotools", "multilevel", "lme4", "lavaan")
  columns <- unlist(lapply(packages, package_columns), recursive = FALSE)
  report(do.call(rbind, c(shared_verdicts(), package_scales(), columns)))
}
