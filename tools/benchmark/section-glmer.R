# The default call beside lme4's Laplace fit of a Rasch model.
settings <- module("tools/benchmark/settings.R")
markdown <- module("tools/benchmark/markdown.R")
measure <- module("tools/benchmark/measure.R")
shared <- module("tools/benchmark/data-shared.R")

# glmer needs over a minute for Doran's model, so it fits that one once.
comparisons <- list(
  austria = list(
    formula = y ~ 0 + item + female + hisei + migra + (1 | person) + (1 | school),
    repeats = settings$repeats, model = "mlirt two-parameter probit, glmer Rasch"
  ),
  rasch = list(
    formula = y ~ 0 + item + female + hisei + migra + (1 | person) + (1 | school),
    repeats = settings$repeats, model = "the Rasch model of austria in both; mlirt by stochastic EM"
  ),
  doran = list(
    formula = y ~ 0 + itype + (1 | person) + (0 + itype | COMPID) + (1 | item),
    repeats = 1, model = "Doran's fm2 on lq2002 in both"
  )
)

row_per_response <- function(case) {
  set <- case$latent[[1]]
  long <- expand.grid(person = seq_len(nrow(case$data)), item = set$columns)
  long$y <- unlist(case$data[set$columns], use.names = FALSE)
  long <- cbind(long, case$data[long$person, setdiff(names(case$data), set$columns)])
  if (is.null(set$item_data)) long else merge(long, set$item_data, by = "item")
}

compare <- function(name) {
  comparison <- comparisons[[name]]
  by_em <- name == "rasch"
  case <- shared$case(if (by_em) "austria" else name)
  if (by_em) case$latent[[1]][c("link", "slopes")] <- list("logit", "equal")
  long <- row_per_response(case)
  glmer <- lme4::glmer
  ours <- list()
  theirs <- list()
  # Taking turns spreads any drift of the machine over both.
  for (turn in seq_len(settings$repeats)) {
    ours[[turn]] <- measure$fit(case, method = if (by_em) "sem" else "mcmc", seed = turn)
    if (turn <= comparison$repeats) {
      theirs[[turn]] <- measure$timed(
        suppressWarnings(glmer(comparison$formula, long, stats::binomial))
      )
    }
  }
  wall <- vapply(ours, `[[`, 0, "wall")
  their_wall <- vapply(theirs, `[[`, 0, "wall")
  complaints <- theirs[[1]]$value@optinfo$conv$lme4$messages
  converged <- vapply(ours, function(run) {
    if (by_em) {
      mlirt::glance(run$value)$converged
    } else {
      startsWith(measure$convergence(run$value), "yes")
    }
  }, NA)
  markdown$row(
    name, comparison$model, markdown$spread(wall), markdown$spread(their_wall),
    stats::median(their_wall) / stats::median(wall),
    sprintf("%d of %d", sum(converged), length(wall)),
    if (length(complaints)) gsub("\\s+", " ", complaints[1]) else "none"
  )
}

run <- function() {
  markdown$heading("The default call and glmer")
  if (!shared$available()) {
    return(invisible())
  }
  markdown$paragraph(
    "Wall seconds at each program's defaults: median (range). mlirt uses every core and a new",
    "seed each time; glmer uses one core, and reshaping the data for it does not count."
  )
  markdown$header(
    "Data", "Model", "mlirt", "glmer", "glmer / mlirt", "mlirt converged", "glmer's warning"
  )
  for (name in settings$chosen(names(comparisons))) compare(name)
}
