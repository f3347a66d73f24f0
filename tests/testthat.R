library(testthat)
library(mlirt)

test_check("mlirt")
