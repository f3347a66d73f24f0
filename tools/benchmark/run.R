# Runs one section of tools/bench, from the project's root.
source("tools/peers/module.R")
section <- commandArgs(trailingOnly = TRUE)
# Loading a namespace is not part of any timing.
invisible(lapply(c("mlirt", "posterior"), loadNamespace))
module(sprintf("tools/benchmark/section-%s.R", section))$run()
