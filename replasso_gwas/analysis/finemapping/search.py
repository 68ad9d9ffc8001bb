"""Which loci hold a signal of their own, and the posterior of each given the others' leads."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from replasso_gwas.analysis.finemapping.evidence import Evidence
from replasso_gwas.analysis.finemapping.joint import fit_leads
from replasso_gwas.analysis.finemapping.loci import LIKELY, NO_LEADS, Examiner, Locus, StudyEvidence
from replasso_gwas.analysis.windows import merged_windows
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import examples
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.runtime.processes import Output, forked_map
from replasso_gwas.runtime.progress import progress
from replasso_gwas.runtime.threads import parallel_map
from replasso_gwas.sampler.posterior import find_signals
from replasso_gwas.settings.analysis import SignalSettings

log = logging.getLogger(__name__)

# With fewer samples than this for each lead, the joint fit would soon explain the noise too.
_SAMPLES_PER_LEAD = 10
_RIVAL = 0.8
_MOST_ROUNDS = 6
# Two loci could take one signal from each other for ever.
_MOST_DROPS = 2


@dataclass(frozen=True, eq=False)
class Discovery:
    """The loci that were kept, in the order of the genome, and the reported signals' ascending `leads`.

    `beta` and `se` are joint and per allele. A lead that separates cases from controls has an infinite beta.
    """

    loci: list[Locus]
    leads: Ints
    beta: Floats
    se: Floats


def open_loci(evidence: Evidence, picks: Ints, threshold: float, locus_kb: float) -> list[Locus]:
    """Windows merge where they overlap, and also where LD reaches from one's significant peak to another's."""
    is_significant, width = evidence.marginal > -np.log10(threshold), round(1000 * locus_kb)
    windows = merged_windows(evidence.places, np.union1d(picks, np.flatnonzero(is_significant)), width)

    def top_of(columns: Ints) -> int:
        return int(columns[evidence.marginal[columns].argmax()])

    tops, owners = np.array([top_of(columns) for columns in windows], np.int64), np.arange(len(windows))
    chromosomes = evidence.variants["chrom"].cat.codes.to_numpy()[tops]
    for chromosome in np.unique(chromosomes):
        peaks = np.flatnonzero((chromosomes == chromosome) & is_significant[tops])
        if len(peaks := peaks[np.argsort(tops[peaks])]) > 1:
            for first, second in np.argwhere(np.triu(evidence.are_linked(tops[peaks]), 1)):
                lower, higher = sorted(owners[peaks[[first, second]]])
                owners[owners == higher] = lower
    merged = (
        np.sort(np.concatenate([windows[n] for n in np.flatnonzero(owners == owner)])) for owner in np.unique(owners)
    )
    return [Locus(columns, top_of(columns)) for columns in merged]


def discover(evidence: StudyEvidence, picks: Ints, threshold: float, settings: SignalSettings, seed: int) -> Discovery:
    search = _Search(evidence, open_loci(evidence, picks, threshold, settings.locus_kb), threshold)
    search.admit_marginal_hits()
    for _ in range(_MOST_ROUNDS):
        search.drop_shadows()
        search.admit_conditional_hits()
        if not search.sample_unsettled(settings, seed):
            break
    return search.result(settings.min_probability)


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


class _Search:
    def __init__(self, evidence: StudyEvidence, loci: list[Locus], threshold: float) -> None:
        self._evidence, self._loci, self._threshold, self._level = evidence, loci, threshold, -np.log10(threshold)
        self._examiner = Examiner(evidence, fit_leads(evidence.matrix, evidence.response, NO_LEADS, evidence.allele_sd))
        self._passed_given: dict[Locus, Ints] = {}
        self._drops: Counter[Locus] = Counter()
        self._last_examiner: Examiner | None = None
        self._most_leads = max((evidence.matrix.n_samples - len(evidence.response.basis)) // _SAMPLES_PER_LEAD, 1)
        self._is_crowded = False

    def admit_marginal_hits(self) -> None:
        self._admit(self._loci, [(self._evidence.marginal[locus.top], locus.top) for locus in self._loci])

    def admit_conditional_hits(self) -> None:
        """A locus that missed the threshold alone, or had to wait for a related one, may pass given the others."""
        if self._last_examiner is not self._examiner:
            self._last_examiner = self._examiner
            waiting = [locus for locus in self._loci if not len(locus.leads) and self._drops[locus] < _MOST_DROPS]
            while waiting:
                waiting = self._admit(waiting, list(parallel_map(self._best_test, waiting)))

    def drop_shadows(self) -> None:
        """Drop the loci that fail the threshold given the others. Of two that share a signal, just the weaker goes."""

        def retest(locus: Locus) -> tuple[float, Ints]:
            related = self._examiner.related(locus)
            is_known = locus in self._passed_given and np.array_equal(self._passed_given[locus], related)
            return np.inf if is_known else self._best_test(locus)[0], related

        while True:
            kept, dropped = self._kept(), NO_LEADS
            tests = list(zip(kept, parallel_map(retest, kept), strict=True))
            for locus, (p, related) in sorted(tests, key=lambda test: test[1][0]):
                if p > self._level:
                    self._passed_given[locus] = related
                elif not np.isin(related, dropped).any():
                    dropped = np.append(dropped, locus.leads)
                    locus.leads, locus.posterior, locus.sampled_in = NO_LEADS, None, None
                    self._drops[locus] += 1
            if not len(dropped):
                return
            self._refit()

    def sample_unsettled(self, settings: SignalSettings, seed: int) -> bool:
        """Samples the loci whose setting has changed, and says whether any had."""
        unsettled = self._unsettled()
        outcomes = sample_each(unsettled, lambda locus: self._examiner.sample(locus, settings, seed))
        for locus, (posterior, setting) in zip(unsettled, outcomes, strict=True):
            locus.posterior, locus.sampled_in = posterior, setting
            if len(leads := leads_of(locus, LIKELY)):
                locus.leads = leads
        self._refit()
        return bool(unsettled)

    def result(self, min_probability: float) -> Discovery:
        self._unsettled()
        kept = self._kept()
        self._look_back(kept)
        self._refit([leads_of(locus, min_probability) for locus in kept])
        joint = self._examiner.joint
        beta, se = (values / self._evidence.allele_sd[joint.leads] for values in (joint.beta, joint.se))
        beta[joint.separates], se[joint.separates] = np.copysign(np.inf, beta[joint.separates]), np.nan
        return Discovery(kept, joint.leads, beta, se)

    def _look_back(self, kept: list[Locus]) -> None:
        """At the significant loci that were not kept."""
        evidence, joint = self._evidence, self._examiner.joint
        lost = [locus for locus in self._loci if not len(locus.leads) and evidence.marginal[locus.top] > self._level]
        if lost and kept:
            rivalled = joint.leads[
                evidence.r2(joint.leads, np.sort([locus.top for locus in lost])).max(axis=1) >= _RIVAL
            ]
            for locus in kept:
                locus.has_rival = bool(np.isin(locus.leads, rivalled).any())
        if barred := [
            locus.top
            for locus in self._loci
            if self._drops[locus] >= _MOST_DROPS and self._best_test(locus)[0] > self._level
        ]:
            names = examples(evidence.variants["variant_id"].iloc[barred])
            log.warning(
                "The loci of %s pass the threshold, but kept trading a signal with others, and are left out", names
            )
        if self._is_crowded:
            log.warning(
                "The samples can support only %d leads together, so weaker loci were left out. Lower --p-enter.",
                self._most_leads,
            )

    def _kept(self) -> list[Locus]:
        return [locus for locus in self._loci if len(locus.leads)]

    def _unsettled(self) -> list[Locus]:
        kept = self._kept()
        for locus, is_settled in zip(kept, list(parallel_map(self._examiner.is_settled, kept)), strict=True):
            locus.is_settled = is_settled
        return [locus for locus in kept if not locus.is_settled]

    def _best_test(self, locus: Locus) -> tuple[float, int]:
        return self._examiner.best_test(locus, self._threshold)

    def _refit(self, by_locus: list[Ints] | None = None) -> None:
        evidence, joint = self._evidence, self._examiner.joint
        by_locus = [locus.leads for locus in self._loci] if by_locus is None else by_locus
        if not np.array_equal(leads := np.sort(np.concatenate([NO_LEADS, *by_locus])), joint.leads):
            self._examiner = Examiner(
                evidence, fit_leads(evidence.matrix, evidence.response, leads, evidence.allele_sd, joint)
            )

    def _admit(self, loci: list[Locus], tests: list[tuple[float, int]]) -> list[Locus]:
        """Strongest first. Returns those that are correlated with a stronger one, and must be tested given it."""
        passing = [(p, lead, locus) for locus, (p, lead) in zip(loci, tests, strict=True) if p > self._level]
        candidates = np.sort(np.array([lead for _, lead, _ in passing], np.int64))
        block, must_wait = self._evidence.matrix.take(candidates), np.zeros(len(candidates), bool)
        room = self._most_leads - len(self._examiner.joint.leads)
        for _, lead, locus in sorted(passing, key=lambda test: -test[0]):
            if room <= 0:
                self._is_crowded, passing = True, []
                break
            if not must_wait[place := np.searchsorted(candidates, lead)]:
                locus.leads, room = np.array([lead]), room - 1
                r = block.products(Vectors(block.decode(np.array([place]))))[:, 0] / block.n_samples
                must_wait |= r**2 > self._evidence.correlated_r2
        self._refit()
        return [locus for _, _, locus in passing if not len(locus.leads)]


def leads_of(locus: Locus, least_probability: float) -> Ints:
    signals = locus.posterior.signals if locus.posterior else ()
    return np.sort(locus.columns[[signal.lead for signal in signals if signal.probability >= least_probability]])
