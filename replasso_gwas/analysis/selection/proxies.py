"""Linkage disequilibrium between each selected variant and its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from replasso_gwas.analysis.windows import Axis, places_of
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.ld import LdSource, Panel, ld_of
from replasso_gwas.runtime.threads import parallel_map
from replasso_gwas.settings.analysis import ExtraSettings

# However close the proxies must be, a regional plot shows at least this much on each side.
_SMALLEST_PLOT_FLANK = 100_000


@dataclass(frozen=True, eq=False)
class Linkage:
    """Two tables of LD. Both have lead and column, which number the analysed variants, and their correlation r.

    `proxies` leaves out the lead itself. `loci` has every neighbour of the first few leads that lie apart.
    """

    proxies: pd.DataFrame
    loci: pd.DataFrame


def measure_linkage(extras: ExtraSettings, matrix: Panel, variants: pd.DataFrame, leads: Ints) -> Linkage:
    places = places_of(variants)
    axis = Axis(places)
    reach = round(1000 * extras.proxy_kb)
    flank = max(reach, _SMALLEST_PLOT_FLANK)

    def around(lead: int, bases: int) -> tuple[Ints, LdSource, int]:
        near = axis.between(places[lead] - bases, places[lead] + bases)
        return near, ld_of(matrix.select(near)), int(np.searchsorted(near, lead))

    def proxies_of(lead: int) -> tuple[Ints, Ints, Floats]:
        near, ld, own = around(lead, reach)
        found, r = ld.partners(own, extras.proxy_r2)
        strongest = np.flatnonzero(found != own)[np.argsort(-np.abs(r[found != own]), kind="stable")]
        return np.full(len(strongest), lead), near[found[strongest]], r[strongest]

    nothing = (np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
    proxies, loci = [nothing, *parallel_map(proxies_of, leads)], [nothing]
    plotted: list[int] = []
    for lead in leads:
        if len(plotted) < extras.loci and (np.abs(places[plotted] - places[lead]) > flank).all():
            near, ld, own = around(lead, flank)
            plotted.append(lead)
            loci.append((np.full(len(near), lead), near, ld.rows(np.array([own]))[0].clip(-1, 1).round(12)))
    return Linkage(_frame(proxies), _frame(loci))


def squared_correlations(matrix: Panel, columns: Ints) -> Floats:
    """Return the r-squared between a few variants, given in any order."""
    ascending = np.sort(columns)
    r, places = ld_of(matrix).among(ascending), np.searchsorted(ascending, columns)
    return np.square(r[np.ix_(places, places)]).clip(max=1).round(12)


def _frame(parts: Sequence[tuple[Ints, Ints, Floats]]) -> pd.DataFrame:
    return pd.DataFrame(dict(zip(("lead", "column", "r"), map(np.concatenate, zip(*parts, strict=True)), strict=True)))
