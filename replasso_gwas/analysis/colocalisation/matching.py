"""The variants that two fine-mapped traits share, and why they may share none."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.errors import InputError, counted, examples, quoted
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.runtime.log import collecting
from replasso_gwas.study.matching.finder import ALLELE_MISMATCH, MISSING, Matches, are_ambiguous
from replasso_gwas.study.matching.matcher import Rules, match
from replasso_gwas.study.matching.strand import settle_strands

_BY_CHANCE = 0.1  # On another build, fewer than this share of the positions fit.
_ALLELES = ["effect_allele", "other_allele"]


@dataclass(frozen=True, eq=False)
class FineMapped:
    """The tables of a result that colocalisation needs. `name` stands for it in messages."""

    name: str
    summary: dict[str, Any]
    chromosomes: ChromosomeSet
    signals: pd.DataFrame
    bayes_factors: pd.DataFrame
    locus_variants: pd.DataFrame
    variants: pd.DataFrame
    gene_spans: pd.DataFrame

    def rows(self, indices: Any) -> pd.DataFrame:
        return self.variants.iloc[np.searchsorted(self.variants["index"], indices)]

    @cached_property
    def at_signals(self) -> pd.DataFrame:
        """The variants of the loci that have a signal."""
        return self.rows(np.unique(self.bayes_factors["index"]))

    def r2_with_lead(self, signal: int) -> pd.Series:
        """By `index`. A folder has it only for the variants that are closer to no other lead."""
        return self.locus_variants[self.locus_variants["signal"] == signal].set_index("index")["r2"]


def shared_variants(first: FineMapped, second: FineMapped) -> tuple[pd.DataFrame, bool]:
    """Find the variants of the first trait's loci among all of the second's, and say whether the builds are the same.

    The table has index1 and index2. Its `sign` is 1 if both count one allele, -1 if not, and NaN if that is not known.
    """
    wanted, found = first.at_signals, _match(first, second)
    # The best match comes first, and keeps a variant that two have found.
    places = np.flatnonzero(found.rows >= 0)
    places = places[np.argsort(found.status[places], kind="stable")]
    places = np.sort(places[np.unique(found.rows[places], return_index=True)[1]])
    ours, theirs = wanted.iloc[places], second.variants.iloc[found.rows[places]]
    is_swapped, frequency = found.is_swapped[places], ours["eaf"].to_numpy(float)
    try:
        with collecting(exclusive=True):
            frequencies = np.where(is_swapped, 1 - frequency, frequency), theirs["eaf"].to_numpy(float)
            strands = settle_strands(ours, found.is_flipped[places], *frequencies, first.name, "")
        is_turned, is_unknown = strands.is_turned, strands.is_unknown | strands.is_contradicted
    except InputError:
        # A Bayes factor is the same for either allele, so only the signs are lost.
        is_turned, is_unknown = np.zeros(len(places), bool), are_ambiguous(ours)
    is_unknown = is_unknown | found.is_mirrored[places] | _lacks_alleles(ours) | _lacks_alleles(theirs)
    sign = np.where(is_unknown, np.nan, np.where(is_swapped != is_turned, -1.0, 1.0))
    table = pd.DataFrame({"index1": ours["index"].to_numpy(), "index2": theirs["index"].to_numpy(), "sign": sign})
    return table, found.same_build


def why_none_is_shared(first: FineMapped, second: FineMapped) -> str:
    if bare := [one.name for one in (first, second) if one.signals.empty]:
        return f"There is no signal in {' or '.join(dict.fromkeys(bare))}."
    for one, other in ((first, second), (second, first)):
        found = _match(one, other)
        n_found, n_clashing = (found.rows >= 0).sum(), (found.status == ALLELE_MISMATCH).sum()
        if n_found + n_clashing < _BY_CHANCE * len(one.at_signals):
            continue
        if n_clashing > n_found:
            return (
                f"{other.name} has {n_clashing:,} of the variants in the loci of {one.name}, but with other alleles. "
                "Check that both name their alleles alike, as bases."
            )
        return (
            f"{other.name} analysed {counted(n_found, 'variant')} in the loci of {one.name}, but has no signal there. "
            "To fine-map weaker associations, run it again with a flag such as --p-enter 1e-5."
        )
    ours, theirs = _comparable(first.signals, first, second), _comparable(second.signals, second, first)
    both = ours.merge(theirs, on="chrom")
    if both.empty:
        here, there = (examples(table["chrom"].unique(), 8) for table in (ours, theirs))
        return f"The signals of {first.name} are on chromosome {here}, and those of {second.name} on {there}."
    near = both.iloc[int((both["pos_x"] - both["pos_y"]).abs().argmin())]
    return (
        f"Their variants match neither by position nor by ID. The nearest leads are {quoted(near['variant_id_x'])} at "
        f"{near['chrom']}:{near['pos_x']:,} and {quoted(near['variant_id_y'])} at {near['chrom']}:{near['pos_y']:,}. "
        "If the genome builds differ, give both studies the same IDs, or lift one over, and run it again."
    )


def _match(one: FineMapped, other: FineMapped) -> Matches:
    """Match by position, or by ID if that finds more variants, as it does on another build."""
    wanted, known = _comparable(one.at_signals, one, other), _comparable(other.variants, other, one)
    wanted = wanted.assign(**{name: wanted[name].mask(wanted[name] == ".") for name in _ALLELES})
    placed = match(wanted, known, Rules(build_test=None, needs_alleles=False), ChromosomeSet(None))
    named = match(wanted.assign(pos=-1), known, Rules(build_test="count", needs_alleles=False), ChromosomeSet(None))
    # Two studies may each have numbered their variants. Then IDs lead to other chromosomes, or to other alleles.
    elsewhere = (named.rows >= 0) & (wanted["chrom"].to_numpy() != known["chrom"].iloc[named.rows].to_numpy())
    named.status[elsewhere], named.rows[elsewhere] = MISSING, -1
    n_named, n_clashing = (named.rows >= 0).sum(), (named.status == ALLELE_MISMATCH).sum()
    is_other_build = n_named > max(placed.n_by_position, 4 * n_clashing)
    return replace(named, same_build=False) if is_other_build else placed


def _comparable(table: pd.DataFrame, owner: FineMapped, other: FineMapped) -> pd.DataFrame:
    """Give each chromosome one name. A result that only assumed a human genome takes the other's chromosomes."""
    chromosomes = other.chromosomes if owner.chromosomes.is_assumed_human else owner.chromosomes
    codes, labels = pd.factorize(table["chrom"])
    names = pd.array([chromosomes.common_name(label) for label in labels], dtype=TEXT)
    # PLINK's position for an unmapped variant is 0.
    return table[["variant_id", *_ALLELES]].assign(chrom=names.take(codes), pos=table["pos"].replace(0, -1))


def _lacks_alleles(variants: pd.DataFrame) -> Any:
    return (variants["effect_allele"] == ".").to_numpy(bool)
