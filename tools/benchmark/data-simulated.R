# A simulated assessment in the shape of a PISA cycle: 180 binary items in 18 clusters, three
# clusters to a booklet, and 25 pupils to a school.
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
