# The benchmark's cases on the data sets of the shared folder and of the multilevel package.
settings <- module("tools/benchmark/settings.R")
markdown <- module("tools/benchmark/markdown.R")
reference_file <- function(name) file.path(settings$shared, "reference", name)
found <- file.exists(reference_file("cases.R")) && dir.exists(file.path(settings$shared, "data"))
reference <- if (found) module(reference_file("cases.R"))

# Says so in the report when the folder is absent.
available <- function() {
  if (!found) markdown$paragraph("Skipped: set `MLIRT_SHARED` to the folder with the data sets.")
  found
}

reference_posterior <- function(name) utils::read.csv(reference_file(paste0(name, ".csv")))

new_case <- function(data, sets, formula) {
  list(data = data, latent = lapply(sets, function(set) list(columns = set)), formula = formula)
}

# Doran, Bates, Bliese and Dowling (2007): favourable answers, by item type and company.
doran <- function(soldiers) {
  item <- grep("^(LEAD|TSIG|HOSTIL)[0-9]+$", names(soldiers), value = TRUE)
  itype <- factor(sub("[0-9]+$", "", item))
  soldiers[item] <- Map(function(y, type) {
    as.integer(if (type == "HOSTIL") y <= 1 else y >= 4)
  }, soldiers[item], itype)
  list(data = soldiers, formula = theta ~ 1, latent = list(theta = list(
    columns = item, link = "logit", slopes = "equal", item_data = data.frame(item, itype),
    difficulty = ~ 0 + itype + (1 | item), effects = ~ (0 + itype | COMPID)
  )))
}

case <- function(name) {
  study <- function(file, scales, formula) {
    sets <- sapply(scales, reference$scale_items,
      shared = settings$shared, study = file, simplify = FALSE
    )
    data <- reference$answered(reference$read_study(settings$shared, file), unlist(sets))
    new_case(data, sets, formula)
  }
  short_scale <- function(items) {
    new_case(reference$soldiers(), list(theta = items), theta ~ 1 + (1 | COMPID))
  }
  switch(name,
    hostility = short_scale(sprintf("HOSTIL%02d", 1:5)),
    task_significance = short_scale(sprintf("TSIG%02d", 1:3)),
    doran = doran(reference$soldiers()),
    classes = study("timss2011_aut_g4", "math", math ~ female + (1 | school / class)),
    countries = study("pisa2009_12countries", "read", read ~ female + (1 | country / school)),
    domains = study(
      "pisa2012_deu", c("math", "read", "scie"), cbind(math, read, scie) ~ female + (1 | school)
    ),
    do.call(new_case, reference$reference_cases(settings$shared)[[name]]())
  )
}
