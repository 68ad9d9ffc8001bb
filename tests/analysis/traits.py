"""Draw a trait for a toy study, and run it."""

import numpy as np


def run(toy, y, **options):
    return toy.run(bed=toy.write_fileset("edited"), pheno=toy.table("y.txt", y=y), **options)


def cases(rng, log_odds, share):
    liability = log_odds + rng.logistic(size=len(log_odds))
    return (liability > np.quantile(liability, 1 - share)) * 1
