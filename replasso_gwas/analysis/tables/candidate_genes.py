"""The genes that the signals point to, by position alone.

Signal s has its causal variant in gene g with probability a(s, g): its own probability, times the shares of the
variants in g. Signals are taken to be independent, so g holds at least one with probability 1 - prod(1 - a(s, g)).
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from replasso_gwas.analysis.tables.tabulate import Tabulator
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.sampler.credible_sets import LEAST_R2

_LEAST_PIP = 1e-5  # Below this, variants outside a set add too little to be worth placing.
_COLUMNS: dict[str, Any] = {
    "gene": TEXT,
    "chrom": TEXT,
    "start": np.int64,
    "end": np.int64,
    "signals": TEXT,
    "probability": float,
    "probability_nearest": float,
    "picks": TEXT,
    "top_variant": TEXT,
    "gene_distance": "Int64",
    "doubt": TEXT,
}


class _Cause(NamedTuple):
    """A variant, by its column `index`, and its `chance` of being a signal's causal variant."""

    signal: int
    variant: int
    chance: float
    is_member: bool


class _Placing(NamedTuple):
    """The rows of the `genes` that hold a variant, or else the row of its nearest."""

    genes: list[int]
    is_inside: bool
    distance: int
    variant_id: str


def candidate_genes(tables: dict[str, pd.DataFrame], tabulator: Tabulator) -> pd.DataFrame:
    """Build candidate_genes.tsv from the tables signals, credible_sets, locus_variants and selected."""
    causes = _causes(tables["signals"], tables["credible_sets"], tables["locus_variants"])
    placings = _placings(sorted({cause.variant for cause in causes}), tabulator) if causes else {}
    by_gene, picks = defaultdict(list), defaultdict(list)
    for cause in causes:
        for gene in placings[cause.variant].genes:
            by_gene[gene].append(cause)
    for name, pick in _rows(tables["selected"], "nearest_gene", "variant_id"):
        picks[name].append(pick)
    doubts = dict(_rows(tables["signals"], "signal", "doubt"))
    spans = _rows(tabulator.catalogue.partition.genes.iloc[list(by_gene)], "gene", "chrom", "start", "end")
    rows = []
    for span, near in zip(spans, by_gene.values(), strict=True):
        if members := [cause for cause in near if cause.is_member]:
            signals = sorted({cause.signal for cause in members})
            top = placings[max(members, key=lambda cause: cause.chance).variant]
            chances = _at_least_one(cause for cause in near if placings[cause.variant].is_inside), _at_least_one(near)
            doubt = _listed(one for s in signals if isinstance(doubts[s], str) for one in doubts[s].split(","))
            rows.append(
                (*span, _listed(signals), *chances, _listed(picks[span[0]]), top.variant_id, top.distance, doubt)
            )
    rows.sort(key=lambda row: row[5:7], reverse=True)
    columns = enumerate(_COLUMNS.items())
    return pd.DataFrame({name: pd.Series([row[place] for row in rows], dtype=kind) for place, (name, kind) in columns})


def _causes(signals: pd.DataFrame, sets: pd.DataFrame, locus_variants: pd.DataFrame) -> list[_Cause]:
    """List each set's members, and the variants in LD with its lead that are in no set.

    A set leaves out up to 5% of its signal, which those others divide by their PIPs.
    """
    probability = dict(_rows(signals, "signal", "probability"))
    causes = [_Cause(s, j, probability[s] * share, True) for s, j, share in _rows(sets, "signal", "index", "share")]
    left, total = dict(probability), dict.fromkeys(probability, 0.0)
    for cause in causes:
        left[cause.signal] = max(left[cause.signal] - cause.chance, 0.0)
    is_near = (locus_variants["r2"].to_numpy() >= LEAST_R2) & (locus_variants["pip"].to_numpy() >= _LEAST_PIP)
    others = _rows(locus_variants[is_near & ~np.isin(locus_variants["index"], sets["index"])], "signal", "index", "pip")
    for signal, _, pip in others:
        total[signal] += pip
    return causes + [_Cause(s, j, pip * min(left[s] / total[s], 1.0), False) for s, j, pip in others]


def _placings(indices: list[int], tabulator: Tabulator) -> dict[int, _Placing]:
    """Place each variant. The partition gave it to just one gene, perhaps by a window, so look at the spans again."""
    partition, columns = tabulator.catalogue.partition, np.searchsorted(tabulator.variants["index"], indices)
    genes, nearest = partition.genes, tabulator.nearest_genes(columns)
    own = _rows(
        tabulator.describe(columns, ["index", "variant_id", "pos", "gene"]), "index", "variant_id", "pos", "gene"
    )
    starts, ends, chroms = genes["start"].to_numpy(), genes["end"].to_numpy(), pd.factorize(genes["chrom"])[0]
    rows, placings = pd.Index(genes["gene"]).get_indexer(pd.Index(nearest["nearest_gene"])), {}
    for (index, name, position, gene), row, distance in zip(own, rows, nearest["gene_distance"].tolist(), strict=True):
        if row < 0:
            placings[index] = _Placing([], False, 0, name)
        elif partition.is_listed or distance or not position:
            placings[index] = _Placing([row], partition.is_listed and isinstance(gene, str), distance, name)
        else:
            holding = (chroms == chroms[row]) & (starts <= position) & (position <= ends)
            placings[index] = _Placing(np.flatnonzero(holding).tolist(), True, 0, name)
    return placings


def _at_least_one(causes: Iterable[_Cause]) -> float:
    by_signal: dict[int, float] = defaultdict(float)
    for cause in causes:
        by_signal[cause.signal] += cause.chance
    # The digits beyond are Monte Carlo error.
    return round(1 - math.prod(max(1 - chance, 0.0) for chance in by_signal.values()), 6)


def _rows(table: pd.DataFrame, *names: str) -> list[tuple[Any, ...]]:
    return list(zip(*(table[name].tolist() for name in names), strict=True))


def _listed(values: Iterable[object]) -> str | None:
    return ",".join(dict.fromkeys(map(str, values))) or None
