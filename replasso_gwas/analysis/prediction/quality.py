"""How well a score predicts a trait."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from replasso_gwas.analysis.association.tails import two_sided_z
from replasso_gwas.arrays import Floats

Z_95 = two_sided_z(0.05)


@dataclass(frozen=True)
class Quality:
    """`measure` is auc or r2. `low` and `high` are its 95% interval."""

    measure: str
    value: float
    low: float
    high: float
    n_samples: int


@dataclass(frozen=True)
class Estimate:
    """A `value`, and its 95% interval."""

    value: float
    low: float
    high: float


def r_squared(y: Floats, eta: Floats) -> float:
    """Of a prediction on the trait's own scale, so it can be negative."""
    return float(1 - np.mean((y - eta) ** 2) / y.var()) if y.var() > 0 else np.nan


def auc(y: Floats, eta: Floats) -> float:
    return float(_placements(eta[y == 1], eta[y == 0]).mean())


def auc_quality(y: Floats, score: Floats) -> Quality:
    """With DeLong's variance, on the logit scale so that the interval stays within 0 and 1."""
    cases, controls = _placements(score[y == 1], score[y == 0]), _placements(score[y == 0], score[y == 1])
    value, se = cases.mean(), np.sqrt(cases.var(ddof=1) / len(cases) + controls.var(ddof=1) / len(controls))
    if not 0 < value < 1:
        return Quality("auc", float(value), 0.0, 1.0, len(y))
    low, high = expit(logit(value) + np.array([-1, 1]) * Z_95 * se / (value * (1 - value)))
    return Quality("auc", float(value), float(low), float(high), len(y))


def correlation_quality(y: Floats, score: Floats) -> Quality:
    """A score has no intercept, so this is the squared correlation, with Fisher's interval.

    A score that points the wrong way predicts nothing, and gets 0.
    """
    r = np.corrcoef(y, score)[0, 1].clip(-1 + 1e-15, 1 - 1e-15) if np.ptp(score) else 0.0
    values = np.tanh(np.arctanh(r) + np.array([0, -1, 1]) * Z_95 / np.sqrt(len(y) - 3)).clip(0) ** 2
    return Quality("r2", float(values[0]), float(values[1]), float(values[2]), len(y))


def r_squared_gain(y: Floats, null: Floats, full: Floats) -> Estimate:
    """The rise in r-squared from one least-squares fit to another with one more column.

    The interval is by the delta method for its root, the semi-partial correlation, which is near normal even at 0.
    """
    added, trait = full - null, (y - y.mean()) / y.std()
    root, unit = added.std() / y.std(), added / (added.std() or 1)
    influence = unit * (y - null) / y.std() - root * (unit**2 + trait**2) / 2
    values = (root + np.array([0, -1, 1]) * Z_95 * influence.std(ddof=1) / np.sqrt(len(y))).clip(0, 1) ** 2
    return Estimate(*values.tolist())


def auc_gain(y: Floats, null: Floats, full: Floats) -> Estimate:
    """The rise in AUC from one prediction to another, with DeLong's interval for paired curves."""
    cases, controls = (
        _placements(full[y == one], full[y != one]) - _placements(null[y == one], null[y != one]) for one in (1, 0)
    )
    se = np.sqrt(cases.var(ddof=1) / len(cases) + controls.var(ddof=1) / len(controls))
    return Estimate(*(cases.mean() + np.array([0, -1, 1]) * Z_95 * se).tolist())


def _placements(scores: Floats, others: Floats) -> Floats:
    """The share of the others that each score beats. A tie is half."""
    others = np.sort(others)
    return (np.searchsorted(others, scores, "left") + np.searchsorted(others, scores, "right")) / (2 * len(others))
