"""The checks that a geneticist makes of a lead or a pick: a figure for each, and a doubt if it is bad."""

import logging
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.hardy_weinberg import exact_p, tested_parts
from replasso_gwas.analysis.association.saddlepoint import ResidualTails, saddlepoint_chi2
from replasso_gwas.analysis.association.scan import Scan
from replasso_gwas.analysis.association.score_test import ScoreTest
from replasso_gwas.analysis.association.tails import neg_log10_chi2, two_sided_z
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import counted, quoted
from replasso_gwas.genotypes.blocks.dosages import DosageBlock
from replasso_gwas.genotypes.files.sources import GenotypeBlock
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.runtime.threads import parallel_map, slices
from replasso_gwas.study.people.study import Study
from replasso_gwas.study.variants.ploidy import DIPLOID, ON_X, ON_Y

log = logging.getLogger(__name__)

_LEAST_CALL_RATE = 0.9  # The default of --geno. Fine-mapping is benchmarked only above it.
_MISSING_P = 1e-5  # The usual threshold for PLINK's --test-missing.
_HWE_P = 1e-6  # The usual threshold for PLINK's --hwe.
_LEAST_EXCESS_F = 0.1  # In inbreeding coefficient. A large study detects smaller departures, which are harmless.
_UNUSUAL_F = 5.0  # In standard deviations of the study's own variants, so that inbred lines and structure pass.
_BACKGROUND = 256  # Variants, evenly spread, that show the study's usual inbreeding coefficient.
_LEAST_HARD_CALLS = 0.9  # With a smaller share, uncertain heterozygotes would pass for a departure from equilibrium.
_LEAST_INFO = 0.3  # Minimac's advice for its R2.
_MOST_MALE_HETS = 0.05  # As a share of the called males. A few wrongly recorded sexes stay below it.
_HANDFUL = 5  # People. So few must not supply most of an association:
_MOST = 0.75  # this share of its score. In a sound study of 70 people, three can supply half.
_HALVED = 0.5  # A stricter test that leaves less than this share of a -log10 p, and fails, undoes an association.
_VALUES_AT_ONCE = 2**19  # Genotypes decoded together: 4 MB.


@dataclass(frozen=True)
class Check:
    """One check of a variant: the column that shows its `figure`, and what a bad one means."""

    figure: str
    explanation: str


CHECKS = {
    "low_call_rate": Check(
        "call_rate", "Many calls are missing, which often means a poor assay. Lower --geno to drop such variants"
    ),
    "differential_missingness": Check(
        "neg_log10_p_missing",
        "Whether a call is missing depends on the trait, which can make a false association. Look at the cluster plot "
        "or the read depth, and --exclude the variant if it is poor",
    ),
    "hardy_weinberg": Check(
        "neg_log10_p_hwe",
        "The genotypes are much further from Hardy-Weinberg equilibrium than the study's other variants. That can "
        "mean miscalls, or a frequency that differs much between ancestries. Look at the cluster plot, or give --hwe",
    ),
    "low_info": Check(
        "info", "The imputation is poor, so the dosages are unreliable. Give --min-info, or --exclude the variant"
    ),
    "failed_filter": Check("failed_filter", "The variant failed its file's FILTER. Give --var-filter to use only PASS"),
    "heterozygous_males": Check(
        "male_het_rate",
        "Males are heterozygous on X, so the probe may bind elsewhere. Check the samples' sex, split off the "
        "pseudoautosomal regions (plink2 --split-par), or --exclude the variant",
    ),
    "few_people": Check(
        "n_supporting",
        "A handful of people supply most of the association, so one wrong value could explain it. Check their "
        "genotypes and their trait",
    ),
    "skewed_trait": Check(
        "neg_log10_p_saddlepoint",
        "The association fails a test that allows for the trait's skew and outliers. Give --rank-normal",
    ),
    "sex": Check("neg_log10_p_given_sex", "Sex could explain this association on X. Add sex with --covar"),
}
# What a skewed trait or a wild value brings about.
OF_TRAIT_SHAPE = ("few_people", "skewed_trait")


def unknown_quality(columns: Ints) -> pd.DataFrame:
    """The table of `measure_quality`, with nothing in it."""
    table = pd.DataFrame(np.nan, columns, [*(check.figure for check in CHECKS.values()), "doubt"])
    return table.astype({"n_supporting": "Int64"}).assign(
        **{name: pd.array([None] * len(columns), dtype=TEXT) for name in ("failed_filter", "doubt")}
    )


