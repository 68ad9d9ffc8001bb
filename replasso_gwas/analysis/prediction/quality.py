"""How well a score predicts a trait."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.special import expit, logit

from replasso_gwas.analysis.association.tails import two_sided_z
from replasso_gwas.arrays import Floats
from replasso_gwas.solver.families.cox import Cox

Z_95 = two_sided_z(0.05)


@dataclass(frozen=True)
class Quality:
    """`measure` is auc, r2 or concordance. `low` and `high` are its 95% interval."""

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
    """With DeLong's variance."""
    cases, controls = _placements(score[y == 1], score[y == 0]), _placements(score[y == 0], score[y == 1])
    value, se = cases.mean(), np.sqrt(cases.var(ddof=1) / len(cases) + controls.var(ddof=1) / len(controls))
    return proportion("auc", value, se, len(y))


def proportion(measure: str, value: float, se: float, n_samples: int) -> Quality:
    """Give a share of pairs its interval on the logit scale, so that it stays within 0 and 1."""
    if not 0 < value < 1:
        return Quality(measure, float(value), 0.0, 1.0, n_samples)
    low, high = expit(logit(value) + np.array([-1, 1]) * Z_95 * se / (value * (1 - value)))
    return Quality(measure, float(value), float(low), float(high), n_samples)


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


def mean_value(y: Floats) -> Estimate:
    margin = special.stdtrit(len(y) - 1, 0.975) * y.std(ddof=1) / np.sqrt(len(y)) if len(y) > 1 else np.nan
    return Estimate(y.mean(), y.mean() - margin, y.mean() + margin)


def share_of_cases(y: Floats) -> Estimate:
    """With Wilson's interval, which a group with no case still has."""
    n, mean = len(y), y.mean()
    shrink = 1 / (1 + Z_95**2 / n)
    centre = shrink * (mean + Z_95**2 / (2 * n))
    margin = shrink * Z_95 * np.sqrt(mean * (1 - mean) / n + (Z_95 / (2 * n)) ** 2)
    return Estimate(mean, centre - margin, centre + margin)


def event_rate(cox: Cox, y: Floats) -> Estimate:
    """Events per unit of person-time, with Garwood's exact interval."""
    events, time = y.sum(), (cox.exit - cox.entry).sum()
    low = special.gammaincinv(events, 0.025) if events else 0.0
    return Estimate(events / time, low / time, special.gammaincinv(events + 1, 0.975) / time)


def _placements(scores: Floats, others: Floats) -> Floats:
    """The share of the others that each score beats. A tie is half."""
    others = np.sort(others)
    return (np.searchsorted(others, scores, "left") + np.searchsorted(others, scores, "right")) / (2 * len(others))
