"""Choosing one model on the RepLasso path. Its variants are the picks.

`choice` sets the penalty and the point at which to stop, by --p-enter, --n-snps or --lambda, and `cross_validation`
does so by held-out deviance. `resampling` has the folds and the half-samples of --stability. `proxies` finds the
variants in LD with each pick, and `cautions` warns of loci with no pick. `neighbours` has the pairs of --theta-ld.
"""
