"""Whether a locus's z-scores could have come from the panel's LD.

A stepwise search explains what it can. A variant that its leads all but determine, and whose z is far from what they
predict, is then no further signal but a fault: a flipped allele, another set of cohorts, or a poor imputation.
"""

from dataclasses import dataclass

import numpy as np

from replasso_gwas.analysis.sumstats.panel_locus import PanelLocus
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.solver.screening import largest

# Even the study's own LD cannot tell a variant from leads that leave less than this, as files are rounded.
_COPY = 1e-3
# Chi-squared: for a lead to enter, for a variant to be at odds with the leads, and for one to be in line with them.
_ENTERS, _AT_ODDS, _IN_LINE = 16.0, 20.0, 4.0
# How much better, in chi-squared, a fault must fit than a signal.
_CLEARLY = 12.0
# Neighbours have at least this r-squared, and this chi-squared in the panel.
_NEIGHBOUR, _CHANCE, _MOST_NEIGHBOURS = 0.05, 25.0, 48
# A variant is a witness for or against a lead from this r-squared.
_WITNESS = 0.6
# A locus is in doubt if more of its witnesses than this many, and than this share, are at odds.
_FEW, _SHARE = 2, 0.05
_MOST_REJECTED = 20


@dataclass(frozen=True, eq=False)
class Consistency:
    """`explained` is the leads' joint chi-squared."""

    leads: Ints
    explained: float
    outliers: Bools
    is_in_doubt: bool


@dataclass(frozen=True, eq=False)
class _Given:
    """For each variant, the share of its variance that some leads leave, and the z that they predict.

    `rows` are the leads' of R, and `slopes` those of each variant's regression on them.
    """

    rows: Floats
    slopes: Floats
    left: Floats
    predicted: Floats
    variance: Floats
    chi2: Floats
    explained: float


def check_consistency(locus: PanelLocus, max_signals: int) -> Consistency:
    search = _Search(locus)
    while len(search.leads) < max_signals and search.rejected.sum() < _MOST_REJECTED and search.step():
        pass
    given = search.given(search.leads)
    is_at_odds = given.chi2 > _AT_ODDS
    outliers = search.rejected | (is_at_odds & (given.left < search.least_left)) | search.look_flipped(given)
    n_witnesses = (given.left < 1 - _WITNESS).sum()
    # Where the search could go on, what is left may be further signals.
    n_at_odds = (outliers | (is_at_odds & (given.left < 1 - _WITNESS) & (len(search.leads) < max_signals))).sum()
    is_in_doubt = n_at_odds > max(_FEW, _SHARE * n_witnesses) or given.explained > locus.n * (1 + 1e-6)
    return Consistency(np.array(sorted(search.leads), np.int64), given.explained, outliers, bool(is_in_doubt))


def given_leads(locus: PanelLocus, leads: Ints) -> tuple[Floats, Floats]:
    """Each variant's chi-squared given some leads, and (variants, leads) each lead's part of its z."""
    given = _Search(locus).given(leads.tolist())
    effects = np.linalg.solve(given.rows[:, leads] + 1e-10 * np.eye(len(leads)), locus.z[leads])
    return given.chi2, given.rows.T * effects


class _Search:
    def __init__(self, locus: PanelLocus) -> None:
        self._locus, self._is_exact = locus, bool(np.isinf(locus.n_panel))
        self.least_left = np.maximum(locus.least_left, _COPY)
        self.leads: list[int] = []
        self.rejected = np.zeros(len(locus.z), bool)
        self._rows: dict[int, Floats] = {}

    def step(self) -> bool:
        """Adds a lead or rejects a candidate, and says whether there was one."""
        strength = self._strength(self.given(self.leads))
        if strength[best := int(strength.argmax())] < _ENTERS:
            return False
        if (culprit := self._culprit(best, self.leads)) is not None:
            self.rejected[culprit] = True
            return True
        self.leads.append(best)
        # The first to enter often lies between two causal variants, so each lead is chosen again given the others.
        for lead in list(self.leads) * 2 if len(self.leads) > 1 else []:
            if lead in self.leads:
                others = [other for other in self.leads if other != lead]
                strength = self._strength(self.given(others))
                best = int(strength.argmax())
                if strength[best] > strength[lead] > 0 and self._culprit(best, others) is None:
                    self.leads = [*others, best]
        return True

    def given(self, leads: list[int]) -> _Given:
        locus = self._locus
        rows = np.array([self._row(lead) for lead in leads]).reshape(len(leads), len(locus.z))
        slopes = np.linalg.solve(rows[:, leads] + 1e-10 * np.eye(len(leads)), rows)
        left, predicted = (1 - (slopes * rows).sum(axis=0)).clip(0), locus.z[leads] @ slopes
        explained = float(locus.z[leads] @ np.linalg.solve(rows[:, leads] + 1e-10 * np.eye(len(leads)), locus.z[leads]))
        variance = (left + locus.slack + locus.slack[leads] @ slopes**2) * locus.noise(explained)
        # Files round their numbers, and programs differ a little in their tests.
        variance += 1e-4 * (1 + predicted**2)
        return _Given(rows, slopes, left, predicted, variance, (locus.z - predicted) ** 2 / variance, explained)

    def look_flipped(self, given: _Given) -> Bools:
        """Far from the prediction, and just where it would be with the other sign."""
        if self._is_exact:
            return np.zeros(len(given.left), bool)
        fits_turned = (self._locus.z + given.predicted) ** 2 < _IN_LINE * given.variance
        return (given.chi2 > _AT_ODDS) & fits_turned & (given.left < 1 - _WITNESS)

    def _strength(self, given: _Given) -> Floats:
        return given.chi2 * ((given.left >= self.least_left) & ~self.rejected & ~self.look_flipped(given))

    def _culprit(self, candidate: int, leads: list[int]) -> int | None:
        """A real signal shows in its neighbours, and a fault in one variant alone. If one fault explains the
        candidate's neighbourhood better than its signal does, this is the faulty variant."""
        locus, r2 = self._locus, self._row(candidate) ** 2
        if self._is_exact:
            return None
        before, after = self.given(leads), self.given([*leads, candidate])
        r2[self.rejected], r2[leads], r2[candidate] = 0.0, 0.0, 2.0
        near = largest(r2, _MOST_NEIGHBOURS)
        near = near[r2[near] > max(_NEIGHBOUR, _CHANCE / locus.n_panel)]
        own, noise = int(np.searchsorted(near, candidate)), locus.noise(after.explained)
        shared = locus.among(near) - before.rows[:, near].T @ before.slopes[:, near]
        precision = np.linalg.inv(shared + np.diag(locus.straying(after.predicted, noise)[near]))
        weights = precision @ (locus.z - before.predicted)[near]
        faults = weights**2 / np.diag(precision) / noise
        signal = (shared[own] @ weights) ** 2 / (shared[own] @ precision @ shared[own]) / noise
        return int(near[faults.argmax()]) if faults[own] > signal + _CLEARLY else None

    def _row(self, variant: int) -> Floats:
        if variant not in self._rows:
            self._rows[variant] = self._locus.rows(np.array([variant]))[0]
        return self._rows[variant]
