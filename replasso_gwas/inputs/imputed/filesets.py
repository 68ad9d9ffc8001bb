"""BGEN and VCF files as a cohort. Its variants are listed first, and those that are needed are decoded once."""

import logging
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Ints
from replasso_gwas.errors import InputError, counted, file_error, quoted
from replasso_gwas.genotypes.blocks.dosages import to_steps
from replasso_gwas.genotypes.files.sources import DecodedSource
from replasso_gwas.genotypes.kernels.dosages import Dosages, Steps
from replasso_gwas.inputs.imputed.listing import Decoded, ImputedFile, Request, Wanted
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
    """A cohort whose variants are listed but not decoded, so it has no `sources` yet."""

    parts: tuple[_Part, ...] = field(default=(), repr=False)


@dataclass(frozen=True, eq=False)
class Decoding:
    """A decoded cohort. Only the variants that were asked for, and are well imputed, can be loaded.

    `polyploid_calls` has a count for each sample. The other arrays follow the cohort's variants.
    """

    cohort: Cohort
    is_poor: Bools
    has_polyploid_call: Bools
    polyploid_calls: Ints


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
        statements = {f"the ##chrSet of {f.path}": f.stated_chromosomes for f in files if f.stated_chromosomes}
        listings = [file.listed(wanted, settle_chromosomes(chr_set, statements, [])) for file in files]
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
        settle_chromosomes(chr_set, statements, labels),
        np.concatenate([first + listing.rows for first, listing in zip(firsts, listings, strict=False)]),
        failed,
        parts=tuple(map(_Part, files, watched, starts, starts[1:])),
    )


def decode_cohort(
    cohort: ListedCohort,
    rows: Ints,
    scratch: Scratch,
    min_info: float | None = None,
    exempt: Sequence[int] = (),
    samples: Ints | None = None,
) -> Decoding:
    """Decode the ascending `rows`, for at least these `samples`. Those `exempt` are kept whatever their quality."""
    n_samples, n_variants = len(cohort.samples.ids), len(cohort.variants)
    least = np.full(n_variants, -np.inf if min_info is None else min_info)
    least[list(exempt)] = -np.inf
    for part in cohort.parts:
        measure = "" if min_info is None else f", and --min-info goes by {part.file.quality_measure()}"
        log.info("%s: %s is counted%s", part.file.path, part.file.counted_allele, measure)
    n_alts = cohort.variants["effect_allele"].str.count(",").to_numpy(np.int64) + 1
    size = DecodedSource.stored_bytes(n_samples) * int((n_alts + (n_alts > 1))[rows].sum())
    purpose = f"the dosages of {counted(len(rows), 'variant')} in {counted(n_samples, 'sample')}"
    folder = scratch.reserve(size, purpose, "choose fewer variants with --region or --extract")
    log.info("Decoding %s into %s of scratch space, in %s", purpose, format_size(size), folder)

    is_wanted = np.ones(n_samples, bool) if samples is None else np.isin(np.arange(n_samples), samples)
    request, sources = Request(is_wanted, cohort.chromosomes, min_info is not None), []
    quality, has_polyploid = np.full(n_variants, np.nan), np.zeros(n_variants, bool)
    polyploid_calls = np.zeros(n_samples, np.int64)
    for number, part in enumerate(cohort.parts):
        store, stored = folder / f"dosages-{number}", []
        with unchanged([part.watched]), open(store, "xb") as stream, closing(_decoded(part, rows, request)) as variants:
            for row, variant in variants:
                if len(variant.dosages) != n_alts[row]:
                    name = quoted(cohort.variants["variant_id"].iloc[row])
                    raise file_error(part.file.path, f"variant {name} has a comma in an allele. Give it to --exclude.")
                quality[row] = variant.quality
                if variant.is_polyploid.any():
                    has_polyploid[row] = True
                    polyploid_calls += variant.is_polyploid
                if not variant.quality < least[row]:
                    stream.write((steps := _as_stored(variant.dosages)).data)
                    stored += [row - part.start] * len(steps)
        count = part.stop - part.start
        sources.append(DecodedSource(store, n_samples, count, np.array(stored, np.int64), part.watched))
    if min_info is not None and (unrated := int(np.isnan(quality[rows]).sum())):
        log.warning(
            "--min-info keeps %s with no value for imputation quality, as is usual for directly genotyped ones",
            counted(unrated, "variant"),
        )
    decoded = replace(cohort, sources=tuple(sources), parts=(), imputation_quality=quality)
    return Decoding(decoded, quality < least, has_polyploid, polyploid_calls)


def _decoded(part: _Part, rows: Ints, request: Request) -> Generator[tuple[int, Decoded], None, None]:
    """Decode those of the cohort's `rows` that are in this file."""
    if not len(own := rows[(rows >= part.start) & (rows < part.stop)]):
        return
    with (
        progress(f"Decoding {part.file.path.name}", len(own), "variants") as advance,
        closing(part.file.decode(own - part.start, request)) as variants,
    ):
        for done, pair in enumerate(zip(own.tolist(), variants, strict=True), 1):
            yield pair
            advance(done)


def _as_stored(alts: Dosages) -> Steps:
    return to_steps(alts if len(alts) == 1 else np.vstack([alts, 2 - alts.sum(axis=0)]))
