"""Folds and half-samples. They are views of the same genotype files, and are standardised afresh."""

from dataclasses import dataclass, replace

import numpy as np

from replasso_gwas.analysis.stages import Stages
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import InputError
from replasso_gwas.genotypes.rescaled import rescaled
from replasso_gwas.genotypes.stored import StoredMatrix
from replasso_gwas.runtime.progress import progress
from replasso_gwas.solver.follow import follow_path
from replasso_gwas.solver.knots import Knot
from replasso_gwas.solver.problem import Problem, StopRule
from replasso_gwas.study.adjustment import fit_subsample
from replasso_gwas.study.study import Study


def check_resampling(study: Study, folds: int | None, half_samples: int | None) -> None:
    n, cases = len(study.y), study.n_cases
    fewest, unit = (n, "samples") if cases is None else (min(cases, n - cases), "cases or controls")
    if folds and fewest < folds:
        raise InputError(f"--cv {folds} needs at least as many {unit}, but there are {fewest}. Use fewer folds.")
    if half_samples and fewest < 4:
        raise InputError(f"--stability needs at least 4 {unit}, but there are {fewest}. Drop the flag.")


def stratified_folds(y: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Each sample's fold. Every run of `count` samples in order of the trait is dealt over all the folds."""
    order = np.lexsort((rng.random(len(y)), y))
    runs = -(-len(y) // count)
    is_binary = len(np.unique(y)) == 2
    dealt = np.tile(rng.permutation(count), (runs, 1))
    folds = np.empty(len(y), np.int64)
    # Cases are shuffled already, and dealing them in turn is what balances them exactly.
    folds[order] = (dealt if is_binary else rng.permuted(dealt, axis=1)).ravel()[: len(y)]
    return folds


@dataclass(frozen=True, eq=False)
class Resampler:
    """`matrix` and `problem` are those of the whole study. So are its `first_lambda`, and the `factors` of
    --scale adjusted."""

    study: Study
    matrix: StoredMatrix
    problem: Problem
    stages: Stages
    factors: Floats | None
    first_lambda: float

    def train_on(self, samples: Ints) -> tuple[Problem, list[int]]:
        """The problem on some samples alone, and the rows of the adjustment that it uses."""
        response, covariates = fit_subsample(self.problem.response.loss, self.study.y, self.study.adjustment, samples)
        matrix = rescaled(self.stages.spread(self.matrix.with_samples(samples)), self.factors)
        return replace(self.problem, matrix=matrix, response=response), covariates

    def predict(self, trained: tuple[Problem, list[int]], knot: Knot, train: Ints, test: Ints) -> Floats:
        """The linear predictor of held-out samples, on the training samples' scale."""
        problem, covariates = trained
        eta = problem.response.effects(knot.gamma) @ self.study.adjustment.columns[:, test][covariates]
        order = np.argsort(knot.active)
        active, columns = self.matrix.select(knot.active[order]), np.arange(len(order))
        moments = active.with_samples(train).take(columns).moments
        beta = knot.beta if self.factors is None else knot.beta * self.factors[knot.active]
        return eta + replace(active.with_samples(test), moments=moments).take(columns).combine(columns, beta[order])

    def predict_by_covariates(self, train: Ints, test: Ints) -> Floats:
        response, covariates = fit_subsample(self.problem.response.loss, self.study.y, self.study.adjustment, train)
        return response.effects(response.null.coefficients) @ self.study.adjustment.columns[:, test][covariates]

    def half_sample_picks(self, repeats: int, size: int, seed: int) -> list[Ints]:
        """The first `size` variants that each of some stratified halves selects."""
        if not size:
            return []

        def picks_of(repeat: int) -> Ints:
            half = stratified_folds(self.study.y, 2, np.random.default_rng([seed, 1, repeat])) == 0
            problem, _ = self.train_on(np.flatnonzero(half))
            last = follow_path(problem, StopRule(max_active=size), self.stages.screening).knots[-1]
            return last.active[last.beta != 0]

        store = self.stages.store
        saved = {repeat: arrays for repeat in range(repeats) if (arrays := store.load(f"half-{repeat}"))}
        with progress("Half-samples", repeats, "fits") as report:

            def keep(repeat: int, picks: Ints) -> None:
                saved[repeat] = {"picks": picks}
                store.offer(f"half-{repeat}", saved[repeat].copy)
                report(len(saved))

            self.stages.each_path(picks_of, [repeat for repeat in range(repeats) if repeat not in saved], keep)
        return [saved[repeat]["picks"] for repeat in range(repeats)]
