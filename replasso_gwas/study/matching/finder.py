"""Look up variants among known ones, whichever allele and strand each names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replasso_gwas.arrays import Bools, Ints
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.text.frames import arrow_strings
from replasso_gwas.runtime.threads import parallel_map, slices

# The first four are in order of preference. A swap counts the other allele, and a flip reads the other strand.
STATUSES = ("matched", "swapped", "flipped", "flipped_swapped", "allele_mismatch", "missing")
MATCHED, SWAPPED, FLIPPED, FLIPPED_SWAPPED, ALLELE_MISMATCH, MISSING = range(6)

_POSITION_BITS = 42
_ROWS_AT_ONCE = 2**17
_ALLELES = ("effect_allele", "other_allele")
# An allele is a number. The bases come first, so that 3 less one is its complement.
_BASES = ("A", "C", "G", "T")
_UNKNOWN, _UNSTATED = -1, -2


@dataclass(frozen=True, eq=False)
class Matches:
    """The outcome for each wanted variant: its place in `STATUSES`, and its row among the known variants or -1.

    `is_mirrored` marks an indel that fits two rows, one of them swapped, and whose ID does not say which it is.
    `alleles` comes with `Rules.within_sites`, and has the effect, other and is_unseen of `allele_pairs`.
    """

    status: Any
    rows: Ints
    is_mirrored: Bools
    n_by_position: int = 0
    same_build: bool = True
    alleles: pd.DataFrame | None = None

    @property
    def is_swapped(self) -> Bools:
        return np.isin(self.status, (SWAPPED, FLIPPED_SWAPPED))

    @property
    def is_flipped(self) -> Bools:
        return np.isin(self.status, (FLIPPED, FLIPPED_SWAPPED))


class VariantFinder:
    """An index of the known variants, in which `match` looks others up by position or by ID."""

    def __init__(self, variants: pd.DataFrame, chromosomes: ChromosomeSet, needs_alleles: bool) -> None:
        self._variants, self._chromosomes, self._needs_alleles = variants, chromosomes, needs_alleles
        spellings = _encoded_alleles(variants)
        names = [pa.array(_BASES, pa.large_string()), *(pc.utf8_upper(column.dictionary) for column in spellings)]
        self._allele_names = pc.unique(pa.concat_arrays(names))
        self._alleles = np.array([_numbered(column, self._allele_names) for column in spellings])
        labels = variants["chrom"].astype("category").cat.categories
        self._numbers = {chromosomes.common_name(label): number for number, label in enumerate(labels)}

    def by_position(self, wanted: pd.DataFrame) -> Matches:
        places = self._places(self._variants)
        order = np.argsort(places, kind="stable")
        return self._search(wanted, self._places(wanted), places[order], order)

    def by_id(self, wanted: pd.DataFrame) -> Matches:
        asked = _encoded(wanted["variant_id"].mask(wanted["variant_id"] == "."))
        ids = arrow_strings(self._variants["variant_id"], pa.large_string())
        keys = pc.index_in(ids, asked.dictionary).fill_null(-1).to_numpy()
        order = np.argsort(keys, kind="stable")
        return self._search(wanted, asked.indices.fill_null(-1).to_numpy(), keys[order], order)

    def _search(self, wanted: pd.DataFrame, keys: Ints, ascending: Ints, order: Ints) -> Matches:
        matches = Matches(np.empty(len(wanted), np.int8), np.empty(len(wanted), np.int64), np.zeros(len(wanted), bool))
        alleles = np.array([_numbered(column, self._allele_names) for column in _encoded_alleles(wanted)])

        def search(part: slice) -> None:
            first = np.searchsorted(ascending, keys[part])
            counts = np.where(keys[part] >= 0, np.searchsorted(ascending, keys[part], "right") - first, 0)
            # One pair for each wanted variant and each row that it might be.
            asking = np.repeat(np.arange(len(counts)), counts)
            rows = order[np.arange(len(asking)) + (first - np.cumsum(counts) + counts)[asking]]
            fits = _fit(alleles[:, part][:, asking], self._alleles[:, rows], counts[asking] == 1)
            if not self._needs_alleles:
                # Statistics that name no alleles give an LD matrix's variants a dot for both.
                is_bare = (alleles[0, part][asking] == _UNSTATED) | np.equal(*self._alleles[:, rows])
                fits[is_bare & (counts[asking] == 1)] = MATCHED
            other_name, shared = np.zeros(len(rows), bool), counts[asking] > 1
            ours, theirs = wanted["variant_id"].iloc[part].iloc[asking[shared]], self._variants["variant_id"]
            other_name[shared] = ours.to_numpy(object, na_value="") != theirs.iloc[rows[shared]].to_numpy(object)
            # Which allele is counted is arbitrary, so the ID comes before their order.
            best = np.lexsort((fits, other_name, fits // 2, asking))[(np.cumsum(counts) - counts)[counts > 0]]
            chosen = np.repeat(best, counts[counts > 0])
            rivals = (fits == SWAPPED) & (fits[chosen] == MATCHED) & (other_name == other_name[chosen])
            matches.is_mirrored[part][asking[rivals & (self._alleles[:, rows] >= len(_BASES)).any(axis=0)]] = True
            matches.status[part], matches.rows[part] = MISSING, -1
            matches.status[part][counts > 0] = fits[best]
            matches.rows[part][counts > 0] = np.where(fits[best] == ALLELE_MISMATCH, -1, rows[best])

        list(parallel_map(search, slices(len(wanted), _ROWS_AT_ONCE)))
        return matches

    def _places(self, table: pd.DataFrame) -> Ints:
        """Encode chromosome and position as one number, which is negative if either is not known here."""
        chroms, positions = table["chrom"].astype("category").cat, table["pos"].to_numpy(np.int64)
        numbers = [self._numbers.get(self._chromosomes.common_name(label), -1) for label in chroms.categories]
        places = (np.array([*numbers, -1], np.int64)[chroms.codes] << _POSITION_BITS) + positions
        places[positions < 0] = -1
        return places


def are_ambiguous(variants: pd.DataFrame) -> Bools:
    """Mark the A/T and C/G variants, which read the same on both strands."""
    first, second = (_numbered(column, pa.array(_BASES, pa.large_string())) for column in _encoded_alleles(variants))
    return np.asarray(first + second == 3)


def _numbered(encoded: Any, names: Any) -> Any:
    numbers = pc.index_in(pc.utf8_upper(encoded.dictionary), names).fill_null(_UNKNOWN)
    return numbers.take(encoded.indices).fill_null(_UNSTATED).to_numpy()


def _fit(wanted: Any, theirs: Any, is_alone: Bools) -> Any:
    """Return each pair's best status. At a site split over several rows, other alleles are another variant."""
    is_unstated, fits = wanted[1] == _UNSTATED, np.full(len(is_alone), ALLELE_MISMATCH, np.int8)
    is_base = (wanted >= 0) & (wanted < len(_BASES))
    may_flip = is_alone & is_base[0] & (is_base[1] | is_unstated)
    for status in (FLIPPED_SWAPPED, FLIPPED, SWAPPED, MATCHED):
        effect, other = 3 - wanted if status >= FLIPPED else wanted
        first, second = theirs[::-1] if status in (SWAPPED, FLIPPED_SWAPPED) else theirs
        agree = (effect == first) & ((other == second) | (is_unstated & is_alone))
        fits[agree & (may_flip | (status < FLIPPED))] = status
    return fits


def _encoded_alleles(table: pd.DataFrame) -> list[Any]:
    return list(parallel_map(_encoded, [table[name] for name in _ALLELES]))


def _encoded(column: pd.Series) -> Any:
    return arrow_strings(column, pa.large_string()).dictionary_encode()
