# Loads a file into an environment of its own, so that every use names where it comes from.
module <- function(path) {
  definitions <- new.env(parent = globalenv())
  sys.source(path, definitions)
  definitions
}
