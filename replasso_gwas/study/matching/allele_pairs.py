"""Find a variant's two alleles at a site that lists more than two, or fewer."""

from collections.abc import Iterator
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.text.frames import TEXT

# These are never counted: a deletion that spans the site, and a gVCF's "any other allele".
PLACEHOLDERS = frozenset({"*", "<NON_REF>", "<*>"})
# These stand where a file has seen no second allele.
UNSEEN = PLACEHOLDERS - {"*"} | {"0", "."}
_COMPLEMENTS = {"A": "T", "C": "G", "G": "C", "T": "A"}
_COLUMNS: dict[str, Any] = dict.fromkeys(("row", "wanted", "effect", "other"), np.int64)
_COLUMNS |= {"effect_allele": TEXT, "other_allele": TEXT, "is_mirrored": bool, "is_unseen": bool}


class _Pair(NamedTuple):
    """The site's numbers for the wanted effect allele and other allele, with 0 for REF, and their names there."""

    effect: int
    other: int
    effect_allele: str
    other_allele: str


def allele_pairs(
    sites: pd.DataFrame, wanted: pd.DataFrame, chromosomes: ChromosomeSet, has_lists: bool, also_by_id: bool = False
) -> pd.DataFrame:
    """Return a `_Pair` for each site and wanted variant that fit each other, with their places as `row` and `wanted`.

    `is_mirrored` marks an indel that could also be another of the site's. `is_unseen` marks an effect allele that
    the site does not name. With `has_lists`, commas separate a site's ALTs.
    """
    met, found = _meetings(sites, wanted, chromosomes, also_by_id), []
    columns = [sites[name].iloc[met["site"]].tolist() for name in ("other_allele", "effect_allele")]
    columns += [
        wanted[name].iloc[met["wanted"]].astype(TEXT).fillna("").tolist() for name in ("effect_allele", "other_allele")
    ]
    for row, place, ref, alts, effect, other in zip(met["site"], met["wanted"], *columns, strict=True):
        listed = [ref, *alts.split(",")] if has_lists else [ref, alts]
        if pairs := _fitting(listed, effect.upper(), other.upper()):
            is_mirrored = len(pairs) > 1 and _is_one(other) and UNSEEN.isdisjoint(listed[:2])
            found.append((row, place, *pairs[0], is_mirrored, listed[pairs[0].effect] in UNSEEN - {effect}))
    return pd.DataFrame(found, columns=list(_COLUMNS)).astype(_COLUMNS)


def _meetings(sites: pd.DataFrame, wanted: pd.DataFrame, chromosomes: ChromosomeSet, also_by_id: bool) -> pd.DataFrame:
    """Pair up the places in the two tables that share a position, or an ID."""

    def keys(table: pd.DataFrame, name: str, among: pd.Series) -> pd.DataFrame:
        chosen = table[among.to_numpy(bool)]
        labels = chosen["chrom"].astype(object)
        names = {label: chromosomes.common_name(label) for label in labels.dropna().unique()}
        columns = {"chrom": labels.map(names).astype(object), "pos": chosen["pos"], "id": chosen["variant_id"]}
        return pd.DataFrame(columns).assign(**{name: np.flatnonzero(among)})

    met = keys(sites, "site", sites["pos"] >= 0).merge(
        keys(wanted, "wanted", wanted["pos"].isin(sites["pos"])), on=["chrom", "pos"]
    )[["site", "wanted"]]
    if also_by_id:
        named = keys(sites, "site", sites["variant_id"] != ".")
        same = named.merge(keys(wanted, "wanted", wanted["variant_id"].isin(named["id"])), on="id")
        met = pd.concat([met, same[["site", "wanted"]]]).drop_duplicates()
    return met


def _fitting(listed: list[str], effect: str, other: str) -> list[_Pair]:
    """List a site's pairs of alleles that fit, best first. An empty `other`, or a list, stands for all the rest."""
    if found := list(_on_one_strand(listed, effect, other)):
        return found
    if effect not in _COMPLEMENTS or other not in (*_COMPLEMENTS, ""):
        return []
    # Two ALTs can be the complement of REF and a third, which is another variant.
    flipped = _on_one_strand(listed, _COMPLEMENTS[effect], _COMPLEMENTS.get(other, ""))
    return [pair for pair in flipped if 0 in (pair.effect, pair.other)]


def _on_one_strand(listed: list[str], effect: str, other: str) -> Iterator[_Pair]:
    names = [name.upper() for name in listed]
    is_open = sum(name not in UNSEEN and name not in PLACEHOLDERS for name in names) < 2
    padded = []
    for i, j in permutations(range(len(names)), 2):
        first, second = (
            wanted if is_open and names[k] in UNSEEN else names[k] for k, wanted in ((i, effect), (j, other))
        )
        if first in PLACEHOLDERS or second in PLACEHOLDERS:
            continue
        if first == effect and (not other or second in other.split(",")):
            yield _Pair(i, j, first, other or second)
        elif _is_one(other) and _trimmed(first, second) == _trimmed(effect, other):
            padded.append(_Pair(i, j, effect, other))
    yield from padded


def _is_one(allele: str) -> bool:
    return bool(allele) and "," not in allele


def _trimmed(first: str, second: str) -> tuple[str, str]:
    """Trim the bases that end both alleles, as a site's longest deletion lengthens all its others."""
    while len(first) > 1 and len(second) > 1 and first[-1] == second[-1]:
        first, second = first[:-1], second[:-1]
    return first, second
