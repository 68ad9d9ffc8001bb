"""The genotypes that the settings name, of whichever kind. Of a BGEN or VCF, only what is needed is read."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from replasso_gwas.arrays import Ints
from replasso_gwas.errors import InputError, counted, examples
from replasso_gwas.inputs.chromosomes import ChromosomeSet, Region, parse_chromosomes, parse_region
from replasso_gwas.inputs.imputed.bgen_files import BgenFile
from replasso_gwas.inputs.imputed.filesets import Decoding, ListedCohort, decode_cohort, list_cohort
from replasso_gwas.inputs.imputed.listing import ImputedFile, Wanted
from replasso_gwas.inputs.imputed.vcf_files import VcfFile
from replasso_gwas.inputs.plink.filesets import Cohort, read_cohort
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.inputs.text.values import LARGEST_POSITION
from replasso_gwas.inputs.variant_lists import with_parts
from replasso_gwas.runtime.scratch import Scratch
from replasso_gwas.settings.variants import GenotypeSettings, VariantFilters
from replasso_gwas.study.attrition import NEARLY_ALL, drop_by_filter
from replasso_gwas.study.exclusions import Exclusions
from replasso_gwas.study.variants.ploidy import ON_X, ON_Y, Ploidy

log = logging.getLogger(__name__)


def open_genotypes(
    settings: GenotypeSettings, dialect: Dialect, wanted: Wanted | None = None, scratch: Scratch | None = None
) -> Cohort:
    """Open the genotypes. Imputed files give a `ListedCohort`, which is not yet decoded and may have only `wanted`.

    A VCF needs `scratch` to stay open until then.
    """
    if not settings.is_imputed:
        return read_cohort(settings.bed, settings.pgen, dialect, settings.chr_set)
    assert scratch is not None
    open_file: Callable[[Path], ImputedFile] = BgenFile if settings.bgen else partial(VcfFile, scratch=scratch)
    return list_cohort(open_file, settings.bgen or settings.vcf, settings.sample, dialect, settings.chr_set, wanted)


def wanted_by(filters: VariantFilters, conditions: list[str], read_ids: Callable[[Path], list[str]]) -> Wanted | None:
    """Name at least the variants that the filters will keep, and the `conditions`. None stands for all."""
    ids = with_parts(conditions)
    if filters.region:
        return Wanted([parse_region(text, "--region") for text in filters.region], ids)
    if filters.extract:
        return Wanted((), ids + with_parts([name for path in filters.extract for name in read_ids(path)]))
    if filters.chr:
        # The species is not known yet, so 1-X takes every number.
        covered = parse_chromosomes(filters.chr, ChromosomeSet(None)).values()
        return Wanted([Region(label, 0, LARGEST_POSITION) for labels in covered for label in labels], ids)
    return None


def decode_kept(
    cohort: ListedCohort,
    exclusions: Exclusions,
    conditions: Ints,
    genome: Ints,
    min_info: float | None,
    scratch: Scratch,
    samples: Ints | None,
) -> tuple[Cohort, Ints]:
    """Decode the kept variants. Those that then fail a check join the `exclusions`, and leave the `genome` rows.

    With no `samples`, one polyploid call in anybody drops a variant, as it did in release 0.2.0.
    """
    rows = np.union1d(exclusions.kept, conditions)
    _warn_of_unknown_sex(cohort, rows)
    decoding = decode_cohort(cohort, rows := np.union1d(rows, genome), scratch, min_info, conditions.tolist(), samples)
    if samples is None:
        exclusions.drop(decoding.has_polyploid_call, "more than two copies in a sample")
        genome = genome[~decoding.has_polyploid_call[genome]]
    else:
        _check_ploidy(decoding, len(rows), len(samples))
    if min_info is not None:
        cause = (
            "Rare variants are often imputed poorly. If common ones are too, check the imputation's build and panel."
        )
        drop_by_filter(exclusions, decoding.is_poor, f"imputation quality (--min-info {min_info:g})", cause, NEARLY_ALL)
    return decoding.cohort, genome[~decoding.is_poor[genome]]


def decode_positions(cohort: ListedCohort, positions: Ints, scratch: Scratch, samples: Ints) -> Cohort:
    rows = np.flatnonzero(cohort.variants["pos"].isin(positions).to_numpy())
    _warn_of_unknown_sex(cohort, rows)
    decoding = decode_cohort(cohort, rows, scratch, samples=samples)
    _check_ploidy(decoding, len(rows), len(samples))
    return decoding.cohort


def _check_ploidy(decoding: Decoding, n_variants: int, n_samples: int) -> None:
    calls = decoding.polyploid_calls
    if not calls.any():
        return
    worst, names = np.argsort(-calls, kind="stable")[: np.count_nonzero(calls)], decoding.cohort.samples.full_names
    problem = (
        f"There are more than two copies in {counted(int(calls.sum()), 'call')} of {counted(len(worst), 'sample')}: "
        f"{examples(names[row] for row in worst)}."
    )
    if 2 * calls.sum() > n_variants * n_samples:
        raise InputError(f"{problem} Only haploid and diploid calls can be analysed. Use those samples alone.")
    log.warning("%s Those calls count as missing. Leave out any sample that is polyploid throughout.", problem)


def _warn_of_unknown_sex(cohort: Cohort, rows: Ints) -> None:
    ploidy = Ploidy.of(cohort, cohort.chromosomes)
    if not ploidy.is_male.any() and np.isin(ploidy.kinds[rows], (ON_X, ON_Y)).any():
        log.warning(
            "No sample is recorded as male, so all count as female on X and Y. If there are males, give --sample a "
            "file with a column named sex."
        )
