# Regenerates tests/testthat/peers/converted.rds: tables of item parameters as mirt and TAM print
# them, each with the chances of every category that those packages give at a few trait values.
# It needs both packages, and does not use mlirt. The responses are simulated.
# Usage, from the project's root: Rscript tools/peers/converted.R
set.seed(1)
theta <- c(-1.3, 0.2, 1.6)
trait <- stats::rnorm(1500)
answers <- function(categories) {
  scores <- sapply(categories, function(count) {
    latent <- stats::runif(1, 1, 2) * trait + stats::rlogis(1500) + stats::rnorm(1, sd = 0.4)
    findInterval(latent, seq_len(count - 1) - count / 2)
  })
  `colnames<-`(scores, paste0("q", seq_along(categories)))
}
mixed <- answers(c(2, 2, 3, 4, 3))
rated <- answers(rep(4, 4))

# `chances` has a matrix for each item, with a row for each value of the trait.
from_mirt <- function(data, types, irt = FALSE, family = NULL, model = 1) {
  fit <- mirt::mirt(data, model, types, verbose = FALSE)
  points <- if (model == 1) cbind(theta) else cbind(theta, rev(theta))
  list(
    parameters = lapply(mirt::coef(fit, simplify = TRUE, IRTpars = irt), unclass), from = "mirt",
    family = family, traits = if (model > 1) c("first", "second"), points = points,
    chances = lapply(colnames(data), \(item) mirt::probtrace(mirt::extract.item(fit, item), points))
  )
}

from_tam <- function(fit, table) {
  nodes <- match(-1:1 * 1.2, round(fit$theta[, 1], 6))
  list(
    parameters = fit[[table]], from = "TAM", points = fit$theta[nodes, , drop = FALSE],
    chances = lapply(seq_len(nrow(fit$item)), function(item) {
      t(fit$rprobs[item, seq_len(1 + max(fit$resp[, item])), nodes])
    })
  )
}

types <- c("3PL", "2PL", "gpcm", "gpcm", "graded")
credit <- TAM::tam.mml.2pl(mixed, irtmodel = "GPCM", verbose = FALSE, control = list(conv = 1e-7))
rating <- TAM::tam.mml(rated, irtmodel = "RSM", verbose = FALSE, control = list(conv = 1e-7))
cases <- list(
  intercepts = from_mirt(mixed, types),
  locations = from_mirt(mixed, types, TRUE, rep(c("partial_credit", "graded"), c(4, 1))),
  rasch = from_mirt(mixed, "Rasch"),
  rsm = from_mirt(rated, "rsm", family = "partial_credit"),
  gpcm_irt = from_mirt(rated, "gpcmIRT", family = "partial_credit"),
  two_dimensions = from_mirt(cbind(mixed, r = rated[, 1]), c(types, "gpcm"), model = 2),
  tam_item = from_tam(credit, "item"),
  tam_item_irt = from_tam(credit, "item_irt"),
  tam_rating = from_tam(rating, "item")
)
saveRDS(cases, file.path("tests", "testthat", "peers", "converted.rds"), version = 2)
