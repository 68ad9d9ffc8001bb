"""Whether a relationship matrix K agrees with the genotypes' own pairs, as far as those can tell.

If K is right, a standardised variant has E[x_i x_j] = K_ij, wherever it lies. So some pairs are chosen without a look
at the variants that judge them, and their mean in K is compared with their mean product. Each sample goes with:

    its closest relative in K                       which shows rows in the wrong order
    its most negative value in K                    an inverse
    another of its family in the pedigree           missing families
    its closest relative on the other chromosomes   missing relatives of any kind

Only a gap as large as a close relationship counts, as a pedigree or a sparse K leaves out ancestry and distant kin.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.mixed.kinship import DenseKinship, Kinship, spread
from replasso_gwas.runtime.threads import slices

_FIRST_SAMPLES = 1000  # They are compared, with one relative each.
_LARGEST_FAMILY = 20  # More who share an FID, or who are all alike, may be a population.
_GAP = 0.2  # In relationship, of which half siblings have 0.25.
_MISSED_GAP = 0.3  # The same for what K lacks, as a cut-off or a shallow pedigree leaves out some by design.
_RATIO = 3  # Of the larger mean to the smaller. No scaling of a sound K gives so much.
_ERRORS = 5  # Standard errors that the gap must exceed.
_NOISIEST = 0.2  # The most that a genome's relationships scatter by chance, as in an F2 cross.
_MISSED_SHARE = 0.1  # Of the samples. Any pedigree misses the relatives of a few.


@dataclass(frozen=True)
class Comparison:
    """The mean relationship of some pairs, in K and in the genotypes, and the standard error of the gap."""

    chosen_by: str
    n_pairs: int
    filed: float
    genotyped: float
    se: float

    @property
    def disagrees(self) -> bool:
        is_claimed = self.chosen_by == "closest"
        low, high = (self.genotyped, self.filed) if is_claimed else (self.filed, self.genotyped)
        least = _GAP if is_claimed or self.chosen_by == "negative" else _MISSED_GAP
        return high - max(low, 0) >= least and high > _RATIO * low and high - low > _ERRORS * self.se


def samples_to_compare(kinship: Kinship, families: Ints) -> Ints:
    """Choose ascending samples so that relatives stay together: runs of whole `families`, and each one's closest."""
    order = np.argsort(families, kind="stable")
    if len(order) <= 2 * _FIRST_SAMPLES:
        return np.arange(len(order))
    starts = np.linspace(0, len(order) - _LARGEST_FAMILY, _FIRST_SAMPLES // _LARGEST_FAMILY).astype(int)
    first, closest = order[np.add.outer(starts, np.arange(_LARGEST_FAMILY)).ravel()], []
    for sample in first:
        row = kinship.values[[sample]]
        values, others = (row[0], np.arange(len(order))) if isinstance(row, np.ndarray) else (row.data, row.indices)
        closest.append(others[(np.abs(values) * (others != sample)).argmax()])
    return np.union1d(first, closest)


def compare_pairs(
    kinship: Kinship, halves: list[Any], are_unlinked: bool, stretches: int, families: Ints
) -> Iterator[Comparison]:
    """Compare K with two `halves` of the standardised genotypes, each (variants, samples).

    They `are_unlinked` if they share no chromosome. They lie in so many `stretches` that are inherited apart.
    """
    given = (kinship if isinstance(kinship, DenseKinship) else kinship.dense()).values
    filed = given - given.mean(axis=0)
    filed -= filed.mean(axis=1, keepdims=True)
    filed /= spread(DenseKinship(given))
    n, own = len(filed), [half.T @ half / len(half) for half in halves]
    shares, everyone = [len(half) / sum(map(len, halves)) for half in halves], np.arange(n)
    # One over the number of independent variants.
    noise = max(float(np.square(own[0] - own[1]).mean()) * shares[0] * shares[1], 1 / stretches)
    genotyped = shares[0] * own[0] + shares[1] * own[1]

    def compared(chosen_by: str, first: Ints, second: Ints, products: Floats, noise: float) -> Iterator[Comparison]:
        if len(first):
            once = np.unique(np.maximum(first, second) * n + np.minimum(first, second), return_index=True)[1]
            first, second, mean = first[once], second[once], float(products[once].mean())
            se = float(np.sqrt(noise * _variance(filed, first, second)))
            yield Comparison(chosen_by, len(once), float(filed[first, second].mean()), mean, se)

    closest = _ranked(filed, 1)[:, 0]
    first = everyone[filed[everyone, closest] >= _GAP]
    # A K from other chromosomes has closest pairs by chance, which these variants need not share.
    scatter = min(float(np.ptp(np.quantile(filed, [0.16, 0.84]))) / 2, np.sqrt(noise), _NOISIEST)
    if len(first) and filed[first, closest[first]].mean() > scatter * np.sqrt(2 * np.log(n)):
        yield from compared("closest", first, closest[first], genotyped[first, closest[first]], noise)

    furthest = _ranked(-given, 1)[:, 0]
    first = everyone[given[everyone, furthest] < 0]
    yield from compared("negative", first, furthest[first], genotyped[first, furthest[first]], noise)

    def beyond_ancestry(products: Any, first: Ints, second: Ints, shared: Floats) -> Floats:
        """Ancestry shows in what a sample has `shared` with many others, or in a small minority, in its diagonal."""
        outlying = (np.diagonal(products) - np.diagonal(filed))[np.append(first, second)]
        return np.asarray(
            products[first, second] - max(shared[first].sum(), outlying.sum() / 2, 0) / max(len(first), 1)
        )

    peers, ancestry = min(_LARGEST_FAMILY, n // 4), np.zeros(n)
    for choosing, judging in ((0, 1), (1, 0)) if are_unlinked and peers else ():
        excess = own[choosing] - filed
        ranked = _ranked(excess, 2 * peers)
        at_peers = everyone[:, None], ranked[:, peers:]
        shared = (own[judging][at_peers] - filed[at_peers]).mean(axis=1)
        first = np.argsort(excess[at_peers].mean(axis=1) - excess[everyone, ranked[:, 0]])[: int(_MISSED_SHARE * n)]
        products = beyond_ancestry(own[judging], first, ranked[first, 0], shared)
        yield from compared("genotypes", first, ranked[first, 0], products, noise / shares[judging])
        ancestry += shared / 2

    order = np.argsort(families, kind="stable")
    is_pair = (np.diff(families[order]) == 0) & (families[order][1:] >= 0)
    first, second = order[:-1][is_pair], order[1:][is_pair]
    yield from compared("families", first, second, beyond_ancestry(genotyped, first, second, ancestry), noise)


def small_families(labels: Ints) -> Ints:
    """Return the samples' families, with -1 for those in a group too large to be one."""
    return np.where(np.bincount(labels)[labels] <= _LARGEST_FAMILY, labels, -1)


def _ranked(values: Any, count: int) -> Ints:
    """For each row, the other samples with the `count` highest values, in order."""
    parts = []
    for rows in slices(len(values), 256):
        negated = -values[rows]
        np.fill_diagonal(negated[:, rows], np.inf)
        best = np.argpartition(negated, count - 1, axis=1)[:, :count]
        parts.append(np.take_along_axis(best, np.take_along_axis(negated, best, axis=1).argsort(axis=1), axis=1))
    return np.concatenate(parts)


def _variance(filed: Any, first: Ints, second: Ints) -> float:
    """The variance of the pairs' mean product at one variant, if K is right: 2 tr(WKWK) for the form x'Wx."""
    from scipy.sparse import csr_array

    weights = csr_array((np.full(len(first), 0.5 / len(first), np.float32), (first, second)), filed.shape)
    # Standardising fixes the sum of squares, which takes the second term out.
    product = (weights + weights.T) @ filed - filed * (filed[first, second].mean() / len(filed))
    return max(2 * float(np.einsum("ij,ji->", product, product)), 0.0)
