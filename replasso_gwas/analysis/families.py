"""The methods that differ between families of trait. Their losses are in `solver.families`."""

from collections.abc import Callable
from dataclasses import dataclass

from replasso_gwas.analysis.association import marginal
from replasso_gwas.analysis.finemapping import exact
from replasso_gwas.analysis.finemapping.linearise import LinearisedLocus, NullModel
from replasso_gwas.analysis.prediction import quality
from replasso_gwas.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Methods:
    """How one family's variants are tested, its predictions judged and its effects named.

    `significance` tests adjusted genotypes against a locus's null model, and `corrections` are log prior weights that
    mend the sampler's quadratic likelihood. `held_out` is the `measure` of a linear predictor, and `quality` that of a
    score with no intercept. `gain` is its rise from one fit to another. `ratio` names exp(beta), where effects are
    shown so.
    """

    marginal_tests: Callable[..., marginal.Tests]
    significance: Callable[[NullModel, Floats], Floats]
    corrections: Callable[[LinearisedLocus, Ints, Floats, Floats], Floats]
    measure: str
    held_out: Callable[[Floats, Floats], float]
    gain: Callable[[Floats, Floats, Floats], quality.Estimate]
    quality: Callable[[Floats, Floats], quality.Quality]
    ratio: str | None


METHODS = {
    "linear": Methods(
        marginal_tests=marginal.linear_tests,
        significance=exact.linear_significance,
        corrections=exact.tail_corrections,
        measure="r2",
        held_out=quality.r_squared,
        quality=quality.correlation_quality,
        gain=quality.r_squared_gain,
        ratio=None,
    ),
    "logistic": Methods(
        marginal_tests=marginal.logistic_tests,
        significance=exact.logistic_significance,
        corrections=exact.likelihood_corrections,
        measure="auc",
        held_out=quality.auc,
        quality=quality.auc_quality,
        gain=quality.auc_gain,
        ratio="odds ratio",
    ),
}
