"""Values that may mean missing although nobody said so, and codes that were given but never met."""

import logging
import re
from collections.abc import Collection

import numpy as np

from replasso_gwas.arrays import Floats
from replasso_gwas.errors import counted, examples, quoted
from replasso_gwas.inputs.text.values import MISSING_OR_LEVEL, Column, is_surely_missing

log = logging.getLogger(__name__)

_MOST_CODES = 5
_FAVOURITE_CODE = re.compile(r"-?[7-9]+(\.9+)?|-\d{2,}")


def warn_of_likely_codes(column: Column, values: Floats) -> bool:
    distinct = np.unique(values[~np.isnan(values)])
    # A -9 that is still here has been ruled on by the user.
    likely = sorted({*_stray_negatives(distinct), *_far_favourites(distinct)} - {-9}, key=abs)
    if likely:
        codes = [f"{value:.15g}" for value in likely]
        log.warning(
            "%s: column %s has %s in %s, which may mean missing but is used as a real value. If it means missing, "
            "give %s %s",
            column.path,
            quoted(column.name),
            " and ".join(codes),
            counted(int(np.isin(values, likely).sum()), "sample"),
            column.dialect.missing_flag,
            ",".join([*dict.fromkeys(column.coded.values()), *codes]),
        )
    return bool(likely)


def _stray_negatives(distinct: Floats) -> list[float]:
    """A few whole negative numbers beside values that are not negative, unless they make a scale such as -2 to 2."""
    negatives = distinct[distinct < 0]
    count = len(negatives)
    if not 0 < count <= min(_MOST_CODES, len(distinct) - 2) or (negatives % 1).any():
        return []
    is_scale = negatives[0] == -count and count <= distinct[-1] < 2 * count
    return [] if is_scale else negatives.tolist()


def _far_favourites(distinct: Floats) -> list[float]:
    """Numbers such as 99 and -999, further from the rest than the rest are wide."""
    ends = {*distinct[:_MOST_CODES].tolist(), *distinct[-_MOST_CODES:].tolist()}
    favourites = [value for value in ends if _FAVOURITE_CODE.fullmatch(f"{value:.15g}")]
    rest = distinct[~np.isin(distinct, favourites)]
    if len(rest) < 2:
        return []
    return [value for value in favourites if max(rest[0] - value, value - rest[-1]) > rest[-1] - rest[0]]


def doubtful_levels(column: Column, levels: list[str]) -> list[str]:
    """Those of `-` and `NONE` that are categories here: `-` beside `+`, and both where NA is the missing code."""
    found, flag = [], column.dialect.missing_flag
    for cell in MISSING_OR_LEVEL:
        if cell in column.coded or not (count := column.cells.count(cell)):
            continue
        if any(map(is_surely_missing, column.codes)) or (cell == "-" and any(set(c) == {"+"} for c in levels)):
            log.info("%s: %s is a category of %s", column.path, quoted(cell), column.name)
            found.append(cell)
        else:
            log.warning(
                "%s: %s in column %s is taken for missing, in %s. If it is a category, give %s NA.",
                column.path,
                quoted(cell),
                quoted(column.name),
                counted(count, "sample"),
                flag,
            )
    return found


class CodeUse:
    """Which of the user's codes the columns held. A code need be in only one of the columns that it applies to."""

    def __init__(self) -> None:
        self._met: dict[str, dict[str, bool]] = {}

    def note(self, flag: str, column: Column) -> None:
        if column.dialect.missing_codes:
            met: Collection[str] = column.coded.values()
            codes = self._met.setdefault(flag, {})
            for code in column.codes:
                # NA is given to say that nothing else is missing.
                codes[code] = codes.get(code, False) or code in met or is_surely_missing(code)

    def add(self, other: "CodeUse") -> None:
        for flag, theirs in other._met.items():
            codes = self._met.setdefault(flag, {})
            codes |= {code: met or codes.get(code, False) for code, met in theirs.items()}

    def warn_of_unmet(self) -> None:
        for flag, codes in self._met.items():
            if unmet := [code for code, met in codes.items() if not met]:
                log.warning("%s %s matches no value in the columns that are used", flag, examples(unmet, 10))