def measure_quality(study: Study, scan: Scan, columns: Ints, threshold: float, residual: Floats) -> pd.DataFrame:
    """Check each of the ascending `columns`, in a row of that label. A figure is NA where it does not apply.

    A variant's product with the `residual` is its score.
    """
    table = unknown_quality(columns)
    if not len(columns):
        return table
    _check_sex_is_known(study, scan, columns)
    meter = _Meter(study, scan, threshold, residual)
    for name, values in meter.figures(columns).items():
        table[name] = pd.array(values, dtype=table[name].dtype)
    marginal, level = scan.tests["neg_log10_p"].to_numpy()[columns], -np.log10(threshold)
    is_bad = {
        "low_call_rate": table["call_rate"] < _LEAST_CALL_RATE,
        "differential_missingness": table["neg_log10_p_missing"] > -np.log10(_MISSING_P),
        "hardy_weinberg": meter.is_unusual(columns, table["neg_log10_p_hwe"].to_numpy() > -np.log10(_HWE_P)),
        "low_info": table["info"] < _LEAST_INFO,
        "failed_filter": table["failed_filter"].notna(),
        "heterozygous_males": table["male_het_rate"] > _MOST_MALE_HETS,
        "few_people": table["n_supporting"] <= _HANDFUL,
    }
    for doubt in ("skewed_trait", "sex"):
        is_bad[doubt] = (marginal > _HALVED * level) & (
            table[CHECKS[doubt].figure] < np.minimum(_HALVED * marginal, level)
        )
    flags = np.column_stack([np.asarray(is_bad[doubt], bool) for doubt in CHECKS])
    return table.assign(doubt=pd.array([",".join(np.array(list(CHECKS))[row]) or None for row in flags], dtype=TEXT))


def warn_of_quality(quality: pd.DataFrame, variants: pd.DataFrame, known: Collection[str], most: int = 3) -> None:
    """Warn of each doubt but the `known` ones, whose cause has had its own warning."""
    if quality["doubt"].isna().all():
        return
    for doubt, check in CHECKS.items():
        figures = quality[check.figure][quality["doubt"].str.contains(doubt, na=False).to_numpy(bool)]
        if len(figures) and doubt not in known:
            names = [
                f"{quoted(name)} ({check.figure} {quoted(value) if isinstance(value, str) else format(value, '.3g')})"
                for name, value in zip(variants["variant_id"].iloc[figures.index[:most]], figures, strict=False)
            ]
            others = f" and {counted(len(figures) - most, 'other')}" * (len(figures) > most)
            log.warning(
                "In doubt among the leads and picks: %s%s. %s. (Doubt: %s)",
                ", ".join(names),
                others,
                check.explanation,
                doubt,
            )


def _check_sex_is_known(study: Study, scan: Scan, columns: Ints) -> None:
    is_adjusted = any(word in name.casefold() for name in study.adjustment.names for word in ("sex", "male", "gender"))
    is_on_x = (scan.ploidy.kinds[scan.matrix.rows[columns]] == ON_X).any()
    if is_on_x and study.catalogue.cohort.samples.lacks_sex and not is_adjusted:
        log.warning(
            "In doubt are the leads and picks on X: no sample's sex is recorded, so they may only mark a difference "
            "between the sexes. Put the sex in %s, or add it with --covar.",
            study.catalogue.cohort.samples.path.name,
        )


