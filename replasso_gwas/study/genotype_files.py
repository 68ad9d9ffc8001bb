"""The genotypes that the settings name, of whichever kind. Of a BGEN or VCF, only what is needed is read."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from replasso_gwas.arrays import Bools, Ints
from replasso_gwas.errors import InputError, examples
from replasso_gwas.inputs.chromosomes import ChromosomeSet, parse_chromosomes, parse_region
from replasso_gwas.inputs.imputed.bgen_files import BgenFile
from replasso_gwas.inputs.imputed.filesets import ListedCohort, decode_cohort, list_cohort
from replasso_gwas.inputs.imputed.listing import Wanted, whole_chromosome
from replasso_gwas.inputs.imputed.vcf_files import VcfFile
from replasso_gwas.inputs.plink.filesets import Cohort, read_cohort
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.inputs.variant_lists import with_parts
from replasso_gwas.runtime.scratch import Scratch
from replasso_gwas.settings.variants import GenotypeSettings, VariantFilters
from replasso_gwas.study.exclusions import Exclusions
from replasso_gwas.study.ploidy import ON_X, ON_Y, Ploidy

log = logging.getLogger(__name__)

_POLYPLOID = "more than two copies in a sample"


def open_genotypes(settings: GenotypeSettings, dialect: Dialect, wanted: Wanted | None = None) -> Cohort:
    """Imputed files give a `ListedCohort`, which may lack variants that are not `wanted`, and has yet to be decoded."""
    if not settings.is_imputed:
        return read_cohort(settings.bed, settings.pgen, dialect, settings.chr_set)
    paths = settings.bgen or settings.vcf
    return list_cohort(
        BgenFile if settings.bgen else VcfFile, paths, settings.sample, dialect, settings.chr_set, wanted
    )


def wanted_by(filters: VariantFilters, conditions: list[str], read_ids: Callable[[Path], list[str]]) -> Wanted | None:
    """At least the variants that the filters will keep, and the `conditions`. None stands for all."""
    ids = with_parts(conditions)
    if filters.region:
        return Wanted([parse_region(text, "--region") for text in filters.region], ids)
    if filters.extract:
        return Wanted((), ids + with_parts([name for path in filters.extract for name in read_ids(path)]))
    if filters.chr:
        # The species is not known yet, so 1-X takes every number.
        covered = parse_chromosomes(filters.chr, ChromosomeSet(None)).values()
        return Wanted([whole_chromosome(label) for labels in covered for label in labels], ids)
    return None


def decode_kept(
    cohort: ListedCohort,
    exclusions: Exclusions,
    conditions: Ints,
    genome: Ints,
    min_info: float | None,
    scratch: Scratch,
) -> tuple[Cohort, Ints]:
    """What only the genotypes can show is added to the `exclusions`, and taken out of the `genome` rows."""
    _refuse_conditions(cohort, conditions[is_multiallelic(cohort)[conditions]], "more than two alleles")
    rows = np.union1d(exclusions.kept, conditions)
    _warn_of_unknown_sex(cohort, rows)
    decoding = decode_cohort(cohort, np.union1d(rows, genome), scratch, min_info, conditions.tolist())
    _refuse_conditions(cohort, conditions[decoding.is_polyploid[conditions]], _POLYPLOID)
    exclusions.drop(decoding.is_polyploid, _POLYPLOID)
    if min_info is not None:
        exclusions.drop(decoding.is_poor, f"imputation quality (--min-info {min_info:g})")
    return decoding.cohort, genome[~(decoding.is_polyploid | decoding.is_poor)[genome]]


def decode_positions(cohort: ListedCohort, positions: Sequence[int], scratch: Scratch) -> Cohort:
    """The biallelic variants at these positions, which are all that a score can use."""
    rows = np.flatnonzero(cohort.variants["pos"].isin(positions).to_numpy() & ~is_multiallelic(cohort))
    _warn_of_unknown_sex(cohort, rows)
    decoding = decode_cohort(cohort, rows, scratch)
    if decoding.is_polyploid.any():
        names = examples(cohort.variants["variant_id"][decoding.is_polyploid])
        raise InputError(f"Variant {names} has {_POLYPLOID}, and cannot be scored. Remove it from the genotypes.")
    return decoding.cohort


def is_multiallelic(cohort: Cohort) -> Bools:
    return cohort.variants["effect_allele"].str.contains(",", regex=False).to_numpy(bool)


def _refuse_conditions(cohort: Cohort, rows: Ints, fault: str) -> None:
    if len(rows):
        names = examples(cohort.variants["variant_id"].iloc[rows])
        raise InputError(f"--condition: variant {names} has {fault}, so it cannot be a covariate. Choose another.")


def _warn_of_unknown_sex(cohort: Cohort, rows: Ints) -> None:
    ploidy = Ploidy.of(cohort, cohort.chromosomes)
    if not ploidy.is_male.any() and np.isin(ploidy.kinds[rows], (ON_X, ON_Y)).any():
        log.warning(
            "No sample is recorded as male, so all count as female on X and Y. If there are males, give --sample a "
            "file with a column named sex."
        )
