"""Hand loci to the sampler, each with its variants in order of position, whatever their order in the files."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from replasso_gwas.analysis.finemapping.associations import Associations
from replasso_gwas.analysis.finemapping.loci import LIKELY, Locus
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.runtime.processes import Output, forked_map
from replasso_gwas.runtime.progress import progress
from replasso_gwas.runtime.threads import parallel_map
from replasso_gwas.sampler.posterior import Posterior, find_signals
from replasso_gwas.settings.analysis import SignalSettings


def sample_each(loci: list[Locus], sample: Callable[[Locus], Output]) -> list[Output]:
    outcomes: list[Output] = []
    if len(loci) > 1:
        # This loads the kernels, so that each process need not.
        find_signals([9.0], [[1.0]])
    with progress("Sampling signals", len(loci), "loci") as report:
        results: Iterator[Output] = forked_map(sample, loci, parallel_map)
        for outcome in results:
            outcomes.append(outcome)
            report(len(outcomes))
    return outcomes


def sample_locus(
    associations: Associations,
    columns: Ints,
    z: Floats,
    R: Any,
    settings: SignalSettings,
    seed: int,
    **per_variant: Floats,
) -> Posterior:
    """The arrays, the `Correlations` R and the result all follow `columns`. `per_variant` goes to `find_signals`."""
    order = np.argsort(associations.places[columns], kind="stable")
    posterior = find_signals(
        z[order],
        R if (np.diff(order) > 0).all() else _Reordered(R, order),
        associations.groups[columns[order]].tolist(),
        max_signals=settings.max_signals,
        min_probability=min(settings.min_probability, LIKELY),
        seed=[seed, 2, int(associations.variants["pos"].iloc[columns[order[0]]])],
        **{name: values[order] for name, values in per_variant.items()},
    )
    signals = (replace(s, lead=int(order[s.lead]), members=order[s.members]) for s in posterior.signals)
    return replace(posterior, pip=posterior.pip[np.argsort(order)], signals=tuple(signals))


@dataclass(frozen=True, eq=False)
class _Reordered:
    """`Correlations` whose variant j is the `source`'s `order[j]`. That is only asked for ascending variants."""

    source: Any
    order: Ints

    def rows(self, variants: Ints) -> Floats:
        ascending, places = np.unique(self.order[variants], return_inverse=True)
        return self.source.rows(ascending)[np.ix_(places, self.order)]

    def among(self, variants: Ints) -> Floats:
        ascending, places = np.unique(self.order[variants], return_inverse=True)
        return self.source.among(ascending)[np.ix_(places, places)]

    def roughly(self, window: slice) -> Floats:
        ascending, places = np.unique(self.order[window], return_inverse=True)
        return self.source.roughly(ascending)[np.ix_(places, places)]