class _Meter:
    def __init__(self, study: Study, scan: Scan, threshold: float, residual: Floats) -> None:
        self._study, self._scan, self._matrix, self._z = study, scan, scan.matrix, two_sided_z(threshold)
        self._is_male = scan.ploidy.is_male[scan.matrix.samples]
        self._residual = residual
        self._tails = ResidualTails(self._residual)

    def figures(self, columns: Ints) -> dict[str, Any]:
        cohort, rows = self._study.catalogue.cohort, self._matrix.rows[columns]
        size = 1 + _VALUES_AT_ONCE // self._matrix.n_samples
        parts = list(parallel_map(self._of_block, [columns[part] for part in slices(len(columns), size)]))
        figures = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if cohort.imputation_quality is not None:
            stated = cohort.imputation_quality[rows]
            figures["info"] = np.where(np.isnan(stated), figures["info"], stated)
        if cohort.failed_filters is not None:
            figures["failed_filter"] = np.array([name or None for name in cohort.failed_filters.iloc[rows]], object)
        counts = self._counts(columns)
        p = np.where(counts.any(axis=1), exact_p(counts), np.nan)
        return figures | {"neg_log10_p_hwe": np.abs(np.log10(np.maximum(p, 1e-300)))}

    def is_unusual(self, columns: Ints, among: Bools) -> Bools:
        """Whether each variant's inbreeding coefficient is far from those of the study's others."""
        if not among.any():
            return among
        background = self._counts(np.unique(np.linspace(0, self._matrix.n_variants - 1, _BACKGROUND).astype(np.int64)))
        usual = _inbreeding(background[background.any(axis=1)]) if background.any() else np.zeros(1)
        middle = np.median(usual)
        limit = max(_LEAST_EXCESS_F, _UNUSUAL_F * 1.4826 * np.median(np.abs(usual - middle)))
        return among & (np.abs(_inbreeding(self._counts(columns)) - middle) > limit)

    def _of_block(self, columns: Ints) -> dict[str, Floats]:
        block, kinds = self._matrix.take(columns), self._scan.ploidy.kinds[self._matrix.rows[columns]]
        own, n = np.arange(len(columns)), block.n_samples
        calls, genotypes = block.calls(own, np.arange(n)), self._adjusted(block)
        is_due = np.where((kinds == ON_Y)[:, None], self._is_male, True)
        gaps, nothing = np.isnan(calls) & is_due, np.full(len(columns), np.nan)
        figures = {
            "call_rate": 1 - gaps.sum(axis=1) / np.maximum(is_due.sum(axis=1), 1),
            "neg_log10_p_missing": neg_log10_chi2(
                np.array([self._missing_chi2(*pair) for pair in zip(gaps, is_due, strict=True)])
            ),
            "info": _mach_r2(calls, kinds) if isinstance(block, DosageBlock) else nothing,
            "n_supporting": np.array(list(map(self._n_supporting, genotypes))),
            **dict.fromkeys(("male_het_rate", "neg_log10_p_saddlepoint", "neg_log10_p_given_sex"), nothing),
        }
        if not self._study.response.family.dispersion:
            figures["neg_log10_p_saddlepoint"] = neg_log10_chi2(
                np.array([saddlepoint_chi2(x, self._residual) for x in genotypes])
                * self._variance_ratio(columns, genotypes)
            )
        if (on_x := kinds == ON_X).any() and self._is_male.any():
            males = calls[:, self._is_male]
            rates = (np.abs(males - 1) <= 0.1).sum(axis=1) / np.maximum((~np.isnan(males)).sum(axis=1), 1)
            figures["male_het_rate"] = np.where(on_x, rates, np.nan)
            if self._study.given_sex:
                score, information = (test := ScoreTest.under(self._study.given_sex)).of(block)
                chi2 = np.nan_to_num(score**2 / information / test.dispersion)
                figures["neg_log10_p_given_sex"] = np.where(on_x, neg_log10_chi2(chi2), np.nan)
        return figures

    def _variance_ratio(self, columns: Ints, genotypes: Floats) -> Floats | float:
        """A score's variance among unrelated people, over that under the mixed model."""
        if not self._study.relatedness:
            return 1.0
        tests, scores = self._scan.tests.iloc[columns], genotypes @ self._residual / self._residual.std()
        return np.asarray(
            np.square(tests["beta"] / tests["se"]) * np.square(genotypes).sum(axis=1) / np.square(scores).clip(1e-9)
        )

    def _adjusted(self, block: GenotypeBlock) -> Floats:
        genotypes, basis = block.decode(np.arange(block.n_variants)), self._study.response.basis
        return genotypes - (genotypes @ basis.T / block.n_samples) @ basis

    def _missing_chi2(self, gaps: Bools, is_due: Bools) -> float:
        if not gaps.any():
            return 0.0
        return (self._tails if is_due.all() else ResidualTails(self._residual[is_due])).chi2(gaps[is_due].astype(float))

    def _n_supporting(self, genotype: Floats) -> int:
        """The fewest people who supply most of the score, or of a significant one if it is weaker than that."""
        parts = genotype * self._residual
        score = parts.sum()
        significant = self._z * np.linalg.norm(genotype) * self._residual.std()
        running = np.cumsum(np.sort(parts[parts * score > 0] * np.sign(score))[::-1])
        return int(np.searchsorted(running, _MOST * max(abs(score), significant))) + 1

    def _counts(self, columns: Ints) -> Ints:
        """(columns, 3): the genotypes that a test of equilibrium takes, or zeros where there is none."""
        counts = np.zeros((len(columns), 3), np.int64)
        for _, variants, part in tested_parts(self._study, self._matrix.select(columns), self._scan.ploidy):
            counts[variants] = np.concatenate(list(part.map_blocks(_hard_calls)))
        return counts


def _hard_calls(block: GenotypeBlock, first: int) -> Ints:
    counts = block.genotype_counts()
    return counts * (counts.sum(axis=1) >= _LEAST_HARD_CALLS * (block.n_samples - block.moments.missing))[:, None]


def _inbreeding(counts: Ints) -> Floats:
    """One less the heterozygotes over those expected."""
    total = np.maximum(counts.sum(axis=1), 1)
    frequency = (counts[:, 1] / 2 + counts[:, 2]) / total
    return 1 - counts[:, 1] / total / np.maximum(2 * frequency * (1 - frequency), 1e-12)


def _mach_r2(calls: Floats, kinds: Any) -> Floats:
    """The dosages' variance over that of certain genotypes. NA for hard calls, and where some samples are haploid."""
    mean, is_imputed = np.nanmean(calls, axis=1), (calls % 1 > 0).any(axis=1)
    return np.where(is_imputed & (kinds == DIPLOID), np.nanvar(calls, axis=1) / (mean * (1 - mean / 2)), np.nan)
