"""RepLasso on plain arrays."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.blocks.dense import DenseMatrix
from replasso_gwas.solver.families.glm import FAMILIES
from replasso_gwas.solver.follow import follow_path
from replasso_gwas.solver.knots import Fit, SolvedPath
from replasso_gwas.solver.penalty import LEAST_R2, UNGROUPED, Penalty
from replasso_gwas.solver.preprocess import checked_arrays
from replasso_gwas.solver.problem import Problem, Response, StopRule
from replasso_gwas.solver.solutions import solution_at

Groups = Iterable[Hashable] | None
Theta = float | Mapping[Any, float]


@dataclass(frozen=True, eq=False)
class Solution:
    """The fit at one lambda. The linear predictor is intercept + X @ coef + covariates @ covariate_coef."""

    lam: float
    coef: Floats
    intercept: float
    covariate_coef: Floats


@dataclass(frozen=True, eq=False)
class _Scaling:
    """The solver sees (X - centre) * scale / unit, and so lambda / unit. A power of two costs no precision."""

    centre: Floats
    scale: Floats
    unit: float
    has_intercept: bool

    def undo(self, response: Response, fit: Fit) -> Solution:
        coef = np.zeros(len(self.scale))
        coef[fit.active] = fit.beta * self.scale[fit.active] / self.unit
        effects = response.effects(fit.gamma)
        intercept = effects[0] - self.centre @ coef if self.has_intercept else 0.0
        return Solution(fit.lam * self.unit, coef, float(intercept), effects[int(self.has_intercept) :])


@dataclass(frozen=True, eq=False)
class _CorrelatedColumns:
    """The `Neighbours` among all the rows of `columns`. Unlike a closure, it lets a path be pickled."""

    columns: Floats

    def __call__(self, variable: int) -> tuple[Ints, Floats]:
        own = self.columns[variable] - self.columns[variable].mean()
        r2 = (np.square(self.columns @ own / self._norms) / self._norms[variable] ** 2).round(12)
        return np.flatnonzero(r2 >= LEAST_R2), r2[r2 >= LEAST_R2]

    @cached_property
    def _norms(self) -> Floats:
        """The centred columns' norms. A constant one is correlated with none."""
        return np.where(
            np.ptp(self.columns, axis=1) > 0, self.columns.std(axis=1) * self.columns.shape[1] ** 0.5, np.inf
        )


@dataclass(frozen=True, eq=False)
class RepLassoPath:
    """Every model from the largest lambda down, recorded at each knot: a lambda at which a variable enters or leaves.

    At `lambdas[k]`, column `variables[k]` does `events[k]`: "enter" or "leave". The last event is "stop", with
    variable -1. `coefs` is (knots, p), on the scale of X. Use `at` for a model between knots. `kkt_violation` is the
    largest relative breach of the optimality conditions at any knot, and should be nearly zero.
    """

    lambdas: Floats
    events: tuple[str, ...]
    variables: Ints
    coefs: Floats
    intercepts: Floats
    stop_reason: str
    kkt_violation: float
    _problem: Problem = field(repr=False)
    _path: SolvedPath = field(repr=False)
    _scaling: _Scaling = field(repr=False)

    def at(self, lam: float) -> Solution:
        """The exact solution at any lambda down to `lambdas[-1]`. A logistic one is solved, not interpolated."""
        if not lam >= self.lambdas[-1]:
            raise ValueError(f"the path stops at lambda {self.lambdas[-1]:g}, above {lam:g}")
        return self._scaling.undo(
            self._problem.response, solution_at(self._problem, self._path, lam / self._scaling.unit)
        )


