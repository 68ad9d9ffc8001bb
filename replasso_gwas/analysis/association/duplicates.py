"""Samples with identical genotypes. Each would count as further evidence for whatever its twin shows."""

import logging

import numpy as np

from replasso_gwas.analysis.association.scan import Scan
from replasso_gwas.analysis.windows import places_of
from replasso_gwas.arrays import Bools, Ints
from replasso_gwas.errors import counted, quoted
from replasso_gwas.genotypes.files.sources import GenotypeBlock
from replasso_gwas.runtime.threads import slices
from replasso_gwas.study.people.study import Study

log = logging.getLogger(__name__)

_MOST_VARIANTS = 512  # They are common, and spread evenly along the genome.
_FEWEST_VARIANTS = 128  # Fewer cannot tell two people apart at 99% concordance in each half.
_COMMON = 0.1  # In minor allele frequency.
_SHORTEST_BP = 1_000_000  # In a shorter region, unrelated people share both haplotypes throughout.
_KEY_VARIANTS = 32  # Samples that are equal at one such group are compared. With more, a missing call would part them.
_CONCORDANT = 0.99  # The share of equal calls in a duplicate, which leaves room for genotyping errors.
_PAIRS_AT_ONCE = 512  # The first so many also show whether the variants suffice.


def check_duplicates(study: Study, scan: Scan) -> None:
    """Warns if the variants suffice to tell: if most pairs that agree in one half of them agree in the other too."""
    common = np.flatnonzero(np.abs(scan.frequency - 0.5) <= 0.5 - _COMMON)
    columns = common[:: 1 + len(common) // _MOST_VARIANTS]
    places = places_of(study.catalogue.cohort.variants[["chrom", "pos"]].iloc[scan.matrix.rows[columns]])
    if len(columns) < _FEWEST_VARIANTS or np.ptp(places) < _SHORTEST_BP:
        return
    block, order = scan.matrix.take(columns), np.argsort(places, kind="stable")
    pairs = _candidates(block, order)
    found: list[Ints] = []
    for part in slices(len(pairs), _PAIRS_AT_ONCE):
        first, second = (_are_concordant(block, half, pairs[part]) for half in np.array_split(order, 2))
        if not found and (first & second).sum() < (first ^ second).sum():
            return
        found.append(pairs[part][first & second])
    if not found or not len(pairs := np.concatenate(found)):
        return
    names, rows = study.catalogue.cohort.samples.full_names, scan.matrix.samples[np.unique(pairs, axis=0)[:10]]
    log.info("Identical pairs: %s", "; ".join(f"{quoted(names[a])} and {quoted(names[b])}" for a, b in rows))
    log.warning(
        "Identical genotypes: %s each match another at %d common variants; the log names some. Duplicates, twins and "
        "repeated lines count as independent people here, which makes false signals. Keep one of each with --remove "
        "(plink2 --king-cutoff 0.354 lists the others). For an inbred line, use its mean trait value.",
        counted(len(np.unique(pairs)), "sample"),
        len(columns),
    )


def _candidates(block: GenotypeBlock, order: Ints) -> Ints:
    """(pairs, 2), shuffled: samples that are equal at some group of variants within one half of the `order`."""
    rng, pairs = np.random.default_rng(0), []
    for half in np.array_split(order, 2):
        count = len(half) // _KEY_VARIANTS
        for group in (half[start::count] for start in range(count)):
            keys = block.combine(group, rng.normal(size=len(group))).round(10)
            ranked = np.argsort(keys, kind="stable")
            equal = np.flatnonzero(np.diff(keys[ranked]) == 0)
            pairs.append(ranked[equal] * block.n_samples + ranked[equal + 1])
    return np.column_stack(np.divmod(rng.permutation(np.unique(np.concatenate(pairs))), block.n_samples))


def _are_concordant(block: GenotypeBlock, columns: Ints, pairs: Ints) -> Bools:
    gaps = np.abs(block.calls(columns, pairs[:, 0]) - block.calls(columns, pairs[:, 1]))
    compared = (~np.isnan(gaps)).sum(axis=0)
    return np.asarray((2 * compared >= len(columns)) & ((gaps < 0.5).sum(axis=0) >= _CONCORDANT * compared))
