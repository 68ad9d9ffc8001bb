"""BGEN 1.1 to 1.3, through the bgen package. The second allele is counted."""

import logging
import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from replasso_gwas.arrays import Ints
from replasso_gwas.errors import InputError, file_error, import_extra, quoted
from replasso_gwas.inputs.chromosomes import ChromosomeSet, bare_name
from replasso_gwas.inputs.imputed.bgen_index import BgenIndex
from replasso_gwas.inputs.imputed.bgen_variants import decode_variant, is_intact, site_of, zlib_span
from replasso_gwas.inputs.imputed.listing import Decoded, Listing, Request, Site, Wanted, site_table
from replasso_gwas.inputs.text.lines import open_binary
from replasso_gwas.runtime.threads import parallel_map

log = logging.getLogger(__name__)

_VARIANTS_AT_ONCE = 128
_UNPLACED = ("", "NA", ".", "0")
_LIBRARY_ERRORS = (ValueError, IndexError, OverflowError, RuntimeError)


class BgenFile:
    counted_allele = "the second allele"
    stated_chromosomes: ChromosomeSet | None = None

    def __init__(self, path: Path) -> None:
        self.path, self._library = path, import_extra("bgen", "bgen", "--bgen")
        with open_binary(path) as stream:
            # The format allows four zeros in place of its name.
            if not stream.seekable() or stream.read(20)[16:] not in (b"bgen", bytes(4)):
                raise file_error(path, "is not a BGEN file. Give the .bgen itself, not an index, an archive or a pipe.")
        index_path = Path(f"{path}.bgi")
        self._index = BgenIndex(path, index_path) if index_path.exists() else None
        self._labels = self._index.labels() if self._index else []
        with self._reading() as reader:
            self.n_samples, self._n_variants = reader.header.nsamples, reader.header.nvariants
            self.sample_ids: list[str] | None = reader.samples if reader.header.has_sample_ids else None
        if not (self.n_samples and self._n_variants):
            raise file_error(path, "has no samples or no variants. Check that it was written whole.")
        if self._index:
            self._index.check(self._n_variants)

    def listed(self, wanted: Wanted | None, chromosomes: ChromosomeSet) -> Listing:
        if self._index is None:
            if wanted:
                log.info(
                    "%s has no .bgi beside it, so all its variants are listed. bgenix -index makes one.", self.path
                )
            return self.first_sites(self._n_variants)
        windows = wanted.windows(self._labels, chromosomes) if wanted else None
        entries = self._index.entries(windows, wanted.ids if wanted else ())
        with self._reading() as reader:
            variant_at = _by_offset(reader)
            sites = ((offset, count, Site(name or ".", *rest)) for offset, count, name, *rest in entries)
            # The index holds only two alleles.
            variants = site_table(
                site if count == 2 else site_of(self._at(variant_at, offset, site))._replace(chrom=site.chrom)
                for offset, count, site in sites
            )
        self._offsets = np.array([entry[0] for entry in entries], np.int64)
        rows = np.arange(len(entries)) if len(entries) == self._n_variants else self._index.rows(self._offsets)
        self._variants = variants
        return Listing(variants, rows, self._n_variants, self._labels)

    def first_sites(self, count: int) -> Listing:
        sites, offsets = [], []
        with self._reading() as reader:
            for variant in islice(reader, count):
                sites.append(site_of(variant))
                offsets.append(variant.fileoffset)
                end = variant.next_variant_offset
        if len(sites) == self._n_variants and end != (size := self.path.stat().st_size):
            raise self._damaged(f"its variants take {end:,} bytes, but it has {size:,}")
        self._variants, self._offsets = site_table(sites), np.array(offsets, np.int64)
        labels = list(dict.fromkeys([*self._labels, *self._variants["chrom"].unique()]))
        return Listing(self._variants, np.arange(len(sites)), self._n_variants, labels)

    def quality_measure(self) -> str:
        return "IMPUTE's INFO, worked out over all its samples"

    def decode(self, places: Ints, request: Request) -> Generator[Decoded, None, None]:
        with self._reading() as reader, open_binary(self.path) as stream:
            variants, has_checksums = self._variants_at(reader, places), reader.header.compression == "zlib"
            while batch := list(islice(variants, _VARIANTS_AT_ONCE)):
                # Other threads check ahead, while this one decodes.
                checks = parallel_map(partial(is_intact, stream.fileno()), map(zlib_span, batch * has_checksums))
                batch.reverse()
                while batch:
                    # A variant keeps all that it has unpacked, so none is held for longer than its turn.
                    variant = batch.pop()
                    try:
                        if not next(checks, True):
                            raise ValueError("the checksum is wrong")
                        yield decode_variant(variant, request)
                    except _LIBRARY_ERRORS as error:
                        place = f"variant {quoted(variant.rsid)} at {variant.chrom}:{variant.pos}"
                        raise self._damaged(f"{place}: {error}") from None

    def _variants_at(self, reader: Any, places: Ints) -> Iterator[Any]:
        variant_at, sites = _by_offset(reader), self._variants.iloc[places].itertuples(index=False)
        for site, offset in zip(map(Site._make, sites), self._offsets[places].tolist(), strict=True):
            variant = self._at(variant_at, offset, site)
            if self._index and site_of(variant)._replace(chrom=site.chrom) != site:
                raise self._index.mismatch(f"variant {quoted(site.variant_id)} is not where it says")
            yield variant

    def _at(self, variant_at: Callable[[int], Any], offset: int, site: Site) -> Any:
        """A file without chromosomes is often mended by putting them in its index."""
        if self._index is None:
            return variant_at(offset)
        with suppress(*_LIBRARY_ERRORS, MemoryError):
            variant = variant_at(offset)
            is_on_it = variant.chrom == site.chrom or bare_name(variant.chrom) in (*_UNPLACED, bare_name(site.chrom))
            if is_on_it and variant.pos == site.pos:
                return variant
        raise self._index.mismatch(f"the variant at {site.chrom}:{site.pos} is not where it says")

    @contextmanager
    def _reading(self) -> Iterator[Any]:
        try:
            with (
                _complaints_raised(),
                self._library.BgenReader(str(self.path.absolute()), delay_parsing=True) as reader,
            ):
                yield reader
        except InputError:
            raise
        except _LIBRARY_ERRORS as error:
            raise self._damaged(str(error)) from None

    def _damaged(self, evidence: str) -> InputError:
        return file_error(self.path, f"is damaged or cut short ({evidence}). Copy or download it again.")


def _by_offset(reader: Any) -> Callable[[int], Any]:
    """The package's own look-ups load and sort the whole index, and need locks. Unpickling a variant needs neither."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        rebuild, (stream, _, *header) = next(reader).__reduce__()
    return lambda offset: rebuild(stream, offset, *header)


class _Complaints(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == "root" and record.thread == self._thread:
            raise ValueError(record.getMessage())


@contextmanager
def _complaints_raised() -> Iterator[None]:
    """The package only logs impossible probabilities. It uses the root logger, and would set up a bare one."""
    handler = _Complaints()
    logging.root.addHandler(handler)
    try:
        yield
    finally:
        logging.root.removeHandler(handler)
