"""From whichever of effect, standard error, z and p a row has, to a z-score and a p that does not underflow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import special

from replasso_gwas.arrays import Floats

_LOG_10 = np.log(10)
# Programs write their smallest number for any p below it.
_SMALLEST_DOUBLE = 1e-300
_MOST_DECIMALS, _COARSE = 6, 0.3
# What a row's z rests on: columns that agree, an effect and error with no p, p alone, an effect and error that p does
# not bear out, or nothing, as its p is floored.
AS_GIVEN, WITHOUT_P, FROM_P, AT_ODDS, FLOORED = range(5)


def neg_log10_of(cells: Any, p: Floats) -> Floats:
    """The text of a p such as 1e-400 has what its value has lost. A plain 0 gives infinity."""
    with np.errstate(divide="ignore"):
        logs = np.abs(np.log10(p))
    if len(tiny := np.flatnonzero(p < _SMALLEST_DOUBLE)):
        parts = pc.extract_regex(
            pc.replace_substring(cells.take(tiny), ",", "."), r"^(?P<m>[1-9][\d.]*)[eE](?P<e>-\d+)$"
        )
        digits, exponent = (
            pc.struct_field(parts, name).cast(pa.float64()).fill_null(np.nan).to_numpy() for name in "me"
        )
        logs[tiny] = np.nan_to_num(-np.log10(digits) - exponent, nan=np.inf)
    return logs


def z_from_p(neg_log10_p: Floats) -> Floats:
    return np.abs(special.ndtri_exp(-neg_log10_p * _LOG_10 - np.log(2)))


def neg_log10_of_z(z: Floats) -> Floats:
    return np.abs(special.log_ndtr(-np.abs(z)) + np.log(2)) / _LOG_10


def z_from_t(t: Floats, df: Floats) -> Floats:
    """The normal deviate with the same tail, by Hill's expansion (1970), which cannot underflow. Any df may be inf."""
    with np.errstate(invalid="ignore"):
        w = np.sqrt((df - 0.5) * np.log1p(t**2 / df))
        return np.where(np.isinf(df), t, w * _hill_factor(w, df))


def t_from_z(z: Floats, df: Floats) -> Floats:
    """The inverse of `z_from_t`."""
    with np.errstate(invalid="ignore"):
        w = z / _hill_factor(z / _hill_factor(z, df), df)
        return np.where(np.isinf(df), z, np.sqrt(df * np.expm1(np.minimum(w**2 / (df - 0.5), 50))))


def _hill_factor(w: Floats, df: Floats) -> Floats:
    y, b = w * w, 48 * (df - 0.5) ** 2
    return np.asarray(1 + (y + 3 - (((0.4 * y + 3.3) * y + 24) * y + 85.5) / (0.8 * y * y + 100 + b)) / b)


def rounding(values: Floats) -> float:
    """Half the last decimal place of a column that has few."""
    some = values[np.isfinite(values)][:2000]
    slack = 1e-12 * np.abs(some)
    for decimals in range(_MOST_DECIMALS + 1):
        if (np.abs(some - some.round(decimals)) <= slack).all():
            return 0.5 * 10.0**-decimals
    return 0.0


def _slack_of_p(neg_log10_p: Floats, z: Floats) -> Floats:
    """How far z may be from that of a p with one, two or more digits."""
    digits = 10 ** (np.ceil(neg_log10_p) - neg_log10_p)
    one, two = (np.abs(scaled - scaled.round()) < 1e-4 for scaled in (digits, 10 * digits))
    return np.where(one, 0.7, np.where(two, 0.055, 0.006)) / np.maximum(z, 0.8) + 1e-3 * z


def combine(numbers: Mapping[str, Floats]) -> dict[str, Any]:
    """beta, se, z, neg_log10_p and z's `basis`, from the columns by role. z is NaN for a row that gives none.

    The rest are for checks. `ratio` is |beta / se| over the z of the row's p, and `beside_z` the z that the others give
    over the z column, both where they are clear enough to compare. `is_coarse` is 1 where rounding has spoilt z.
    """
    beta, error = numbers["beta"], np.full(len(numbers["beta"]), rounding(numbers["beta"]))
    for role in ("odds_ratio", "hazard_ratio"):
        ratio = np.where(numbers[role] > 0, numbers[role], np.nan)
        error = np.where(np.isnan(beta), rounding(ratio) / ratio, error)
        beta = np.where(np.isnan(beta), np.log(ratio), beta)
    se = np.where(numbers["se"] > 0, numbers["se"], np.nan)
    from_p, wald = z_from_p(numbers["neg_log10_p"]), np.abs(beta) / se
    from_p[np.isinf(from_p)] = np.nan
    # With four decimals, beta / se can be off by enough to look like another signal. p then has the lost digits.
    slack = (error + wald * rounding(se)) / se
    size = np.where(np.isnan(from_p) | (slack < 1e-3), wald, np.clip(from_p, wald - slack, wald + slack))
    # An effect that was rounded to zero has lost its sign.
    sign = np.where((beta == 0) & ((from_p > 1) | (np.abs(numbers["z"]) > 1)), np.nan, np.sign(beta))
    is_coarse = (slack > _COARSE) & np.isnan(from_p)
    derived = np.where(np.isnan(size), sign * from_p, sign * size)
    is_column = (np.isnan(size * sign) | is_coarse) & ~np.isnan(numbers["z"])
    z = np.where(is_column, numbers["z"], derived)
    z[np.isinf(z)] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        implied = np.abs(beta / z)
        ratio = np.where((from_p > 1) & (from_p < 8) & (slack < 0.2), wald / from_p, np.nan)
        beside_z = np.where(
            np.abs(numbers["z"]) > 1, np.where(np.isnan(derived), sign * np.abs(z), derived) / numbers["z"], np.nan
        )
    se = np.where(np.isnan(se) & (implied > 0) & np.isfinite(implied), implied, se)
    given, basis = numbers["neg_log10_p"], np.full(len(z), AS_GIVEN, np.int8)
    neg_log10_p, has_ratio = given.copy(), ~np.isnan(size * z) & ~is_column
    is_lost = np.isnan(from_p) & ~np.isnan(z)
    neg_log10_p[is_lost] = neg_log10_of_z(z[is_lost])
    apart = np.flatnonzero(has_ratio & (np.abs(size - from_p) > 1e-3 * size))
    basis[apart[np.abs(size - from_p)[apart] > _slack_of_p(given[apart], from_p[apart])]] = AT_ODDS
    basis[is_lost & has_ratio] = WITHOUT_P
    basis[~np.isnan(z) & ~has_ratio & ~is_column] = FROM_P
    basis[np.isinf(given) & np.isnan(z) & ~np.isnan(beta)] = FLOORED
    checks = {"ratio": ratio, "beside_z": beside_z, "is_coarse": (is_coarse & np.isnan(numbers["z"])) * 1.0}
    return {"beta": beta, "se": se, "z": z, "neg_log10_p": neg_log10_p, "basis": basis, **checks}
