"""The first pass over the genotypes: frequency filters and marginal tests together."""

import logging
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.hardy_weinberg import equilibrium_p, likely_cause
from replasso_gwas.analysis.association.score_test import Estimate, ScoreTest
from replasso_gwas.analysis.association.tails import two_sided_z
from replasso_gwas.analysis.families import METHODS
from replasso_gwas.analysis.stages import Stages, Store
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import InputError
from replasso_gwas.genotypes.files.sources import GenotypeBlock
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.settings.variants import VariantFilters
from replasso_gwas.study.attrition import MOST, NEARLY_ALL, drop_by_filter
from replasso_gwas.study.exclusions import Exclusions
from replasso_gwas.study.people.study import Study
from replasso_gwas.study.variants.ploidy import DIPLOID, ON_X, ON_Y, AlleleCounts, Ploidy

log = logging.getLogger(__name__)

LIKELIHOOD_RATIO_TESTS = 1000
_COMMON = 0.05
Analysed = TypeVar("Analysed")  # Genotypes, or with summary statistics an LD matrix.


@dataclass(frozen=True, eq=False)
class Scan(Generic[Analysed]):
    """The analysed variants and their marginal tests. `tests` has beta, se (both per allele), p, neg_log10_p and test.

    A standardised coefficient over `allele_sd` is per allele, also on Y and MT.
    `recorded` goes into run.json, and tells `predict` how alleles were counted. `left_by_covariates` is
    each variant's variance after them, under the IRLS weights.
    """

    matrix: Analysed
    exclusions: Exclusions
    tests: pd.DataFrame
    null_gradient: Floats
    inflation: float
    allele_sd: Floats
    frequency: Floats
    n_called: Ints
    recorded: dict[str, Any]
    left_by_covariates: Floats
    ploidy: Ploidy

    def adjusted_scale(self) -> Floats:
        """Factors that give each variant a variance of 1 after the covariates. One that they all but explain gets 0."""
        return np.where(self.left_by_covariates > 1e-6, self.left_by_covariates, np.inf) ** -0.5


def filter_failures(counts: AlleleCounts, sd: Floats, maf: float, geno: float, mac: int = 0) -> dict[str, Bools]:
    # The margin keeps a frequency that is exactly at the threshold, whichever allele is counted.
    minor = np.minimum(counts.frequency, 1 - counts.frequency)
    return {
        f"missing calls (--geno {geno:g})": counts.missing_share > geno,
        f"minor allele frequency (--maf {maf:g})": minor < maf - 1e-12,
        f"minor allele count (--mac {mac})": minor * counts.n_alleles < mac - 1e-6,
        "no variation": sd == 0,
    }


def drop_failures(
    exclusions: Exclusions, rows: Ints, counts: AlleleCounts, sd: Floats, filters: VariantFilters
) -> None:
    """Exclude the variants that fail a filter. `counts` and `sd` follow the `rows`."""
    rare = "They are rare, as most are in sequence data. To analyse them, lower"
    causes = (
        ("Samples from different arrays, or shallow sequencing, can cause that. Impute, or raise --geno.", MOST),
        (f"{rare} --maf.", NEARLY_ALL) if filters.maf <= _COMMON else ("That is high; 0.01 is usual.", MOST),
        (f"{rare} --mac.", NEARLY_ALL),
        ("The samples may be few, or all alike. Check --keep and --remove.", NEARLY_ALL),
    )
    failures = filter_failures(counts, sd, filters.maf, filters.geno, filters.mac or 0)
    for (reason, fails), (cause, share) in zip(failures.items(), causes, strict=True):
        drop_by_filter(exclusions, rows[fails], reason, cause, share)


@dataclass(frozen=True, eq=False)
class Scores:
    """The score tests of one block, for the variants that may pass the filters."""

    test: ScoreTest
    maf: float
    geno: float

    @classmethod
    def of(cls, study: Study, filters: VariantFilters, ploidy: Ploidy) -> "Scores":
        # Blocks count everything as diploid. That can halve a frequency on X, and leaves females missing on Y.
        is_sexed = np.isin(ploidy.kinds[study.matrix.rows], (ON_X, ON_Y)).any()
        return cls(
            ScoreTest.under(study.response), *((filters.maf / 2, 1.0) if is_sexed else (filters.maf, filters.geno))
        )

    def __call__(self, block: GenotypeBlock, first: int, known: Estimate | None = None) -> Floats:
        """(variants, 5): mean, sd, missing calls, the score, and its variance over the dispersion."""
        moments = block.moments
        out = np.column_stack([moments.mean, moments.sd, moments.missing, np.zeros((block.n_variants, 2))])
        counts = AlleleCounts.diploid(moments, block.n_samples)
        passes = ~np.any(list(filter_failures(counts, moments.sd, self.maf, self.geno).values()), axis=0)
        out[passes, 3], out[passes, 4] = self.test.of(
            block.subset(passes), known and (known[0][passes], known[1][passes])
        )
        return out


