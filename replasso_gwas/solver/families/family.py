"""What the solver and a study ask of a family of trait."""

from collections.abc import Callable
from typing import Protocol

from replasso_gwas.arrays import Floats, Ints

# As in glmnet, a fit that leaves less than this share of the null deviance is taken to be perfect.
_PERFECT_FIT = 1e-3


class Family(Protocol):
    """A loss. If it `is_quadratic`, one Newton step is exact. `dispersion` is None if it must be estimated.

    The defaults are those of a loss that `is_additive`: a sum over the samples, which knows only y of each. Any other
    holds the rest in `per_sample`. `separation` says what a covariate with an infinite effect does.
    """

    name: str
    is_quadratic: bool
    dispersion: float | None
    separation: str = "separates cases from controls: some of its values occur in only one of them"
    is_additive: bool = True
    per_sample: tuple[Floats, ...] = ()

    def among(self, samples: Ints) -> "Family":
        """The same loss for some of the samples."""
        return self

    def off_diagonal(self, y: Floats, eta: Floats) -> Callable[[Floats], Floats] | None:
        """Return what multiplies a vector by the part of the curvature that the IRLS weights leave out, if any."""
        return None

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """The residual y - mu, which is minus the loss's gradient, and the IRLS weights, its curvature."""

    def deviance(self, y: Floats, eta: Floats) -> float:
        """Twice the loss."""

    def is_separated(self, deviance: float, null_deviance: float) -> bool:
        """Whether a fit is so good that its coefficients are on their way to infinity."""
        return deviance < _PERFECT_FIT * null_deviance

    def counts(self, y: Floats) -> dict[str, float | None]:
        """Count what the samples hold, under the names that a run records."""
        return {"n_cases": None, "n_controls": None}

    def scarcest(self, y: Floats) -> tuple[int, str]:
        """The count that limits what can be fitted, and what it counts."""
        return len(y), "samples"
