"""Compare a cohort's allele frequencies with the training data's, which another ancestry may honestly differ from.

On the scale arcsin(2p - 1), drift and sampling add a variance that does not depend on p: about twice Fst, and one
over the number of alleles called.
"""

import logging

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import examples

log = logging.getLogger(__name__)

_LEAST_DRIFT = 0.002  # Two samples of one population differ this much, as the training data is a sample too.
_OUTLYING = 4.0  # In standard deviations.
_FAR_FST = 0.2  # Above that between any two continents.
_CLEAR_SLOPE, _LOG_ODDS_OF_MIRRORING = 0.7, 10.0


def are_outlying(training: Floats, cohort: Floats, called: Ints, is_trusted: Bools) -> Bools:
    """Mark the frequencies that are much further from the training data's than those of the trusted variants are."""
    squares = (np.arcsin(2 * cohort.clip(0, 1) - 1) - np.arcsin(2 * training.clip(0, 1) - 1)) ** 2
    usual = squares[is_trusted & np.isfinite(squares)]
    variance = np.maximum(usual.mean() if len(usual) else 0.0, _LEAST_DRIFT + 1 / np.maximum(2 * called, 1))
    return np.asarray(squares > _OUTLYING**2 * variance)


def warn_if_mirrored(matches: pd.DataFrame) -> None:
    """Warn where the frequencies are 1 - p, in all the genotypes or on some chromosomes, as those may be files.

    In any population p is the expected frequency, so the slope on p - 1/2 is near 1, or near -1 if mirrored.
    """
    known = matches[matches["cohort_eaf"].notna() & ~matches["strand_ambiguous"]]
    x, y = known["eaf"] - 0.5, known["cohort_eaf"] - 0.5
    # Of a frequency near one half, and as if the samples were inbred.
    variance = (_FAR_FST + 1 / known["n_called"]) / 4
    terms = pd.DataFrame({"xy": x * y, "xx": x * x, "log_odds": -2 * x * y / variance})
    sums = terms.groupby(known["chrom"], sort=False).sum()

    each, whole = _are_mirrored(sums), _are_mirrored(sums.sum().to_frame().T)[0]
    # Between subspecies the slope can be near 0, and then any one chromosome's can be negative.
    rest = sums[~each].sum()
    if not (whole or (each.any() and rest["xy"] > _CLEAR_SLOPE * rest["xx"])):
        return
    where = "" if whole else f" on chromosome {examples(sums.index[each])}"
    log.warning(
        "The allele frequencies%s mirror those of the training data, so the score counts the wrong alleles. The two "
        "allele columns were probably exchanged without the calls. Compare eaf with cohort_eaf in matches.tsv, and "
        "convert the genotypes again from their source.",
        where,
    )


def _are_mirrored(sums: pd.DataFrame) -> Bools:
    return ((sums["xy"] < -_CLEAR_SLOPE * sums["xx"]) & (sums["log_odds"] > _LOG_ODDS_OF_MIRRORING)).to_numpy()
