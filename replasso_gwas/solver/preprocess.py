"""Transformations of X (n, p) and y that come before a lasso, and so can come before RepLasso."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from replasso_gwas.arrays import Floats


@dataclass(frozen=True, eq=False)
class Preprocessed:
    """The transformed `X` and `y`. Multiply their fitted coefficients by `scale` (p,) for those of the original X."""

    X: Floats
    y: Floats
    scale: Floats


def checked_arrays(X: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    design, response = np.asarray(X, np.float64), np.asarray(y, np.float64)
    if design.ndim != 2 or response.shape != design.shape[:1] or not design.size:
        raise ValueError(f"X must be (samples, variables) and y (samples,), not {design.shape} and {response.shape}")
    if not (np.isfinite(design).all() and np.isfinite(response).all()):
        raise ValueError("X and y must be finite: fill in or drop the missing values")
    return design, response


def adaptive_scaling(X: ArrayLike, y: ArrayLike, *, power: float = 1.0) -> Preprocessed:
    """Zou's adaptive lasso: scale each column by the size of a first estimate of its coefficient.

    The estimate is least squares, or with fewer samples than variables, each column's own regression.
    """
    X, y = checked_arrays(X, y)
    is_wide = X.shape[0] < X.shape[1]
    first = _over(X.T @ y, np.square(X).sum(axis=0)) if is_wide else np.linalg.lstsq(X, y)[0]
    scale = np.abs(first) ** power
    return Preprocessed(X * scale, y, scale)


def whitening(X: ArrayLike, y: ArrayLike) -> Preprocessed:
    """Jia and Rohe's preconditioner: with X = U D V', multiply X and y by U D^-1 U'."""
    X, y = checked_arrays(X, y)
    left, singular, right = _svd(X)
    return Preprocessed(left @ right, left @ (left.T @ y / singular), np.ones(X.shape[1]))


def supervised_components(X: ArrayLike, y: ArrayLike, *, n_screened: int, n_components: int) -> Preprocessed:
    """Paul, Bair, Hastie and Tibshirani's preconditioning, which denoises y and leaves X alone.

    y is projected on the leading principal components of the `n_screened` columns most correlated with it.
    """
    X, y = checked_arrays(X, y)
    if not 1 <= n_components <= n_screened <= X.shape[1]:
        raise ValueError("1 <= n_components <= n_screened <= the number of variables must hold")
    strongest = np.argsort(-_over(np.abs(X.T @ y), np.linalg.norm(X, axis=0)), kind="stable")[:n_screened]
    components = _svd(X[:, strongest])[0][:, :n_components]
    return Preprocessed(X, components @ (components.T @ y), np.ones(X.shape[1]))


def correlation_sifting(X: ArrayLike, y: ArrayLike, *, n_removed: int) -> Preprocessed:
    """Huang and Jojic's filter: project X and y on all but the `n_removed` leading principal components of X."""
    X, y = checked_arrays(X, y)
    components = _svd(X)[0]
    if not 0 <= n_removed < components.shape[1]:
        raise ValueError(f"n_removed must be from 0 to {components.shape[1] - 1}, one less than the rank of X")
    kept = components[:, n_removed:]
    return Preprocessed(kept @ (kept.T @ X), kept @ (kept.T @ y), np.ones(X.shape[1]))


def _svd(X: Floats) -> tuple[Floats, Floats, Floats]:
    """Without the singular values that are zero but for rounding."""
    left, singular, right = np.linalg.svd(X, full_matrices=False)
    rank = int((singular > singular[0] * max(X.shape) * np.finfo(float).eps).sum())
    return left[:, :rank], singular[:rank], right[:rank]


def _over(numerator: Floats, denominator: Floats) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)
