"""Which of the panel's variants each row of statistics is about."""

import logging

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools
from replasso_gwas.errors import InputError, examples, file_error
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.inputs.sumstats.reader import Statistics
from replasso_gwas.study.matching.finder import (
    ALLELE_MISMATCH,
    FLIPPED,
    FLIPPED_SWAPPED,
    MISSING,
    Matches,
    VariantFinder,
)

log = logging.getLogger(__name__)

# Shares of the shorter of the file and the panel.
_TOO_FEW, _FEW = 0.1, 0.5


def align(statistics: Statistics, panel: Cohort) -> tuple[Matches, bool]:
    """By position and alleles, or else by ID. Also says whether the file's positions are on the panel's build."""
    rows, finder = statistics.rows, VariantFinder(panel.variants, panel.chromosomes)
    matches, possible = finder.by_position(rows), min(len(rows), len(panel.variants))
    by_position, same_build = int((matches.rows >= 0).sum()), True
    if by_position < possible:
        left = np.flatnonzero(matches.rows < 0)
        named = finder.by_id(rows if len(left) == len(rows) else rows.iloc[left])
        if by_position < (named.rows >= 0).sum() and (rows["pos"] >= 0).any():
            same_build = by_position > _TOO_FEW * (named.rows >= 0).sum()
        if not same_build:
            # On another build, a position that fits does so by chance.
            matches = finder.by_id(rows) if by_position else named
            log.warning(
                "Build mismatch: the positions in %s are not the panel's, so variants are matched by ID. The results "
                "have the panel's positions, so --genes must be on the panel's build.",
                statistics.name,
            )
        else:
            is_free = np.ones(len(panel.variants) + 1, bool)
            is_free[matches.rows[matches.rows >= 0]] = False
            better = (named.status < matches.status[left]) & is_free[named.rows]
            matches.status[left[better]], matches.rows[left[better]] = named.status[better], named.rows[better]
    found = int((matches.rows >= 0).sum())
    log.info(
        "Matched %s rows to the panel, %s by position: %s with the alleles swapped, %s on the other strand",
        *(
            f"{count:,}"
            for count in (found, by_position * same_build, matches.is_swapped.sum(), are_flipped(matches).sum())
        ),
    )
    if found < _FEW * possible:
        problem = f"only {found:,} of its {len(rows):,} rows match the panel's {len(panel.variants):,} variants."
        if found < _TOO_FEW * possible:
            raise _mismatch_error(statistics, panel, matches, problem)
        log.warning(
            "%s: %s A causal variant cannot be found unless it is in both. Check that they cover the same variants, "
            "on one build.",
            statistics.name,
            problem,
        )
    return matches, same_build


def are_flipped(matches: Matches) -> Bools:
    return np.isin(matches.status, (FLIPPED, FLIPPED_SWAPPED))


def _mismatch_error(statistics: Statistics, panel: Cohort, matches: Matches, problem: str) -> InputError:
    rows, variants, name = statistics.rows, panel.variants, panel.chromosomes.common_name
    ours, theirs = (list(table["chrom"].dropna().unique()) for table in (rows, variants))
    ids = f"It has IDs such as {examples(rows['variant_id'], 2)}, and the panel {examples(variants['variant_id'], 2)}."
    clashing = matches.status == ALLELE_MISMATCH
    if clashing.sum() > _FEW * min((matches.status == MISSING).sum() + clashing.sum(), len(variants)):
        cause = (
            f"The variants are there, but with other alleles: it has {_alleles(rows[clashing])}, and the panel "
            f"{_alleles(variants)}. Check which columns hold the alleles, and that both use letters."
        )
    elif (rows["pos"] < 0).all():
        cause = f"It has no positions. {ids} Use the same kind in both, or give --column chrom=NAME pos=NAME."
    elif set(map(name, ours)).isdisjoint(map(name, theirs)):
        cause = (
            f"It is on chromosome {examples(ours)}, and the panel on {examples(theirs)}. Use a panel that covers it."
        )
    else:
        cause = (
            f"The likely cause is another genome build. {ids} Use a panel on the file's build, or with its IDs. "
            "If instead they cover different stretches, cut the file down to the panel's."
        )
    return file_error(statistics.name, f"{problem} {cause}")


def _alleles(table: pd.DataFrame) -> str:
    return examples(f"{row.effect_allele}/{row.other_allele}" for row in table.head(3).itertuples())
