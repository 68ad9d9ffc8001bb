"""Hand loci to the sampler, each with its variants in order of position, whatever their order in the files."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from replasso_gwas.analysis.finemapping.associations import Associations
from replasso_gwas.analysis.finemapping.loci import LIKELY, Locus
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.window import WindowGenotypes
from replasso_gwas.runtime.processes import Output, forked_map
from replasso_gwas.runtime.progress import progress
from replasso_gwas.runtime.threads import parallel_map
from replasso_gwas.sampler.correlations import Selected
from replasso_gwas.sampler.credible_sets import renumbered
from replasso_gwas.sampler.posterior import Posterior, checked_model, find_signals, sample_posterior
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
    # A piece of a run has the prior odds of a whole window, or each cut would invite more signals.
    top, flank = associations.places[associations.strongest(columns)], round(1000 * settings.locus_kb)
    share = min(len(columns) / len(associations.axis.between(top - flank, top + flank)), 1.0)
    per_variant["log_prior"] = per_variant.get("log_prior", np.zeros(len(z))) + np.log(share)
    order = np.argsort(associations.places[columns], kind="stable")

    def in_order(correlations: Any) -> Any:
        return correlations if (np.diff(order) > 0).all() else Selected(correlations, order)

    ordered = {name: values[order] for name, values in per_variant.items()}
    model = checked_model(z[order], in_order(R), settings.max_signals, **ordered)
    if associations.is_whitened:
        model.use_ld(in_order(_GenotypeLd(associations.genotypes(columns))))
    groups, first = associations.groups[columns[order]].tolist(), associations.variants["pos"].iloc[columns[order[0]]]
    posterior = sample_posterior(model, groups, min(settings.min_probability, LIKELY), [seed, 2, int(first)])
    signals = tuple(renumbered(signal, order) for signal in posterior.signals)
    return replace(posterior, pip=posterior.pip[np.argsort(order)], signals=signals)


@dataclass(frozen=True, eq=False)
class _GenotypeLd:
    genotypes: WindowGenotypes

    def rows(self, variants: Ints) -> Floats:
        return self.genotypes.correlations(variants)

    def restricted(self, variants: Ints) -> "_GenotypeLd":
        return _GenotypeLd(self.genotypes.select(variants))
