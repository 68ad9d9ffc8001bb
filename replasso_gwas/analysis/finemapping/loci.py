"""Loci: how they are opened around the peaks, and cut or joined by LD."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from replasso_gwas.analysis.association.tails import two_sided_z
from replasso_gwas.analysis.finemapping.associations import Associations
from replasso_gwas.analysis.finemapping.peaks import Peak, PeakTests, columns_of
from replasso_gwas.analysis.windows import merged_windows
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.sampler.covariance import Terms
from replasso_gwas.sampler.credible_sets import LEAST_R2
from replasso_gwas.sampler.posterior import Posterior

NO_LEADS = np.zeros(0, np.int64)
LIKELY = 0.8  # From this probability up, other loci are conditioned on a signal's lead.
_MOST_PEAKS = 8  # A run of more is cut however short it is, or its signals could reach the default --max-signals.
_CUT_VARIANTS = 50  # How far a cut may move from the middle of its gap, and how far LD is measured beyond that.


@dataclass(eq=False)
class Locus:
    """`columns` ascend, and `top` has the best marginal p. Other loci are conditioned on its `leads`, if it has any.

    Loci that were cut from one run of peaks share its number, `run`. `doubts` has the keys of `doubts.DOUBTS` that the
    search itself raised, and `notes` the leads that each of `doubts.NOTES` concerns. `noise` has the terms of its
    z-scores' covariance, if they were fitted.
    """

    columns: Ints
    top: int
    run: int | None = None
    leads: Ints = field(default_factory=lambda: NO_LEADS)
    posterior: Posterior | None = None
    doubts: set[str] = field(default_factory=set)
    notes: dict[str, Ints] = field(default_factory=dict)
    noise: Terms | None = None

    def leads_from(self, least_probability: float) -> Ints:
        return self.columns[posterior_leads(self.posterior, least_probability)] if self.posterior else NO_LEADS


def posterior_leads(posterior: Posterior, least_probability: float) -> Ints:
    leads = [signal.lead for signal in posterior.signals if signal.probability >= least_probability]
    return np.sort(np.array(leads, np.int64))


@dataclass(frozen=True, eq=False)
class FineMapping:
    """The loci that were kept, in the order of the genome, and the reported signals' ascending `leads`.

    `beta` and `se` are joint and per allele. A lead that separates cases from controls has an infinite beta.
    `variance_alone` is the share of the trait's variance that each effect would explain if no other lead offset it.
    `associations` has the genotypes as they were fine-mapped.
    """

    associations: Associations
    loci: list[Locus]
    leads: Ints
    beta: Floats
    se: Floats
    variance_explained: Floats
    variance_alone: Floats
    peak_tests: PeakTests
    is_given_sex: bool = False


def open_loci(associations: Associations, peaks: list[Peak], threshold: float, locus_kb: float) -> list[Locus]:
    """Open a window around each significant variant, and each variant that could be in a peak's credible set.

    Windows that overlap form a run, which is cut where LD is weak. Pieces that LD ties together are one locus, however
    far apart they lie.
    """
    flank, columns = round(1000 * locus_kb), columns_of(peaks)
    proxies = [peak.partners[peak.r2 >= LEAST_R2] for peak in peaks]
    seeds = np.concatenate([np.flatnonzero(associations.neg_log10_p > -np.log10(threshold)), *proxies])
    runs = merged_windows(associations.places, seeds, flank)
    pieces = [
        (number, piece)
        for number, run in enumerate(runs)
        for piece in _cut(run, [peaks[n] for n in np.flatnonzero(np.isin(columns, run))], associations, flank)
    ]
    piece_of, owners = np.zeros(len(associations.places), np.int32), np.arange(len(pieces))
    for number, (_, piece) in enumerate(pieces):
        piece_of[piece] = number
    for tied in (*proxies, *associations.linked(columns, two_sided_z(threshold) ** 2, flank)):
        if len(joined := np.unique(owners[piece_of[tied]])) > 1:
            owners[np.isin(owners, joined)] = joined[0]
    loci = []
    for owner in np.unique(owners):
        whole = np.sort(np.concatenate([pieces[number][1] for number in np.flatnonzero(owners == owner)]))
        loci.append(Locus(whole, associations.strongest(whole), pieces[owner][0]))
    return loci


def _cut(run: Ints, peaks: list[Peak], associations: Associations, flank: int) -> list[Ints]:
    """The pieces of a run. `peaks` are its own, in order of position."""
    if len(peaks) < 2:
        return [run]
    # A cut falls in a gap between two of these marks, and `across` is the strongest LD of a peak over each gap.
    places = associations.places
    own = [np.isin(peak.partners, run) for peak in peaks]
    marks = np.unique(np.concatenate([places[peak.partners[inside]] for peak, inside in zip(peaks, own, strict=True)]))
    ranks, across = np.searchsorted(marks, places[columns_of(peaks)]), np.zeros(len(marks) - 1)
    for peak, inside, rank in zip(peaks, own, ranks, strict=True):
        r2 = np.zeros(len(marks))
        np.maximum.at(r2, np.searchsorted(marks, places[peak.partners[inside]]), peak.r2[inside])
        reach = np.append(np.maximum.accumulate(r2[:rank]), np.maximum.accumulate(r2[:rank:-1])[::-1])
        np.maximum(across, reach, out=across)

    def gaps_to_cut() -> Iterator[int]:
        stretches = [ranks]
        while stretches:
            some = stretches.pop()
            gaps = np.arange(some[0], some[-1])
            if len(gaps) and (len(some) > _MOST_PEAKS or marks[some[-1]] - marks[some[0]] > 2 * flank):
                gap = gaps[np.lexsort((marks[gaps] - marks[gaps + 1], across[gaps]))[0]]
                if across[gap] < LEAST_R2:
                    stretches += [some[some <= gap], some[some > gap]]
                    yield gap

    in_order = run[np.argsort(places[run], kind="stable")]
    cuts = np.sort([_weakest_ld(in_order, marks[gap], marks[gap + 1], associations) for gap in gaps_to_cut()])
    numbers = np.searchsorted(cuts, places[run])
    return [run[numbers == number] for number in range(len(cuts) + 1)]


def _weakest_ld(in_order: Ints, first: int, last: int, associations: Associations) -> int:
    """A place from `first` to before `last`, near their middle, after which to cut. A weak signal may lie there."""
    places = associations.places[in_order]
    middle = int(np.searchsorted(places, (first + last) // 2, "right"))
    near = np.arange(max(middle - 2 * _CUT_VARIANTS, 0), min(middle + 2 * _CUT_VARIANTS, len(places)))
    columns, ranks = np.unique(in_order[near], return_inverse=True)
    r2 = np.square(associations.ld(columns).roughly(slice(None)))[np.ix_(ranks, ranks)]
    across = np.triu(np.maximum.accumulate(r2), 1).max(axis=1)
    is_allowed = (places[near] >= first) & (places[near] < last) & (np.abs(near - middle) <= _CUT_VARIANTS)
    return int(places[near[is_allowed][across[is_allowed].argmin()]])
