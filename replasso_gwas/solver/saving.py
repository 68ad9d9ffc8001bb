"""A path as plain arrays, for a checkpoint. The keys are a stored format, and do not follow the solver's classes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from replasso_gwas.solver.knots import Fit, Knot, SolvedPath, Step

_OF_FIT = ("lam", "gamma", "deviance", "violation")
_OF_KNOT = (*_OF_FIT, "event", "variable", "entry_bound")
# Arrays of unequal lengths are joined end to end, and their lengths are kept under these keys.
_MODEL = {"sizes": ("active", "beta", "bounds")}
_MODEL_AND_EVENTS = _MODEL | {"n_events": ("variables", "entered")}


def path_to_arrays(path: SolvedPath) -> dict[str, Any]:
    arrays = _joined(path.knots, _OF_KNOT, _MODEL)
    arrays |= {"working_set": path.working_set, "horizon": path.horizon, "stop_reason": path.stop_reason or ""}
    arrays |= {"passes": path.passes, "rollbacks": path.rollbacks}
    if path.steps and path.raised:
        arrays |= {f"step_{name}": values for name, values in _joined(path.steps, _OF_FIT, _MODEL_AND_EVENTS).items()}
        arrays |= {"raised": path.raised[0], "raised_weights": path.raised[1]}
    return arrays


def path_from_arrays(arrays: Mapping[str, Any]) -> SolvedPath:
    of_steps = {name.removeprefix("step_"): values for name, values in arrays.items() if name.startswith("step_")}
    return SolvedPath(
        tuple(Knot(**row) for row in _split(arrays, _OF_KNOT, _MODEL)),
        arrays["working_set"],
        float(arrays["horizon"]),
        str(arrays["stop_reason"]) or None,
        int(arrays["passes"]),
        int(arrays["rollbacks"]),
        tuple(Step(**row) for row in _split(of_steps, _OF_FIT, _MODEL_AND_EVENTS)) if of_steps else (),
        (arrays["raised"], arrays["raised_weights"]) if of_steps else None,
    )


def _joined(fits: Sequence[Fit], plain: Sequence[str], ragged: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    arrays = {name: np.array([getattr(fit, name) for fit in fits]) for name in plain}
    for lengths, names in ragged.items():
        arrays[lengths] = np.array([len(getattr(fit, names[0])) for fit in fits], np.int64)
        arrays |= {name: np.concatenate([getattr(fit, name) for fit in fits] or [[]]) for name in names}
    return arrays


def _split(
    arrays: Mapping[str, Any], plain: Sequence[str], ragged: Mapping[str, Sequence[str]]
) -> list[dict[str, Any]]:
    columns = {name: list(arrays[name]) if name == "gamma" else arrays[name].tolist() for name in plain}
    for lengths, names in ragged.items():
        columns |= {name: np.split(arrays[name], np.cumsum(arrays[lengths]))[:-1] for name in names}
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
