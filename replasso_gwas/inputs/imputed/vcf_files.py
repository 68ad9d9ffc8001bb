"""VCF, bgzipped VCF and BCF, through cyvcf2. ALT is counted.

Variants are listed with the samples left out, which spares htslib nearly all of its parsing.
"""

import logging
import re
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from replasso_gwas.arrays import Ints
from replasso_gwas.errors import InputError, file_error, import_extra, quoted
from replasso_gwas.inputs.chromosomes import ChromosomeSet, Region
from replasso_gwas.inputs.imputed.listing import Decoded, Listing, Request, Site, Wanted, commonest, site_table
from replasso_gwas.inputs.imputed.vcf_fields import CallReader
from replasso_gwas.inputs.imputed.vcf_header import readable_form
from replasso_gwas.inputs.imputed.vcf_index import VcfIndex
from replasso_gwas.inputs.plink.variant_files import stated_chromosomes
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.runtime.progress import progress
from replasso_gwas.runtime.scratch import Scratch

log = logging.getLogger(__name__)

# Of Minimac, Beagle, and IMPUTE or GLIMPSE.
_QUALITY_KEYS = ("R2", "DR2", "INFO")
_PLACE_IN_ID = re.compile(r"([^:_]+)[:_](\d{1,12})(?:[:_].*)?")
# A look-up unpacks some records before its own, so a shorter gap is read through.
_RECORDS_WORTH_A_JUMP, _BASES_WORTH_A_JUMP = 20, 2**14
_HTSLIB_SILENT, _HTSLIB_DEFAULT = 0, 3


