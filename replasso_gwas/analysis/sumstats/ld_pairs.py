"""How many pairs of variants in LD have z-scores that do not follow their r.

The variants are joined into a tree by their closest LD. Each pair's z-scores are normal with the correlation r if the
matrix is right, -r if it counts another allele for one of them, and 0 if a row is another variant's. Their variance is
one of several, as some are associated. The shares of these kinds are fitted by EM. Variants with no association tell
as much as any, and a panel's chance LD, which spoils a whole matrix's likelihood, hardly touches its closest pairs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from replasso_gwas.arrays import Floats, Ints

_LEAST_R2 = 0.1
_SHARED = 0.95  # Of r, as even copies' z-scores differ after imputation or meta-analysis.
_VARIANCES = 4.0 ** np.arange(9)
_ROUNDS = 60


@dataclass(frozen=True, eq=False)
class PairFit:
    """`n_opposed` and `n_unrelated` are the expected numbers of `n_pairs` with -r and with 0, and `gain` is twice the
    log likelihood that these two kinds add. `wrong` are the variants of the pairs that are probably of those, and
    `worst` is the pair that is likeliest to be unrelated."""

    n_pairs: int
    n_opposed: float
    n_unrelated: float
    gain: float
    wrong: Ints
    worst: Ints

    @property
    def n_wrong(self) -> float:
        return self.n_opposed + self.n_unrelated


def fit_pairs(R: Floats, z: Floats) -> PairFit:
    r2 = np.square(R)
    tree = minimum_spanning_tree(np.triu((2 - r2) * (r2 > _LEAST_R2), 1)).tocoo()
    if not tree.nnz:
        return PairFit(0, 0.0, 0.0, 0.0, np.zeros(0, np.int64), np.zeros(2, np.int64))
    one, other = z[tree.row], z[tree.col]
    r = np.outer([_SHARED, -_SHARED, 0], R[tree.row, tree.col])
    distances = (one**2 - 2 * r * one * other + other**2) / (1 - r**2)
    logs = -distances[..., None] / (2 * _VARIANCES) - np.log(_VARIANCES * np.sqrt(1 - r**2)[..., None])
    densities = np.exp((logs - logs.max(axis=(0, 2), keepdims=True)).clip(-300))
    (sound, _), (mixed, chances) = _fit_shares(densities[:1]), _fit_shares(densities)
    pairs, worst = np.column_stack([tree.row, tree.col]), (distances[:2].min(axis=0) - distances[2]).argmax()
    wrong = np.unique(pairs[chances[0] < 0.5])
    return PairFit(tree.nnz, chances[1].sum(), chances[2].sum(), mixed - sound, wrong, pairs[worst])


def _fit_shares(densities: Floats) -> tuple[float, Floats]:
    """From densities (kinds, pairs, variances), return twice the log likelihood and each pair's chances of a kind."""
    kinds, variances = np.ones(len(densities)), np.ones(len(_VARIANCES))
    for _ in range(_ROUNDS):
        joint = densities * kinds[:, None, None] * variances
        totals = joint.sum(axis=(0, 2), keepdims=True)
        joint /= totals
        kinds, variances = joint.sum(axis=2).mean(axis=1), joint.sum(axis=0).mean(axis=0)
    return 2 * float(np.log(totals).sum()), joint.sum(axis=2)
