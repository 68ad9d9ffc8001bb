"""Warnings of what could mislead about the picks."""

import logging

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.scan import Scan
from replasso_gwas.analysis.finemapping.associations import PROXY_R2, Associations
from replasso_gwas.analysis.finemapping.loci import Locus, open_loci
from replasso_gwas.analysis.finemapping.peaks import clump
from replasso_gwas.analysis.selection.choice import EARLY_ENDS, Selection
from replasso_gwas.analysis.tables.tabulate import Tabulator
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import examples
from replasso_gwas.settings.analysis import ChoiceSettings
from replasso_gwas.study.people.study import Study

log = logging.getLogger(__name__)

_HELD_BACK = 0.9  # Where the covariates leave less than this share of a variant's variance, the penalty holds it back.
_FEW_ALLELES = 20  # With fewer minor alleles expected in the smaller class, a score's far tail is not normal.


def check_unpicked(
    selection: Selection,
    loci: list[Locus] | None,
    associations: Associations,
    tabulator: Tabulator,
    choice: ChoiceSettings,
    locus_kb: float,
) -> None:
    """Warn of significant loci in which nothing was picked. `loci` is None if they were not fine-mapped."""
    picks, strength = np.sort(selection.picks), associations.neg_log10_p
    if selection.stop_reason in EARLY_ENDS and selection.model.lam == selection.path.last.lam:
        return
    if loci is None:
        loci = open_loci(associations, clump(associations, choice.threshold), choice.threshold, locus_kb)
    is_pick = np.bincount(picks, minlength=len(strength)) > 0
    tops = np.sort(np.array([locus.top for locus in loci if not is_pick[locus.columns].any()], np.int64))
    left = tabulator.scan.left_by_covariates[tops] if tabulator.factors is None else np.ones(len(tops))
    missed = strength[tops] > -np.log10(choice.threshold)
    if choice.n_snps or choice.lambda_:
        # A model of a chosen size leaves loci out on purpose, but not those that outdo one of its picks.
        missed &= (left < _HELD_BACK) & (strength[tops] > strength[picks].min(initial=np.inf))
    if missed.any():
        missed[missed] = (associations.r2(tops[missed], picks) < PROXY_R2).all(axis=1)
    _warn_of_unpicked(associations.variants, tops[missed], left[missed])


def _warn_of_unpicked(variants: pd.DataFrame, missed: Ints, left: Floats) -> None:
    """Warn of loci with no pick, by their top variants. The covariates leave the share `left` of each one."""
    is_held_back = left < _HELD_BACK
    for which, cause in (
        (
            is_held_back,
            "The covariates explain part of those variants' variance, which makes them harder to pick. Give --scale "
            "adjusted to allow for that",
        ),
        (
            ~is_held_back,
            "Their tests are significant, but not strong enough to overcome the penalty. Give --n-snps to pick more "
            "variants",
        ),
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
    if not study.response.family.dispersion or choice.n_snps or choice.lambda_ or choice.cv:
        return
    assert scan.matrix.moments is not None
    mean = scan.matrix.moments.mean
    fewer, unit = study.response.family.scarcest(study.y)
    rare = int((fewer * np.minimum(mean, 2 - mean) < _FEW_ALLELES).sum())
    if rare and 4 * fewer < len(study.y):
        log.warning(
            "With only %d %s, %s rare variants may be picked by chance more often than --p-enter says. Check their "
            "p_marginal, or give --maf %.2g.",
            fewer,
            unit,
            f"{rare:,}",
            min(_FEW_ALLELES / (2 * fewer), 0.5),
        )
