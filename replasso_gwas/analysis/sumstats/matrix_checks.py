"""What `checks` does for a panel, for LD matrices. Each must be a matrix of correlations that the z-scores follow."""

import logging
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from replasso_gwas.analysis.sumstats.checks import Checked, Suspicion, check_sizes
from replasso_gwas.analysis.sumstats.matrix_signs import ALT, EFFECT, settle_signs
from replasso_gwas.analysis.windows import places_of
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import examples, file_error
from replasso_gwas.genotypes.files.ld_matrix import LdMatrix
from replasso_gwas.inputs.ld.reader import LdFile
from replasso_gwas.runtime.threads import slices
from replasso_gwas.sampler.noise import ROUNDING
from replasso_gwas.settings.variants import VariantFilters
from replasso_gwas.solver.screening import largest
from replasso_gwas.study.exclusions import Exclusions
from replasso_gwas.study.sumstats.frequencies import check_strands
from replasso_gwas.study.sumstats.study import SummaryStudy
from replasso_gwas.study.variants.ld_panel import MISSING_LD, LdPanel

log = logging.getLogger(__name__)

_WINDOW = 256  # Variants whose eigenvalues are taken together.
# Of minus the lowest eigenvalue. Rounding and a few missing calls leave it under the first.
_LARGE_DEFICIT, _GROSS_DEFICIT = 0.5, 1.0
_LEAST_THRESHOLD = 0.05  # A matrix with zeros, but no other value under this, was cut at a threshold.
_STRONG_Z, _ASSOCIATED_Z, _MOST_STRONG = 5.0, 3.0, 30
_MORE_ZEROS, _ZERO_SHARE = 10, 0.01
_CUT = (
    "has zeros in place of weak or distant LD, which can make false signals",
    "Write it with no threshold or window",
)
_ASTRAY = (
    "has signs or rows that the z-scores contradict, which can make false signals",
    "Give --ld-variants with the alleles that it counts, in its order, and check the statistics' effect alleles",
)


def check_against_matrices(study: SummaryStudy, matrix: LdMatrix, filters: VariantFilters) -> Checked:
    """Check the statistics against LD matrices, taking over the study's `values`. Frequencies come from the file."""
    panel, values, exclusions = study.catalogue.cohort, study.values, study.variants.copy()
    assert isinstance(panel, LdPanel)
    frequency, restated = values["frequency"], {EFFECT: values["z"] * np.where(values.pop("is_swapped"), -1, 1)}
    if "is_ref" in values:
        restated[ALT] = restated[EFFECT] * np.where(values.pop("is_ref"), -1, 1)
    is_missing = np.concatenate([each.square.is_missing for each in panel.matrices])
    exclusions.drop(matrix.rows[is_missing[matrix.rows]], MISSING_LD)
    if not study.is_in_sample:
        unknown = np.full(len(frequency), np.nan)
        check_strands(study, unknown, unknown, exclusions, np.flatnonzero(panel.names_alleles[matrix.rows]))
    _filter_rare(matrix, frequency, filters, exclusions)
    check_sizes(study, exclusions)
    values["panel_frequency"] = np.where((frequency > 0) & (frequency < 1), frequency, np.nan)
    values["allele_sd"] = np.sqrt(2 * values["panel_frequency"] * (1 - values["panel_frequency"]))
    if study.is_folded:
        frequency[:] = np.nan
    values["known_frequency"] = frequency

    signs, deficit, about, suspicions = matrix.signs.copy(), 0.0, [], []
    places, is_kept = places_of(panel.variants)[matrix.rows], exclusions.codes[matrix.rows] == 0
    for number, file in enumerate(panel.matrices):
        own, counts = np.flatnonzero(is_kept & (matrix.square_of == number)), None
        if len(own):
            some, z = matrix.select(own), values["z"][own]
            deficit = max(deficit, _deficit(file, some, np.argsort(places[own], kind="stable"), z))
            own_z = {allele: its_z[own] for allele, its_z in restated.items()}
            settled = settle_signs(file, some, z, own_z, frequency[own], study)
            signs[some.rows], counts = settled.signs, settled.counts
            suspicions += [Suspicion(str(file.path), some.rows[settled.suspects], *_ASTRAY)]
            suspicions += [Suspicion(str(file.path), some.rows[_beside_zeros(some, z)], *_CUT)]
        about.append({"file": str(file.path), "layout": file.layout, "n_variants": file.size, "counts": counts})
    study.source["matrices"] = about
    matrix = replace(matrix, signs=signs, deficit=deficit if deficit > ROUNDING else 0.0)
    return Checked(matrix, values, exclusions, partial(_check_borders, panel), tuple(suspicions))


