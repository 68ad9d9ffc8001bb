"""The path and the signals, from statistics and a panel."""

from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.tails import neg_log10_chi2, two_sided_z
from replasso_gwas.analysis.association.variant_quality import unknown_quality
from replasso_gwas.analysis.finemapping.loci import NO_LEADS, FineMapping, Locus
from replasso_gwas.analysis.finemapping.peaks import NO_LEAD, Peak, PeakTests, clump, columns_of, inducing_leads
from replasso_gwas.analysis.finemapping.sampling import sample_each
from replasso_gwas.analysis.selection.choice import Selection, choose_model, penalty_of
from replasso_gwas.analysis.selection.cross_validation import CrossValidation
from replasso_gwas.analysis.sumstats.evidence import PanelEvidence
from replasso_gwas.analysis.sumstats.noise_fits import NoiseFit
from replasso_gwas.analysis.sumstats.path import PanelPath
from replasso_gwas.analysis.sumstats.score import SplitStatistics
from replasso_gwas.analysis.tables.tabulate import Tabulator
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.sampler.background import explained_by_background
from replasso_gwas.settings.analysis import ChoiceSettings, PenaltySettings, SignalSettings
from replasso_gwas.solver.knots import Fit
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.problem import StopRule
from replasso_gwas.solver.solutions import interpolated


