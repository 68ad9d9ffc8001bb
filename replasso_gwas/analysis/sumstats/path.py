"""RepLasso's path from statistics. With a reference panel, a significant locus's loss is weighted by its noise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from replasso_gwas.analysis.sumstats.evidence import PanelEvidence
from replasso_gwas.analysis.sumstats.gene_windows import GeneWindows
from replasso_gwas.analysis.sumstats.noise_fits import NoiseFit
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.sampler.noise import whiten
from replasso_gwas.solver.knots import SolvedPath
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.problem import StopRule, SummaryProblem
from replasso_gwas.solver.summary import follow_loci

_WIDENING = 0.9  # A path that needs more loci opens them for variants this much weaker.


class PanelPath:
    """`loci` are those of the latest path."""

    def __init__(self, evidence: PanelEvidence, fits: list[NoiseFit], n: int, flank: int) -> None:
        self._evidence, self._n, self._flank = evidence, n, flank
        self._fits = [] if evidence.is_exact else fits
        self.loci: list[Ints] = []

    def follow(self, penalty: Penalty, deletions: bool, rule: StopRule) -> SolvedPath:
        evidence, (r, scales) = self._evidence, self._whitened()
        strongest, problem = float(np.abs(r).max()), SummaryProblem(self._rows_of, r, penalty, deletions)
        floor, lowest = min(rule.floor * strongest, rule.lam or np.inf), rule.lam or _WIDENING * strongest
        windows = GeneWindows(evidence.places, evidence.groups, self._flank, bool(penalty.theta_ld))
        while True:
            self.loci = windows.around(np.flatnonzero((r > lowest) | (r < -lowest)))
            if sum(map(len, self.loci)) == len(r):
                lowest = floor
            path = follow_loci(problem, self.loci, rule, lowest)
            if path.stop_reason or lowest <= floor:
                break
            lowest = max(_WIDENING * min(lowest, strongest), floor)
        knots = (replace(k, beta=k.beta / scales[k.active], deviance=self._n * k.deviance) for k in path.knots)
        reason = path.stop_reason or ("lambda_floor" if strongest else "no_signal")
        return SolvedPath(tuple(knots), path.working_set, 0.0, reason)

    def _whitened(self) -> tuple[Floats, Floats]:
        """Each variant's correlation with the trait, and what its coefficient is multiplied by."""
        evidence = self._evidence
        if not self._fits:
            return evidence.r, np.broadcast_to(1.0, len(evidence.r))
        r, scales = evidence.r.copy(), np.ones(len(evidence.r))
        for fit in self._fits:
            columns, (places, fitted) = fit.columns(evidence), self._fitted(fit)
            # In a large locus, a variant that the fit left out is in weak LD with every lead.
            r[columns] = 0.0
            r[fitted] = fit.noise.z[places] / np.sqrt(evidence.usual_n[columns].max())
            scales[fitted] = fit.noise.scales[places]
        return r, scales

    def _fitted(self, fit: NoiseFit) -> tuple[Ints, Ints]:
        """The places among the fit's variants of those that were not dropped, and their columns."""
        places = np.flatnonzero(~np.isin(fit.noise.variants, fit.noise.gross))
        return places, fit.columns(self._evidence)[fit.noise.variants[places]]

    def _rows_of(self, columns: Ints) -> Callable[[int], Floats]:
        """R of a path's locus: a block for each fit in it, and one for the other variants."""
        evidence, blocks, is_other = self._evidence, [], np.ones(len(columns), bool)
        rows, shrinkage = evidence.matrix.rows[columns], evidence.shrinkage
        for fit in (fit for fit in self._fits if fit.matrix.rows[0] <= rows[-1] and fit.matrix.rows[-1] >= rows[0]):
            is_other &= ~np.isin(rows, fit.matrix.rows)
            places, fitted = self._fitted(fit)
            if (inside := np.isin(fitted, columns)).any():
                # The path's many small coefficients are its own account of a polygenic background.
                noise = replace(fit.noise, terms=replace(fit.noise.terms, t=0.0))
                R = whiten(fit.statistics, noise)[1].restricted(places[inside])
                blocks.append((np.searchsorted(columns, fitted[inside]), R.rows, 0.0))
        if is_other.any():
            blocks.append((np.flatnonzero(is_other), evidence.ld(columns[is_other]).rows, shrinkage))

        def row(variant: int) -> Floats:
            out = np.zeros(len(columns))
            for members, rows_of, share in blocks:
                if variant in members:
                    out[members] = (1 - share) * rows_of(np.searchsorted(members, [variant]))[0]
            out[variant] = 1.0
            return out

        return row
