# Compiles the Stan programs of this folder.

# Compiling takes about a minute, so the result is kept under the checksum of its source.
compile <- function(name) {
  # rstan cannot load a program a second time in one session.
  if (is.null(loaded[[name]])) loaded[[name]] <- load_program(name)
  loaded[[name]]
}

loaded <- new.env()

load_program <- function(name) {
  source_file <- file.path("tools", "peers", paste0(name, ".stan"))
  checksum <- tools::md5sum(source_file)
  cache <- file.path(".build", "stan", sprintf("%s-%s.rds", name, checksum))
  if (!file.exists(cache)) {
    # Debian's BH package holds no headers: they are the system's.
    boost <- if (!nzchar(system.file("include", "boost", package = "BH"))) "/usr/include"
    model <- rstan::stan_model(source_file, boost_lib = boost)
    dir.create(dirname(cache), recursive = TRUE, showWarnings = FALSE)
    saveRDS(model, cache)
    return(model)
  }
  readRDS(cache)
}
