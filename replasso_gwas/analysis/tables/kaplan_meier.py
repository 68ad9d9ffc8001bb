"""Kaplan-Meier curves by the genotype of each of the strongest leads."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Floats
from replasso_gwas.solver.families.cox import Cox

_MOST_LEADS, _MOST_TIMES = 6, 200


def kaplan_meier_tables(cox: Cox, leads: Iterable[Floats]) -> dict[str, pd.DataFrame]:
    """Tabulate a curve for each count of each lead's effect allele. Dosages are rounded, and missing calls left out."""
    parts = []
    for signal, alleles in enumerate(map(np.round, islice(leads, _MOST_LEADS)), 1):
        for count in np.unique(alleles[~np.isnan(alleles)]):
            curve = _curve(cox.among(np.flatnonzero(alleles == count)))
            parts.append(pd.DataFrame({"signal": signal, "n_alleles": int(count)} | curve))
    return {"kaplan_meier": pd.concat(parts, ignore_index=True)}


def _curve(cox: Cox) -> dict[str, Any]:
    """Give a curve at the first entry, at some event times and at the last exit, with the counts up to each."""
    survival = np.cumprod(np.append(1.0, 1 - cox.events / cox.at_risk()))
    shown = cox.times[np.linspace(0, len(cox.times) - 1, min(len(cox.times), _MOST_TIMES)).astype(int)]
    times = np.unique([cox.entry.min(), *shown, cox.exit.max()])
    past = np.searchsorted(cox.times, times, "right")
    at_risk = np.searchsorted(np.sort(cox.entry), times) - np.searchsorted(np.sort(cox.exit), times)
    events = np.append(0, cox.events.cumsum()).astype(np.int64)
    counts = {"n_at_risk": at_risk, "n_events": events[past]}
    return {"n_samples": len(cox.y), "time": times, **counts, "survival": survival[past]}
