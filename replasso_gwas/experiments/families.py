"""Simulated relatives: children who inherit their haplotypes from a simulated generation of parents."""

import numpy as np
from numpy.typing import NDArray

from replasso_gwas.arrays import Bools, Ints
from replasso_gwas.experiments.population import Population, genotypes_of

_CROSSOVER_RATE = 1e-8  # Per base and meiosis: 1 cM in a megabase.


def sibships(n_samples: int, size: int) -> Ints:
    """(2, samples): each one's two parents."""
    return 2 * (np.arange(n_samples) // size) + np.arange(2)[:, None]


class Families(Population):
    """One chromosome. The `Population` itself is the parents, and the genotypes are their children's."""

    def __init__(self, parents: Ints, rng: np.random.Generator) -> None:
        super().__init__(int(parents.max()) + 1, rng)
        self._parents, self._strands = parents, rng.integers(2, size=parents.shape)

    def advance(self, bases: float) -> None:
        super().advance(bases)
        count = self._rng.binomial(self._strands.size, -np.expm1(-2 * _CROSSOVER_RATE * bases) / 2)
        self._strands.ravel()[self._rng.choice(self._strands.size, count, replace=False)] ^= 1

    def genotypes(self, clades: Bools, blur: bool = False) -> NDArray[np.int8]:
        return genotypes_of(self._founders[self._strands, self._parents], clades)
