"""What `predict` prints."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from replasso_gwas.analysis.families import METHODS
from replasso_gwas.analysis.prediction.coverage import are_used, matched_share
from replasso_gwas.analysis.prediction.evaluation import Evaluation
from replasso_gwas.analysis.prediction.model import BACKGROUND, SCORE
from replasso_gwas.analysis.prediction.quality import Estimate, Quality
from replasso_gwas.analysis.prediction.scores import Prediction
from replasso_gwas.errors import counted


def prediction_lines(prediction: Prediction, evaluations: list[Evaluation], out: Path) -> Iterator[str]:
    scores, picks = prediction.scores, prediction.matches[SCORE]
    samples = counted(int(scores[SCORE].count()), "sample")
    yield (f"Scored {samples} with {are_used(picks).sum()} of {len(picks)} variants: {out / 'scores.tsv'}")
    if unscored := int(scores[SCORE].isna().sum()):
        yield f"The score is NA for {counted(unscored, 'sample')} with no call at any of the model's variants."
    if len(picks):
        yield f"Those variants carry {matched_share(picks):.1%} of the score's variance."
    if (background := prediction.matches.get(BACKGROUND)) is not None:
        yield (
            f"The column total adds the polygenic background, from {are_used(background).sum():,} of "
            f"{len(background):,} variants with {matched_share(background):.1%} of its variance."
        )
    for evaluation in evaluations:
        yield from _judged(evaluation, len(evaluations) > 1)
    if evaluations and "in_training" not in scores:
        yield "The result does not list its training samples. The figures are fair only if these were not among them."


def _judged(one: Evaluation, needs_label: bool) -> Iterator[str]:
    name, ratio = METHODS[one.family].measure_name, METHODS[one.family].ratio
    label = f"{one.column}{', without the training samples' * one.without_training}: " * needs_label
    yield f"{label}{name} {_shown(one.quality)} in {one.quality.n_samples:,} samples, with no covariates."
    if one.covariates_alone is not None:
        gain = ""
        if one.gain:
            total = one.covariates_alone + one.gain.value
            gain = f", and the {one.column} adds {_shown(one.gain)}, which makes {total:.3f}"
        yield f"  With {counted(len(one.covariates), 'covariate')} alone, {name} is {one.covariates_alone:.3f}{gain}."
    if effect := one.effect:
        if ratio:
            effect = Estimate(*np.exp(np.minimum([effect.value, effect.low, effect.high], 700)))
        beside = " beside the covariates" * bool(one.covariates)
        yield f"  The {ratio or 'effect'} for one SD{beside} is {_shown(effect, '.4g')}."
    else:
        yield "  Its effect cannot be fitted: it is constant, repeats a covariate, or its effect is infinite."


def _shown(estimate: Estimate | Quality, digits: str = ".3f") -> str:
    return f"{estimate.value:{digits}} (95% interval {estimate.low:{digits}} to {estimate.high:{digits}})"
