# Rough estimates from which every peer starts, so that its limit goes to sampling.

trait <- function(responses) c(scale(rowMeans(scale(responses), na.rm = TRUE)))

# With unit slopes and a standard normal trait, the latent response has variance two.
thresholds <- function(responses) {
  lapply(responses, function(y) {
    sqrt(2) * stats::qnorm(unname(utils::head(cumsum(prop.table(table(y))), -1)))
  })
}
