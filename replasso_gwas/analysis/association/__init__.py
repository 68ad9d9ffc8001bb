"""The marginal tests: each variant alone, given the covariates.

`scan.scan_variants` is the one pass that filters and tests. It takes a `score_test` of every variant, a
`likelihood_ratio` test of the strongest, and with --hwe a `hardy_weinberg` test. `tails` turns statistics into
-log10 p, and `inflation` says whether there are more small p-values than a sound study could give.
`saddlepoint` gives tails where the residuals are not normal. `variant_quality` checks the leads and picks, and
`duplicates` the samples.
"""
