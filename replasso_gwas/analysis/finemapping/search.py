"""The search for independent signals in people: a forward and backward selection of loci, each given the others."""

import logging
from collections import Counter

import numpy as np

from replasso_gwas.analysis.finemapping.associations import PeopleAssociations
from replasso_gwas.analysis.finemapping.conditional import ConditionalAnalysis, Conditioning
from replasso_gwas.analysis.finemapping.joint import fit_leads
from replasso_gwas.analysis.finemapping.loci import (
    LIKELY,
    NO_LEADS,
    FineMapping,
    Locus,
    leads_of,
    open_loci,
    sample_each,
)
from replasso_gwas.arrays import Ints
from replasso_gwas.errors import examples
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.runtime.threads import parallel_map
from replasso_gwas.settings.analysis import SignalSettings

log = logging.getLogger(__name__)

_SAMPLES_PER_LEAD = 10  # With fewer, the joint fit would soon explain the noise too.
_DISTANT_PROXY_R2 = 0.8  # From here, a variant on another chromosome could be the causal one in a lead's place.
_MOST_ROUNDS = 6  # Of testing and sampling every locus. Nearly all settle in two.
_MOST_DROPS = 2  # Times that a locus may be dropped, as two could take one signal from each other for ever.


def fine_map(
    associations: PeopleAssociations, picks: Ints, threshold: float, settings: SignalSettings, seed: int
) -> FineMapping:
    """Open the loci, keep those that are significant given the others, and sample each until its leads settle."""
    search = _Search(associations, open_loci(associations, picks, threshold, settings.locus_kb), threshold)
    search.admit_marginal_hits()
    for _ in range(_MOST_ROUNDS):
        search.drop_induced()
        search.admit_conditional_hits()
        if not search.sample_unsettled(settings, seed):
            break
    return search.result(settings.min_probability)


