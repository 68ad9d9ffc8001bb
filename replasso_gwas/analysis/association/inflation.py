"""Whether genomic inflation is more than a sound study could have."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.windows import places_of
from replasso_gwas.arrays import Ints
from replasso_gwas.study.people.study import Study

log = logging.getLogger(__name__)

_STRETCH_BP = 100_000  # About the reach of human LD.
_STRETCHES_IN_GENOME = 60_000  # The independent segments over which a heritability is spread.
_FEWEST_STRETCHES = 200  # Fewer can give any inflation.
_INFLATION_SE = 2.33  # The standard error of the genomic inflation of one null test.
_PLAIN_ADVICE = "Give --mixed, or for structure alone --pcs 10."


def plausible_inflation(places: Ints, n_unplaced: int, n_samples: int, n_cases: int | None) -> float:
    """The most that chance and a fully heritable, polygenic trait could give. A few regions could give any."""
    stretches = len(pd.unique(places // _STRETCH_BP)) + n_unplaced
    if stretches < _FEWEST_STRETCHES:
        return np.inf
    effective = n_samples if n_cases is None else 4 * n_cases * (n_samples - n_cases) / n_samples
    return (1.05 + effective / _STRETCHES_IN_GENOME) * (1 + 3 * _INFLATION_SE / np.sqrt(stretches))


def inflation_advice(study: Study) -> str:
    """Say what is left to try, given how the study already allows for relatives and structure."""
    related, pcs = study.relatedness, study.footprint.pcs
    if related is None:
        return "Principal components do not allow for relatives, so give --mixed." if pcs else _PLAIN_ADVICE
    if not related.fits_genotypes:
        return "First mend the --kinship file, which does not fit the genotypes. Check the order of its samples."
    if related.genome:
        return "Look for batches or sites that differ in both trait and genotyping, and give them as covariates."
    if related.memory.is_dense or pcs:
        return "Check that the --kinship file is from the whole genome, and has the right order or IDs."
    return "A sparse --kinship holds only close relatives, so add --pcs 10 for ancestry, or check the matrix."


def check_inflation(inflation: float, variants: pd.DataFrame, summary: dict[str, Any], advice: str) -> float | None:
    """Warns above the plausible limit, and returns it if there is one. `summary` has the sample's size."""
    unplaced = int((variants["pos"] == 0).sum())
    # An event is worth about four samples of a balanced case-control study.
    size = min(summary["n_samples"], 4 * summary.get("n_events", np.inf))
    limit = plausible_inflation(places_of(variants), unplaced, size, summary["n_cases"])
    if np.isinf(limit):
        log.info("Genomic inflation has no meaning here, as the variants cover only a few regions")
    elif inflation > limit:
        log.warning(
            "Genomic inflation is %.2f, where polygenicity and chance explain at most about %.2f in a sample of this "
            "size. Population structure or relatedness is the likely cause, and then many of these signals and picks "
            "are false. %s",
            inflation,
            limit,
            advice,
        )
    return float(limit) if np.isfinite(limit) else None
