"""Each significant locus's model of its noise. It is fitted once, and serves the checks, the path and the signals."""

from dataclasses import dataclass, replace

import numpy as np

from replasso_gwas.analysis.finemapping.loci import open_loci
from replasso_gwas.analysis.finemapping.peaks import clump
from replasso_gwas.analysis.finemapping.sampling import sample_with_noise
from replasso_gwas.analysis.sumstats.evidence import PanelEvidence
from replasso_gwas.arrays import Ints
from replasso_gwas.genotypes.ld import Panel, ld_of
from replasso_gwas.runtime.shelf import Shelf
from replasso_gwas.runtime.threads import parallel_map, spare_memory
from replasso_gwas.sampler.credible_sets import COVERAGE, renumbered, without_outliers
from replasso_gwas.sampler.noise import Noise, Statistics, fit_noise
from replasso_gwas.sampler.posterior import Posterior
from replasso_gwas.sampler.weights import Weights
from replasso_gwas.settings.analysis import SignalSettings

FEW_OUTLIERS, FEW_SHARE = 2, 0.05  # More than both, and the fault is the panel's or the whole file's.
_LARGEST_SHELF = 2**31  # A locus's eigenvectors take 4 to 8 MB.


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """One locus's fitted noise. It numbers the variants of `matrix`, with the outliers that the run then drops."""

    matrix: Panel
    room: int
    scores: Statistics
    noise: Noise
    weights: Weights
    has_suspects: bool = False

    @property
    def statistics(self) -> Statistics:
        """The locus's statistics, with genotypes that are let go after each use."""
        return replace(self.scores, R=ld_of(self.matrix, self.room))

    @property
    def kept(self) -> Ints:
        return np.delete(np.arange(self.matrix.n_variants), self.noise.gross)

    @property
    def is_mismatched(self) -> bool:
        """Whether outliers are many, copies differ by more than sampling noise, or an LD matrix seems faulty here."""
        has_many = len(self.noise.gross) > max(FEW_OUTLIERS, FEW_SHARE * len(self.noise.variants))
        return has_many or self.has_suspects or bool(self.noise.terms.v > max(self.noise.terms.s, 1))

    def columns(self, evidence: PanelEvidence) -> Ints:
        """Return each variant's column once the outliers are dropped. An outlier has a neighbour's."""
        own = np.searchsorted(evidence.matrix.rows, self.matrix.rows[self.kept])
        return own[np.searchsorted(self.kept, np.arange(self.matrix.n_variants)).clip(max=len(own) - 1)]

    def sample(self, evidence: PanelEvidence, settings: SignalSettings, seed: int) -> tuple[Posterior, bool]:
        """Return the posterior over the kept variants, and whether a credible set lost an outlier.

        An outlier can be causal, as its neighbours would show. Barring it would split its signal into several.
        """
        statistics, kept, gross = self.statistics, self.kept, self.noise.gross
        posterior = sample_with_noise(
            evidence, self.columns(evidence), statistics, self.noise, settings, seed, self.weights
        )
        strength = np.square(statistics.z) + 2 * self.weights.log
        found = without_outliers(posterior.signals, gross, posterior.pip, strength, statistics.R)
        signals = [renumbered(signal, np.searchsorted(kept, np.arange(len(posterior.pip)))) for signal in found]
        lost = any(x.shares[np.isin(x.members, gross)].sum() > 1 - COVERAGE for x in posterior.signals)
        pip, log_bf = posterior.pip[kept], posterior.log_bf[:, kept]
        return replace(posterior, pip=pip, signals=tuple(signals), log_bf=log_bf), lost


def fit_loci(evidence: PanelEvidence, threshold: float, settings: SignalSettings) -> list[NoiseFit]:
    # TMPDIR may itself be in memory.
    shelf = Shelf(min(spare_memory() / 4, _LARGEST_SHELF))

    def fitted(columns: Ints) -> NoiseFit:
        statistics = evidence.statistics(columns)
        noise = fit_noise(statistics, settings.max_signals, shelf.keep)
        weights = evidence.weights(columns, settings.max_signals)
        fit = NoiseFit(evidence.matrix.select(columns), evidence.room, statistics, noise, weights)
        return replace(fit, scores=fit.statistics)

    loci = open_loci(evidence, clump(evidence, threshold), threshold, settings.locus_kb)
    return list(parallel_map(fitted, [locus.columns for locus in loci]))
