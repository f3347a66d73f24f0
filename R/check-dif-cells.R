# The cells of a side: each is one item with one coefficient that tells its respondents apart.

# A cell's effect on the score is averaged over at most this many responses.
most_in_cell <- 500

# The pieces of a side's column names that stand for something about the item. With `marks`, only
# those that say no more than which item it is.
item_pieces <- function(side, marks = FALSE) {
  recipe <- side$recipes[[1]]
  of_items <- Map(function(key, name) {
    values <- side$item_data[[key]]
    is_mark <- key == "item" || (!name %in% names(recipe$levels) && all(values %in% 0:1))
    if (length(values) && (is_mark || !marks)) {
      paste0(as_typed(name), c(recipe$levels[[name]], if (key != "item") c("", "TRUE")))
    }
  }, recipe_keys(recipe), names(recipe$kinds))
  pieces <- as.character(unlist(of_items, use.names = FALSE))
  # model.matrix() writes a letter that the locale lacks by its code, as "<U+00F6>".
  unique(c(pieces, enc2native(pieces), iconv(pieces, "UTF-8", "ASCII", sub = "Unicode")))
}

# Names that are joined by colons, without the first of each of some `pieces`.
without_pieces <- function(names, pieces) {
  padded <- paste0(":", names, ":")
  for (piece in pieces) padded <- sub(paste0(":", piece, ":"), ":", padded, fixed = TRUE)
  substring(padded, 2, nchar(padded) - 1)
}

# A term's entries as the user's columns have them, before any centring within items.
term_entries <- function(level, index) {
  term <- level$terms[[index]]
  middles <- vapply(level$items, function(item) {
    sum(item$reported$weight[item$reported$term == index & !length(term$class)])
  }, 1) * if (length(term[["scales"]])) -1 else 1
  item <- item_of_response(level)
  join_fields(lapply(term$slices, function(slice) {
    value <- slice$value + middles[item]
    rows <- which(slice$coefficient > 0 & abs(value) > 1e-9 * abs(middles[item]))
    list(row = rows, item = item[rows], coefficient = slice$coefficient[rows], value = value[rows])
  }))
}

# The entries of the side's columns that are of the items, each with its `column` and `group`.
side_entries_by_item <- function(side, spec) {
  is_by_item <- any(symbols_of(side$parts) %in% names(side$item_data))
  wanted <- which(is_by_item | without_pieces(side$names, item_pieces(side)) != side$names)
  parts <- lapply(split(wanted, side$term[wanted]), function(columns) {
    entries <- term_entries(spec$levels[[side$level]], side$term[columns[1]])
    positions <- lapply(columns, side_positions, side = side, spec = spec)
    at <- match(entries$coefficient, unlist(positions))
    entries$column <- rep(columns, lengths(positions))[at]
    entries$group <- sequence(lengths(positions))[at]
    lapply(entries, `[`, !is.na(at))
  })
  if (length(parts)) join_fields(parts)
}

# Each cell's `item`, `column` and `group`. The `step` is that of the working column which its
# effect is for, and the `responses` have their `cell`, `row` and `item`. NULL if there are no
# cells.
side_cells <- function(side, spec) {
  entries <- side_entries_by_item(side, spec)
  if (!length(entries$row)) {
    return(NULL)
  }
  counts <- pluck(spec$levels[[side$level]]$items, "responses", 1)
  shown <- match(entries$group, side$shown %||% 1)
  key <- (entries$item * length(side$names) + entries$column) * (max(shown) + 1) + shown
  cells <- lapply(split(seq_along(key), match(key, sort(unique(key)))), function(own) {
    values <- entries$value[own]
    is_whole <- length(own) == counts[entries$item[own[1]]]
    step <- natural_step(c(values, if (!is_whole && all(values == values[1])) 0))
    if (all(values == values[1])) step <- step * sign(values[1])
    if (step > 0 && step == diff(range(values))) own <- own[values == max(values)]
    if (step != 0) list(entry = evenly_spaced(own, most_in_cell), step = step)
  })
  cells <- unname(Filter(length, cells))
  if (length(cells)) {
    chosen <- lapply(cells, `[[`, "entry")
    cell <- rep(seq_along(cells), lengths(chosen))
    responses <- lapply(entries[c("row", "item")], `[`, unlist(chosen))
    c(
      lapply(entries[c("item", "column", "group")], `[`, vapply(chosen, `[`, 1L, 1)),
      list(step = pluck(cells, "step", 1), responses = c(responses, list(cell = cell)))
    )
  }
}

cell_labels <- function(side, cells, spec) {
  item <- pluck(spec$levels[[side$level]]$items, "name", "")[cells$item]
  term <- without_pieces(side$names, c(item_pieces(side, marks = TRUE), "1"))[cells$column]
  group <- NA_character_
  if (side$kind != "gamma") {
    group <- side$labels[cells$group]
    if ("item" %in% symbols_of(side$parts)) {
      for (own in split(seq_along(item), item)) {
        group[own] <- without_pieces(group[own], item[own[1]])
      }
    }
    group[!nzchar(group)] <- NA
    factor <- without_pieces(side$name, "item")
    term <- paste0(term, ifelse(nzchar(term) & nzchar(factor), " | ", ""), factor)
  }
  trait <- variable_names(spec)[side$variable]
  table <- data.frame(
    item = item, trait = trait, term = term, group = group,
    parameter = substring(side$owner, nchar(trait) + 2)
  )
  if (length(measured_traits(spec)) == 1) table$trait <- NULL
  table
}
