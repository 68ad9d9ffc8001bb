"""Warnings of what could mislead in a result."""

import logging

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.scan import Scan
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import counted, examples
from replasso_gwas.settings.analysis import ChoiceSettings
from replasso_gwas.solver.penalty import UNGROUPED, Penalty
from replasso_gwas.study.study import Study

log = logging.getLogger(__name__)

# From this r-squared with an earlier pick, a pick is redundant.
REDUNDANT = 0.5
# A variant is held back by the covariates if they leave less than this share of its variance.
HIDDEN = 0.9
# Below this gain, a neighbour in strong LD soon enters anyway.
WEAK_GAIN = 0.25
# With fewer minor alleles than this expected in the smaller class, a score's far tail is not normal.
_FEW_ALLELES = 20
# About the reach of human LD, and the number of independent stretches that a heritability is spread over.
_STRETCH, _STRETCHES_IN_GENOME = 100_000, 60_000
_FEWEST_STRETCHES = 200
# The standard error of the genomic inflation of one null test.
_INFLATION_SE = 2.33


def plausible_inflation(places: Ints, n_unplaced: int, n_samples: int, n_cases: int | None) -> float:
    """The most that chance and a fully heritable, polygenic trait could give. A few regions could give any."""
    stretches = len(pd.unique(places // _STRETCH)) + n_unplaced
    if stretches < _FEWEST_STRETCHES:
        return np.inf
    effective = n_samples if n_cases is None else 4 * n_cases * (n_samples - n_cases) / n_samples
    return (1.05 + effective / _STRETCHES_IN_GENOME) * (1 + 3 * _INFLATION_SE / np.sqrt(stretches))


def check_inflation(inflation: float, plausible: float, mend: str) -> None:
    if inflation > plausible:
        log.warning(
            "Genomic inflation is %.2f, where polygenicity and chance explain at most about %.2f in a sample of this "
            "size. Population structure or relatedness is the likely cause, and then many of these signals and picks "
            "are false. %s",
            inflation,
            plausible,
            mend,
        )


def check_redundancy(genes: pd.Series, penalty: Penalty, picks: Ints, r2: Floats) -> None:
    """Warn of genes whose weights rose too little to keep a redundant pick out. `r2` is between the picks."""
    groups = penalty.groups[picks]
    repeats = np.tril((r2 >= REDUNDANT) & (groups[:, None] == groups), -1).any(axis=1) & (groups != UNGROUPED)
    weak = [group for group in dict.fromkeys(groups[repeats].tolist()) if 0 < penalty.gains[group] < WEAK_GAIN]
    if weak:
        log.warning(
            "RepLasso made redundant picks (r2 of %g or more) in %s, such as %s, where a pick raises the other "
            "variants' weights by only %.2g. --theta-step %g makes the gain the same in every gene.",
            REDUNDANT,
            counted(len(weak), "gene"),
            genes.iloc[weak[0]],
            penalty.gains[weak[0]],
            WEAK_GAIN,
        )


def check_unpicked(variants: pd.DataFrame, missed: Ints, left: Floats) -> None:
    """`missed` has the top variants of significant loci that lack a pick, and `left` the share of each one's variance
    that the covariates leave."""
    is_hidden = left < HIDDEN
    for which, cause in (
        (
            is_hidden,
            "The covariates explain part of their variance, which the penalty holds against them; "
            "--scale adjusted undoes that",
        ),
        (~is_hidden, "They fall short of the penalty, although their tests pass"),
    ):
        if which.any():
            log.warning(
                "RepLasso picked nothing in %d significant %s, around %s. %s.",
                which.sum(),
                "locus" if which.sum() == 1 else "loci",
                examples(variants["variant_id"].iloc[missed[which]]),
                cause,
            )


def check_tails(choice: ChoiceSettings, study: Study, scan: Scan) -> None:
    if study.n_cases is None or choice.n_snps or choice.lambda_ or choice.cv:
        return
    assert scan.matrix.moments is not None
    mean = scan.matrix.moments.mean
    fewer = min(study.n_cases, len(study.y) - study.n_cases)
    rare = int((fewer * np.minimum(mean, 2 - mean) < _FEW_ALLELES).sum())
    if rare and 4 * fewer < len(study.y):
        log.warning(
            "With only %d in the smaller of cases and controls, %s rare variants may enter more often than --p-enter "
            "says. "
            "Check their p_marginal, or give --maf %.2g.",
            fewer,
            f"{rare:,}",
            min(_FEW_ALLELES / (2 * fewer), 0.5),
        )
