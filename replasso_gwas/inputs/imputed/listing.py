"""What the readers of imputed files are asked for, and what they all give."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Ints
from replasso_gwas.genotypes.kernels.dosages import Dosages
from replasso_gwas.inputs.chromosomes import ChromosomeSet, Region
from replasso_gwas.inputs.text.frames import TEXT

Windows = dict[str, list[tuple[int, int]]]


@dataclass(frozen=True)
class Wanted:
    """The variants in any of the `regions`, and those with any of the `ids`. A reader may list more than these."""

    regions: Sequence[Region] = ()
    ids: Sequence[str] = ()

    def windows(self, labels: Iterable[str], chromosomes: ChromosomeSet) -> Windows:
        """The regions under a file's own names for its chromosomes: ascending, and merged where they overlap."""
        by_name: Windows = {}
        for region in sorted(self.regions, key=lambda region: region.start):
            spans = by_name.setdefault(chromosomes.common_name(region.chrom), [])
            if spans and region.start <= spans[-1][1] + 1:
                spans[-1] = (spans[-1][0], max(spans[-1][1], region.end))
            else:
                spans.append((region.start, region.end))
        return {label: by_name[name] for label in labels if (name := chromosomes.common_name(label)) in by_name}


class Site(NamedTuple):
    """One variant of a file. Several effect alleles are joined by commas, as in a .pvar."""

    variant_id: str
    chrom: str
    pos: int
    effect_allele: str
    other_allele: str
    failed_filter: str = ""


@dataclass(frozen=True, eq=False)
class Listing:
    """Some of a file's `n_rows` variants, in its order, each with its row. `labels` are all its chromosomes."""

    variants: pd.DataFrame
    rows: Ints
    n_rows: int
    labels: list[str]


def site_table(sites: Iterable[Site]) -> pd.DataFrame:
    table = pd.DataFrame(list(sites), columns=list(Site._fields))
    return table.astype({name: np.int64 if name == "pos" else TEXT for name in Site._fields})


class Request(NamedTuple):
    """What to decode: sound calls for the `samples`, and a quality that costs time only `with_quality`."""

    samples: Bools
    chromosomes: ChromosomeSet
    with_quality: bool


class Decoded(NamedTuple):
    """A variant's `dosages`: a row for each allele but the first, with a haploid call doubled and NaN for missing.

    A call that `is_polyploid` is missing. `quality` is that of the commonest row's imputation, if it is known.
    """

    dosages: Dosages
    is_polyploid: Bools
    quality: float = np.nan


def commonest(dosages: Dosages) -> int:
    return int(np.nansum(dosages, axis=1).argmax()) if len(dosages) > 1 else 0


class ImputedFile(Protocol):
    """A file whose header has been checked. `listed` is called before `decode`, whose `places` refer to its table."""

    path: Path
    n_samples: int
    sample_ids: list[str] | None
    stated_chromosomes: ChromosomeSet | None
    counted_allele: str

    def listed(self, wanted: Wanted | None, chromosomes: ChromosomeSet) -> Listing:
        """List the `wanted` variants, or with nothing wanted or no index, every variant."""

    def first_sites(self, count: int) -> Listing:
        """List the first variants, in place of an empty listing."""

    def quality_measure(self) -> str:
        """What `Decoded.quality` is. Raises InputError if the file has none."""

    def decode(self, places: Ints, request: Request) -> Generator[Decoded, None, None]:
        """Decode the variants at ascending `places`."""
