"""Judge a cohort's scores against a trait, alone and beside covariates that are fitted afresh there."""

import logging
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from replasso_gwas.analysis.families import METHODS
from replasso_gwas.analysis.prediction.model import SCORE
from replasso_gwas.analysis.prediction.quality import Z_95, Estimate, Quality
from replasso_gwas.analysis.prediction.scores import TOTAL
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import counted, file_error, quoted
from replasso_gwas.inputs.samples.covariates import Covariate
from replasso_gwas.inputs.samples.traits import Trait
from replasso_gwas.solver.families.family import Family
from replasso_gwas.solver.unpenalised import NoMaximumError, UnpenalisedFit, fit_unpenalised
from replasso_gwas.study.people.adjustment import build_adjustment, fit_adjustment, fit_subsample, independent_rows
from replasso_gwas.study.people.follow_up import NO_FOLLOW_UP, family_of, lacks_follow_up

log = logging.getLogger(__name__)

_FEWEST_SAMPLES = 4


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How well one `column` of scores predicts, in all the samples or in those `without_training`.

    `quality` is of the score alone. `covariates_alone` and `gain` are in the same measure, and are None with no
    covariates. `effect` is that of one SD of the score beside them, and is None if it cannot be fitted.
    `overall` is the level of all the `deciles` together.
    """

    column: str
    without_training: bool
    family: str
    covariates: list[str]
    quality: Quality
    covariates_alone: float | None
    gain: Estimate | None
    effect: Estimate | None
    deciles: pd.DataFrame
    overall: float

    @property
    def key(self) -> str:
        """Its name in prediction.json."""
        return "quality" + f"_of_{self.column}" * (self.column != SCORE) + "_without_training" * self.without_training

    def recorded(self) -> dict[str, Any]:
        measure = self.quality.measure
        return asdict(self.quality) | {
            "covariates": self.covariates,
            f"covariates_{measure}": self.covariates_alone,
            f"incremental_{measure}": self.gain and asdict(self.gain),
            "effect_per_sd": self.effect and asdict(self.effect),
        }


def evaluate(
    scores: pd.DataFrame, samples: Ints, trait: Trait, covariates: list[Covariate], source: str, trained_family: str
) -> list[Evaluation]:
    """Judge each score of the cohort's `samples` by a trait from the file `source`. The fairest comes last."""
    has_trait = ~np.isnan(trait.values[samples]) & scores[SCORE].notna().to_numpy()
    if (unseen := has_trait & lacks_follow_up(trait)[samples]).any():
        level = logging.WARNING if 5 * unseen.sum() > has_trait.sum() else logging.INFO
        log.log(level, "The score is judged without %s whose %s", counted(unseen.sum(), "sample"), NO_FOLLOW_UP)
        has_trait &= ~unseen
    known = has_trait.copy()
    for covariate in covariates:
        known &= ~np.isnan(covariate.values[samples])
    if lost := int((has_trait & ~known).sum()):
        level = logging.WARNING if lost > known.sum() else logging.INFO
        log.log(level, "The score is judged without %s that lack a covariate", counted(lost, "sample"))
    y, scores, family = trait.values[samples[known]], scores[known], family_of(trait, samples[known])
    if not _are_enough(y, family):
        needed = METHODS[family.name].least_judged
        needed += " and every covariate" * bool(covariates)
        raise file_error(
            source, f"judging a score by {quoted(trait.name)} takes at least {needed}. Drop --pheno, or add some."
        )
    log.info("Judging the score by %s in %s", trait.name, counted(len(y), "sample"))
    if trait.family != trained_family:
        log.warning(
            "The model is %s, but %s was read as a trait for %s regression", trained_family, trait.name, trait.family
        )
    adjustment = build_adjustment(covariates, samples[known])
    fit_adjustment(family, y, adjustment)
    groups = [(np.arange(len(y)), list(range(len(adjustment.names))))]
    if "in_training" in scores and scores["in_training"].any():
        new = np.flatnonzero(scores["in_training"] == 0)
        if can_judge := _are_enough(y[new], family.among(new)) and len(new) >= len(adjustment.names) + 2:
            groups.append((new, fit_subsample(family, y, adjustment, new)[1]))
        log.warning(
            "By their IDs, %s of the %s that judge the score were in the training data, which flatters it. %s",
            f"{len(y) - len(new):,}",
            counted(len(y), "sample"),
            "Quote the figures without them." if can_judge else "Judge it in other people.",
        )
    evaluations = []
    for chosen, rows in groups:
        columns, names = adjustment.columns[rows][:, chosen], [adjustment.names[row] for row in rows[1:]]
        for column in filter(scores.__contains__, (SCORE, TOTAL)):
            score = scores[column].to_numpy()[chosen]
            measures = _measures(family.among(chosen), y[chosen], score, columns)
            evaluations.append(Evaluation(column, len(chosen) < len(y), family.name, names, *measures))
    if _falls(evaluations[-1], y[chosen], score):
        log.warning(
            "The score falls as %s rises. Check the trait's coding, and the alleles in matches.tsv.", trait.name
        )
    return evaluations


