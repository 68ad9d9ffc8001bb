"""Which of the panel's variants each row of statistics is about."""

import logging

import pandas as pd

from replasso_gwas.errors import InputError, examples, file_error
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.inputs.sumstats.reader import Statistics
from replasso_gwas.study.matching.finder import ALLELE_MISMATCH, MISSING, Matches
from replasso_gwas.study.matching.matcher import Rules, match

log = logging.getLogger(__name__)

# Shares of the shorter of the file and the panel.
_TOO_FEW, _FEW = 0.1, 0.5


def align(statistics: Statistics, panel: Cohort) -> Matches:
    """Match the rows of statistics to the panel's variants, and stop if too few match."""
    rows = statistics.rows
    matches = match(rows, panel.variants, Rules(build_test="count"), panel.chromosomes)
    if not matches.same_build:
        log.warning(
            "Build mismatch: the positions in %s are not the panel's, so variants are matched by ID. The results "
            "have the panel's positions, so --genes must be on the panel's build.",
            statistics.name,
        )
    found, possible = int((matches.rows >= 0).sum()), min(len(rows), len(panel.variants))
    log.info(
        "Matched %s rows to the panel, %s by position: %s with the alleles swapped, %s on the other strand",
        *(f"{count:,}" for count in (found, matches.n_by_position, matches.is_swapped.sum(), matches.is_flipped.sum())),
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
    return matches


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