def _check_borders(panel: LdPanel, significant: Ints, flank: float) -> None:
    """Warn if the border between two matrices cuts a locus, as LD across it is taken as zero."""
    places = places_of(panel.variants)[significant]
    numbers, ids = panel.matrix.select(significant).square_of, panel.variants["variant_id"]
    for one, other in pairwise(np.argsort(places, kind="stable")):
        if numbers[one] != numbers[other] and places[other] - places[one] <= flank:
            log.warning(
                "The statistics are significant on both sides of the border between %s and %s (%s). LD across it is "
                "not known, so one signal may show as two. Give one matrix for the whole locus.",
                *(panel.matrices[numbers[side]].path for side in (one, other)),
                examples(ids.iloc[significant[[one, other]]]),
            )


def _filter_rare(matrix: LdMatrix, frequency: Floats, filters: VariantFilters, exclusions: Exclusions) -> None:
    if np.isnan(frequency).all() and filters.maf:
        report = log.info if filters.maf == VariantFilters.maf else log.warning
        report("Neither the statistics nor a matrix gives frequencies, so --maf %g drops nothing", filters.maf)
    # The margin is that of float32.
    is_rare = np.minimum(frequency, 1 - frequency) < filters.maf - 1e-7
    exclusions.drop(matrix.rows[is_rare], f"minor allele frequency (--maf {filters.maf:g}) in the statistics")


def _deficit(file: LdFile, matrix: LdMatrix, order: Ints, z: Floats) -> float:
    """Return minus the lowest eigenvalue among neighbours, the strongest variants, and some from all over."""
    windows = [order[part] for part in slices(len(order), _WINDOW)]
    if len(windows) > 1:
        windows += [largest(np.abs(z), _WINDOW), order[:: 1 + len(order) // _WINDOW]]
    deficit, weakest, has_zeros = 0.0, 1.0, False
    for some in map(np.sort, windows):
        R = matrix.correlations(some, some)
        deficit = max(deficit, -float(np.linalg.eigvalsh(R)[0]))
        weakest, has_zeros = min(weakest, np.abs(R[R != 0]).min()), has_zeros or not R.all()
    problem = f"is far from positive semidefinite, with an eigenvalue of {-deficit:.2g} or less"
    mend = "Compute all of it from the same people, with no threshold or window, and few missing calls (--geno 0.02)."
    if has_zeros and weakest > _LEAST_THRESHOLD and deficit > ROUNDING:
        problem = f"is not positive semidefinite, as it has zeros in place of all correlations under {weakest:.2g}"
        raise file_error(file.path, f"{problem}. That makes false signals. Write it with no threshold or rounding.")
    if deficit > _GROSS_DEFICIT:
        raise file_error(file.path, f"{problem}, so no genotypes could give it. {mend}")
    if deficit > _LARGE_DEFICIT:
        log.warning("The panel's matrix %s %s, so a second signal may be false. %s", file.path, problem, mend)
    return deficit


def _beside_zeros(matrix: LdMatrix, z: Floats) -> Ints:
    """Find the strong variants whose LD was cut at a threshold or a distance. Rounding also makes zeros, but about
    as many of the smallest value that it leaves."""
    strong = largest(np.abs(z), _MOST_STRONG)
    strong = strong[np.abs(z[strong]) > _STRONG_Z]
    sizes = np.abs(matrix.correlations(strong, np.arange(len(z))))
    # A zero can make a false signal only where the other variant is associated.
    is_telling = ((sizes == 0) & (np.abs(z) > _ASSOCIATED_Z)).any(axis=1)
    n_zeros, n_smallest = (sizes == 0).sum(), (sizes == sizes.min(where=sizes > 0, initial=1)).sum()
    return strong[is_telling & (n_zeros > max(_MORE_ZEROS * n_smallest, _ZERO_SHARE * sizes.size))]
