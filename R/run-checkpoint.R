# A checkpoint file is a line with its format version and checksum, and then the serialised state
# of a run. It holds no data, only their fingerprint.

checkpoint_signature <- "mlirt checkpoint"
checkpoint_fields <- c("settings", "working", "snapshots", "seconds")

check_checkpoint_path <- function(path) {
  if (!is_string(path)) abort("`checkpoint` must be the path of one file.")
  path <- path.expand(path)
  if (dir.exists(path)) abort("`checkpoint` must be a file, but ", path, " is a folder.")
  if (!dir.exists(dirname(path)) || file.access(dirname(path), 2) != 0) {
    abort(
      "`checkpoint` must be in a folder that can be written to, but ", dirname(path), " is not."
    )
  }
  path
}

fingerprint <- function(spec) {
  model <- engine_model(spec)
  codings <- lapply(spec$equations, function(equation) equation$fixed$coding)
  parts <- c(
    unlist(model$levels, recursive = FALSE), model[-1],
    list(spec$parameters$name, spec$rows, codings)
  )
  hash_of(vapply(parts, hash_of, "", USE.NAMES = FALSE))
}

open_checkpoint <- function(path, run) {
  if (!is.null(path)) {
    list2env(list(path = path, fingerprint = fingerprint(run$spec), due = -Inf, failing = FALSE))
  }
}

refuse_checkpoint <- function(path, ...) {
  abort(
    "The `checkpoint` ", path, " ", ..., ". It is left untouched: remove it or give another path."
  )
}

read_checkpoint <- function(path) {
  header <- tryCatch(
    rawToChar(readBin(path, "raw", checkpoint_header_size)),
    error = function(error) "", warning = function(warning) ""
  )
  if (!grepl(paste0("^", checkpoint_signature, " [0-9]{4} "), header, useBytes = TRUE)) {
    refuse_checkpoint(path, "is damaged, unreadable or not a checkpoint")
  }
  format <- as.integer(sub("^[a-z ]+([0-9]{4}).*", "\\1", header, useBytes = TRUE))
  if (format > format_version) refuse_checkpoint(path, "comes from a newer version of mlirt")
  connection <- file(path, "rb")
  on.exit(close(connection))
  readBin(connection, "raw", checkpoint_header_size)
  payload <- readBin(connection, "raw", file.size(path))
  if (!identical(header, checkpoint_header(payload, format))) refuse_checkpoint(path, "is damaged")
  unserialize(payload)
}

checkpoint_header <- function(payload, format = format_version) {
  sprintf("%s %04d %s\n", checkpoint_signature, format, cli::hash_raw_md5(payload))
}

checkpoint_header_size <- nchar(checkpoint_signature) + 39

check_belongs <- function(saved, checkpoint, run, draws) {
  if (!identical(saved$fingerprint, checkpoint$fingerprint)) {
    refuse_checkpoint(checkpoint$path, "belongs to other data, or to another model or priors")
  }
  if (!identical(saved$settings$method, run$settings$method)) {
    refuse_checkpoint(checkpoint$path, "was run with another `method`")
  }
  given <- c(
    "chains", if (!isFALSE(run$settings$warmup_given)) "warmup", if (run$settings$seed_given) "seed"
  )
  for (name in given) {
    if (saved$settings[[name]] != run$settings[[name]]) {
      refuse_checkpoint(checkpoint$path, "was run with `", name, " = ", saved$settings[[name]], "`")
    }
  }
  if (!is.null(draws) && draw_count(saved) > draws) {
    refuse_checkpoint(
      checkpoint$path, "has ", draw_count(saved), " draws, more than were asked for"
    )
  }
}

# The run as far as the checkpoint has brought it.
resume_checkpoint <- function(checkpoint, run, draws) {
  if (is.null(checkpoint) || !file.exists(checkpoint$path)) {
    return(run)
  }
  saved <- read_checkpoint(checkpoint$path)
  check_belongs(saved, checkpoint, run, draws)
  if (sweep_count(saved) < sweep_count(run)) {
    return(run)
  }
  inform("Resuming from ", checkpoint$path, " after ", counted(sweep_count(saved), "sweep"), ".")
  saved$settings$estimator <- run$settings$estimator
  replace(run, checkpoint_fields, saved[checkpoint_fields])
}

# The old file is replaced only by a complete new one.
write_atomically <- function(header, payload, path) {
  partial <- paste0(path, ".partial")
  on.exit(unlink(partial))
  connection <- file(partial, "wb", raw = TRUE)
  tryCatch(
    for (bytes in list(charToRaw(header), payload)) writeBin(bytes, connection),
    finally = close(connection)
  )
  if (!identical(file.size(partial), as.numeric(nchar(header) + length(payload)))) {
    stop("the disk took only part of the file")
  }
  if (!file.rename(partial, path)) stop("the file could not be replaced")
}

# Writes every half second, or less often if writing would take over a tenth of the time.
# A failure is reported once and does not stop the run.
save_checkpoint <- function(checkpoint, driver, force = FALSE) {
  if (is.null(checkpoint) || (!force && now() < checkpoint$due)) {
    return(invisible())
  }
  started <- now()
  state <- c(current_run(driver)[checkpoint_fields], fingerprint = checkpoint$fingerprint)
  payload <- serialize(state, NULL)
  problem <- NULL
  withCallingHandlers(
    tryCatch(
      write_atomically(checkpoint_header(payload), payload, checkpoint$path),
      error = function(error) problem <<- problem %||% conditionMessage(error)
    ),
    warning = function(warning) {
      problem <<- problem %||% conditionMessage(warning)
      invokeRestart("muffleWarning")
    }
  )
  if (!is.null(problem) && !checkpoint$failing) {
    warn(
      "The `checkpoint` ", checkpoint$path, " could not be written (", problem,
      "). The run goes on."
    )
  }
  checkpoint$failing <- !is.null(problem)
  checkpoint$due <- now() + max(0.5, 10 * (now() - started))
}

# The specification that `build(earlier_rules)` makes, under the rules that the checkpoint suits.
spec_for_checkpoint <- function(path, build) {
  spec <- build(FALSE)
  saved <- if (length(path) && file.exists(path)) read_checkpoint(path)$fingerprint
  if (is.null(saved) || identical(saved, fingerprint(spec))) {
    return(spec)
  }
  earlier <- or_null(build(TRUE))
  if (is.null(earlier) || !identical(saved, fingerprint(earlier))) {
    return(spec)
  }
  note <- paste(
    "The `checkpoint` was begun by a release that read this model's anchors or terms in another",
    "way, and the run goes on in that way. For the corrected results, start again without it;",
    "see news(package = \"mlirt\")."
  )
  warn(note)
  add_notes(earlier, note)
}
