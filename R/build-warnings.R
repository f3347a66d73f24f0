# Warnings about data that can be fitted, but probably not as the user means.

# contrary_items() among a trait's items whose slopes have a given sign, by their positions in
# `items`.
contrary_in_test <- function(items, by_item) {
  judged <- which(!pluck(items, "signed", TRUE))
  slopes <- vapply(items[judged], function(item) item$fixed[1], 1)
  falling <- judged[which(slopes < 0)]
  by_item[falling] <- lapply(by_item[falling], function(x) replace(x, "score", list(-x$score)))
  verdict <- contrary_items(by_item[judged], pluck(items[judged], "name", ""), !is.na(slopes))
  replace(verdict, "contrary", list(judged[verdict$contrary]))
}

# The whole argument of items() that turns the items at these positions from how they are now.
reverse_argument <- function(items, turned) {
  reversed <- xor(pluck(items, "reversed", TRUE), seq_along(items) %in% turned)
  names <- encodeString(pluck(items[reversed], "name", ""), quote = "\"")
  paste0("reverse = ", if (length(names)) paste0("c(", listing(names, Inf), ")") else "NULL")
}

contrary_warning <- function(items, by_item, trait) {
  verdict <- contrary_in_test(items, by_item)
  if (!length(verdict$contrary)) {
    return(NULL)
  }
  if (all(lengths(lapply(items[verdict$contrary], `[[`, "key")) > 0)) {
    return(paste0(
      "Running against the rest of the scale: ", quoted(pluck(items[verdict$contrary], "name", "")),
      ". Check the `key`."
    ))
  }
  argument <- reverse_argument(items, verdict$contrary)
  paste0(
    "Running against the rest of the scale: ", quoted(pluck(items[verdict$contrary], "name", "")),
    ". A discrimination cannot change its sign, so such an item adds nothing or distorts the ",
    "trait. ",
    if (verdict$tie) {
      paste0(
        "About as many items run each way, so reversing the opposite set would do too; the ",
        "choice decides which end of the trait is high. "
      )
    },
    # By default R prints only the first 1,000 bytes of a warning.
    if (nchar(argument, "bytes") > 400) "The notes of summary() have this warning in full. ",
    "Check the key, and set `reverse =` for the items of `", trait, "` to: ", argument
  )
}

data_warnings <- function(spec) {
  unique(unlist(lapply(measured_traits(spec), function(variable) {
    index <- level_of_test(spec, variable)
    level <- spec$levels[[index]]
    in_test <- items_of_trait(level, variable)
    by_item <- responses_by_item(level)[in_test]
    contrary_warning(level$items[in_test], by_item, spec$variables[[variable]]$name)
  })))
}