class VcfFile:
    counted_allele = "ALT"

    def __init__(self, path: Path, scratch: Scratch) -> None:
        self.path, self._library = path, import_extra("cyvcf2.cyvcf2", "vcf", "--vcf")
        self._readable = readable_form(path, scratch)
        self._index: VcfIndex | None = None
        with self._reading(with_samples=True) as reader:
            self._header, self._sample_ids = reader.raw_header, list(reader.samples)
            if self._readable.index:
                self._index = VcfIndex(path, self._readable.index, lambda: reader.seqnames)
        if not self._sample_ids:
            raise file_error(path, "has no samples. Give the file that holds the genotypes, not a list of sites.")
        self.sample_ids: list[str] | None = self._sample_ids
        self.n_samples = len(self._sample_ids)
        self.stated_chromosomes = stated_chromosomes(Text(path, iter([(1, self._header)])))

    def listed(self, wanted: Wanted | None, chromosomes: ChromosomeSet) -> Listing:
        if wanted and self._index is None:
            log.info("%s has no usable .tbi or .csi, so all of it is read. bcftools index makes one.", self.path)
        elif wanted:
            # The index knows no IDs, but many IDs hold a position.
            matches = filter(None, map(_PLACE_IN_ID.fullmatch, wanted.ids))
            places = {match[0]: Region(match[1], int(match[2]), int(match[2])) for match in matches}
            listing = self._listed_in(Wanted([*wanted.regions, *places.values()]), chromosomes)
            found = set(listing.variants["variant_id"])
            # An ID may keep its position from another build, so a miss on this file's chromosomes proves nothing.
            here = {chromosomes.common_name(label) for label in listing.labels}
            elsewhere = {name for name, place in places.items() if _is_elsewhere(place, here, chromosomes)}
            if not (unplaced := set(wanted.ids) - found - elsewhere):
                return listing
            log.info("%s is read whole to look for %s, as its index holds no IDs", self.path, quoted(min(unplaced)))
        listing = self.first_sites(None)
        counts = [contig.n_records for contig in self._index.contigs.values()] if self._index else [0]
        if self._index and all(counts) and sum(counts) != listing.n_rows:
            raise self._index.mismatch(f"it counts {sum(counts):,} variants, not {listing.n_rows:,}")
        return listing

    def first_sites(self, count: int | None) -> Listing:
        sites = []
        with self._reading() as reader, progress(f"Listing {self.path.name}", None, "variants") as advance:
            for record in islice(self._checked(reader), count):
                sites.append(_site_of(record))
                advance(len(sites))
        if not sites:
            raise file_error(self.path, "lists no variants. Check that it was written whole.")
        self._variants = site_table(sites)
        labels = list(self._index.contigs if self._index else self._variants["chrom"].unique())
        return Listing(self._variants, np.arange(len(sites)), len(sites), labels)

    def _listed_in(self, wanted: Wanted, chromosomes: ChromosomeSet) -> Listing:
        """The index counts only whole chromosomes, so within one the rows count what is read."""
        assert self._index is not None
        windows, n_rows = wanted.windows(self._index.contigs, chromosomes), 0
        sites: list[Site] = []
        rows: list[int] = []
        with self._reading() as reader:
            for label, contig in self._index.contigs.items():
                found = [
                    _site_of(record) for span in windows.get(label, ()) for record in self._in(reader, label, *span)
                ]
                sites += found
                rows += range(n_rows, n_rows + len(found))
                n_rows += max(contig.n_records, len(found))
        self._variants = site_table(sites)
        return Listing(self._variants, np.array(rows, np.int64), n_rows, list(self._index.contigs))

    def quality_measure(self) -> str:
        if key := self._quality_key():
            return f"INFO/{key}"
        raise file_error(
            self.path,
            f"its header declares no {', '.join(_QUALITY_KEYS[:-1])} or {_QUALITY_KEYS[-1]}, so --min-info has "
            "nothing to go by. Drop the flag, and give the well imputed variants to --extract.",
        )

    def _quality_key(self) -> str | None:
        return next((key for key in _QUALITY_KEYS if re.search(rf"(?m)^##INFO=<(.*,)?ID={key},", self._header)), None)

    def decode(self, places: Ints, request: Request) -> Generator[Decoded, None, None]:
        calls, key = CallReader(self.path, self._header, self._sample_ids, request), self._quality_key()
        with self._reading(with_samples=True) as reader:
            for record in self._records_at(reader, places):
                dosages, is_polyploid = calls.dosages(record)
                quality = self._quality(record, key, commonest(dosages), request.with_quality) if key else np.nan
                yield Decoded(dosages, is_polyploid, quality)
        calls.report()

    def _quality(self, record: Any, key: str, alt: int, is_needed: bool) -> float:
        value = record.INFO.get(key)
        each = value.split(",") if isinstance(value, str) else value
        if isinstance(each, list | tuple) and len(each) == len(record.ALT):
            value = each[alt]
        try:
            # htslib's floats have 32 bits, in which a written 0.9 is under 0.9.
            return np.nan if value in (None, ".") else round(float(value), 6)
        except (TypeError, ValueError):
            if not is_needed:
                return np.nan
            problem = f"the variant at {record.CHROM}:{record.POS} has {key}={quoted(value)}, which is not one number."
            raise file_error(self.path, f"{problem} Correct it, or drop --min-info.") from None

    def _records_at(self, reader: Any, places: Ints) -> Iterator[Any]:
        """A position is listed with all its records, so those that look alike are told apart by their order."""
        chroms, positions = self._variants["chrom"].to_numpy(), self._variants["pos"].to_numpy()
        ids, chosen = self._variants["variant_id"].to_numpy(), set(places.tolist())
        runs = self._runs(places, chroms, positions) if self._index else [(0, places[-1])]
        for place, last in runs:
            records = self._in(reader, chroms[place], positions[place], positions[last]) if self._index else None
            for record in records or self._checked(reader):
                if positions[place] == record.POS and ids[place] == (record.ID or "."):
                    if place in chosen:
                        yield record
                    if (place := place + 1) > last:
                        break
            else:
                evidence = f"the variant at {chroms[place]}:{positions[place]} is not where it was listed"
                raise self._index.mismatch(evidence) if self._index else self._damaged(evidence)

    @staticmethod
    def _runs(places: Ints, chroms: Any, positions: Ints) -> Iterator[tuple[int, int]]:
        """The first and last place of each stretch that one look-up serves."""
        is_new_position = np.append(True, (chroms[1:] != chroms[:-1]) | (positions[1:] != positions[:-1]))
        starts = np.flatnonzero(is_new_position)
        jumps = (np.diff(places) > _RECORDS_WORTH_A_JUMP) | (np.diff(positions[places]) > _BASES_WORTH_A_JUMP)
        for run in np.split(places, 1 + np.flatnonzero(jumps | (chroms[places[1:]] != chroms[places[:-1]]))):
            yield starts[np.searchsorted(starts, run[0], "right") - 1], run[-1]

    def _in(self, reader: Any, label: str, start: int, end: int) -> Iterator[Any]:
        """The records whose POS is from `start` to `end`.

        cyvcf2 ends a look-up in silence at a damaged block. So this one is left open: only a record beyond `end`, or
        an intact rest of the chromosome, shows that none was lost.
        """
        assert self._index is not None
        position = start
        for record in self._checked(reader(f"{label}:{start}-" if start > 1 else label), f"{label}:{start}"):
            if end < record.POS:
                return
            if start <= record.POS:
                position = record.POS
                yield record
        if not self._index.is_intact_after(label, position):
            raise self._damaged(f"nothing can be unpacked after {label}:{position}")

    def _checked(self, records: Iterator[Any], place: str = "the header") -> Iterator[Any]:
        while True:
            try:
                record = next(records)
            except StopIteration:
                return
            except Exception:  # cyvcf2 raises nothing more exact.
                break
            if record.end > record.start or record.ALT:
                place = f"{record.CHROM}:{record.POS}"
                yield record
            # htslib makes a record of a blank line or a comment, and asking for its ID would crash cyvcf2.
            elif record.CHROM:
                break
        raise self._damaged(f"the variant after {place} cannot be read")

    @contextmanager
    def _reading(self, with_samples: bool = False) -> Iterator[Any]:
        # htslib would print its own account of a fault, and of much that is none.
        self._library.set_htslib_log_level(_HTSLIB_SILENT)
        try:
            with closing(self._open(with_samples)) as reader:
                if self._index:
                    reader.set_index(str(self._index.path.absolute()))
                yield reader
        except UnicodeError:
            raise file_error(self.path, "holds text that is not UTF-8. Convert it with iconv.") from None
        finally:
            self._library.set_htslib_log_level(_HTSLIB_DEFAULT)

    def _open(self, with_samples: bool) -> Any:
        try:
            return self._library.VCF(str(self._readable.path), samples=None if with_samples else [])
        except Exception:  # cyvcf2 raises nothing more exact.
            problem = "is damaged or malformed near its start. Copy it again, or find the fault with bcftools view -h."
            raise file_error(self.path, problem) from None

    def _damaged(self, evidence: str) -> InputError:
        index = f" If the file is sound, {self._index.path.name} is stale: make it again." if self._index else ""
        return file_error(
            self.path,
            f"is damaged or malformed: {evidence}. Copy it again, or find the fault with bcftools view.{index}",
        )


def _is_elsewhere(place: Region, here: set[str], chromosomes: ChromosomeSet) -> bool:
    """Whether this is a chromosome that the file lacks. The `AX` of an ID such as AX_123 is no chromosome at all."""
    name = chromosomes.common_name(place.chrom)
    return name not in here and (name.isdecimal() or name in ("X", "Y", "MT"))


def _site_of(record: Any) -> Site:
    return Site(
        record.ID or ".", record.CHROM, record.POS, ",".join(record.ALT) or ".", record.REF, record.FILTER or ""
    )
