"""The variant filters that need no genotypes: chromosomes, regions and lists."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Ints
from replasso_gwas.errors import examples, file_error
from replasso_gwas.inputs.chromosomes import parse_chromosomes, parse_region
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.inputs.variant_lists import with_parts
from replasso_gwas.runtime.log import collecting
from replasso_gwas.settings.variants import VariantFilters
from replasso_gwas.study.attrition import drop_by_filter
from replasso_gwas.study.exclusions import Exclusions
from replasso_gwas.study.matching.multiallelic import lacks_real_alt

log = logging.getLogger(__name__)

IdReader = Callable[[Path], list[str]]


def choose_variants(filters: VariantFilters, cohort: Cohort, read_ids: IdReader, biallelic_only: bool) -> Exclusions:
    variants = cohort.variants
    exclusions = Exclusions.none("variant", len(variants))
    exclusions.drop(variants["pos"].to_numpy() < 0, cohort.why_unplaced)
    if biallelic_only:
        exclusions.drop(cohort.is_multiallelic, "multiallelic")
    else:
        cause = "A gVCF has such rows for the stretches without a variant. Call the samples jointly first."
        drop_by_filter(exclusions, lacks_real_alt(cohort), "no ALT but * or <NON_REF>", cause)
    if filters.var_filter and cohort.failed_filters is not None:
        has_failed = (cohort.failed_filters != "").to_numpy()
        names = examples(cohort.failed_filters[has_failed].unique())
        cause = f"Their FILTER is {names}. If that is a label and no fault, drop --var-filter."
        drop_by_filter(exclusions, has_failed, "failed FILTER (--var-filter)", cause)
    elif filters.var_filter:
        log.info("--var-filter drops nothing, as the variants have no FILTER column")
    if filters.chr:
        exclusions.drop(~_on_chromosomes(cohort, filters.chr, "--chr"), "not in --chr")
    if filters.not_chr:
        exclusions.drop(_on_chromosomes(cohort, filters.not_chr, "--not-chr"), "in --not-chr")
    if filters.autosome:
        exclusions.drop(~by_chromosome(variants, cohort.chromosomes.is_autosome), "not on an autosome (--autosome)")
    if filters.region:
        exclusions.drop(~_in_regions(cohort, filters.region, "--region"), "not in --region")
    if filters.exclude_region:
        exclusions.drop(_in_regions(cohort, filters.exclude_region, "--exclude-region"), "in --exclude-region")
    if filters.extract:
        exclusions.drop(~_in_lists(variants, filters.extract, read_ids, must_match=True), "not in --extract")
    if filters.exclude:
        exclusions.drop(_in_lists(variants, filters.exclude, read_ids, must_match=False), "in --exclude")
    return exclusions


def excluded_rows(filters: VariantFilters, cohort: Cohort, read_ids: IdReader) -> Ints:
    """Return the variants in --exclude or --exclude-region, even those that another filter dropped first."""
    with collecting(exclusive=True):
        listed = _in_lists(cohort.variants, filters.exclude, read_ids, must_match=False)
        return np.flatnonzero(listed | _in_regions(cohort, filters.exclude_region, "--exclude-region"))


def by_chromosome(variants: pd.DataFrame, test: Callable[[str], bool]) -> Bools:
    return np.array([test(label) for label in variants["chrom"].cat.categories])[variants["chrom"].cat.codes]


def _on_chromosomes(cohort: Cohort, specs: Sequence[str], flag: str) -> Bools:
    labels, items = cohort.variants["chrom"].cat.categories, parse_chromosomes(specs, cohort.chromosomes)
    # A range that runs past 26 does not mean X and Y by 23 and 24.
    name = cohort.chromosomes.given(*items.values()).exact_name
    present, chosen = set(map(name, labels)), {name(label) for covered in items.values() for label in covered}
    # A range such as 1-22 may well cover more than the files do, so any part of it counts.
    if unknown := [item for item, covered in items.items() if present.isdisjoint(map(name, covered))]:
        log.warning(
            "%s %s covers no variant. The genotypes have chromosome %s.", flag, examples(unknown), examples(labels, 30)
        )
    return by_chromosome(cohort.variants, lambda label: name(label) in chosen)


def _in_regions(cohort: Cohort, texts: Sequence[str], flag: str) -> Bools:
    variants, name = cohort.variants, cohort.chromosomes.common_name
    labels, positions = variants["chrom"].cat.categories, variants["pos"].to_numpy()
    names, codes = np.array(list(map(name, labels))), variants["chrom"].cat.codes.to_numpy()
    inside, empty = np.zeros(len(variants), bool), []
    for text in texts:
        region = parse_region(text, flag)
        covered = (names == name(region.chrom))[codes] & (positions >= region.start) & (positions <= region.end)
        inside |= covered
        empty += [] if covered.any() else [text]
    if empty:
        log.warning(
            "%s %s covers no variant. The genotypes have chromosome %s.", flag, examples(empty), examples(labels, 30)
        )
    return inside


def _in_lists(variants: pd.DataFrame, paths: Sequence[Path], read_ids: IdReader, must_match: bool) -> Bools:
    """Mark the variants that are in any of the lists, as in PLINK 2."""
    in_any, problems = np.zeros(len(variants), bool), {}
    for path in paths:
        ids = read_ids(path)
        listed = variants["variant_id"].isin(with_parts(ids)).to_numpy()
        log.info("%s lists %s IDs, which match %s variants", path, f"{len(ids):,}", f"{listed.sum():,}")
        in_any |= listed
        if not listed.any():
            problems[path] = (
                f"none of its IDs is among the variants. It has {examples(ids) or 'none'}; "
                f"the genotypes have {examples(variants['variant_id'])}. Use the same kind of ID in both."
            )
    for path, problem in problems.items():
        if must_match and not in_any.any():
            raise file_error(path, problem)
        log.warning("%s: %s", path, problem)
    return in_any
