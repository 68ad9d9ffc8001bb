"""BGEN and VCF files as a cohort. Its variants are listed first, and those that are needed are decoded once."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import InputError, counted
from replasso_gwas.genotypes.dosages import to_steps
from replasso_gwas.genotypes.sources import DecodedSource
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.imputed.listing import ImputedFile, Wanted
from replasso_gwas.inputs.imputed.sample_files import check_fit, own_samples, read_sample_file
from replasso_gwas.inputs.plink.filesets import Cohort, check_same_samples, settle_chromosomes, take_failed_filters
from replasso_gwas.inputs.text.lines import Dialect, open_binary
from replasso_gwas.runtime.progress import progress
from replasso_gwas.runtime.resources import format_size
from replasso_gwas.runtime.scratch import Scratch
from replasso_gwas.runtime.watched import WatchedFile, unchanged

log = logging.getLogger(__name__)

_EXAMPLES = 3


@dataclass(frozen=True, eq=False)
class _Part:
    """A file, and its rows in the cohort's table."""

    file: ImputedFile
    watched: WatchedFile
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class ListedCohort(Cohort):
    """It has no `sources` yet."""

    parts: tuple[_Part, ...] = field(default=(), repr=False)


@dataclass(frozen=True, eq=False)
class Decoding:
    """The arrays follow the cohort's variants. Only those that were asked for, and that are neither, can be loaded."""

    cohort: Cohort
    is_polyploid: Bools
    is_poor: Bools


def list_cohort(
    open_file: Callable[[Path], ImputedFile],
    paths: Sequence[Path],
    sample_file: Path | None,
    dialect: Dialect,
    chr_set: int | None = None,
    wanted: Wanted | None = None,
) -> ListedCohort:
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("The same genotype file is given twice. Give each once.")
    for path in paths:
        open_binary(path).close()
    watched = [WatchedFile(path) for path in paths]
    with unchanged(watched):
        files = list(map(open_file, paths))
        samples = read_sample_file(sample_file, dialect) if sample_file else own_samples(files[0])
        for file in files:
            check_fit(samples, file) if sample_file else check_same_samples(samples, own_samples(file))
        statements = {f"--chr-set {chr_set}": ChromosomeSet.from_count(chr_set)} if chr_set else {}
        statements |= {f"the ##chrSet of {f.path}": f.stated_chromosomes for f in files if f.stated_chromosomes}
        listings = [file.listed(wanted, settle_chromosomes(statements, [])) for file in files]
        sizes = [len(listing.rows) for listing in listings]
        if sum(sizes) < (n_rows := sum(listing.n_rows for listing in listings)):
            log.info("By the index, %s of %s variants are read", f"{sum(sizes):,}", f"{n_rows:,}")
        if not any(sizes):
            # The message that nothing matched can then show what the files do have.
            listings[0] = files[0].first_sites(_EXAMPLES)
            sizes[0] = len(listings[0].rows)
    labels = list(dict.fromkeys(label for listing in listings for label in listing.labels))
    variants = pd.concat([listing.variants for listing in listings], ignore_index=True)
    variants["chrom"] = pd.Categorical(variants["chrom"], labels)
    firsts, starts = np.cumsum([0, *(listing.n_rows for listing in listings)]), np.cumsum([0, *sizes]).tolist()
    failed = take_failed_filters(variants)
    return ListedCohort(
        samples,
        variants,
        (),
        (*paths, *filter(None, [sample_file])),
        settle_chromosomes(statements, labels),
        np.concatenate([first + listing.rows for first, listing in zip(firsts, listings, strict=False)]),
        failed,
        parts=tuple(map(_Part, files, watched, starts, starts[1:])),
    )


def decode_cohort(
    cohort: ListedCohort, rows: Ints, scratch: Scratch, min_info: float | None = None, exempt: Sequence[int] = ()
) -> Decoding:
    """Decodes the ascending, biallelic `rows`. Those `exempt` are kept whatever their quality."""
    n_samples, n_variants = len(cohort.samples.ids), len(cohort.variants)
    least = np.full(n_variants, -np.inf if min_info is None else min_info)
    least[list(exempt)] = -np.inf
    for part in cohort.parts:
        measure = "" if min_info is None else f", and --min-info goes by {part.file.quality_measure()}"
        log.info("%s: %s is counted%s", part.file.path, part.file.counted_allele, measure)
    size = DecodedSource.stored_bytes(n_samples) * len(rows)
    purpose = f"the dosages of {counted(len(rows), 'variant')} in {counted(n_samples, 'sample')}"
    folder = scratch.reserve(size, purpose, "choose fewer variants with --region or --extract")
    log.info("Decoding %s into %s of scratch space, in %s", purpose, format_size(size), folder)

    is_polyploid, quality, sources = np.zeros(n_variants, bool), np.full(n_variants, np.nan), []
    for number, part in enumerate(cohort.parts):
        own, store = slice(part.start, part.stop), folder / f"dosages-{number}"
        places = rows[(rows >= part.start) & (rows < part.stop)] - part.start
        with unchanged([part.watched]):
            stored = _write(part.file, places, store, least[own], quality[own], is_polyploid[own])
        sources.append(DecodedSource(store, n_samples, part.stop - part.start, stored, part.watched))
    if min_info is not None and (unrated := int((np.isnan(quality) & ~is_polyploid)[rows].sum())):
        log.warning("--min-info keeps %s with no value, as is usual for typed ones", counted(unrated, "variant"))
    decoded = replace(cohort, sources=tuple(sources), parts=(), imputation_quality=quality)
    return Decoding(decoded, is_polyploid, quality < least)


def _write(file: ImputedFile, places: Ints, store: Path, least: Floats, quality: Floats, is_polyploid: Bools) -> Ints:
    """Fills in `quality` and `is_polyploid`, and returns the places that are in the store."""
    stored = []
    with open(store, "xb") as stream, progress(f"Decoding {file.path.name}", len(places), "variants") as advance:
        if len(places):
            with closing(file.decode(places, bool(np.isfinite(least).any()))) as variants:
                for done, (place, variant) in enumerate(zip(places, variants, strict=True), 1):
                    quality[place], is_polyploid[place] = variant.quality, variant.dosages is None
                    if variant.dosages is not None and not variant.quality < least[place]:
                        stream.write(to_steps(variant.dosages).data)
                        stored.append(place)
                    advance(done)
    return np.array(stored, np.int64)
