"""A polygenic score from statistics. Lambda and the ridge are chosen by splitting the statistics, with no people.

Let f be 1 / K, and e a draw of the statistics' sampling noise. Then r + e sqrt(f / (1 - f)) are the statistics of a
training set, and r - e sqrt((1 - f) / f) those of an independent test set. One third of the panel draws e, one fits and
one judges: with one panel for all three, the fit would learn the errors that it is judged by.
"""

import logging
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from replasso_gwas.analysis.selection.cross_validation import CrossValidation
from replasso_gwas.analysis.selection.neighbours import NeighbourTable
from replasso_gwas.analysis.sumstats.blocks import BYTES_PER_VARIANT, Blocks, evenly
from replasso_gwas.analysis.sumstats.evidence import PanelEvidence
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.runtime.pool import share_out
from replasso_gwas.runtime.progress import progress
from replasso_gwas.settings.analysis import ChoiceSettings
from replasso_gwas.solver.grid.correlations import follow_windows
from replasso_gwas.solver.grid.steps import RATIO, SAME_LAMBDA
from replasso_gwas.solver.knots import Knot, SolvedPath
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.problem import StopRule

log = logging.getLogger(__name__)

RIDGES = (0.01, 0.1, 0.5, 2.0)
_IMPOSSIBLE = 1.1  # A fold's held-out correlation, with room for its noise.
_MOST_PEOPLE = 6000  # More would add time, and little accuracy.
_STRIDE = 3  # A fold takes every third lambda of the grid.
_LOWEST_Z = 0.2  # Lambda goes no lower than this z-score, at which nearly every variant is in the model.
# Below this z-score, a fold stops once it is this many lambdas past its best, and has lost this share of it.
_STOPPING_Z, _PAST_BEST, _LOST = 3.0, 3, 0.02


