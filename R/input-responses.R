# All items of a test: the observed responses alone, item after item.

read_responses <- function(table, measure, rows, missing) {
  codes <- check_missing_codes(missing)
  read <- Map(
    function(name, position) read_item(table$get(position), name, rows, codes),
    measure$columns, find_columns(table, measure$columns)
  )
  notes <- c(recoding_notes(read), check_codes(read, codes$trust_values))
  categories <- vapply(read, function(item) length(item$values), 1L)
  notes <- c(
    notes,
    items_note("Dropped, having no response", names(read)[categories == 0]),
    items_note("Dropped, being constant", names(read)[categories == 1])
  )
  if (sum(categories > 1) < 2) {
    abort(
      "A trait needs at least two items that vary, but has ", sum(categories > 1), ". ",
      paste(notes, collapse = " ")
    )
  }
  read <- read[categories > 1]
  reversed <- names(read) %in% measure$reverse
  read <- Map(place_on_scale, read, list(usual_scales(read)), reversed)
  part <- function(name) unname(lapply(read, `[[`, name))
  list(
    items = list(
      names = names(read),
      labels = part("labels"),
      positions = part("positions"),
      counts = lengths(part("person")),
      reversed = reversed
    ),
    responses = list(
      person = unlist(part("person")),
      category = unlist(lapply(part("category"), function(category) as.raw(category - 1L)))
    ),
    notes = c(notes, items_note("Reversed", names(read)[reversed]), unchosen_note(read))
  )
}

# The items' sets of values, the most common first; of equally common ones, the longest.
usual_scales <- function(read) {
  sets <- lapply(Filter(function(item) is.null(item$declared), read), `[[`, "values")
  distinct <- unique(sets)
  utils::head(distinct[order(-tabulate(match(sets, distinct)), -lengths(distinct))], 20)
}

items_note <- function(what, names) {
  if (length(names)) paste0(what, ": ", quoted(names, Inf), ".")
}

recoding_notes <- function(read) {
  from_text <- names(read)[vapply(read, `[[`, TRUE, "from_text")]
  coded <- sum(vapply(read, `[[`, 1L, "coded_missing"))
  c(
    if (length(from_text)) {
      paste0("Labels read as numbers and ordered by value: ", quoted(from_text), ".")
    },
    if (coded > 0) paste0("Treated as missing, by their code: ", counted(coded, "response"), ".")
  )
}

unchosen_note <- function(read) {
  unchosen <- Filter(length, lapply(read, `[[`, "unchosen"))
  if (length(unchosen)) {
    cases <- paste0("`", names(unchosen), "` (", vapply(unchosen, listing, ""), ")")
    paste0("Fitted without the categories that nobody chose: ", listing(cases, Inf), ".")
  }
}

# The persons and the categories, from zero, of each item.
responses_by_item <- function(spec) {
  counts <- spec$items$counts
  Map(function(end, count) {
    own <- (end - count + 1):end
    list(person = spec$responses$person[own], category = as.integer(spec$responses$category[own]))
  }, cumsum(as.numeric(counts)), counts)
}