def replasso_path(
    X: ArrayLike,
    y: ArrayLike,
    groups: Groups = None,
    *,
    theta: Theta = 20.0,
    theta_step: float | None = None,
    theta_ld: float | None = None,
    family: Literal["linear", "logistic"] = "linear",
    method: Literal["replasso", "replars"] = "replasso",
    covariates: ArrayLike | None = None,
    fit_intercept: bool = True,
    standardize: bool = False,
    lambda_min: float | None = None,
    max_active: int | None = None,
) -> RepLassoPath:
    """Fit RepLasso at every lambda: a lasso in which selecting a variable raises the penalty on the rest of its group.

    X is (n, p). y is (n,), and 0 or 1 for the logistic family. `groups` has a label for each column, such as its
    gene. None, NaN and -1 mean no group.

    The objective is loss / n + lambda * sum_j s_j |b_j|, and each weight s_j starts at 1. When a column enters the
    model, the unselected columns of its group gain theta / (group size - 1), or `theta_step` if that is given.
    `theta` may map each label to its own value, and 0 gives the lasso. With `method="replars"`, no column ever leaves.

    With `theta_ld`, each unselected column whose r-squared with the entering one is 0.1 or more also gains `theta_ld`
    times that, wherever it lies in X. We advise 0.3, with no `groups`.

    The intercept and `covariates` (n, q) are not penalised. With `standardize`, the penalty applies to
    columns scaled to a mean square of 1, after centring if there is an intercept.

    The path stops at `lambda_min`, or just before it would exceed `max_active` variables. By default a linear
    path goes down to 0, and a logistic one to 1e-5 of its first lambda.
    """
    X, y = checked_arrays(X, y)
    if family not in FAMILIES or method not in ("replasso", "replars"):
        raise ValueError('family must be "linear" or "logistic", and method "replasso" or "replars"')
    if family == "logistic" and set(np.unique(y)) != {0, 1}:
        raise ValueError("a logistic y must hold both 0 and 1, and nothing else")
    if not (lambda_min is None or 0 <= lambda_min < np.inf) or (max_active is not None and max_active < 0):
        raise ValueError("lambda_min and max_active cannot be negative")
    if not (theta_ld is None or 0 <= theta_ld < np.inf):
        raise ValueError("theta_ld must be finite, and 0 or more")
    unpenalised = np.ones((len(y), int(fit_intercept)))
    if covariates is not None:
        unpenalised = np.hstack([unpenalised, checked_arrays(np.column_stack([covariates]), y)[0]])

    # A constant column must become exactly zero, which subtracting its rounded mean would not ensure.
    centre = np.where(np.ptp(X, axis=0) == 0, X[0], X.mean(axis=0)) * fit_intercept
    columns = np.ascontiguousarray((X - centre).T)
    lengths = DenseMatrix(columns).lengths
    scale = np.divide(1.0, lengths, out=np.ones_like(lengths), where=standardize & (lengths > 0))
    unit = 2.0 ** round(np.log2(np.median((lengths * scale)[lengths > 0]))) if lengths.any() else 1.0
    columns *= scale[:, None] / unit
    response = Response.build(FAMILIES[family], y, unpenalised.T)
    penalty = _penalty(groups, len(columns), theta, theta_step).with_pairs(theta_ld, _CorrelatedColumns(columns))
    problem = Problem(DenseMatrix(columns), response, penalty, method == "replasso")
    lam = (lambda_min or 0.0) if family == "linear" else lambda_min or None
    path = follow_path(problem, StopRule(lam and lam / unit, len(columns) if max_active is None else max_active))

    if path.stop_reason == "no_convergence" or path.violation > 1e-6:
        problem_seen = f"stop_reason is {path.stop_reason!r} and kkt_violation {path.violation:.1e}"
        warnings.warn(
            f"The path is not exact: {problem_seen}. Are some columns nearly the same?", RuntimeWarning, stacklevel=2
        )

    scaling = _Scaling(centre, scale, unit, fit_intercept)
    solutions = [scaling.undo(response, knot) for knot in path.knots]
    return RepLassoPath(
        lambdas=np.array([solution.lam for solution in solutions]),
        events=tuple(knot.event for knot in path.knots),
        variables=np.array([knot.variable for knot in path.knots]),
        coefs=np.array([solution.coef for solution in solutions]),
        intercepts=np.array([solution.intercept for solution in solutions]),
        stop_reason=str(path.stop_reason),
        kkt_violation=path.violation,
        _problem=problem,
        _path=path,
        _scaling=scaling,
    )


def omega(coef: ArrayLike, groups: Groups, theta: Theta = 20.0) -> float:
    """The paper's nonconvex penalty, Omega, of these coefficients. `groups` and `theta` are as in `replasso_path`.

    A variable alone in its group, or in none, adds its absolute value, as in the lasso.
    """
    beta = np.asarray(coef, np.float64)
    return _penalty(groups, len(beta), theta, None).omega(beta)


def group_codes(groups: Groups, count: int) -> tuple[Ints, list[Hashable]]:
    """Each variable's group as a number, and the label of each number."""
    numbers: dict[Hashable, int] = {}
    labels = [None] * count if groups is None else groups
    codes = np.array([UNGROUPED if _is_no_group(g) else numbers.setdefault(g, len(numbers)) for g in labels], np.int64)
    if len(codes) != count:
        raise ValueError(f"groups has {len(codes)} labels for {count} variables")
    return codes, list(numbers)


def _penalty(groups: Groups, count: int, theta: Theta, step: float | None) -> Penalty:
    codes, labels = group_codes(groups, count)
    if isinstance(theta, Mapping) and (unset := [label for label in labels if label not in theta]):
        raise ValueError(f"theta has no value for the group {unset[0]!r}")
    thetas = np.array([theta[label] for label in labels] if isinstance(theta, Mapping) else theta, np.float64)
    if not (np.isfinite(thetas) & (thetas >= 0)).all() or not (step is None or 0 <= step < np.inf):
        raise ValueError("theta and theta_step must be finite, and 0 or more")
    return Penalty.from_theta(codes, thetas) if step is None else Penalty.from_step(codes, step)


def _is_no_group(label: Any) -> bool:
    try:
        return label is None or bool(label != label or label == UNGROUPED)
    except TypeError:  # pandas' NA refuses to be true or false.
        return True
