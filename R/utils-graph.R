# The connected parts of a graph.

# Entry k says that the member `a[k]` meets the member `b[k]` of another kind, as an item meets a
# person; both are positive whole numbers. For each entry, the number of the set that chains of such
# meetings connect. Sets are numbered as they first appear.
connected_sets <- function(a, b) {
  a <- as.integer(a)
  partner <- integer(max(0, b))
  partner[b] <- a
  root <- seq_len(max(0, a))
  # Each member of the second kind joins all that it meets to the last of them.
  links <- unique(a - 1 + length(root) * (partner[b] - 1))
  from <- links %% length(root) + 1
  to <- links %/% length(root) + 1
  while (any(apart <- from != to)) {
    low <- pmin(from[apart], to[apart])
    high <- pmax(from[apart], to[apart])
    # The last assignment holds, so each root joins the lowest one that it meets.
    falling <- order(low, decreasing = TRUE)
    root[high[falling]] <- low[falling]
    while (any(root[root] != root)) root <- root[root]
    from <- root[low]
    to <- root[high]
  }
  match(root, unique(root[unique(a)]))[a]
}
