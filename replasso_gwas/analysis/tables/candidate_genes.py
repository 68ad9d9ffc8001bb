"""The genes that the signals point to, by position alone.

Signal s has its causal variant in gene g with probability a(s, g): its own probability, times the shares of the
variants in g. Signals are taken to be independent, so g holds at least one with probability 1 - prod(1 - a(s, g)).
"""

from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.tables.tabulate import Tabulator
from replasso_gwas.arrays import Ints
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.sampler.credible_sets import LEAST_R2

_LEAST_PIP = 1e-5  # Below this, variants outside a set add too little to be worth placing.


def candidate_genes(tables: dict[str, pd.DataFrame], tabulator: Tabulator) -> pd.DataFrame:
    """Build candidate_genes.tsv from the tables signals, credible_sets, locus_variants and selected."""
    chances = _chances(tables["signals"], tables["credible_sets"], tables["locus_variants"])
    placed = chances.merge(_genes_of(np.unique(chances["index"]), tabulator), on="index")
    placed["inside"] = placed["chance"].where(placed["holds"], 0.0)
    of_signals = placed.groupby(["gene", "signal"])[["inside", "chance"]].sum().clip(upper=1)
    # The digits beyond are Monte Carlo error.
    probabilities = (1 - (1 - of_signals).groupby("gene").prod()).round(6)
    members = placed[placed["is_member"]].sort_values("chance", ascending=False, kind="stable")
    best, picks = members.drop_duplicates("gene"), tables["selected"].dropna(subset="nearest_gene")
    names, linked = best["gene"], members.sort_values("signal").merge(tables["signals"][["signal", "doubt"]])
    doubts = linked.assign(doubt=linked["doubt"].map(lambda cell: cell.split(","), "ignore")).explode("doubt")
    spans = tabulator.catalogue.partition.genes.set_index("gene").loc[names, ["chrom", "start", "end"]]
    table = spans.reset_index().assign(
        signals=_listed(names, linked["gene"], linked["signal"]),
        probability=probabilities["inside"][names].to_numpy(float),
        probability_nearest=probabilities["chance"][names].to_numpy(float),
        picks=_listed(names, picks["nearest_gene"], picks["variant_id"]),
        top_variant=best["variant_id"].array,
        gene_distance=best["gene_distance"].array,
        doubt=_listed(names, doubts["gene"], doubts["doubt"]),
    )
    return table.sort_values(["probability", "probability_nearest"], ascending=False, kind="stable", ignore_index=True)


def _chances(signals: pd.DataFrame, sets: pd.DataFrame, locus_variants: pd.DataFrame) -> pd.DataFrame:
    """Each variant's `chance` of being a signal's causal variant.

    A set leaves out up to 5% of its signal. That goes to the variants near its lead that are in no set, by their PIPs.
    """
    probability = signals.set_index("signal")["probability"]
    members = sets[["signal", "index"]].assign(chance=sets["share"] * sets["signal"].map(probability), is_member=True)
    is_near = (locus_variants["r2"] >= LEAST_R2) & (locus_variants["pip"] >= _LEAST_PIP)
    rest = locus_variants[is_near & ~locus_variants["index"].isin(sets["index"])].astype({"signal": np.int64})
    left = (probability - members.groupby("signal")["chance"].sum()).clip(lower=0)
    scale = (left / rest.groupby("signal")["pip"].sum()).clip(upper=1)
    rest = rest[["signal", "index"]].assign(chance=rest["pip"] * rest["signal"].map(scale), is_member=False)
    return pd.concat([members, rest], ignore_index=True).astype({"chance": float})


def _genes_of(indices: Ints, tabulator: Tabulator) -> pd.DataFrame:
    """A row for each gene that `holds` a variant, or else for its nearest. A window around a gene is not the gene."""
    partition, columns = tabulator.catalogue.partition, np.searchsorted(tabulator.variants["index"], indices)
    table = tabulator.describe(columns, ["index", "variant_id", "pos", "gene"])
    table = pd.concat([table, tabulator.nearest_genes(columns)], axis=1).dropna(subset="nearest_gene")
    holds = table["gene"].notna() if partition.is_listed else table["gene_distance"] == 0
    table = table.assign(holds=holds.to_numpy(bool), gene=table["nearest_gene"])
    if partition.is_listed:
        return table
    # The partition gave a variant to just one of the genes that overlap there.
    genes = partition.genes
    names, starts, ends = (genes[name].to_numpy() for name in ("gene", "start", "end"))
    chroms, by_chromosome = dict(zip(names, genes["chrom"], strict=True)), genes.groupby("chrom").indices
    found = []
    for gene, position, is_inside in zip(table["gene"], table["pos"], table["holds"], strict=True):
        near = by_chromosome[chroms[gene]]
        found.append(names[near[(starts[near] <= position) & (position <= ends[near])]] if is_inside else [gene])
    table = table.iloc[np.repeat(np.arange(len(table)), list(map(len, found)) or 0)]
    return table.assign(gene=pd.array([gene for some in found for gene in some], dtype=TEXT))


def _listed(wanted: pd.Series, genes: pd.Series, values: pd.Series) -> Any:
    """For each wanted gene, its distinct values with commas between them."""
    lists: dict[str, dict[str, None]] = {}
    for gene, value in zip(genes[values.notna()].tolist(), values.dropna().tolist(), strict=True):
        lists.setdefault(gene, {})[str(value)] = None
    return pd.array([",".join(lists.get(gene, ())) or None for gene in wanted], dtype=TEXT)
