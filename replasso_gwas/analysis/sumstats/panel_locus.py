"""A locus's statistics, with the LD that a panel gives them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from replasso_gwas.analysis.finemapping.associations import PROXY_R2, Associations
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.stored import StoredMatrix
from replasso_gwas.genotypes.window import WindowGenotypes

# Two variants that are copies in the panel may well differ on this many of its haplotypes in the population.
_UNSEEN_HAPLOTYPES = 1.0
# As in COJO, rough LD cannot tell a variant from leads that explain 90% of it. Nor from its own straying.
_COLLINEAR, _SLACKS, _NEGLIGIBLE = 0.1, 3.0, 0.1
_ROUNDING = 1e-3
_LD_WINDOW_BP = 10_000_000  # As in COJO, a panel's LD beyond this is taken as zero.
_MIN_INDUCED_CHI2 = 4.0  # Two peaks share a locus if LD with one adds this much to the other's chi-squared.
# Proxies share most of a lead's distortion. The allowance stops short of hiding the lead itself.
_DISTORTION_COUNTS, _MOST_DISTORTION = 0.5, 0.1


@dataclass(frozen=True, eq=False)
class PanelEvidence(Associations):
    """`r` is each variant's correlation with the trait. `n` and `usual_n` are its own sample size, if known, and its
    chromosome's. `frequency` is the panel's. `case_share` is None unless the tests may be logistic."""

    matrix: StoredMatrix
    r: Floats
    n: Any
    usual_n: Any
    frequency: Floats
    is_in_sample: bool
    case_share: float | None

    @property
    def n_panel(self) -> float:
        """The study's own LD has no error."""
        return np.inf if self.is_in_sample else self.matrix.n_samples

    @property
    def ld_reach(self) -> float:
        return np.inf if self.is_in_sample else _LD_WINDOW_BP

    def linked(self, peaks: Ints) -> list[Ints]:
        """No locus is conditioned on another, so a peak that LD with another could induce in part joins it."""
        chromosomes, pairs = self.variants["chrom"].cat.codes.to_numpy()[peaks], []
        for some in (np.sort(peaks[chromosomes == chromosome]) for chromosome in np.unique(chromosomes)):
            r2, places, strength = self.r2(some, some), self.places[some], self.r[some] ** 2 * self.usual_n[some]
            is_near = np.abs(places[:, None] - places) < self.ld_reach
            induces = (r2 > self.correlated_r2) & (r2 * np.maximum.outer(strength, strength) > _MIN_INDUCED_CHI2)
            pairs += list(some[np.argwhere(np.triu((r2 >= PROXY_R2) | (is_near & induces), 1))])
        return pairs

    def locus(self, columns: Ints) -> "PanelLocus":
        n = float(self.usual_n[columns].max())
        # A variant that was tested in fewer people has noise of its own, which its neighbours do not share.
        slack = np.nan_to_num(np.abs(n / self.n[columns].astype(float) - 1))
        if not self.is_in_sample:
            frequency = self.frequency[columns]
            slack += _UNSEEN_HAPLOTYPES / np.maximum(2 * self.n_panel * frequency * (1 - frequency), 1.0)
        z = self.r[columns] * np.sqrt(n)
        return PanelLocus(self.genotypes(columns), z, slack, n, self.n_panel, self._distortion(columns, z))

    def _distortion(self, columns: Ints, z: Floats) -> float:
        """A logistic z is in proportion to the correlation only for small odds ratios. This is about how far off the
        locus's are, as a share of the largest."""
        if (share := self.case_share) is None:
            return 0.0
        spread = np.sqrt(2 * self.frequency[columns] * (1 - self.frequency[columns]) * share * (1 - share))
        log_odds = np.abs(self.r[columns]) / np.maximum(spread, 1e-3)
        errors = np.abs(z) * log_odds * (abs(1 - 2 * share) / 6 + log_odds / 25)
        return float(errors.max() / (np.abs(z).max() or 1.0))


@dataclass(frozen=True, eq=False)
class PanelLocus:
    """`z` is as if all were tested in `n` people. `slack` is the variance by which each may stray from its copies.

    It is also the sampler's `Correlations`.
    """

    genotypes: WindowGenotypes
    z: Floats
    slack: Floats
    n: float
    n_panel: float
    distortion: float

    @property
    def is_distorted(self) -> bool:
        """Whether logistic tests are further off than `noise` allows for."""
        return self.distortion * _DISTORTION_COUNTS > _MOST_DISTORTION and np.abs(self.z).max() > 1 / _MOST_DISTORTION

    def restricted(self, variants: Ints) -> "PanelLocus":
        return replace(self, genotypes=self.genotypes.select(variants), z=self.z[variants], slack=self.slack[variants])

    def rows(self, variants: Ints) -> Floats:
        return self.genotypes.correlations(variants)

    def among(self, variants: Ints) -> Floats:
        return self.genotypes.gram(variants) / self.genotypes.matrix.n_samples

    def roughly(self, window: slice | Ints) -> Any:
        return self.genotypes.rough_correlations(window)

    @cached_property
    def least_left(self) -> Floats:
        """The share of each variant's variance that other signals must leave, for it to be told from them."""
        is_rough = np.isfinite(self.n_panel) or self.shadow_error * np.square(self.z).max() > _NEGLIGIBLE
        return np.clip(_SLACKS * self.slack, _COLLINEAR * is_rough, 0.9)

    def noise(self, explained: float) -> float:
        """The variance of a z-score given leads that explain this chi-squared.

        Leads take some of the trait's variance away, but a panel predicts their shadows only roughly.
        """
        left = max(1 - explained / self.n, 1e-6 if np.isinf(self.n_panel) else 0.5)
        return left + explained * self.shadow_error

    def straying(self, predicted: Floats, noise: float) -> Floats:
        """The variance that each z has apart from all others, in units of `noise`. The panel has its spread a little
        wrong, which counts in proportion to the z that leads predict."""
        return self.slack + self.shadow_error * predicted**2 / (2 * noise) + _ROUNDING

    @property
    def shadow_error(self) -> float:
        return 1 / self.n_panel + min(self.distortion * _DISTORTION_COUNTS, _MOST_DISTORTION) ** 2
