# What is kept of a call that Ctrl-C or an error has stopped.

# `run` is what interrupted_fit() returns, after `form` has given it the class of the call's result.
# `call` is the state of the innermost keeping_work().
interrupted <- new.env(parent = emptyenv())

# Evaluates a part of a call that fits a model. After Ctrl-C, interrupted_fit() has what this call
# has reached, which may be nothing, and never the run of an earlier call.
keeping_work <- function(code, form = identity) {
  outer <- interrupted$call
  interrupted$call <- call <- list2env(list(form = form))
  on.exit(if (length(call$finished)) keep_run(call$finished))
  on.exit(interrupted$call <- outer, add = TRUE)
  withCallingHandlers(interrupt = function(condition) interrupted$run <- NULL, {
    force(code)
    # A Ctrl-C that is pending comes in here, and not just after the return.
    Sys.sleep(0)
  })
  call$finished <- NULL
  code
}

# Tells keeping_work() of a run that has all its draws and its estimate.
note_finished <- function(run) {
  call <- interrupted$call
  if (!is.null(call)) call$finished <- run
  run
}

keep_run <- function(run) {
  suspendInterrupts({
    interrupted$run <- run
    interrupted$form <- if (draw_count(run) > 0) interrupted$call$form
  })
  inform(
    "Stopped after ", counted(draw_count(run), "draw"), " per chain. ",
    "interrupted_fit() returns them, and extend() continues from there."
  )
}
