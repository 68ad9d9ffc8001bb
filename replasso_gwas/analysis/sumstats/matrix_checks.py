"""What `checks` does for a panel, for LD matrices. Each must be a matrix of correlations that the z-scores follow."""

import logging
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from replasso_gwas.analysis.sumstats.checks import Checked, check_sizes
from replasso_gwas.analysis.sumstats.matrix_signs import settle_signs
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
_STRONG_Z, _MOST_STRONG, _CLOSE_R2 = 5.0, 30, 0.6
_FEWEST_STRAYS = 3  # Fewer are left to the check of single variants.


def check_against_matrices(study: SummaryStudy, matrix: LdMatrix, filters: VariantFilters) -> Checked:
    """Check the statistics against LD matrices, taking over the study's `values`. Frequencies come from the file."""
    panel, values, exclusions = study.catalogue.cohort, study.values, study.variants.copy()
    assert isinstance(panel, LdPanel)
    frequency, given_z = values["frequency"], values["z"] * np.where(values.pop("is_swapped"), -1, 1)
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

    signs, deficit, about = matrix.signs.copy(), 0.0, []
    places, is_kept = places_of(panel.variants)[matrix.rows], exclusions.codes[matrix.rows] == 0
    for number, file in enumerate(panel.matrices):
        own, counts = np.flatnonzero(is_kept & (matrix.square_of == number)), None
        if len(own):
            some, z = matrix.select(own), values["z"][own]
            deficit = max(deficit, _deficit(file, some, np.argsort(places[own], kind="stable"), z))
            _check_order(file, some, z, panel)
            signs[some.rows], counts = settle_signs(file, some, z, given_z[own], frequency[own], study)
        about.append({"file": str(file.path), "layout": file.layout, "n_variants": file.size, "counts": counts})
    study.source["matrices"] = about
    matrix = replace(matrix, signs=signs, deficit=deficit if deficit > ROUNDING else 0.0)
    return Checked(matrix, values, exclusions, partial(_check_borders, panel))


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


def _check_order(file: LdFile, matrix: LdMatrix, z: Floats, panel: LdPanel) -> None:
    """Stop if the rows seem out of order: whatever the signs, a strong variant's closest proxy is strong too."""
    strong = largest(np.abs(z), _MOST_STRONG)
    strong = strong[np.abs(z[strong]) > _STRONG_Z]
    if len(strong) < _FEWEST_STRAYS:
        return
    r2 = np.square(matrix.correlations(strong, np.arange(len(z))))
    r2[np.arange(len(strong)), strong] = 0.0
    closest, is_close = r2.argmax(axis=1), r2.max(axis=1) > _CLOSE_R2
    is_stray = is_close & (np.abs(z[closest]) < np.sqrt(r2.max(axis=1)) * np.abs(z[strong]) / 2)
    if is_stray.sum() >= max(_FEWEST_STRAYS, is_close.sum() / 3):
        worst = int(np.argmax(is_stray * r2.max(axis=1) * np.abs(z[strong])))
        pair = [strong[worst], closest[worst]]
        one, other = panel.variants["variant_id"].iloc[matrix.rows[pair]]
        raise file_error(
            file.path,
            f"its rows seem not to be in the order of {file.listed_in or 'the statistics'}. Of {is_close.sum()} strong "
            f"variants in close LD with another, {is_stray.sum()} have a far weaker partner: {one} and {other} have an "
            f"r-squared of {r2[worst].max():.2f}, but z-scores of {z[pair[0]]:.1f} and {z[pair[1]]:.1f}. Give "
            "--ld-variants with the matrix's variants in its order, and check that it is of this locus and ancestry.",
        )
