"""The search for independent signals in people: a forward and backward selection of loci, each given the others."""

import logging

import numpy as np

from replasso_gwas.analysis.association.tails import neg_log10_chi2
from replasso_gwas.analysis.finemapping.associations import PeopleAssociations
from replasso_gwas.analysis.finemapping.conditional import ConditionalAnalysis, Conditioning
from replasso_gwas.analysis.finemapping.joint import JointFit, fit_leads
from replasso_gwas.analysis.finemapping.loci import LIKELY, NO_LEADS, FineMapping, Locus, open_loci
from replasso_gwas.analysis.finemapping.missing_calls import with_filled_calls
from replasso_gwas.analysis.finemapping.peaks import Peak
from replasso_gwas.analysis.finemapping.sampling import sample_each
from replasso_gwas.analysis.windows import merged_windows
from replasso_gwas.arrays import Ints
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.runtime.threads import parallel_map
from replasso_gwas.settings.analysis import SignalSettings

log = logging.getLogger(__name__)

_SAMPLES_PER_LEAD = 10  # With fewer, the joint fit would soon explain the noise too.
_DISTANT_PROXY_R2 = 0.8  # From here, a variant on another chromosome could be the causal one in a lead's place.
_MOST_ROUNDS = 6  # Of testing and sampling every locus. Nearly all settle in two.


def fine_map(
    associations: PeopleAssociations, peaks: list[Peak], threshold: float, settings: SignalSettings, seed: int
) -> FineMapping:
    """Open the loci, keep those that are significant given the others, and sample each until its leads settle."""
    loci = open_loci(associations, peaks, threshold, settings.locus_kb)
    search = _Search(with_filled_calls(associations, loci, associations.neg_log10_p), loci, threshold)
    search.admit_marginal_hits()
    search.drop_induced()
    search.open_masked(settings.locus_kb)
    for _ in range(_MOST_ROUNDS):
        search.refit_noise()
        search.drop_induced()
        search.admit_conditional_hits()
        search.merge_dropped()
        if not search.sample_unsettled(settings, seed):
            break
    return search.result(peaks, settings.min_probability)


