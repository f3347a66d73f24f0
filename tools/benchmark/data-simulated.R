# A simulated assessment in the shape of a PISA cycle: 180 binary items in 18 clusters, three
# clusters to a booklet, and 25 pupils to a school.
draw <- module("tools/benchmark/draw.R")

items_per_pupil <- 30

assessment <- function(pupils) {
  withr::local_seed(1)
  school <- (seq_len(pupils) - 1L) %/% 25L + 1L
  booklet <- sample.int(18, pupils, replace = TRUE)
  female <- stats::rbinom(pupils, 1, 0.5)
  escs <- stats::rnorm(pupils)
  math <- 0.3 * escs - 0.1 * female + stats::rnorm(max(school), sd = 0.55)[school] +
    stats::rnorm(pupils, sd = 0.78)
  responses <- lapply(rep(1:18, each = 10), function(cluster) {
    takers <- which((cluster - booklet) %% 18 %in% c(0, 1, 3))
    eta <- stats::rlnorm(1, -0.2, 0.3) * math[takers] - stats::rnorm(1, sd = 0.7)
    replace(rep(NA_integer_, pupils), takers, stats::rnorm(length(takers)) < eta)
  })
  names(responses) <- sprintf("item%03d", seq_along(responses))
  list(
    data = data.frame(school, female, escs, responses),
    latent = list(math = list(columns = names(responses))),
    formula = math ~ female + escs + (1 | school)
  )
}

# The same shape with three domains of 60 items, of which a booklet holds two.
# Their residuals correlate at 0.8 within schools and at 0.9 between them.
domains <- function(pupils, covariates = 100) {
  withr::local_seed(1)
  school <- (seq_len(pupils) - 1L) %/% 25L + 1L
  booklet <- sample.int(18, pupils, replace = TRUE)
  traits <- 0.5 * draw$correlated(max(school), 3, 0.9)[school, ] +
    0.7 * draw$correlated(pupils, 3, 0.8)
  background <- draw$columns("x", covariates, function(k) stats::rnorm(pupils))
  for (k in seq_len(covariates)) {
    traits <- traits + outer(background[[k]], 0.4 / k * stats::runif(3, 0.8, 1.2))
  }
  names <- c("math", "read", "science")
  tests <- lapply(1:3, function(domain) {
    draw$columns(names[domain], 60, function(k) {
      cluster <- 3 * ((k - 1) %/% 10) + domain
      takers <- which((cluster - booklet) %% 18 %in% c(0, 1, 3))
      replace(rep(NA_integer_, pupils), takers, draw$item(traits[takers, domain]))
    })
  })
  list(
    data = data.frame(school, background, tests),
    latent = stats::setNames(lapply(tests, function(test) list(columns = names(test))), names),
    formula = stats::reformulate(
      c(names(background), "(1 | school)"), quote(cbind(math, read, science))
    )
  )
}

# One country's main survey. Each of three domains has 100 items in five clusters, and a booklet
# three clusters of two domains. One item in five gives partial credit.
# The weights vary within and between schools.
operational <- function(schools = 250, covariates = 300) {
  withr::local_seed(1)
  school <- rep(seq_len(schools), each = 24)
  pupils <- length(school)
  booklet <- sample.int(15, pupils, replace = TRUE)
  background <- draw$columns("x", covariates, function(k) stats::rnorm(pupils))
  slopes <- 0.4 / seq_len(covariates) * matrix(stats::runif(3 * covariates, 0.8, 1.2), covariates)
  traits <- 0.5 * draw$correlated(schools, 3, 0.9)[school, ] +
    0.7 * draw$correlated(pupils, 3, 0.8) + as.matrix(background) %*% slopes
  names <- c("math", "read", "science")
  tests <- lapply(1:3, function(domain) {
    draw$columns(names[domain], 100, function(k) {
      takers <- which((3 * ((k - 1) %/% 20) + domain - booklet) %% 15 %in% c(0, 1, 3))
      trait <- traits[takers, domain]
      score <- if (k %% 5 == 0) draw$credited_item(trait) else draw$item(trait, link = "logit")
      replace(rep(NA_integer_, pupils), takers, score)
    })
  })
  list(
    data = data.frame(
      school, background, tests, w_school = stats::rlnorm(schools, 0, 0.4)[school],
      w_pupil = stats::rlnorm(pupils, 0, 0.2)
    ),
    latent = stats::setNames(lapply(tests, function(test) {
      list(columns = names(test), family = "partial_credit")
    }), names),
    formula = stats::reformulate(
      c(names(background), "(1 | school)"), quote(cbind(math, read, science))
    ),
    options = list(weights = c(within = "w_pupil", school = "w_school"))
  )
}
