"""The pass over the panel: its filters, and each statistic's frequency, strand and sample size beside it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.scan import filter_failures
from replasso_gwas.arrays import Ints
from replasso_gwas.errors import examples
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.ld import Panel
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.settings.variants import VariantFilters
from replasso_gwas.study.exclusions import Exclusions
from replasso_gwas.study.sumstats.frequencies import check_frequencies
from replasso_gwas.study.sumstats.study import SummaryStudy
from replasso_gwas.study.variants.ploidy import Ploidy

log = logging.getLogger(__name__)

_LEAST_SHARE = 2 / 3  # LDSC's limit on the share of the usual sample size.


@dataclass(frozen=True, eq=False)
class Suspicion:
    """A `fault` of some `rows` of an LD matrix. It is warned of only if they are analysed in a significant locus."""

    matrix_name: str
    rows: Ints
    fault: str
    mend: str


@dataclass(frozen=True, eq=False)
class Checked:
    """The statistics that were checked against their LD. The arrays of `values` follow the variants of `matrix`.

    Besides the study's own, they are usual_n, allele_sd, panel_frequency and known_frequency: the effect allele's, from
    the file or else from genotypes. `check_loci` takes the significant variants' rows and a locus's flank in bases.
    """

    matrix: Panel
    values: dict[str, Any]
    exclusions: Exclusions
    check_loci: Callable[[Ints, float], None] = lambda rows, flank: None
    suspicions: tuple[Suspicion, ...] = ()

    def newly_lost(self, study: SummaryStudy) -> pd.DataFrame:
        """List the associated variants that have just been excluded, with the columns of `SummaryStudy.lost`."""
        is_lost = (self.exclusions.codes[self.matrix.rows] != 0) & (self.values["neg_log10_p"] > 2)
        rows, strength = self.matrix.rows[is_lost], self.values["neg_log10_p"][is_lost]
        lost = study.catalogue.cohort.variants.iloc[rows][["variant_id", "chrom", "pos"]].astype({"chrom": TEXT})
        return lost.assign(neg_log10_p=strength, reason=self.exclusions.reasons_of(rows))

    def warn_of_suspects(self, rows: Ints, ids: pd.Series) -> bool:
        """Warn of each suspicion that touches a locus's `rows`, and tell whether any does."""
        touching = [(each, own) for each in self.suspicions if len(own := np.intersect1d(each.rows, rows))]
        for each, own in touching:
            log.warning("Around %s, %s %s. %s.", examples(ids.iloc[own], 3), each.matrix_name, each.fault, each.mend)
        return bool(touching)

    def remaining(self) -> "Checked":
        """Keep the variants that have not been excluded since. The arrays are handed on, not copied."""
        kept = self.exclusions.codes[self.matrix.rows] == 0
        if kept.all():
            return self
        for name in self.values:
            self.values[name] = self.values[name][kept]
        return replace(self, matrix=self.matrix.select(kept))


def check_against_panel(study: SummaryStudy, matrix: StoredMatrix, filters: VariantFilters) -> Checked:
    """Check the statistics against a panel's genotypes, taking over the study's `values`."""
    cohort, values, exclusions = study.catalogue.cohort, study.values, study.variants.copy()
    ploidy = Ploidy.of(cohort, cohort.chromosomes)
    matrix = ploidy.masked(matrix)
    values |= _filter_panel(matrix, ploidy, filters, exclusions)
    check_frequencies(study, values["panel_frequency"], exclusions)
    check_sizes(study, exclusions)
    values["known_frequency"] = np.where(np.isnan(values["frequency"]), values["panel_frequency"], values["frequency"])
    return Checked(matrix, values, exclusions)


def check_sizes(study: SummaryStudy, exclusions: Exclusions) -> None:
    """Drop the variants of an unusual sample size, and add usual_n to the study's `values`."""
    values, rows = study.values, study.matrix.rows
    chromosomes = study.catalogue.cohort.variants["chrom"].cat.codes.to_numpy()[rows]
    values["usual_n"] = _usual_sizes(values["n"], chromosomes, study.n)
    shares = values["n"] / values["usual_n"]
    exclusions.drop(rows[(shares < _LEAST_SHARE) | (shares > 1 / _LEAST_SHARE)], "sample size far from the usual")


def _filter_panel(
    matrix: StoredMatrix, ploidy: Ploidy, filters: VariantFilters, exclusions: Exclusions
) -> dict[str, Any]:
    """Filter the panel's variants, and return their frequencies and SDs. A locus's moments are counted again later."""
    moments = matrix.count_moments()
    counts = ploidy.count_alleles(replace(matrix, moments=moments), moments)
    for reason, fails in filter_failures(counts, moments.sd, filters.maf, filters.geno, filters.mac or 0).items():
        exclusions.drop(matrix.rows[fails], f"{reason} in the panel")
    allele_sd = moments.sd.astype(np.float32)
    allele_sd *= ploidy.allele_unit(matrix.rows)
    return {"panel_frequency": counts.frequency.astype(np.float32), "allele_sd": allele_sd}


def _usual_sizes(n: Any, chromosomes: Any, overall: int) -> Any:
    """Return the 90th percentile of n on each variant's chromosome, as X is often tested in fewer people."""
    usual = np.full(chromosomes.max() + 1, overall, np.float32)
    for number in np.flatnonzero(np.bincount(chromosomes[~np.isnan(n)])):
        usual[number] = max(np.nanquantile(n[chromosomes == number], 0.9, method="higher"), 3)
    return usual[chromosomes]
