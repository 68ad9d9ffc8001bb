"""The unpenalised columns: an intercept, and the covariates that can be fitted."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import InputError, examples, quoted
from replasso_gwas.inputs.samples.covariates import Covariate
from replasso_gwas.runtime.resources import format_size
from replasso_gwas.solver.families.family import Family
from replasso_gwas.solver.problem import Response
from replasso_gwas.solver.unpenalised import NoMaximumError

log = logging.getLogger(__name__)

# As in R's lm: a column is redundant when the others leave less than this share of its spread.
_COLLINEAR = 1e-7
# What a run allows for each value of a covariate column, over all the copies that fitting makes.
BYTES_PER_COVARIATE_VALUE = 100


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The unpenalised `columns` (q, n): the intercept, then the others centred and scaled, whatever their units."""

    names: list[str]
    columns: Floats


def check_categories(covariates: Sequence[Covariate], samples: Ints, y: Floats, family: Family) -> None:
    """Refuse a category without cases, controls or events. Counting shows it long before a fit would."""
    culprits = []
    for covariate in covariates:
        if covariate.levels:
            values = covariate.values[samples].astype(int)
            counts = np.bincount(values)
            by_level = np.split(y[np.argsort(values)], counts.cumsum()[:-1])
            pure = [level for level, own in enumerate(by_level) if len(own) and not family.scarcest(own)[0]]
            culprits += [f"{covariate.name}={covariate.levels[level]}" for level in pure]
    if culprits:
        raise _separation_error(culprits, family)


def check_size(covariates: Sequence[Covariate], samples: Ints, memory: int) -> None:
    widths = [len(np.unique(c.values[samples])) - 1 if c.levels else 1 for c in covariates]
    if (needed := sum(widths) * len(samples) * BYTES_PER_COVARIATE_VALUE) > memory:
        widest, mend = covariates[int(np.argmax(widths))], "use fewer with --covar-name"
        if max(widths) > 1:
            mend = f"merge some of the {max(widths) + 1:,} categories of {quoted(widest.name)}"
        raise InputError(
            f"The {sum(widths):,} covariate columns alone may need {format_size(needed)}, "
            f"but the limit is {format_size(memory)}. Raise --memory and the job's limit, or {mend}."
        )


def build_adjustment(covariates: Sequence[Covariate], samples: Ints, start: Adjustment | None = None) -> Adjustment:
    names, columns = ([*start.names], [*start.columns]) if start else (["intercept"], [np.ones(len(samples))])
    for covariate in covariates:
        values = covariate.values[samples]
        if values.min() == values.max():
            log.warning("Covariate %s is constant in the analysed samples, and is dropped", covariate.name)
            continue
        parts = {covariate.name: values}
        if covariate.levels:
            counts = np.bincount(values.astype(int))
            others = [level for level in np.flatnonzero(counts) if level != counts.argmax()]
            parts = {f"{covariate.name}={covariate.levels[level]}": (values == level) * 1.0 for level in others}
        for name, column in parts.items():
            centred = column - column.mean()
            centred /= np.abs(centred).max()
            names.append(name)
            columns.append(centred / centred.std())
    everything = np.array(columns)
    keep = independent_rows(everything)
    for row in sorted(set(range(len(names))) - set(keep)):
        log.warning("Covariate %s is collinear with those before it, and is dropped", names[row])
    return Adjustment([names[row] for row in keep], everything[keep])


def independent_rows(columns: Floats) -> list[int]:
    basis = np.empty_like(columns)
    keep: list[int] = []
    for row, column in enumerate(columns):
        earlier = basis[: len(keep)]
        rest = column - (earlier @ column) @ earlier
        rest -= (earlier @ rest) @ earlier
        if (length := np.linalg.norm(rest)) > _COLLINEAR * np.linalg.norm(column):
            basis[len(keep)] = rest / length
            keep.append(row)
    return keep


def fit_adjustment(family: Family, y: Floats, adjustment: Adjustment) -> Response:
    if len(y) < len(adjustment.names) + 2:
        raise InputError(
            f"{len(y)} samples are too few for an intercept and {len(adjustment.names) - 1} covariates. "
            "Use more samples or fewer covariates."
        )
    try:
        response = Response.build(family, y, adjustment.columns)
    except NoMaximumError as error:
        culprits = [adjustment.names[row] for row in _diverging(error, y, adjustment.columns)]
        raise _separation_error(culprits, family) from None
    if not family.dispersion and response.null.deviance <= 1e-14 * len(y) * y.var():
        closest = adjustment.names[int(np.abs(adjustment.columns @ (y - y.mean())).argmax())]
        raise InputError(
            f"The covariates, above all {closest!r}, explain the phenotype exactly. "
            "Leave that one out with --covar-name."
        )
    return response


def fit_subsample(family: Family, y: Floats, adjustment: Adjustment, samples: Ints) -> tuple[Response, list[int]]:
    """The response of a fold, and the rows of `adjustment` that it can fit. A rare category may be lost."""
    columns = adjustment.columns[:, samples]
    keep = independent_rows(columns)
    while True:
        try:
            return Response.build(family.among(samples), y[samples], columns[keep]), keep
        except NoMaximumError as error:
            culprit = keep.pop(_diverging(error, y[samples], columns[keep])[0])
            log.warning(
                "Covariate %s has an infinite effect in a subsample, which is fitted without it",
                adjustment.names[culprit],
            )


def _separation_error(culprits: list[str], family: Family) -> InputError:
    return InputError(
        f"Covariate {examples(culprits, 6)} {family.separation}, so its effect is infinite. Leave it out with "
        "--covar-name, merge its small categories, or --remove those samples."
    )


def _diverging(error: NoMaximumError, y: Floats, columns: Floats) -> list[int]:
    """The covariates that separate the classes by themselves, or else those that were running off."""
    cases, controls = columns[:, y == 1], columns[:, y == 0]
    # Every sample may have had an event.
    controls = controls if controls.size else cases
    apart = (cases.min(axis=1) >= controls.max(axis=1)) | (cases.max(axis=1) <= controls.min(axis=1))
    speed = np.abs(error.last_step[1:])
    return (1 + np.flatnonzero(apart[1:] if apart[1:].any() else speed >= 0.1 * speed.max())).tolist()
