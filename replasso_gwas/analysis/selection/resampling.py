"""Folds and half-samples. They are views of the same genotype files, and are standardised afresh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from replasso_gwas.analysis.stages import Stages
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import InputError
from replasso_gwas.genotypes.files.sources import GenotypeBlock
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.genotypes.views.rescaled import rescaled
from replasso_gwas.runtime.progress import progress
from replasso_gwas.runtime.threads import most_threads, slices, spare_memory
from replasso_gwas.solver.follow import follow_path, start_path
from replasso_gwas.solver.knots import Fit
from replasso_gwas.solver.problem import Problem, StopRule
from replasso_gwas.study.people.adjustment import fit_subsample
from replasso_gwas.study.people.study import Study

_PER_VARIANT, _PER_SAMPLE = 64, 32  # Bytes for each subsample that is surveyed.
_HALVES_PER_THREAD = 8  # Surveyed together.


def check_resampling(study: Study, folds: int | None, half_samples: int | None) -> None:
    fewest, unit = study.response.family.scarcest(study.y)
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
class Survey:
    """A subsample's `moments`, and the rough `gradient` that chooses the first variants to follow."""

    moments: Moments
    gradient: Floats | None = None


def _survey_block(subsamples: list[Ints], residuals: Vectors, block: GenotypeBlock, first: int) -> list[Survey]:
    """Survey one block. A row of `residuals` is zero outside its subsample, and is divided by the size of that."""
    moments = [block.of_samples(samples).moments for samples in subsamples]
    sums = block.rough_products(residuals)[0].T * block.moments.sd
    return [Survey(own, own_sums * own.scale) for own, own_sums in zip(moments, sums, strict=True)]


@dataclass(frozen=True, eq=False)
class Resampler:
    """Fits subsamples of a study. `matrix`, `problem`, `first_lambda` and --scale's `factors` are the study's."""

    study: Study
    matrix: StoredMatrix
    problem: Problem
    stages: Stages
    factors: Floats | None
    first_lambda: float

    def surveys(self, samples_of: Callable[[int], Ints], numbers: Sequence[int]) -> Callable[[int], Survey]:
        """A function that gives each numbered subsample's survey. They share one pass, if there is the memory."""
        n, p = self.matrix.n_samples, self.matrix.n_variants
        if not 0 < len(numbers) * (_PER_VARIANT * p + _PER_SAMPLE * n) <= spare_memory() / 2:
            return lambda number: self._survey([samples_of(number)])[0]
        return dict(zip(numbers, self._survey(list(map(samples_of, numbers))), strict=True)).__getitem__

    def _survey(self, subsamples: list[Ints]) -> list[Survey]:
        residuals = np.zeros((len(subsamples), self.matrix.n_samples))
        for row, samples in zip(residuals, subsamples, strict=True):
            own = self.study.response.null.residual[samples]
            row[samples] = (own - own.mean()) / len(own)
        parts = self.stages.spread(self.matrix).map_blocks(partial(_survey_block, subsamples, Vectors(residuals)))
        factors = 1.0 if self.factors is None else self.factors
        return [
            Survey(Moments.join([s.moments for s in own]), np.concatenate([s.gradient for s in own]) * factors)
            for own in zip(*parts, strict=True)
        ]

    def train_on(self, samples: Ints, moments: Moments) -> tuple[Problem, list[int]]:
        """The problem on some samples alone, and the rows of the adjustment that it uses."""
        response, covariates = fit_subsample(self.problem.response.family, self.study.y, self.study.adjustment, samples)
        matrix = rescaled(self.stages.spread(self.matrix.with_samples(samples, moments)), self.factors)
        return replace(self.problem, matrix=matrix, response=response), covariates

    def predict(self, trained: tuple[Problem, list[int]], model: Fit, train: Ints, test: Ints) -> Floats:
        """The linear predictor of held-out samples, on the training samples' scale."""
        problem, covariates = trained
        eta = problem.response.effects(model.gamma) @ self.study.adjustment.columns[:, test][covariates]
        order = np.argsort(model.active)
        active, columns = self.matrix.select(model.active[order]), np.arange(len(order))
        moments = active.with_samples(train).count_moments() if len(order) else None
        beta = model.beta if self.factors is None else model.beta * self.factors[model.active]
        return eta + active.with_samples(test, moments).view(columns, 0).combine(columns, beta[order])

    def as_scored(self, eta: Floats, trained: tuple[Problem, list[int]], model: Fit, train: Ints, test: Ints) -> Floats:
        """The part of the prediction `eta` that new people can be given."""
        return eta

    def predict_by_covariates(self, train: Ints, test: Ints) -> Floats:
        response, covariates = fit_subsample(self.problem.response.family, self.study.y, self.study.adjustment, train)
        return response.effects(response.null.coefficients) @ self.study.adjustment.columns[:, test][covariates]

    def half_sample_picks(self, repeats: int, size: int, most_exact: int, seed: int) -> list[Ints]:
        """The first `size` variants that each of some stratified halves selects."""
        if not size:
            return []

        def half(repeat: int) -> Ints:
            return np.flatnonzero(stratified_folds(self.study.y, 2, np.random.default_rng([seed, 1, repeat])) == 0)

        def picks_of(repeat: int) -> Ints:
            survey, screening = survey_of(repeat), self.stages.screening
            problem, _ = self.train_on(half(repeat), survey.moments)
            start = start_path(problem, screening, survey.gradient)
            return (
                follow_path(problem, StopRule(max_active=size, most_exact=most_exact), screening, start)
                .last.nonzero()
                .active
            )

        store = self.stages.store
        saved = {repeat: arrays for repeat in range(repeats) if (arrays := store.load(f"half-{repeat}"))}
        with progress("Half-samples", repeats, "fits") as report:

            def keep(repeat: int, picks: Ints) -> None:
                saved[repeat] = {"picks": picks}
                store.offer(f"half-{repeat}", saved[repeat].copy)
                report(len(saved))

            wanted = [repeat for repeat in range(repeats) if repeat not in saved]
            for part in slices(len(wanted), _HALVES_PER_THREAD * most_threads()):
                survey_of = self.surveys(half, wanted[part])
                self.stages.each_path(picks_of, wanted[part], keep)
        return [saved[repeat]["picks"] for repeat in range(repeats)]
