"""scikit-learn estimators. They need the extra `sklearn`."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from replasso_gwas.arrays import Floats
from replasso_gwas.solver.array_api import Groups, Solution, Theta, replasso_path

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets, type_of_target
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "The estimators need scikit-learn 1.6 or later. In a clone, run: pip install '.[sklearn]'"
    ) from error

__all__ = ["RepLassoClassifier", "RepLassoRegressor"]


class _RepLasso(BaseEstimator):
    def __init__(
        self,
        alpha: float = 0.01,
        *,
        groups: Groups = None,
        theta: Theta = 20.0,
        theta_step: float | None = None,
        theta_ld: float | None = None,
        max_active: int | None = None,
        method: Literal["replasso", "replars"] = "replasso",
        fit_intercept: bool = True,
    ) -> None:
        self.alpha = alpha
        self.groups = groups
        self.theta = theta
        self.theta_step = theta_step
        self.theta_ld = theta_ld
        self.max_active = max_active
        self.method = method
        self.fit_intercept = fit_intercept

    def _solve(self, X: Floats, y: Floats, family: Literal["linear", "logistic"]) -> Solution:
        options = self.get_params()
        path = replasso_path(X, y, family=family, lambda_min=options.pop("alpha"), **options)
        self.alpha_, self.stop_reason_ = float(path.lambdas[-1]), path.stop_reason
        return path.at(self.alpha_)

    def _linear_predictor(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, dtype=np.float64) @ self.coef_.ravel() + self.intercept_


class RepLassoRegressor(RegressorMixin, _RepLasso):
    """RepLasso for a quantitative trait, used like scikit-learn's `Lasso`.

    It minimises ||y - X w||^2 / (2 n) + alpha * sum_j s_j |w_j|. Each weight s_j starts at 1, and rises when another
    column of its group is selected, or with `theta_ld` a correlated one. With neither, this is the lasso. X is not
    standardised.

    The parameters are those of `replasso_path`, and `alpha` is its `lambda_min`. After fitting, `coef_` has the
    coefficients. `alpha_` is the penalty that was reached, and `stop_reason_` says why if that is above `alpha`.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        design, response = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        solution = self._solve(design, response, "linear")
        self.coef_, self.intercept_ = solution.coef, solution.intercept
        return self

    def predict(self, X: ArrayLike) -> Floats:
        return self._linear_predictor(X)


class RepLassoClassifier(ClassifierMixin, _RepLasso):
    """RepLasso for a case-control trait, or any two classes. The parameters are those of `RepLassoRegressor`.

    It minimises the mean logistic loss + alpha * sum_j s_j |w_j|. `coef_` holds log odds ratios for `classes_[1]`.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        design, labels = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(labels)
        if (kind := type_of_target(labels, input_name="y")) != "binary":
            raise ValueError(f"Only binary classification is supported. The type of the target is {kind}.")
        self.classes_, is_second = np.unique(labels, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("y holds only one class, and two are needed.")
        solution = self._solve(design, is_second.astype(np.float64), "logistic")
        self.coef_, self.intercept_ = solution.coef[None, :], np.array([solution.intercept])
        return self

    def decision_function(self, X: ArrayLike) -> Floats:
        return self._linear_predictor(X)

    def predict_proba(self, X: ArrayLike) -> Floats:
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: ArrayLike) -> Any:
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