class _Search:
    """A locus is kept while it has leads: first the variant that admitted it, then those of its likely signals."""

    def __init__(self, associations: PeopleAssociations, loci: list[Locus], threshold: float) -> None:
        self._associations, self._loci, self._threshold, self._level = (
            associations,
            loci,
            threshold,
            -np.log10(threshold),
        )
        self._conditional = ConditionalAnalysis(
            associations, fit_leads(associations.matrix, associations.response, NO_LEADS, associations.allele_sd)
        )
        self._passed_given: dict[Locus, Ints] = {}
        self._sampled_under: dict[Locus, Conditioning] = {}
        self._drops: Counter[Locus] = Counter()
        self._last_searched: ConditionalAnalysis | None = None
        self._most_leads = max(
            (associations.matrix.n_samples - len(associations.response.basis)) // _SAMPLES_PER_LEAD, 1
        )
        self._is_crowded = False

    def admit_marginal_hits(self) -> None:
        self._admit(self._loci, [(self._associations.neg_log10_p[locus.top], locus.top) for locus in self._loci])

    def admit_conditional_hits(self) -> None:
        """A locus that missed the threshold alone, or had to wait for a related one, may pass given the others."""
        if self._last_searched is not self._conditional:
            self._last_searched = self._conditional
            waiting = [locus for locus in self._loci if not len(locus.leads) and self._drops[locus] < _MOST_DROPS]
            while waiting:
                waiting = self._admit(waiting, list(parallel_map(self._conditional_test, waiting)))

    def drop_induced(self) -> None:
        """Drop the loci whose association LD with others induced. Of two that share a signal, the weaker goes."""

        def retest(locus: Locus) -> tuple[float, Ints]:
            related = self._conditional.related(locus)
            is_known = locus in self._passed_given and np.array_equal(self._passed_given[locus], related)
            return np.inf if is_known else self._conditional_test(locus)[0], related

        while True:
            kept, dropped = self._kept(), NO_LEADS
            tests = list(zip(kept, parallel_map(retest, kept), strict=True))
            for locus, (p, related) in sorted(tests, key=lambda test: test[1][0]):
                if p > self._level:
                    self._passed_given[locus] = related
                elif not np.isin(related, dropped).any():
                    dropped = np.append(dropped, locus.leads)
                    locus.leads, locus.posterior = NO_LEADS, None
                    self._sampled_under.pop(locus, None)
                    self._drops[locus] += 1
            if not len(dropped):
                return
            self._refit()

    def sample_unsettled(self, settings: SignalSettings, seed: int) -> bool:
        """Samples the loci whose conditioning has changed, and says whether any had."""
        unsettled = self._unsettled()
        outcomes = sample_each(unsettled, lambda locus: self._conditional.sample(locus, settings, seed))
        for locus, (posterior, conditioning) in zip(unsettled, outcomes, strict=True):
            locus.posterior, self._sampled_under[locus] = posterior, conditioning
            if len(leads := leads_of(locus, LIKELY)):
                locus.leads = leads
        self._refit()
        return bool(unsettled)

    def result(self, min_probability: float) -> FineMapping:
        for locus in self._unsettled():
            locus.doubts.add("unsettled")
        kept = self._kept()
        self._review_dropped(kept)
        self._refit([leads_of(locus, min_probability) for locus in kept])
        joint = self._conditional.joint
        beta, se = (values / self._associations.allele_sd[joint.leads] for values in (joint.beta, joint.se))
        beta[joint.separates], se[joint.separates] = np.copysign(np.inf, beta[joint.separates]), np.nan
        return FineMapping(kept, joint.leads, beta, se)

    def _review_dropped(self, kept: list[Locus]) -> None:
        """Raise the doubts and warnings that come of the significant loci that were not kept."""
        associations, joint = self._associations, self._conditional.joint
        lost = [
            locus for locus in self._loci if not len(locus.leads) and associations.neg_log10_p[locus.top] > self._level
        ]
        if lost and kept:
            with_proxy = joint.leads[
                associations.r2(joint.leads, np.sort([locus.top for locus in lost])).max(axis=1) >= _DISTANT_PROXY_R2
            ]
            for locus in kept:
                if np.isin(locus.leads, with_proxy).any():
                    locus.doubts.add("rival")
        if barred := [
            locus.top
            for locus in self._loci
            if self._drops[locus] >= _MOST_DROPS and self._conditional_test(locus)[0] > self._level
        ]:
            names = examples(associations.variants["variant_id"].iloc[barred])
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
        current = parallel_map(lambda locus: self._conditional.is_current(locus, self._sampled_under.get(locus)), kept)
        return [locus for locus, is_current in zip(kept, current, strict=True) if not is_current]

    def _conditional_test(self, locus: Locus) -> tuple[float, int]:
        return self._conditional.conditional_test(locus, self._threshold)

    def _refit(self, by_locus: list[Ints] | None = None) -> None:
        associations, joint = self._associations, self._conditional.joint
        by_locus = [locus.leads for locus in self._loci] if by_locus is None else by_locus
        if not np.array_equal(leads := np.sort(np.concatenate([NO_LEADS, *by_locus])), joint.leads):
            self._conditional = ConditionalAnalysis(
                associations,
                fit_leads(associations.matrix, associations.response, leads, associations.allele_sd, joint),
            )

    def _admit(self, loci: list[Locus], tests: list[tuple[float, int]]) -> list[Locus]:
        """Strongest first. Returns those that are correlated with a stronger one, and must be tested given it."""
        passing = [(p, lead, locus) for locus, (p, lead) in zip(loci, tests, strict=True) if p > self._level]
        candidates = np.sort(np.array([lead for _, lead, _ in passing], np.int64))
        block, must_wait = self._associations.matrix.take(candidates), np.zeros(len(candidates), bool)
        room = self._most_leads - len(self._conditional.joint.leads)
        for _, lead, locus in sorted(passing, key=lambda test: -test[0]):
            if room <= 0:
                self._is_crowded, passing = True, []
                break
            if not must_wait[place := np.searchsorted(candidates, lead)]:
                locus.leads, room = np.array([lead]), room - 1
                r = block.products(Vectors(block.decode(np.array([place]))))[:, 0] / block.n_samples
                must_wait |= r**2 > self._associations.correlated_r2
        self._refit()
        return [locus for _, _, locus in passing if not len(locus.leads)]