class _Search:
    """The loci, each kept while it has leads: first the variant that admitted it, then its likely signals'."""

    def __init__(self, associations: PeopleAssociations, loci: list[Locus], threshold: float) -> None:
        self._associations, self._loci = associations, loci
        self._threshold, self._level = threshold, -np.log10(threshold)
        self._conditional = self._given(NO_LEADS)
        self._passed_given: dict[Locus, Ints] = {}
        self._sampled_under: dict[Locus, Conditioning] = {}
        self._last_searched: ConditionalAnalysis | None = None
        self._most_leads = max(
            (associations.matrix.n_samples - len(associations.response.basis)) // _SAMPLES_PER_LEAD, 1
        )
        self._is_crowded = False

    def admit_marginal_hits(self) -> None:
        self._admit(self._loci, [(self._associations.neg_log10_p[locus.top], locus.top) for locus in self._loci])

    def open_masked(self, locus_kb: float) -> None:
        """Open loci around the variants that pass only given the first leads. Repeating it would feed overfitting."""
        associations, joint = self._associations, self._conditional.joint
        columns, z = self._conditional.masked_variants(self._loci, self._threshold)
        if not len(columns):
            return
        taken = np.concatenate([NO_LEADS, *(locus.columns for locus in self._loci)])
        strength = np.zeros(associations.matrix.n_variants)
        strength[columns] = neg_log10_chi2(z**2)
        windows = (
            np.setdiff1d(some, taken) for some in merged_windows(associations.places, columns, round(1000 * locus_kb))
        )
        opened = [Locus(some, associations.strongest(some)) for some in windows]
        self._loci += opened
        self._associations = with_filled_calls(associations, opened, strength)
        self._conditional = ConditionalAnalysis(self._associations, joint)

    def admit_conditional_hits(self) -> None:
        """Admit the loci that pass given the others, but missed the threshold alone or waited for a related one."""
        if self._last_searched is not self._conditional:
            self._last_searched = self._conditional
            waiting = [locus for locus in self._loci if not len(locus.leads)]
            while waiting:
                waiting = self._admit(waiting, list(parallel_map(self._conditional_test, waiting)))

    def refit_noise(self) -> None:
        """Refit a mixed model's covariance beside the leads. If it has changed, the loci are sampled afresh."""
        leads = self._conditional.joint.leads
        if len(leads) and (associations := self._associations.refitted(leads)) is not self._associations:
            self._associations = associations
            self._conditional = self._given(leads)
            # A test without the locus's own effect in the fit is the better one, so it stands unless others are in LD.
            self._passed_given = {locus: given for locus, given in self._passed_given.items() if not len(given)}
            self._sampled_under = {}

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
            if not len(dropped):
                return
            self._refit()

    def merge_dropped(self) -> None:
        """Join each piece of a run that holds no signal to the nearest that does, which may find weak ones."""
        kept, places = self._kept(), self._associations.places
        for locus in [locus for locus in self._loci if not len(locus.leads) and locus.run is not None]:
            if hosts := [other for other in kept if other.run == locus.run]:
                host = hosts[np.abs(places[[other.top for other in hosts]] - places[locus.top]).argmin()]
                host.columns, host.posterior = np.union1d(host.columns, locus.columns), None
                host.top = self._associations.strongest(host.columns)
                self._sampled_under.pop(host, None)
                self._loci.remove(locus)

    def sample_unsettled(self, settings: SignalSettings, seed: int) -> bool:
        """Samples the loci whose conditioning has changed, and says whether any had."""
        unsettled = self._unsettled()
        outcomes = sample_each(unsettled, lambda locus: self._conditional.sample(locus, settings, seed))
        for locus, sampled in zip(unsettled, outcomes, strict=True):
            locus.posterior, locus.noise = sampled.posterior, sampled.noise
            locus.notes["polygenic_background"], self._sampled_under[locus] = (
                sampled.in_background,
                sampled.conditioning,
            )
            if len(leads := locus.leads_from(LIKELY)):
                locus.leads = leads
        self._refit()
        return bool(unsettled)

    def result(self, peaks: list[Peak], min_probability: float) -> FineMapping:
        for locus in self._unsettled():
            locus.doubts.add("unsettled")
        kept = sorted(self._kept(), key=lambda locus: self._associations.places[locus.columns].min())
        self._review_dropped(kept)
        self._refit([locus.leads_from(min_probability) for locus in kept])
        self.refit_noise()
        for locus in kept:
            if self._conditional.may_be_one_variant(locus, leads := locus.leads_from(min_probability)):
                locus.notes["untyped_variant"] = leads
        joint = self._conditional.joint
        beta, se = (values / self._associations.design_sd[joint.leads] for values in (joint.beta, joint.se))
        beta[joint.separates], se[joint.separates] = np.copysign(np.inf, beta[joint.separates]), np.nan
        tests = self._conditional.test_peaks(peaks, self._threshold)
        shares = joint.variance_explained, joint.variance_alone
        return FineMapping(self._associations, kept, joint.leads, beta, se, *shares, tests)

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
        if self._is_crowded:
            log.warning(
                "The samples can support only %d leads together, so weaker loci were left out of the fine-mapping. "
                "Lower --p-enter, so that fewer loci are significant.",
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
        joint = self._conditional.joint
        by_locus = [locus.leads for locus in self._loci] if by_locus is None else by_locus
        if not np.array_equal(leads := np.sort(np.concatenate([NO_LEADS, *by_locus])), joint.leads):
            self._conditional = self._given(leads, joint)

    def _given(self, leads: Ints, earlier: JointFit | None = None) -> ConditionalAnalysis:
        associations = self._associations
        joint = fit_leads(associations.design, associations.response, leads, associations.design_sd, earlier)
        return ConditionalAnalysis(associations, joint)

    def _admit(self, loci: list[Locus], tests: list[tuple[float, int]]) -> list[Locus]:
        """Admit the loci that pass, strongest first. Return those in LD with a stronger one, to be tested given it."""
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
