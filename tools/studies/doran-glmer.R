# Fits the four models of Doran and others (2007) with glmer, and stores the estimates that the
# tests compare with. Variances are in the order of mlirt's parameters. Takes some minutes.
source("tests/testthat/helper-models.R")
utils::data("lq2002", package = "multilevel")

long <- data.frame(
  value = unlist(lq2002[doran_items$item]), subj = seq_len(nrow(lq2002)), COMPID = lq2002$COMPID,
  doran_items[rep(seq_len(nrow(doran_items)), each = nrow(lq2002)), ]
)
long$dichot <- ifelse(long$itype == "hostility", long$value <= 1, long$value >= 4)
models <- list(
  fm1 = c("(1 | subj)", "(1 | COMPID)", "(1 | item)"),
  fm2 = c("(1 | subj)", "(1 | item)", "(0 + itype | COMPID)"),
  fm3 = c("(1 | subj)", "(1 | item)", "(1 | COMPID:itype)"),
  fm3a = c("(1 | subj)", "(1 | COMPID)", "(1 | item)", "(1 | COMPID:itype)")
)
estimates <- Map(function(name, random) {
  fit <- lme4::glmer(stats::reformulate(c("0", "itype", random), "dichot"), long, stats::binomial)
  message(name, ": log-likelihood ", round(stats::logLik(fit), 1))
  variances <- unlist(lapply(lme4::VarCorr(fit)[gsub(".*\\| |\\)", "", random)], function(x) {
    x[upper.tri(x, diag = TRUE)]
  }))
  data.frame(
    model = name, term = c(names(lme4::fixef(fit)), names(variances)),
    estimate = signif(c(lme4::fixef(fit), variances), 5),
    error = signif(c(sqrt(diag(as.matrix(stats::vcov(fit)))), NA * variances), 5)
  )
}, names(models), models)
utils::write.csv(do.call(rbind, estimates), "tests/testthat/peers/doran.csv", row.names = FALSE)
