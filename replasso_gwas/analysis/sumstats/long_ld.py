"""A warning for a mixed model's statistics from a population whose LD is long."""

import logging

import numpy as np

from replasso_gwas.analysis.finemapping.associations import Associations
from replasso_gwas.analysis.windows import Axis

log = logging.getLogger(__name__)

_MIXED_MODELS = ("GEMMA", "BOLT-LMM", "SAIGE", "fastGWA", "regenie")
_FAR_BP = 1_000_000  # Unrelated humans have next to no LD at this distance.
_PAIRS = 200  # Of variants that far apart, spread over the genome.
_LONG_R2 = 0.05  # Their median r-squared, beyond chance, in a herd, a mouse stock or inbred lines.


def check_long_ld(associations: Associations, layout: str) -> None:
    if not layout.startswith(_MIXED_MODELS):
        return
    axis = Axis(associations.places)
    first = np.linspace(0, len(axis.ascending) - 1, _PAIRS).astype(int)
    second = np.searchsorted(axis.ascending, axis.ascending[first] + _FAR_BP).clip(max=len(axis.ascending) - 1)
    is_far = np.abs(axis.ascending[second] - axis.ascending[first] - 2 * _FAR_BP) <= _FAR_BP
    if is_far.sum() < _PAIRS / 2:
        return
    pairs = axis.ordered(np.arange(len(axis.ascending)))[np.array([first[is_far], second[is_far]])]
    r2 = np.median([associations.r2(pair[:1], pair[1:]).item() for pair in pairs.T])
    if r2 - 1 / associations.matrix.n_samples > _LONG_R2:
        log.warning(
            "The statistics are a mixed model's, and LD is long here (r2 of %.2f at 1 Mb). Such z-scores do not "
            "follow the genotypes' LD, so one signal can look like several. If you have the genotypes and the trait, "
            "use --mixed instead.",
            r2,
        )
