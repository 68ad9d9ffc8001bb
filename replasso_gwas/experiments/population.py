"""Simulated haplotypes with linkage disequilibrium, generated from left to right in constant memory.

Each haplotype copies one of a hundred founders, and switches at recombinations (Li and Stephens, 2003).
The founders are the leaves of a tree that slowly changes along the chromosome, and an allele marks one clade.
That gives blocks of LD, perfect proxies and many rare alleles, as real data have.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from replasso_gwas.arrays import Bools

FOUNDERS = 100

# Per base. Most of it falls in hotspots.
_SWITCH_RATE = 1.2e-5
_HOTSPOT_SPACING = 40_000
_HOTSPOT_SHARE = 0.8
_TREE_CHANGE_RATE = 1e-5
# Recurrent mutation and gene conversion blur this share of the sites, in this share of people.
_BLURRED_SITES, _BLURRED_PEOPLE = 0.7, 0.02


class Population:
    def __init__(self, n_samples: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._founders = rng.integers(FOUNDERS, size=(2, n_samples), dtype=np.uint16)
        # The tree, as the time at which each founder and the next one merge. Only their order matters.
        self._merge_times = rng.random(FOUNDERS - 1)

    def advance(self, bases: float) -> None:
        rng, expected_hotspots = self._rng, bases / _HOTSPOT_SPACING
        hot = rng.gamma(rng.poisson(expected_hotspots)) * _HOTSPOT_SPACING
        self.recombine(_SWITCH_RATE * (_HOTSPOT_SHARE * hot + (1 - _HOTSPOT_SHARE) * bases))
        self.change_tree(bases)

    def recombine(self, switches_per_haplotype: float) -> None:
        count = self._rng.poisson(min(switches_per_haplotype, 10.0) * self._founders.size)
        self._founders.ravel()[self._rng.integers(self._founders.size, size=count)] = self._rng.integers(
            FOUNDERS, size=count
        )

    def change_tree(self, bases: float, deep_splits: Sequence[int] = ()) -> None:
        """`deep_splits` are founders whose ancestry stays apart from that of the founder before them."""
        changed = self._rng.random(FOUNDERS - 1) < -np.expm1(-_TREE_CHANGE_RATE * bases)
        self._merge_times[changed] = self._rng.random(changed.sum())
        self._merge_times[np.array(deep_splits, int) - 1] = self._merge_times.max()

    def draw_clades(self, count: int, smallest: int = 2) -> Bools:
        """(sites, founders). A random leaf's ancestor is drawn, which favours common alleles as arrays do."""
        clades = np.zeros((0, FOUNDERS), bool)
        oldest = np.sort(self._merge_times)[::-1]
        while len(clades) < count:
            times = oldest[(1.5 * FOUNDERS ** (0.75 * self._rng.random(2 * count))).astype(int) - 1]
            lineages = np.zeros((2 * count, FOUNDERS), np.int64)
            np.cumsum(self._merge_times >= times[:, None], axis=1, out=lineages[:, 1:])
            drawn = lineages == lineages[np.arange(2 * count), self._rng.integers(FOUNDERS, size=2 * count), None]
            sizes = drawn.sum(axis=1)
            clades = np.vstack([clades, drawn[(sizes >= smallest) & (sizes <= FOUNDERS - smallest)]])
        return clades[:count]

    def genotypes(self, clades: Bools, blur: bool = True) -> NDArray[np.int8]:
        """(sites, samples): how many copies of each site's allele each person has."""
        counts, n_samples = genotypes_of(self._founders, clades), self._founders.shape[1]
        for site in np.flatnonzero(self._rng.random(len(clades)) < _BLURRED_SITES * blur):
            people, donors = self._rng.integers(n_samples, size=(2, self._rng.poisson(_BLURRED_PEOPLE * n_samples)))
            counts[site, people] = counts[site, donors]
        return counts


def genotypes_of(founders: NDArray[np.uint16], clades: Bools) -> NDArray[np.int8]:
    """(sites, samples), from the (2, samples) founders that the haplotypes copy."""
    alleles = clades.astype(np.int8)
    if founders.shape[1] < FOUNDERS**2:
        return alleles.take(founders[0], axis=1) + alleles.take(founders[1], axis=1)
    # A table of all pairs of founders halves the look-ups.
    pairs = (alleles[:, :, None] + alleles[:, None, :]).reshape(len(clades), -1)
    return pairs.take(founders[0].astype(np.intp) * FOUNDERS + founders[1], axis=1)
