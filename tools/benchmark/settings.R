# The environment variables that tools/bench documents.

positive <- function(name, default) {
  value <- suppressWarnings(as.numeric(Sys.getenv(name, default)))
  if (!isTRUE(value > 0)) stop(name, " must be a positive number.", call. = FALSE)
  value
}

shared <- Sys.getenv("MLIRT_SHARED", "../shared")
limit <- positive("MLIRT_BENCH_LIMIT", 120)
repeats <- ceiling(positive("MLIRT_BENCH_REPEATS", 5))
size <- positive("MLIRT_BENCH_SIZE", 1)

chosen <- function(names, what = "CASES") {
  wanted <- scan(text = Sys.getenv(paste0("MLIRT_BENCH_", what)), what = "", quiet = TRUE)
  if (length(wanted)) intersect(names, wanted) else names
}
