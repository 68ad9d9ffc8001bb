"""The path and the signals, from statistics and a panel."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.tails import neg_log10_chi2, two_sided_z
from replasso_gwas.analysis.association.variant_quality import unknown_quality
from replasso_gwas.analysis.finemapping.loci import (
    NO_LEADS,
    FineMapping,
    Locus,
    open_loci,
)
from replasso_gwas.analysis.finemapping.peaks import NO_LEAD, Peak, PeakTests, clump, columns_of, inducing_leads
from replasso_gwas.analysis.finemapping.sampling import sample_each, sample_locus
from replasso_gwas.analysis.selection.choice import Selection, choose_model, penalty_of
from replasso_gwas.analysis.sumstats.consistency import check_consistency, given_leads
from replasso_gwas.analysis.sumstats.gene_windows import GeneWindows
from replasso_gwas.analysis.sumstats.panel_locus import PanelEvidence
from replasso_gwas.analysis.sumstats.reconcile import reconciled
from replasso_gwas.analysis.tabulate import Tabulator
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.sampler.posterior import Posterior
from replasso_gwas.settings.analysis import ChoiceSettings, PenaltySettings, SignalSettings
from replasso_gwas.solver.knots import Knot, SolvedPath
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.problem import StopRule
from replasso_gwas.solver.solutions import interpolated
from replasso_gwas.solver.summary import SummaryProblem, follow_loci

# A path that needs more loci opens them for variants this much weaker.
_WIDENING = 0.9


def shrinkage_for(n_panel: float) -> float:
    """The share of the identity in the path's R."""
    return min(5 / n_panel, 0.1)


