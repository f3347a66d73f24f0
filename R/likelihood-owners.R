# What belongs to each of the sets of persons that are left out in turn. An `owner` is the number of
# such a set, and zero marks what several share.

# `group` has each person's set. Returns the owner of each of the `atoms` of likelihood-laplace.R
# and of each of the shared `unknowns`, and the owners of `parameters`.
#
# A unit of a level has an owner if all its persons do, and an unknown if all the units that depend
# on it do. Effects with a joint prior have one only together, so that an owner's atoms make up a
# density of its data and its unknowns, given all else.
find_owners <- function(spec, state, group) {
  unknowns <- list_unknowns(spec)
  blocks <- normal_blocks(spec, state, unknowns)
  first <- first_atoms(spec, blocks)
  frame <- list(spec = spec, unknowns = unknowns, first = first)
  # A plain model's responses, which may be very many, depend on no shared unknown.
  if (!is_plain_model(spec)) frame$measured <- answering_levels(spec)
  links <- atom_links(frame, state, blocks)
  by_level <- lapply(spec$levels, function(level) {
    if (length(level$group)) sole_owner(group, level$group, level$units) else numeric(level$units)
  })
  atoms <- unlist(by_level)
  of_level <- links$atom <= length(atoms)
  by_use <- sole_owner(atoms[links$atom[of_level]], links$unknown[of_level], unknowns$count, NA)
  of_priors <- sole_owner(by_use[links$unknown[!of_level]], links$atom[!of_level], first$count)
  atoms <- c(atoms, of_priors[-seq_along(atoms)])
  of_variances <- Map(function(block, before) {
    sole_owner(atoms[before + seq_along(block$class)], block$class, max(block$class))
  }, blocks, first$blocks)
  of_coefficients <- lapply(spec$equations, function(equation) {
    designs <- Filter(length, list(equation$fixed, equation$dispersion))
    lapply(designs, function(x) coefficient_owners(x$columns, by_level[[equation$level]]))
  })
  list(
    atoms = atoms,
    unknowns = sole_owner(atoms[links$atom], links$unknown, unknowns$count)[unknowns$shared],
    parameters = sort(setdiff(unlist(c(of_variances, of_coefficients)), 0))
  )
}

# For each of `count` things, the owner that all its parts have, or zero. `thing` says whose each
# part is. A part whose owner is NA does not count, and a thing without parts gets `none`.
sole_owner <- function(owner, thing, count, none = 0) {
  thing <- thing[!is.na(owner)]
  owner <- owner[!is.na(owner)]
  result <- replace(rep(none, count), thing, owner)
  replace(result, thing[result[thing] != owner], 0)
}

# The owners without whose rows a design loses rank: their block of the hat matrix has an
# eigenvalue of one.
coefficient_owners <- function(columns, owner) {
  parts <- qr(cbind(1, columns))
  basis <- qr.Q(parts)[, seq_len(parts$rank), drop = FALSE]
  rows <- split(seq_along(owner), owner)
  rows <- rows[c(rowsum(rowSums(basis^2), owner)) > 1 - 1e-8]
  is_needed <- vapply(
    rows, function(owned) norm(basis[owned, , drop = FALSE], "2") > 1 - 1e-8, TRUE
  )
  as.numeric(names(rows)[is_needed])
}
