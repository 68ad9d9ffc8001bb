"""How large a study is, and what kind of test it reports. A flag always outranks the file."""

import logging
from dataclasses import dataclass

import numpy as np

from replasso_gwas.arrays import Floats
from replasso_gwas.inputs.sumstats.cells import Part
from replasso_gwas.inputs.sumstats.header import Header
from replasso_gwas.inputs.sumstats.layouts import Statistic

log = logging.getLogger(__name__)

_FEWEST_PEOPLE = 25
_SAME_SIZE = 0.1


@dataclass(frozen=True)
class Stated:
    """What the flags say. `n_panel` is the size of a panel of the study's own people, for a file that gives none."""

    n: int | None = None
    counts: tuple[int, int] | None = None
    family: str | None = None
    statistic: Statistic | None = None
    n_panel: int | None = None


@dataclass(frozen=True)
class Facts:
    """`n` is that of the better covered variants, and `counts` are the cases and controls.

    `family` is logistic only where the betas are known to be log odds ratios.
    """

    n: int | None
    counts: tuple[int, int] | None
    family: str
    may_be_logistic: bool
    statistic: Statistic


def settle_facts(headers: list[Header], parts: list[Part], stated: Stated) -> Facts:
    """Also brings the rows' own sample sizes into line with a stated one."""
    header, path = headers[0], headers[0].table.text.path
    ratio = next((part.ratio for part in parts if part.ratio), None)
    # A log hazard ratio must not be shown as an odds ratio.
    own = {"odds_ratio": "logistic", "hazard_ratio": "linear", None: header.layout.family}[ratio]
    if stated.family and own not in (None, stated.family):
        log.warning("%s looks like %s regression, but --family %s is followed", path, own, stated.family)
    family = stated.family or own or ("logistic" if stated.counts else "linear")
    cases, controls = np.max([part.counts for part in parts], axis=0).astype(int).tolist()
    in_headers = max((each.counts for each in headers if each.counts), key=sum, default=None)
    counts = stated.counts or in_headers or ((cases, controls) if cases and controls else None)
    may_be_logistic = family == "logistic" or (counts is not None and own is None)
    is_wald = family == "logistic" or ratio == "hazard_ratio" or (may_be_logistic and not stated.family)
    statistic = stated.statistic or ("score" if header.layout.is_score else "wald" if is_wald else "t")
    n = _sample_size(header, parts, stated, own == family == "logistic")
    n = n or (sum(counts) if counts else max(each.n or 0 for each in headers)) or stated.n_panel
    return Facts(n, counts, family, may_be_logistic, statistic)


def _sample_size(header: Header, parts: list[Part], stated: Stated, is_logistic: bool) -> int | None:
    given = sum(stated.counts) if stated.counts else stated.n
    sizes = np.concatenate([part.numbers["n"] for part in parts])
    if not len(sizes := sizes[sizes > 0]):
        return given
    own, text = float(np.quantile(sizes, 0.9, method="higher")), header.table.text
    column = next((header.names[role] for role in ("n", "half_n", "twice_n", "n_cases") if role in header.names), "")
    is_plausible = own >= _FEWEST_PEOPLE and not (is_logistic and _are_too_precise(parts[0].numbers["se"], own))
    if not given:
        if is_plausible:
            return round(own)
        raise text.error(
            f"column {column!r} gives a sample size of {own:,.0f}, which is too small for these statistics. It may "
            "count studies, or have a point between thousands. Give the people with --n, or --n-cases and "
            "--n-controls, or name their column with --column n=NAME."
        )
    if abs(own / given - 1) > _SAME_SIZE:
        # An effective size is expected to differ.
        report = log.warning if is_plausible and "eff" not in column.lower() else log.info
        report("%s has a sample size of %s, but the %s that was given is used", text.path, f"{own:,.0f}", f"{given:,}")
    for part in parts:
        part.numbers["n"] *= given / own if is_plausible else np.nan
    return given


def _are_too_precise(se: Floats, n: float) -> bool:
    """A log odds ratio's variance is at least 4 / n, even for a haploid variant with half cases."""
    return bool(len(se := se[se > 0])) and n * float(np.median(se)) ** 2 < 1