def _falls(evaluation: Evaluation, y: Floats, score: Floats) -> bool:
    if evaluation.effect:
        return evaluation.effect.high < 0
    return bool(np.ptp(score) and np.ptp(y) and np.corrcoef(y, score)[0, 1] * np.sqrt(len(y)) < -2)


def _are_enough(y: Floats, family: Family) -> bool:
    varies = any(len(values) and np.ptp(values) for values in (y, *family.per_sample))
    return len(y) >= _FEWEST_SAMPLES and varies and family.scarcest(y)[0] >= 2


def _measures(
    family: Family, y: Floats, score: Floats, columns: Floats
) -> tuple[Quality, float | None, Estimate | None, Estimate | None, pd.DataFrame, float]:
    methods, null = METHODS[family.name], fit_unpenalised(family, y, columns)
    alone, gain, effect = methods.held_out(family, y, null.eta) if len(columns) > 1 else None, None, None
    both = np.vstack([columns, (score - score.mean()) / score.std(ddof=1) if np.ptp(score) else 0 * score])
    if len(independent_rows(both)) == len(both):
        with suppress(NoMaximumError):
            full = fit_unpenalised(family, y, both, np.append(null.coefficients, 0))
            effect = _last_effect(family, full)
            gain = None if alone is None else methods.gain(family, y, null.eta, full.eta)
    return (
        methods.quality(family, y, score),
        alone,
        gain,
        effect,
        _deciles(family, y, score),
        methods.level(family, y).value,
    )


def _last_effect(family: Family, fit: UnpenalisedFit) -> Estimate:
    """The last coefficient, with Wald's interval, or Student's where the residual variance is estimated."""
    spare, beta = len(fit.eta) - len(fit.coefficients), float(fit.coefficients[-1])
    se = np.sqrt((family.dispersion or fit.deviance / spare) * np.linalg.inv(fit.information)[-1, -1])
    margin = float(se * (Z_95 if family.dispersion else special.stdtrit(spare, 0.975)))
    return Estimate(beta, beta - margin, beta + margin)


def _deciles(family: Family, y: Floats, score: Floats) -> pd.DataFrame:
    """The trait's mean or rate in each tenth of the score. Equal scores stay together, so some may be empty."""
    # Rounded, as equal genotypes can give sums that differ in their last digit.
    ranks = pd.Series(np.round((score - score.mean()) / (score.std() or 1), 9)).rank().to_numpy()
    deciles, rows = 1 + (10 * (ranks - 0.5) / len(y)).astype(int), []
    for decile in np.unique(deciles):
        own = np.flatnonzero(deciles == decile)
        level = METHODS[family.name].level(family.among(own), y[own])
        rows.append((decile, len(own), score[own].mean(), *astuple(level)))
    return pd.DataFrame(rows, columns=["decile", "n_samples", "mean_score", "mean_trait", "low", "high"])
