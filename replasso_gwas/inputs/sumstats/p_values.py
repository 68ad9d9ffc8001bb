"""What a file's p-values mean, which shows only once it is all read: a floor, a t test, or a test of their own."""

import logging

import numpy as np

from replasso_gwas.arrays import Bools, Floats
from replasso_gwas.errors import counted, quoted
from replasso_gwas.inputs.sumstats.cells import Part
from replasso_gwas.inputs.sumstats.facts import Facts
from replasso_gwas.inputs.sumstats.header import Header
from replasso_gwas.inputs.sumstats.z_scores import (
    AT_ODDS,
    FLOORED,
    FROM_P,
    WITHOUT_P,
    neg_log10_of_z,
    t_from_z,
    z_from_p,
    z_from_t,
)

log = logging.getLogger(__name__)

# What is written for a p of 0, as minus log10: the smallest doubles at several precisions, regenie's ten times that,
# and round numbers, of which 999 is gwas2vcf's. Smaller p-values may stand beside these.
_STAND_INS = np.array([307.653, 307.658, 307.652, 307.699, 323.306, 323.301, 323.310, 306.653, 300, 308, 320, 323, 999])
# R's machine epsilon and the smallest float, which a true p may also be near.
_OTHER_FLOORS = (15.656, 37.930)
_SIGNIFICANT, _ROUND_FLOOR = 7.3, 15
_SAME_EFFECT = 1.05

# A row whose p is far from its effect over its standard error: the z from p, that ratio, and its name.
_Clash = tuple[float, float, str]


def settle_tests(header: Header, parts: list[Part], facts: Facts) -> None:
    """Reconcile z with p, in place. A floored p is only a bound. Any other outranks the effect over its error."""
    floor, path = _floor(parts), header.table.text.path
    for part in parts:
        _unfloor(part.numbers, floor)
    clashes = [_follow_p(part, facts) for part in parts]
    if count := sum(count for count, _ in clashes):
        (from_p, ratio, name), names = max(clash for _, clash in clashes if clash), header.names
        p = "neg_log10_p" if "neg_log10_p" in names else "p"
        # Firth's and the saddlepoint's p are meant to differ.
        is_expected = header.layout.is_score or p in header.given
        (log.info if is_expected else log.warning)(
            "In %s of %s, the effect over %s disagrees with %s: for %s they give a z of %.1f and %.1f. z is taken "
            "from p, as suits a Firth or saddlepoint test. If p is the wrong one, give --column %s.",
            *(counted(count, "row"), path, quoted(names["se"]), quoted(names[p]), quoted(name)),
            *(ratio, from_p, " ".join(f"{role}=none" for role in ("p", "neg_log10_p") if role in names)),
        )


def _floor(parts: list[Part]) -> float:
    """Minus log10 of the p that the program wrote for any below it, or infinity."""
    top = max(part.smallest_p for part in parts)
    tied = [(part.numbers, part.numbers["neg_log10_p"] == top) for part in parts if part.smallest_p == top]
    beta, z, basis = (
        np.abs(np.concatenate([numbers[name][rows] for numbers, rows in tied])) for name in ("beta", "z", "basis")
    )
    has_se = bool((basis == AT_ODDS).any())
    if not len(sizes := z if has_se else beta[beta > 0]):
        return np.inf
    # Variants in full LD share a p too, but they share their effect as well.
    spread = sizes.max() / max(sizes.min(), 1e-300)
    is_round = top >= _ROUND_FLOOR and (
        abs(top - round(top)) < 1e-9 or min(abs(top - x) for x in _OTHER_FLOORS) < 0.005
    )
    is_floor = (spread > _SAME_EFFECT and (has_se or top > _SIGNIFICANT)) or (is_round and (has_se or spread > 1))
    return top if is_floor else np.inf


def _unfloor(numbers: dict[str, Floats], floor: float) -> None:
    given, basis = numbers["neg_log10_p"], numbers["basis"]
    rows = np.flatnonzero(given > min(floor, _STAND_INS.min()) - 1)
    rows = rows[(given[rows] >= floor) | (np.abs(given[rows, None] - _STAND_INS) < 1e-3).any(axis=1)]
    lost = rows[basis[rows] == FROM_P]
    basis[lost], numbers["z"][lost] = FLOORED, np.nan
    basis[rows[basis[rows] == AT_ODDS]] = WITHOUT_P
    # A z column gives the p that was lost.
    given[rows] = np.fmax(given[rows], neg_log10_of_z(numbers["z"][rows]))


def _follow_p(part: Part, facts: Facts) -> tuple[int, _Clash | None]:
    """Bring z into line with p. Return how many rows changed by much, and the strongest of them."""
    numbers, basis = part.numbers, part.numbers["basis"]

    def freedom(rows: Bools) -> Floats:
        if facts.statistic != "t" or not facts.n:
            return np.full(rows.sum(), np.inf)
        return np.maximum(np.where(numbers["n"][rows] > 0, numbers["n"][rows], facts.n).astype(float) - 2, 3)

    rows = basis == WITHOUT_P
    numbers["neg_log10_p"][rows] = neg_log10_of_z(z_from_t(np.abs(numbers["z"][rows]), freedom(rows)))
    rows = (basis == FROM_P) | (basis == AT_ODDS)
    old, df, normal = numbers["z"][rows], freedom(rows), z_from_p(numbers["neg_log10_p"][rows])
    was_ratio = basis[rows] == AT_ODDS
    # A t test's p fits its ratio at some degrees of freedom, of which covariates may have taken half.
    fits = was_ratio & (np.abs(old) > normal) & (np.abs(old) < t_from_z(normal, df / 2))
    numbers["z"][rows] = new = np.where(fits, old, np.sign(old) * t_from_z(normal, df))
    numbers["se"][rows] *= np.divide(old, new, out=np.ones(len(old)), where=new != 0)
    if not len(far := np.flatnonzero(was_ratio & (np.abs(new - old) > 0.1 + 0.05 * np.abs(new)))):
        return 0, None
    worst = far[np.abs(new[far]).argmax()]
    row = part.labels.slice(np.flatnonzero(rows)[worst], 1).to_pylist()[0]
    name = row["variant_id"] if row["variant_id"] != "." else f"{row['chrom']}:{row['pos']}"
    return len(far), (abs(new[worst]), abs(old[worst]), name)
