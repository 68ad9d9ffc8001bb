# SuSiE's credible sets from sufficient statistics, with its defaults and then, if REFINE is 1, with refine = TRUE.
# Usage: Rscript susie_sets.R FOLDER N REFINE. Prints a line for each set: the trait, refine, and 0-based columns, best first.
given <- commandArgs(trailingOnly = TRUE)
# By default R scans both factors of every product for NaN.
options(matprod = "blas")
n <- as.integer(given[2])
doubles <- function(name) readBin(file.path(given[1], name), "double", file.size(file.path(given[1], name)) / 8)
R <- doubles("R.float64")
R <- matrix(R, sqrt(length(R)))
correlations <- matrix(doubles("r.float64"), nrow(R))
for (trait in seq_len(ncol(correlations))) for (refine in unique(c(FALSE, given[3] == "1"))) {
  fit <- suppressMessages(suppressWarnings(
    susieR::susie_suff_stat(XtX = (n - 1) * R, Xty = (n - 1) * correlations[, trait], yty = n - 1, n = n, refine = refine)
  ))
  for (number in seq_along(fit$sets$cs)) {
    members <- fit$sets$cs[[number]]
    cat(trait - 1, as.integer(refine), members[order(-fit$alpha[fit$sets$cs_index[number], members])] - 1, "\n")
  }
}
