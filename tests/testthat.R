library(testthat)
library(mlirt)

# Some tests start two threads or two workers, which is all that CRAN allows at once.
if (!identical(Sys.getenv("NOT_CRAN"), "true")) Sys.setenv(TESTTHAT_PARALLEL = "false")

test_check("mlirt")