class PanelBackend:
    """The `outline.Backend` of summary statistics. Columns in `doubted` lie where statistics and panel disagree.

    `lost` has the chrom, pos and neg_log10_p of excluded variants.
    """

    inflation_advice = "Check that the GWAS allowed for both, and that the file is not cut down to its hits."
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
        doubted: Ints,
        lost: pd.DataFrame,
    ) -> None:
        self.associations, self.tabulator, self.summary = evidence, tabulator, summary
        self.penalty = penalty_of(weighting, tabulator.catalogue, evidence.groups)
        self.deletions = weighting.method == "replasso"
        self._allele_sd, self._n, self._doubted, self._lost = tabulator.scan.allele_sd, n, doubted, lost
        self._flank = round(1000 * locus_kb)
        self._loci: list[Ints] = []

    def p_enter_lambda(self, threshold: float) -> float:
        return float(two_sided_z(threshold) / np.sqrt(self._n))

    def select(self, name: str, penalty: Penalty, deletions: bool, choice: ChoiceSettings, rule: StopRule) -> Selection:
        evidence, strongest = self.associations, float(np.abs(self.associations.r).max())
        problem = SummaryProblem(evidence.matrix, evidence.r, shrinkage_for(evidence.n_panel), penalty, deletions)
        floor = min(rule.floor * strongest, rule.lam or np.inf)
        lowest = rule.lam or _WIDENING * strongest
        windows = GeneWindows(evidence.places, evidence.groups, self._flank)
        while True:
            self._loci = windows.around(np.flatnonzero((evidence.r > lowest) | (evidence.r < -lowest)))
            if sum(map(len, self._loci)) == len(evidence.r):
                lowest = floor
            path = follow_loci(problem, self._loci, rule, lowest)
            if path.stop_reason or lowest <= floor:
                break
            lowest = max(_WIDENING * min(lowest, strongest), floor)
        knots = tuple(replace(knot, deviance=self._n * knot.deviance) for knot in path.knots)
        path = SolvedPath(knots, NO_LEADS, 0.0, path.stop_reason or ("lambda_floor" if strongest else "no_signal"))
        return choose_model(choice, path, rule, lambda lam: interpolated(path, lam))

    def refit(self, model: Knot) -> tuple[Floats, Floats]:
        """Of the latest path's model."""
        beta, se = np.empty((2, len(model.active)))
        for columns in self._loci:
            if len(own := np.flatnonzero(np.isin(model.active, columns))):
                own = own[np.argsort(model.active[own])]
                beta[own], se[own], _ = self._joint(model.active[own], shrinkage_for(self.associations.n_panel))
        return beta, se

    def fine_map(self, threshold: float, settings: SignalSettings, seed: int) -> FineMapping:
        evidence, peaks = self.associations, clump(self.associations, threshold)
        loci = open_loci(evidence, peaks, threshold, settings.locus_kb)
        posteriors = sample_each(loci, lambda locus: self._sample(locus.columns, settings, seed))
        for locus, posterior in zip(loci, posteriors, strict=True):
            locus.posterior = posterior
            locus.leads = locus.leads_from(settings.min_probability)
            self._add_doubts(locus)
        leads = np.concatenate([NO_LEADS, *(locus.leads for locus in loci)])
        fits = np.hstack([np.zeros((3, 0)), *(self._joint(locus.leads, 0.0) for locus in loci if len(locus.leads))])
        fits, leads = fits[:, np.argsort(leads)], np.sort(leads)
        beta, se = fits[:2] / self._allele_sd[leads]
        return FineMapping(evidence, loci, leads, beta, se, fits[2], self._test_peaks(peaks, loci))

    def quality(self, columns: Ints, threshold: float) -> pd.DataFrame:
        return unknown_quality(columns)

    def _sample(self, columns: Ints, settings: SignalSettings, seed: int) -> Posterior:
        panel = self.associations.locus(columns)
        z = reconciled(panel, check_consistency(panel, settings.max_signals))
        return sample_locus(self.associations, columns, z, panel, settings, seed, max_r2=1 - panel.least_left)

    def _test_peaks(self, peaks: list[Peak], loci: list[Locus]) -> PeakTests:
        columns = columns_of(peaks)
        leads, neg_log10_p = np.full(len(peaks), NO_LEAD), self.associations.neg_log10_p[columns]
        for locus in (locus for locus in loci if len(locus.leads)):
            own = np.flatnonzero(np.isin(columns, locus.columns))
            variants = np.union1d(columns[own], locus.leads)
            panel, places = self.associations.locus(variants), np.searchsorted(variants, columns[own])
            chi2, induced = given_leads(panel, np.searchsorted(variants, locus.leads))
            inducing = inducing_leads(locus.leads, induced[places], panel.z[places])
            is_lead = np.isin(columns[own], locus.leads)
            leads[own] = np.where(is_lead, columns[own], inducing)
            neg_log10_p[own] = np.where(is_lead, 0.0, neg_log10_chi2(chi2[places]))
        return PeakTests(peaks, leads, neg_log10_p)

    def _add_doubts(self, locus: Locus) -> None:
        evidence, columns = self.associations, locus.columns
        positions, lost = evidence.variants["pos"].to_numpy()[columns], self._lost
        lost = lost[lost["neg_log10_p"] > evidence.neg_log10_p[locus.top] + 1]
        is_inside = lost["pos"].between(positions.min(), positions.max())
        holds = {
            "large_effect": evidence.locus(columns).is_distorted,
            "ld_mismatch": np.isin(columns, self._doubted).any(),
            "lacks_strongest": (is_inside & (lost["chrom"] == evidence.variants["chrom"].iloc[locus.top])).any(),
        }
        locus.doubts |= {doubt for doubt, is_true in holds.items() if is_true}

    def _joint(self, columns: Ints, shrinkage: float) -> Floats:
        """(3, columns): for some ascending variants of a locus, the coefficients, errors and variance explained."""
        panel, identity = self.associations.locus(columns), np.eye(len(columns))
        R = (1 - shrinkage) * panel.rows(np.arange(len(columns))) + (shrinkage + 1e-12) * identity
        inverse = np.linalg.inv(R)
        effects = inverse @ panel.z
        explained = float(effects @ panel.z)
        # The panel's error comes in only through the others' effects.
        noise = panel.noise(explained) - np.minimum(panel.z**2, explained) * panel.shadow_error
        spare = max(panel.n - len(columns) - 1, 1)
        beta, variances = effects / np.sqrt(panel.n), np.abs(np.diag(inverse))
        return np.array([beta, np.sqrt(variances * noise / spare), beta**2 / variances])
