# Lints all R code, with mlirt installed. The shared helpers are defined first, because lintr
# looks at one file at a time.
library(mlirt)
for (file in c(Sys.glob("tests/testthat/helper-*.R"), "tools/studies/common.R")) source(file)
lints <- c(lintr::lint_package(), lintr::lint_dir("tools"))
for (lint in lints) print(lint)
quit(status = as.integer(length(lints) > 0))
