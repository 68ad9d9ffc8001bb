"""The analysed statistics, with the LD that a panel gives them and what is known of their noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from replasso_gwas.analysis.finemapping.associations import PROXY_R2, Associations
from replasso_gwas.analysis.sumstats.log_odds import curvature, wald_to_score
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.ld import Panel, ld_of
from replasso_gwas.genotypes.views.filling import CHANCE_CHI2
from replasso_gwas.sampler.noise import Statistics

_LD_WINDOW_BP = 10_000_000  # As in COJO, a panel's LD beyond this is taken as zero.
_MIN_INDUCED_CHI2 = 4.0  # Two peaks share a locus if LD with one adds this much to the other's chi-squared.
_NEGLIGIBLE = 0.1  # As a share of a z-score's variance.
# A large odds ratio counts like a panel's error, of a quarter of its `curvature`. More would hide the lead itself.
_CURVATURE_SHARE, _MOST_ERROR = 0.25, 0.1
_LARGE_CURVATURE = 0.2  # From here, that allowance is not enough.


@dataclass(frozen=True)
class SamplingNoise:
    """The variance of a z-score, given leads that explain some chi-squared. They take part of the trait's variance
    away, but their LD is known only to within an `error` in r-squared."""

    n: float
    least_left: float
    error: float

    def __call__(self, explained: float) -> float:
        return max(1 - explained / self.n, self.least_left) + explained * self.error


@dataclass(frozen=True, eq=False)
class PanelEvidence(Associations):
    """Statistics with their LD. `r` is each variant's correlation with the trait, `n` its sample size, if known, and
    `usual_n` its chromosome's. `frequency` is the panel's. `case_share` is None unless the tests may be logistic."""

    matrix: Panel
    r: Floats
    n: Any
    usual_n: Any
    frequency: Floats
    is_in_sample: bool
    case_share: float | None
    is_wald: bool

    @property
    def n_panel(self) -> float:
        """The panel's size, or infinity for the study's own LD, which has no sampling error."""
        return np.inf if self.is_in_sample else self.matrix.n_samples

    @property
    def is_exact(self) -> bool:
        """Whether the LD is exactly the study's. A matrix with negative eigenvalues never is."""
        return self.is_in_sample and not ld_of(self.matrix).deficit

    @property
    def shrinkage(self) -> float:
        """The share of the identity in R, where no variant is significant and so no noise was fitted."""
        return min(max(5 / self.n_panel, ld_of(self.matrix).deficit), 0.1)

    @property
    def ld_reach(self) -> float:
        return np.inf if self.is_in_sample else _LD_WINDOW_BP

    def linked(self, peaks: Ints, least_chi2: float, flank: int) -> list[Ints]:
        """List the pairs of peaks that must share a locus, as no locus is conditioned on another. LD could induce part
        of one, or, if their windows overlap, LD too weak for the panel to show could make it significant."""
        chromosomes, pairs = self.variants["chrom"].cat.codes.to_numpy()[peaks], []
        for some in (np.sort(peaks[chromosomes == chromosome]) for chromosome in np.unique(chromosomes)):
            r2, chi2 = self.r2(some, some), self.r[some] ** 2 * self.usual_n[some]
            apart, stronger = np.abs(self.places[some, None] - self.places[some]), np.maximum.outer(chi2, chi2)
            induces = (r2 > CHANCE_CHI2 / self.matrix.n_samples) & (r2 * stronger > _MIN_INDUCED_CHI2)
            error = stronger / self.n_panel
            may_induce = (error > 1) & (np.minimum.outer(chi2, chi2) < least_chi2 * (1 + error))
            is_tied = (r2 >= PROXY_R2) | (induces & (apart < self.ld_reach)) | (may_induce & (apart <= 2 * flank))
            pairs += list(some[np.argwhere(np.triu(is_tied, 1))])
        return pairs

    def statistics(self, columns: Ints) -> Statistics:
        """Return a locus's z-scores, LD and noise, as if all were tested in as many people as usual."""
        sampling, r = self.sampling_noise(columns), self.r[columns]
        is_curved = (sampling.error - 1 / self.n_panel) * sampling.n * np.square(r).max() > _NEGLIGIBLE
        if self.case_share and self.is_wald and is_curved:
            r = wald_to_score(r, self.frequency[columns].astype(float), self.case_share, sampling.n)
        # A variant that was tested in other people has noise of its own, which its neighbours do not share.
        known = np.nan_to_num(np.abs(sampling.n / self.n[columns].astype(float) - 1))
        # With the mean in its gaps, a variant's LD is too weak by the root of its call rate.
        R = self.ld(columns)
        known += sampling.n * np.square(r * (1 - np.sqrt(R.call_rates())))
        return Statistics(r * np.sqrt(sampling.n), R, known, bool(is_curved) or not self.is_exact, sampling)

    def sampling_noise(self, columns: Ints) -> SamplingNoise:
        # With rough LD, the leads are trusted to explain at most half of what the strongest leaves.
        least_left = 1e-6 if self.is_in_sample else (1 - np.square(self.r[columns]).max()) / 2
        error = 1 / self.n_panel + min(_CURVATURE_SHARE * self._curvature(columns), _MOST_ERROR) ** 2
        return SamplingNoise(float(self.usual_n[columns].max()), least_left, error)

    def has_large_effect(self, columns: Ints) -> bool:
        strongest = np.abs(self.r[columns]).max() * np.sqrt(self.usual_n[columns].max())
        return self._curvature(columns) > _LARGE_CURVATURE and bool(strongest > 1 / _MOST_ERROR)

    def _curvature(self, columns: Ints) -> float:
        return curvature(self.r[columns], self.frequency[columns], self.case_share) if self.case_share else 0.0