def scan_variants(study: Study, filters: VariantFilters, marginal: str, stages: Stages) -> Scan:
    exclusions = study.catalogue.exclusions.copy()
    stage, tested_as, ploidy, recorded = counting(study, stages.store)
    matrix = ploidy.masked(study.matrix)
    scores = Scores.of(study, filters, ploidy)
    mean, sd, missing, score, information = stages.each_variant(stage, "Scanning", matrix, scores).T
    matrix = replace(matrix, moments=(moments := Moments(mean, sd, missing.astype(np.int64))))
    counts = ploidy.count_alleles(matrix, moments)
    drop_failures(exclusions, matrix.rows, counts, sd, filters)
    if filters.hwe is not None:
        left = matrix.select(exclusions.codes[matrix.rows] == 0)
        unbalanced = equilibrium_p(study, left, tested_as, stages) < filters.hwe
        cause = partial(likely_cause, study, left.select(unbalanced), tested_as)
        drop_by_filter(exclusions, left.rows[unbalanced], f"Hardy-Weinberg (--hwe {filters.hwe:g})", cause)
    kept = exclusions.codes[matrix.rows] == 0
    matrix, score, information = matrix.select(kept), score[kept], information[kept]
    if np.isnan(information).all():
        raise InputError("The covariates explain every variant exactly. Use fewer covariates or --condition variants.")
    assert matrix.moments is not None

    # Under a mixed model these tests only show the inflation that it removes.
    count = 0 if study.relatedness else matrix.n_variants if marginal == "lrt" else LIKELIHOOD_RATIO_TESTS
    marginal_tests = METHODS[study.response.family.name].marginal_tests
    beta, se, neg_log10_p, exact = marginal_tests(study.response, score, information, matrix, count, stages)
    test = pd.Categorical.from_codes(np.where(np.isnan(information), -1, exact), pd.Index(["score", "lrt"]))
    allele_sd = matrix.moments.sd * ploidy.allele_unit(matrix.rows)
    columns = {"beta": beta / allele_sd, "se": se / allele_sd, "p": 10**-neg_log10_p}
    tests = pd.DataFrame(columns | {"neg_log10_p": neg_log10_p, "test": test}, copy=False)
    return Scan(
        matrix,
        exclusions,
        tests,
        score / matrix.n_samples,
        genomic_inflation(neg_log10_p),
        allele_sd,
        counts.frequency[kept],
        matrix.n_samples - matrix.moments.missing,
        recorded,
        np.nan_to_num(information) / study.response.null.curvature.sum(),
        ploidy,
    )


def genomic_inflation(neg_log10_p: Floats, model: str | None = None) -> float:
    median_p = max(10 ** -float(np.nanmedian(neg_log10_p)), 1e-300)
    inflation = (two_sided_z(median_p) / two_sided_z(0.5)) ** 2
    start = f"{model}," if model else f"Analysing {len(neg_log10_p):,} variants;"
    log.info("%s genomic inflation (lambda GC) %.3f", start, inflation)
    return inflation


def counting(study: Study, store: Store) -> tuple[str, Ploidy, Ploidy, dict[str, Any]]:
    """The stage's name, the ploidy for Hardy-Weinberg tests and for all else, and what run.json says of it.

    Release 0.1.0 saved every scan as "scan", and counted all calls as diploid. Its saved paths number the variants
    that passed that way, so such a run is finished as it began.
    """
    cohort = study.catalogue.cohort
    ploidy, recorded = Ploidy.of(cohort, cohort.chromosomes), {"chromosome_set": asdict(cohort.chromosomes)}
    former = Ploidy.of(cohort, ChromosomeSet().given(cohort.variants["chrom"].cat.categories))
    if all((each.kinds[study.matrix.rows] == DIPLOID).all() for each in (ploidy, former)):
        return "scan", ploidy, ploidy, recorded
    if store.load("scan") is None:
        return "scan-ploidy", ploidy, ploidy, recorded
    log.warning(
        "This checkpoint is from release 0.1.0, which counts X, Y and MT as diploid, and the run is finished that way. "
        "To count them as PLINK 2 does, run again without --resume."
    )
    return "scan", former, former.as_diploid(), {}


def is_scan_current(study: Study, store: Store) -> bool:
    """Whether a saved scan found the means, spreads and missing calls that the variants have now."""
    if not (saved := store.load("scan") or store.load("scan-ploidy")):
        return True
    cohort, rows = study.catalogue.cohort, saved["rows"]
    matrix = Ploidy.of(cohort, cohort.chromosomes).masked(study.matrix).select(slice(len(rows)))
    now = Moments.join(list(matrix.map_blocks(lambda block, _: block.moments)))
    return np.allclose(rows[:, :3], np.column_stack([now.mean, now.sd, now.missing]), rtol=0, atol=1e-4)
