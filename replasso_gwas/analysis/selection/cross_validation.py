"""Choose lambda by held-out deviance. The folds go down a grid together, and stop once it has turned."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from replasso_gwas.analysis.families import METHODS
from replasso_gwas.analysis.selection.choice import STOP_REASONS
from replasso_gwas.analysis.selection.resampling import Resampler, Survey, stratified_folds
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.runtime.progress import progress
from replasso_gwas.settings.analysis import EXACT_BEFORE_GRID, ChoiceSettings
from replasso_gwas.solver.follow import follow_path, start_path
from replasso_gwas.solver.grid.steps import RATIO, SAME_LAMBDA
from replasso_gwas.solver.knots import SolvedPath
from replasso_gwas.solver.problem import StopRule
from replasso_gwas.solver.saving import path_from_arrays, path_to_arrays
from replasso_gwas.solver.solutions import solution_at

log = logging.getLogger(__name__)

_GRID_POINTS = 225  # Down to a ten-thousandth of the first lambda.
_POINTS_AT_ONCE = 5  # Grid points that the folds go on by, before their deviances are compared.
_PAST_LARGE = 2  # Grid points that a large model goes past the best.


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The chosen lambda, the folds' mean `size` there, the table of all lambdas, and any samples' folds."""

    lam: float
    size: float
    table: pd.DataFrame
    folds: Ints | None


class _Fold:
    """One fold's path. `scores` has a row for each grid point reached: mean deviance, measure of fit, and size."""

    def __init__(self, resampler: Resampler, number: int, folds: Ints, survey_of: Callable[[int], Survey]) -> None:
        self._resampler, self._name, self._survey = resampler, f"fold-{number}", partial(survey_of, number)
        self.test = np.flatnonzero(folds == number)
        saved = resampler.stages.store.load(self._name)
        self._path = path_from_arrays(saved) if saved else None
        self.scores: Floats = saved["scores"] if saved else np.zeros((0, 3))

    def is_short_of(self, grid: Floats) -> bool:
        return len(self.scores) < len(grid) and not self.early_end

    @property
    def early_end(self) -> str | None:
        """Why the path can go no further, if it cannot, as a key of `STOP_REASONS`."""
        reason = self._path.stop_reason if self._path else None
        return {"lambda": None, "max_active": "max_snps"}.get(reason or "lambda", reason)

    def extended(self, grid: Floats, max_active: int) -> tuple[SolvedPath, Floats]:
        # Rebuilt each time, so that only one fold's list of samples and copy of the covariates are in memory.
        train = np.delete(np.arange(len(self._resampler.study.y)), self.test)
        survey, stages, study = self._survey(), self._resampler.stages, self._resampler.study
        # A loss that is no sum over the samples is judged on all of them, less on the training samples.
        is_additive = study.response.family.is_additive
        judged = self.test if is_additive else np.arange(len(study.y))
        family, y, held_out = study.response.family.among(judged), study.y[judged], np.searchsorted(judged, self.test)
        trained = self._resampler.train_on(train, survey.moments)
        problem = trained[0]
        rule = StopRule(float(grid[-1]), max_active, most_exact=EXACT_BEFORE_GRID, grid_top=grid[0])
        path = self._path or start_path(problem, stages.screening, survey.gradient)
        path = follow_path(problem, rule, stages.screening, path)
        rows = []
        for lam in grid[len(self.scores) :]:
            if lam >= path.last.lam * (1 - SAME_LAMBDA * bool(path.steps)):
                model = solution_at(problem, path, lam)
                eta = self._resampler.predict(trained, model, train, judged)
                deviance = (family.deviance(y, eta) - (0.0 if is_additive else model.deviance)) / len(self.test)
                scored = self._resampler.as_scored(eta[held_out], trained, model, train, self.test)
                rows.append([deviance, self._fit(scored), np.count_nonzero(model.beta)])
        # Two steps are all that the path needs to go on.
        return replace(path, steps=path.steps[-2:]), np.concatenate([self.scores, np.array(rows).reshape(-1, 3)])

    def keep(self, extended: tuple[SolvedPath, Floats]) -> None:
        self._path, self.scores = path, scores = extended
        self._resampler.stages.store.offer(self._name, lambda: path_to_arrays(path) | {"scores": scores})

    def fit_of_covariates(self) -> float:
        train = np.delete(np.arange(len(self._resampler.study.y)), self.test)
        return self._fit(self._resampler.predict_by_covariates(train, self.test))

    def _fit(self, eta: Floats) -> float:
        family, y = self._resampler.study.response.family, self._resampler.study.y
        return METHODS[family.name].held_out(family.among(self.test), y[self.test], eta)


