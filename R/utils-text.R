# Text, numbers as text, and code as text.

# Text of unknown encoding is UTF-8 if it can be read as such, and Latin-1 otherwise.
as_utf8 <- function(x) {
  x <- as.character(x)
  unmarked <- Encoding(x) != "latin1"
  valid <- validUTF8(x)
  if (any(unmarked & !valid)) Encoding(x[unmarked & !valid]) <- "latin1"
  if (any(unmarked & valid)) Encoding(x[unmarked & valid]) <- "UTF-8"
  enc2utf8(x)
}

# Trimmed text, in which a blank is missing.
clean_text <- function(x) {
  distinct <- unique(x)
  cleaned <- trimws(as_utf8(distinct), whitespace = "[\\h\\v\ufeff]")
  cleaned[!nzchar(cleaned)] <- NA
  cleaned[match(x, distinct)]
}

# The number that each text spells, and NA where it spells none.
parse_numbers <- function(text) {
  text <- chartr("\u2212", "-", text)
  decimal <- grepl("^[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?$", text)
  values <- as.numeric(as.logical(text))
  values[decimal] <- as.numeric(text[decimal])
  values
}

number_labels <- function(values) {
  trimws(formatC(values, format = "fg", digits = 15))
}

# Names as the user typed them, without the backticks that deparsing adds.
as_typed <- function(x) {
  if (is.language(x)) x <- if (is.name(x)) as.character(x) else deparse1(x)
  gsub("`", "", as_utf8(x), fixed = TRUE)
}

is_call_to <- function(x, names) {
  is.call(x) && is.name(x[[1]]) && as.character(x[[1]]) %in% names
}

fill_names <- function(given, defaults) {
  if (is.null(given)) defaults else ifelse(is.na(given) | !nzchar(given), defaults, as_utf8(given))
}

# A saved formula would take along everything in the frame where it was written.
without_environment <- function(formula) {
  environment(formula) <- globalenv()
  formula
}

# A value or a call as one line of code that can be pasted.
as_code <- function(x) {
  lines <- deparse(x, width.cutoff = 500, backtick = TRUE, control = c("niceNames", "keepNA"))
  paste(trimws(lines), collapse = " ")
}

# Within a message, each piece of code stands on a line of its own.
code_lines <- function(...) {
  paste0(paste0("\n  ", c(...), collapse = ""), "\n")
}
