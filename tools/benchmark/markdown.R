# Prints Markdown. Rows appear as they are measured, so a long run shows its progress.

heading <- function(text) cat("\n## ", text, "\n", sep = "")

paragraph <- function(...) writeLines(c("", strwrap(paste(...), 100)))

number <- function(x) {
  vapply(x, function(value) {
    if (is.na(value)) {
      return("")
    }
    rounded <- if (abs(value) >= 100) round(value) else signif(value, 3)
    format(rounded, big.mark = ",", scientific = FALSE)
  }, "")
}

code <- function(text) sprintf("`%s`", text)

row <- function(...) {
  cells <- lapply(list(...), function(cell) if (is.numeric(cell)) number(cell) else cell)
  escaped <- gsub("|", "\\|", unlist(cells), fixed = TRUE)
  cat("| ", paste(escaped, collapse = " | "), " |\n", sep = "")
}

header <- function(...) {
  cat("\n")
  row(...)
  cat(strrep("|---", length(c(...))), "|\n", sep = "")
}

spread <- function(x) {
  if (length(x) == 1) {
    return(number(x))
  }
  sprintf("%s (%s to %s)", number(stats::median(x)), number(min(x)), number(max(x)))
}