class SplitStatistics:
    """Cross-validation and the path that follows it. `ridge` is the chosen one."""

    def __init__(self, evidence: PanelEvidence, n: int) -> None:
        assert isinstance(evidence.matrix, StoredMatrix)
        self._panel, self._r, self._n = evenly(evidence.matrix, _MOST_PEOPLE), evidence.r, n
        self.blocks, self.ridge = Blocks.cut(evidence.matrix, evidence.axis), RIDGES[0]
        self._axis = evidence.axis
        self._sizes = np.where(np.isnan(evidence.n), evidence.usual_n, evidence.n).astype(float)
        # On this scale every statistic is as noisy as the best, so one from fewer people is penalised more.
        self._scales = np.sqrt(self._sizes / self._sizes.max())
        self._top = float(np.abs(self._r * self._scales).max())

    def cross_validate(self, choice: ChoiceSettings, penalty: Penalty, deletions: bool, seed: int) -> CrossValidation:
        assert choice.cv
        penalty = self._tabled(penalty)
        count, grid, found = choice.cv, self._grid(_LOWEST_Z / np.sqrt(self._n))[::_STRIDE], {}

        def fold(number: int) -> Floats:
            return self._fold(number, count, grid, penalty, deletions, choice.max_snps, seed)

        with progress("Cross-validation", count, "folds") as report:

            def keep(number: int, scores: Floats) -> None:
                found[number] = scores
                report(len(found))

            share_out(fold, range(count), keep, memory=BYTES_PER_VARIANT * len(self._r))
        correlations, sizes = np.array([found[number] for number in range(count)]).transpose(3, 0, 1, 2)
        r, size = correlations.mean(axis=0).ravel(), sizes.mean(axis=0).ravel()
        error = correlations.std(axis=0, ddof=1).ravel() / np.sqrt(count)
        eligible, ridges = r, np.repeat(RIDGES, len(grid))
        if np.nanmax(correlations) > _IMPOSSIBLE:
            # All thirds of a wrong panel share its errors, and a small ridge lets the fit exploit them unseen.
            eligible = np.where(ridges == RIDGES[-1], r, np.nan)
            log.warning(
                "The statistics contradict the panel's LD: splitting them gave an r2 of %.3g, which no trait can have. "
                "So the largest ridge is used, and the score may be poor. Use a panel of the study's ancestry, and "
                "check the sample size.",
                np.nanmax(correlations) ** 2,
            )
        best = int(np.nanargmax(eligible))
        as_good = np.where(eligible >= r[best] - error[best], size, np.inf)
        chosen = best if choice.cv_rule == "min" else int(as_good.argmin())
        r2 = r * np.abs(r)
        columns = {"lambda": np.tile(grid, len(RIDGES)), "deviance": 1 - r2, "deviance_se": 2 * np.abs(r) * error}
        table = pd.DataFrame(columns).assign(r2=r2, r2_se=columns["deviance_se"], mean_n_active=size)
        table = table.assign(chosen=(table.index == chosen) * 1, ridge=ridges)
        lam, self.ridge = float(table["lambda"][chosen]), float(table["ridge"][chosen])
        log.info("Cross-validation chose lambda %.6g and a ridge of %g (%s)", lam, self.ridge, choice.cv_rule)
        if (best + 1) % len(grid) and np.isnan(r[best + 1]) and size[best] * 2 > choice.max_snps:
            log.warning(
                "Held-out deviance was still falling at the largest model that cross-validation tried. A higher "
                "--max-snps may give a better model."
            )
        return CrossValidation(lam, float(size[chosen]), table.dropna().reset_index(drop=True), None)

    def follow(self, penalty: Penalty, deletions: bool, rule: StopRule) -> SolvedPath:
        """The path on all the statistics and the whole panel, down to the chosen lambda."""
        assert rule.lam is not None
        penalty = self._tabled(penalty)
        none, grid = np.zeros(0, np.int64), self._grid(rule.lam)[1:]
        start, steps = Knot(self._top, none, np.zeros(0), np.zeros(0), np.zeros(0), self._n, 0.0), []
        ld, reason = self.blocks.ld(self._panel, self._scales), "no_convergence"
        with progress("Following the path", None, "variants in the model") as report:
            for step in follow_windows(ld, self._r * self._scales, self.ridge, penalty, deletions, grid.tolist()):
                if len(step.active) > rule.max_active:
                    reason = "max_active"
                    break
                steps.append(
                    replace(step, beta=step.beta * self._scales[step.active], deviance=self._n * step.deviance)
                )
                report(len(step.active))
        return SolvedPath((start,), none, 0.0, "lambda" if len(steps) == len(grid) else reason, steps=tuple(steps))

    @cached_property
    def _neighbours(self) -> NeighbourTable:
        return NeighbourTable(self._panel, self._axis)

    def _tabled(self, penalty: Penalty) -> Penalty:
        return replace(penalty, neighbours=self._neighbours) if penalty.neighbours else penalty

    def _grid(self, lowest: float) -> Floats:
        count = np.log(lowest * (1 - SAME_LAMBDA) / self._top) / np.log(RATIO) if self._top > lowest else 0
        return self._top * RATIO ** np.arange(int(count) + 1)

    def _fold(
        self, number: int, count: int, grid: Floats, penalty: Penalty, deletions: bool, most: int, seed: int
    ) -> Floats:
        """(ridges, lambdas, 2): the held-out correlation and the model's size, with NaN where the path had stopped."""
        dealt = np.random.default_rng([seed, 0]).permutation(self._panel.n_samples) % 3
        drawing, fitting, judging = (self._panel.with_samples(dealt == (number + role) % 3) for role in range(3))
        # The folds share their draws, less the mean, as they would share people.
        weights = ((np.arange(count) == number) - 1 / count) / np.sqrt(1 - 1 / count)
        noise = self.blocks.noise(drawing, weights, np.random.default_rng([seed, 1])) / np.sqrt(self._sizes)
        train, test = self._r + noise / np.sqrt(count - 1), self._r - noise * np.sqrt(count - 1)
        ld, judge = self.blocks.ld(fitting, self._scales), _ScoreVariance(judging, self.blocks.stretches())

        scores = np.full((len(RIDGES), len(grid), 2), np.nan)
        scores[:, 0] = 0.0
        first_low = int(np.searchsorted(-grid, -_STOPPING_Z / np.sqrt(self._n)))
        for own, ridge in zip(scores, RIDGES, strict=True):
            steps = follow_windows(ld, train * self._scales, ridge, penalty, deletions, grid[1:].tolist())
            for place, step in enumerate(steps, 1):
                if len(step.active) > most:
                    break
                beta = np.bincount(step.active, step.beta, len(train)) * self._scales
                own[place] = beta @ test / np.sqrt(judge(beta) or np.inf), len(step.active)
                if own[place, 0] > _IMPOSSIBLE:
                    break
                low = own[first_low : place + 1, 0]
                if len(low) and len(low) - low.argmax() > _PAST_BEST and low[-1] < (1 - _LOST) * low.max():
                    break
        return scores


class _ScoreVariance:
    """Gives b' R b in some people, as a sum over stretches of the genome, between which their LD is only chance."""

    def __init__(self, panel: StoredMatrix, stretches: list[Ints]) -> None:
        self._parts = [(columns, panel.take(columns)) for columns in stretches]

    def __call__(self, beta: Floats) -> float:
        total = 0.0
        for columns, block in self._parts:
            if len(own := np.flatnonzero(values := beta[columns])):
                # A variant that these people do not have still varies in others.
                total += block.combine(own, values[own]).var() + np.square(values[block.lengths == 0]).sum()
        return total