def cross_validate(choice: ChoiceSettings, resampler: Resampler, seed: int) -> CrossValidation:
    assert choice.cv is not None
    first_lam = resampler.first_lambda
    assignment = stratified_folds(resampler.study.y, choice.cv, np.random.default_rng([seed, 0]))
    survey_of = resampler.surveys(lambda number: np.flatnonzero(assignment != number), range(choice.cv))
    folds = [_Fold(resampler, number, assignment, survey_of) for number in range(choice.cv)]
    shares = np.array([len(fold.test) for fold in folds]) / len(assignment)
    grid = first_lam * RATIO ** np.arange(_GRID_POINTS)
    # Taken first, as it loads any kernel that each fold's process would otherwise load again.
    alone = float(shares @ [fold.fit_of_covariates() for fold in folds])

    def mean_and_error(values: Floats) -> tuple[Floats, Floats]:
        mean = shares @ values
        return mean, np.sqrt(shares @ (values - mean) ** 2 / (len(folds) - 1))

    with progress("Cross-validation", None, "variants in the model") as report:
        wanted = _POINTS_AT_ONCE
        while True:
            short = [fold for fold in folds if fold.is_short_of(grid[:wanted])]
            extend = partial(_Fold.extended, grid=grid[:wanted], max_active=choice.max_snps)
            resampler.stages.each_path(extend, short, _Fold.keep)
            reached = min(wanted, *(len(fold.scores) for fold in folds))
            deviances, fits, sizes = np.array([fold.scores[:reached] for fold in folds]).transpose(2, 0, 1)
            if not reached:
                log.warning(
                    "A fold reached --max-snps at the first lambda, so the empty model is reported. Raise --max-snps."
                )
                return CrossValidation(
                    first_lam, 0, _table(grid[:0], np.zeros((5, 0)), resampler, -1, np.nan), assignment
                )
            best = int((shares @ deviances).argmin())
            rise, rise_error = mean_and_error(deviances[:, -1] - deviances[:, best])
            report(round(sizes[:, -1].mean()))
            # A large model's steps are dear, so it goes no further past the best than it must.
            is_large = sizes[:, best].mean() >= EXACT_BEFORE_GRID
            turned = reached - best > (_PAST_LARGE if is_large else _POINTS_AT_ONCE) and rise > 2 * rise_error
            if turned or reached < wanted or wanted >= _GRID_POINTS:
                break
            wanted = min(wanted + (_steps_to_turn(shares @ deviances) if is_large else _POINTS_AT_ONCE), _GRID_POINTS)
    if not turned and best == reached - 1:
        reason = next(filter(None, (fold.early_end for fold in folds)), "lambda_floor")
        log.warning(
            "Held-out deviance was still falling at the largest model that cross-validation tried, where a fold ended "
            "because %s.%s",
            STOP_REASONS[reason],
            " A higher --max-snps may give a better model." * (reason == "max_snps"),
        )
    deviance, error = mean_and_error(deviances)
    chosen = best if choice.cv_rule == "min" else int((deviance <= deviance[best] + error[best]).argmax())
    log.info(
        "Cross-validation chose lambda %.6g (%s), with held-out deviance %.6g",
        grid[chosen],
        choice.cv_rule,
        deviance[chosen],
    )
    columns = np.array([deviance, error, *mean_and_error(fits), sizes.mean(axis=0)])
    table = _table(grid[:reached], columns, resampler, chosen, alone)
    return CrossValidation(float(grid[chosen]), float(sizes[:, chosen].mean()), table, assignment)


def _steps_to_turn(deviances: Floats) -> int:
    """The grid points to go on by: just past where a parabola through the last points has its minimum."""
    slope, bend = deviances[-1] - deviances[-2], np.diff(deviances[-3:], 2)[0]
    return int(np.clip(np.ceil(_PAST_LARGE - slope / bend), 1, _POINTS_AT_ONCE)) if bend > 0 else _POINTS_AT_ONCE


def _table(grid: Floats, columns: Floats, resampler: Resampler, chosen: int, covariates_alone: float) -> pd.DataFrame:
    fit = METHODS[resampler.study.response.family.name].measure
    names = ["deviance", "deviance_se", fit, f"{fit}_se", "mean_n_active"]
    return pd.DataFrame(
        {"lambda": grid, **dict(zip(names, columns, strict=True)), "chosen": (np.arange(len(grid)) == chosen) * 1}
    ).assign(**{f"covariates_{fit}": covariates_alone})
