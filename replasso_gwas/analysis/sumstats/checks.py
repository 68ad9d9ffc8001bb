"""The pass over the panel: its filters, and each statistic's frequency, strand and sample size beside it."""

import logging
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from replasso_gwas.analysis.association.scan import filter_failures
from replasso_gwas.arrays import Bools, Floats
from replasso_gwas.errors import InputError
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.genotypes.stored import StoredMatrix
from replasso_gwas.settings.variants import VariantFilters
from replasso_gwas.study.exclusions import Exclusions
from replasso_gwas.study.matching import are_ambiguous
from replasso_gwas.study.ploidy import Ploidy
from replasso_gwas.study.strand import settle_strands
from replasso_gwas.study.summary_study import SummaryStudy, turn

log = logging.getLogger(__name__)

# COJO's limit on the difference in frequency, and LDSC's on the share of the usual sample size.
_FAR_FREQUENCY, _LEAST_SHARE = 0.2, 2 / 3
# Within a continent Fst is under 0.01, and between two it is about 0.1.
_OTHER_ANCESTRY = 0.03
_ENOUGH = 50


@dataclass(frozen=True, eq=False)
class Checked:
    """`values` has the study's columns, and the panel's frequency and unit of alleles, for the variants of `matrix`."""

    matrix: StoredMatrix
    values: dict[str, Any]
    exclusions: Exclusions
    recorded: dict[str, Any]
    ploidy: Ploidy

    def remaining(self) -> "Checked":
        """Those that have not been excluded since. The arrays are handed on, not copied."""
        kept = self.exclusions.codes[self.matrix.rows] == 0
        if kept.all():
            return self
        for name in self.values:
            self.values[name] = self.values[name][kept]
        return replace(self, matrix=self.matrix.select(kept))


def check_against_panel(study: SummaryStudy, filters: VariantFilters) -> Checked:
    """Takes over the study's `values`."""
    cohort, values, exclusions = study.catalogue.cohort, study.values, study.variants.copy()
    ploidy = Ploidy.of(cohort, cohort.chromosomes)
    matrix = ploidy.masked(study.matrix)
    values |= _filter_panel(matrix, ploidy, filters, exclusions)
    panel = values["panel_frequency"]
    # The study's own genotypes are on its strand.
    is_ambiguous = np.zeros(len(panel), bool) if study.is_in_sample else are_ambiguous(cohort.variants)[matrix.rows]
    _compare_frequencies(study, values["frequency"], panel, (exclusions.codes[matrix.rows] == 0) & ~is_ambiguous)
    if not study.is_in_sample:
        _settle_strands(study, exclusions)
    theirs, ours = values["frequency"], panel
    if study.is_folded:
        theirs, ours = np.minimum(theirs, 1 - theirs), np.minimum(ours, 1 - ours)
    exclusions.drop(matrix.rows[np.abs(theirs - ours) > _FAR_FREQUENCY], "frequency far from the panel's")

    chromosomes = cohort.variants["chrom"].cat.codes.to_numpy()[matrix.rows]
    values["usual_n"] = _usual_sizes(values["n"], chromosomes, study.n)
    shares = values["n"] / values["usual_n"]
    exclusions.drop(
        matrix.rows[(shares < _LEAST_SHARE) | (shares > 1 / _LEAST_SHARE)], "sample size far from the usual"
    )
    return Checked(matrix, values, exclusions, {"chromosome_set": asdict(cohort.chromosomes)}, ploidy)


def _filter_panel(
    matrix: StoredMatrix, ploidy: Ploidy, filters: VariantFilters, exclusions: Exclusions
) -> dict[str, Any]:
    """The moments are not kept, as a locus's are soon counted again."""
    moments = Moments.join(list(matrix.map_blocks(lambda block, _: block.moments)))
    counts = ploidy.count_alleles(replace(matrix, moments=moments), moments)
    for reason, fails in filter_failures(counts, moments.sd, filters.maf, filters.geno, filters.mac or 0).items():
        exclusions.drop(matrix.rows[fails], f"{reason} in the panel")
    allele_sd = moments.sd.astype(np.float32)
    allele_sd *= ploidy.allele_unit(matrix.rows)
    return {"panel_frequency": counts.frequency.astype(np.float32), "allele_sd": allele_sd}


def _compare_frequencies(study: SummaryStudy, theirs: Floats, panel: Floats, usable: Bools) -> None:
    some = np.flatnonzero(usable & np.isfinite(theirs))
    if len(some) < _ENOUGH:
        return
    theirs, panel = theirs[some[:: 1 + len(some) // 100_000]], panel[some[:: 1 + len(some) // 100_000]]
    if study.is_folded:
        theirs, panel = np.minimum(theirs, 1 - theirs), np.minimum(panel, 1 - panel)
    elif np.mean(np.abs(1 - theirs - panel) + 0.1 < np.abs(theirs - panel)) > 0.5:
        columns = study.source["columns"]
        raise InputError(
            f"The frequencies in column {columns['eaf']} fit the panel's other allele, not {columns['effect_allele']}. "
            "So that may not be the effect allele. Look it up, and give --column effect_allele=NAME eaf=NAME, or "
            f"--column eaf=none maf={columns['eaf']} if only the frequency is of the other allele."
        )
    middle = (theirs + panel) / 2
    fst = np.square(theirs - panel).sum() / (2 * middle * (1 - middle)).sum() - 1 / (4 * study.matrix.n_samples)
    if fst > _OTHER_ANCESTRY:
        log.warning(
            "The panel's allele frequencies differ from the study's as another ancestry's would (Fst about %.2f). "
            "Its LD will too, which makes false signals. Choose its people with --keep, or check the frequency column.",
            fst,
        )


def _settle_strands(study: SummaryStudy, exclusions: Exclusions) -> None:
    values, rows = study.values, study.matrix.rows
    theirs = np.broadcast_to(np.nan, len(rows)) if study.is_folded else values["frequency"]
    mend = "Put them on one strand, or give --column eaf=none if it is the frequencies that are wrong."
    variants = study.catalogue.cohort.variants
    strands = settle_strands(variants, study.is_flipped, theirs, values["panel_frequency"], "--sumstats", mend, rows)
    turn(values, strands.is_turned, study.is_folded)
    exclusions.drop(rows[strands.is_unknown], "A/T or C/G of unknown strand")
    exclusions.drop(rows[strands.is_contradicted], "A/T or C/G whose frequency fits the other strand")


def _usual_sizes(n: Any, chromosomes: Any, overall: int) -> Any:
    """Each chromosome's 90th percentile, as X is often tested in fewer people."""
    usual = np.full(chromosomes.max() + 1, overall, np.float32)
    for number in np.flatnonzero(np.bincount(chromosomes[~np.isnan(n)])):
        usual[number] = max(np.nanquantile(n[chromosomes == number], 0.9, method="higher"), 3)
    return usual[chromosomes]
