"""The methods that differ between families of trait. Their losses are in `solver.families`."""

from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from replasso_gwas.analysis.association import marginal
from replasso_gwas.analysis.association.cox_fits import CoxFits
from replasso_gwas.analysis.association.likelihood_ratio import LogisticFits
from replasso_gwas.analysis.finemapping import exact
from replasso_gwas.analysis.finemapping.linearise import LinearisedLocus, NullModel
from replasso_gwas.analysis.prediction import concordance, quality
from replasso_gwas.analysis.prediction.quality import Estimate, Quality
from replasso_gwas.analysis.tables.kaplan_meier import kaplan_meier_tables
from replasso_gwas.arrays import Floats, Ints

Value = TypeVar("Value")


@dataclass(frozen=True, kw_only=True)
class Methods:
    """How one family's variants are tested, its predictions judged and its effects named.

    `significance` tests adjusted genotypes against a locus's null model, and `corrections` are log prior weights that
    mend the sampler's quadratic likelihood. `ratio` names exp(beta), where effects are shown so, and `classes` a y
    of 0 and of 1.

    The functions that judge take the samples' family and their y first. `held_out` is the `measure` of a linear
    predictor, and `quality` that of a score with no intercept. `gain` is its rise from one fit to another, and `level`
    is the trait's in a group of samples.
    """

    regression: str
    ratio: str | None
    classes: tuple[str, ...] = ()
    marginal_tests: Callable[..., marginal.Tests]
    significance: Callable[[NullModel, Floats], Floats]
    corrections: Callable[[LinearisedLocus, Ints, Floats, Floats], Floats]
    lead_tables: Callable[[Any, Iterable[Floats]], dict[str, Any]] | None = None
    measure: str
    measure_name: str
    least_judged: str
    held_out: Callable[[Any, Floats, Floats], float]
    quality: Callable[[Any, Floats, Floats], Quality]
    gain: Callable[[Any, Floats, Floats, Floats], Estimate]
    level: Callable[[Any, Floats], Estimate]
    level_name: str


def _of_y(function: Callable[..., Value]) -> Callable[..., Value]:
    return lambda family, *values: function(*values)


METHODS = {
    "linear": Methods(
        regression="linear",
        ratio=None,
        marginal_tests=marginal.linear_tests,
        significance=exact.linear_significance,
        corrections=exact.tail_corrections,
        measure="r2",
        measure_name="r2",
        least_judged="four samples, with different values",
        held_out=_of_y(quality.r_squared),
        quality=_of_y(quality.correlation_quality),
        gain=_of_y(quality.r_squared_gain),
        level=_of_y(quality.mean_value),
        level_name="Mean of the trait",
    ),
    "logistic": Methods(
        regression="logistic",
        ratio="odds ratio",
        classes=("controls", "cases"),
        marginal_tests=partial(marginal.likelihood_tests, LogisticFits),
        significance=partial(exact.likelihood_significance, LogisticFits),
        corrections=partial(exact.likelihood_corrections, LogisticFits),
        measure="auc",
        measure_name="AUC",
        least_judged="two cases and two controls",
        held_out=_of_y(quality.auc),
        quality=_of_y(quality.auc_quality),
        gain=_of_y(quality.auc_gain),
        level=_of_y(quality.share_of_cases),
        level_name="Share of cases",
    ),
    "cox": Methods(
        regression="Cox proportional hazards",
        ratio="hazard ratio",
        classes=("censored", "events"),
        marginal_tests=partial(marginal.likelihood_tests, CoxFits),
        significance=partial(exact.likelihood_significance, CoxFits),
        corrections=partial(exact.likelihood_corrections, CoxFits),
        lead_tables=kaplan_meier_tables,
        measure=concordance.MEASURE,
        measure_name="Harrell's C",
        least_judged="four samples, with two events",
        held_out=concordance.concordance,
        quality=concordance.concordance_quality,
        gain=concordance.concordance_gain,
        level=quality.event_rate,
        level_name="Events per unit of person-time",
    ),
}


def methods_measured_in(columns: Container[str]) -> Methods:
    """Find whose measure a table of cross-validation has. From summary statistics, it is r-squared for any trait."""
    return next(methods for methods in METHODS.values() if methods.measure in columns)