class PanelBackend:
    """The `outline.Backend` of summary statistics. `fits` are of the significant loci.

    `lost` has the chrom, pos and neg_log10_p of excluded variants.
    """

    inflation_advice = "Check that the GWAS allowed for both, and that the file has all variants, not just the hits."
    resampler = None
    known_doubts: tuple[str, ...] = ()

    def __init__(
        self,
        evidence: PanelEvidence,
        tabulator: Tabulator,
        weighting: PenaltySettings,
        summary: dict[str, Any],
        n: int,
        locus_kb: float,
        fits: list[NoiseFit],
        lost: pd.DataFrame,
    ) -> None:
        self.associations, self.tabulator, self.summary = evidence, tabulator, summary
        self.penalty = penalty_of(weighting, tabulator.catalogue, evidence.matrix)
        self.deletions = weighting.method == "replasso"
        self._allele_sd, self._n, self._fits, self._lost = tabulator.scan.allele_sd, n, fits, lost
        self._path = PanelPath(evidence, fits, n, round(1000 * locus_kb))
        self._split: SplitStatistics | None = None

    def cross_validate(self, choice: ChoiceSettings, seed: int) -> CrossValidation:
        self._split = SplitStatistics(self.associations, self._n)
        validation = self._split.cross_validate(choice, self.penalty, self.deletions, seed)
        self.summary["sumstats"]["ridge"] = self._split.ridge
        return validation

    def p_enter_lambda(self, threshold: float) -> float:
        return float(two_sided_z(threshold) / np.sqrt(self._n))

    def select(self, name: str, penalty: Penalty, deletions: bool, choice: ChoiceSettings, rule: StopRule) -> Selection:
        if self._split:
            path = self._split.follow(penalty, deletions, rule)
            return choose_model(choice, path, rule, lambda _: path.last)
        path = self._path.follow(penalty, deletions, rule)
        return choose_model(choice, path, rule, lambda lam: interpolated(path, lam))

    def refit(self, model: Fit) -> tuple[Floats, Floats]:
        """Refit a model of the latest path, locus by locus."""
        beta, se = np.empty((2, len(model.active)))
        blocks = self._split and self._split.blocks
        for columns in np.split(blocks.columns, blocks.edges[1:-1]) if blocks else self._path.loci:
            if len(own := np.flatnonzero(np.isin(model.active, columns))):
                own = own[np.argsort(model.active[own])]
                beta[own], se[own] = self._joint(model.active[own], self.associations.shrinkage)[:2]
        return beta, se

    def fine_map(self, threshold: float, settings: SignalSettings, seed: int) -> FineMapping:
        evidence, fits = self.associations, {}
        for fit in self._fits:
            columns = np.unique(fit.columns(evidence))
            fits[Locus(columns, evidence.strongest(columns), noise=fit.noise.terms)] = fit
        loci = list(fits)
        outcomes = sample_each(loci, lambda locus: fits[locus].sample(evidence, settings, seed))
        for locus, (posterior, lost_causal) in zip(loci, outcomes, strict=True):
            locus.posterior = posterior
            locus.leads = locus.leads_from(settings.min_probability)
            self._add_doubts(locus, fits[locus], lost_causal)
        leads = np.concatenate([NO_LEADS, *(locus.leads for locus in loci)])
        joint = np.hstack([np.zeros((4, 0)), *(self._joint(locus.leads, 0.0) for locus in loci if len(locus.leads))])
        joint, leads = joint[:, np.argsort(leads)], np.sort(leads)
        beta, se = joint[:2] / self._allele_sd[leads]
        tests = self._test_peaks(clump(evidence, threshold), fits, -np.log10(threshold))
        return FineMapping(evidence, loci, leads, beta, se, joint[2], joint[3], tests)

    def quality(self, columns: Ints, threshold: float) -> pd.DataFrame:
        return unknown_quality(columns)

    def scoring_tables(self, model: Fit) -> dict[str, pd.DataFrame]:
        return {}

    def lead_tables(self, leads: Ints) -> dict[str, pd.DataFrame]:
        return {}

    def _test_peaks(self, peaks: list[Peak], fits: dict[Locus, NoiseFit], level: float) -> PeakTests:
        """The polygenic term is left out, so that a peak which only it explains still shows as unplaced."""
        columns = columns_of(peaks)
        leads, neg_log10_p = np.full(len(peaks), NO_LEAD), self.associations.neg_log10_p[columns]
        for locus, fit in ((locus, fit) for locus, fit in fits.items() if len(locus.leads)):
            own, statistics, terms = np.flatnonzero(np.isin(columns, locus.columns)), fit.statistics, fit.noise.terms
            given, tested = (fit.kept[np.searchsorted(locus.columns, some)] for some in (locus.leads, columns[own]))
            rows, z, alone = statistics.R.rows(given), statistics.z, statistics.known + terms.v
            inverse, r = np.linalg.pinv(rows[:, given], hermitian=True), rows[:, tested]
            slopes, induced = inverse @ r, r.T * (inverse @ z[given])
            variance = terms.s * (1 - (slopes * r).sum(axis=0)).clip(0) + alone[tested] + alone[given] @ slopes**2
            is_lead = np.isin(tested, given)
            leads[own] = np.where(is_lead, columns[own], inducing_leads(locus.leads, induced, z[tested]))
            squares = np.square(z[tested] - induced.sum(axis=1)) * ~is_lead
            neg_log10_p[own] = neg_log10_chi2(squares / variance)
            # Still suggestive under the panel's error, and significant without it.
            is_hidden = (level / 2 < neg_log10_p[own]) & (neg_log10_p[own] <= level) & (neg_log10_chi2(squares) > level)
            if (is_hidden & (leads[own] == NO_LEAD)).any() and not self.associations.is_in_sample:
                locus.doubts.add("small_panel")
        return PeakTests(peaks, leads, neg_log10_p)

    def _add_doubts(self, locus: Locus, fit: NoiseFit, lost_causal: bool) -> None:
        evidence, columns = self.associations, locus.columns
        positions, lost = evidence.variants["pos"].to_numpy()[columns], self._lost
        lost = lost[lost["neg_log10_p"] > evidence.neg_log10_p[locus.top] + 1]
        is_inside = lost["pos"].between(positions.min(), positions.max())
        is_inside &= lost["chrom"] == evidence.variants["chrom"].iloc[locus.top]
        holds = {
            "large_effect": evidence.has_large_effect(columns),
            "ld_mismatch": fit.is_mismatched,
            "lacks_strongest": lost_causal or is_inside.any(),
        }
        locus.doubts |= {doubt for doubt, is_true in holds.items() if is_true}
        statistics, leads = fit.statistics, fit.kept[np.searchsorted(columns, locus.leads)]
        in_order = fit.kept[np.argsort(evidence.places[columns], kind="stable")]
        faint = explained_by_background(statistics.z, statistics.R, leads, in_order, fit.noise)
        locus.notes["polygenic_background"] = locus.leads[np.isin(leads, faint)]

    def _joint(self, columns: Ints, shrinkage: float) -> Floats:
        """(4, columns): fit some ascending variants of a locus, for their coefficients and errors.

        Then comes the variance that each explains beyond the others, and the most that it does alone or with them.
        """
        evidence, everything = self.associations, np.arange(len(columns))
        sampling, r = evidence.sampling_noise(columns), evidence.r[columns]
        R = (1 - shrinkage) * evidence.ld(columns).rows(everything)
        inverse = np.linalg.inv(R + (shrinkage + 1e-12) * np.eye(len(columns)))
        beta, variances = inverse @ r, np.abs(np.diag(inverse))
        explained = sampling.n * float(beta @ r)
        # The panel's error comes in only through the others' effects.
        noise = sampling(explained) - np.minimum(sampling.n * r**2, explained) * sampling.error
        se = np.sqrt(variances * noise / max(sampling.n - len(columns) - 1, 1))
        return np.array([beta, se, beta**2 / variances, np.maximum(beta**2, beta @ r)])
