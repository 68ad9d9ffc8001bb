"""Loci: how they are opened, and what is known of each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from replasso_gwas.analysis.finemapping.associations import Associations
from replasso_gwas.analysis.windows import merged_windows
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.runtime.processes import Output, forked_map
from replasso_gwas.runtime.progress import progress
from replasso_gwas.runtime.threads import parallel_map
from replasso_gwas.sampler.posterior import Posterior, find_signals

NO_LEADS = np.zeros(0, np.int64)
LIKELY = 0.8  # From this probability up, other loci are conditioned on a signal's lead.


@dataclass(eq=False)
class Locus:
    """`columns` ascend, and `top` has the best marginal p. Other loci are conditioned on its `leads`, if it has any.

    `doubts` has the keys of `doubts.DOUBTS` that the search itself raised.
    """

    columns: Ints
    top: int
    leads: Ints = field(default_factory=lambda: NO_LEADS)
    posterior: Posterior | None = None
    doubts: set[str] = field(default_factory=set)


@dataclass(frozen=True, eq=False)
class FineMapping:
    """The loci that were kept, in the order of the genome, and the reported signals' ascending `leads`.

    `beta` and `se` are joint and per allele. A lead that separates cases from controls has an infinite beta.
    """

    loci: list[Locus]
    leads: Ints
    beta: Floats
    se: Floats


def open_loci(associations: Associations, picks: Ints, threshold: float, locus_kb: float) -> list[Locus]:
    """Windows merge where they overlap, and also where LD reaches from one's significant peak to another's."""
    is_significant, width = associations.neg_log10_p > -np.log10(threshold), round(1000 * locus_kb)
    windows = merged_windows(associations.places, np.union1d(picks, np.flatnonzero(is_significant)), width)

    def top_of(columns: Ints) -> int:
        return int(columns[associations.neg_log10_p[columns].argmax()])

    tops, owners = np.array([top_of(columns) for columns in windows], np.int64), np.arange(len(windows))
    chromosomes = associations.variants["chrom"].cat.codes.to_numpy()[tops]
    for chromosome in np.unique(chromosomes):
        peaks = np.flatnonzero((chromosomes == chromosome) & is_significant[tops])
        if len(peaks := peaks[np.argsort(tops[peaks])]) > 1:
            for first, second in np.argwhere(np.triu(associations.are_linked(tops[peaks]), 1)):
                lower, higher = sorted(owners[peaks[[first, second]]])
                owners[owners == higher] = lower
    merged = (
        np.sort(np.concatenate([windows[n] for n in np.flatnonzero(owners == owner)])) for owner in np.unique(owners)
    )
    return [Locus(columns, top_of(columns)) for columns in merged]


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


def leads_of(locus: Locus, least_probability: float) -> Ints:
    signals = locus.posterior.signals if locus.posterior else ()
    return np.sort(locus.columns[[signal.lead for signal in signals if signal.probability >= least_probability]])
