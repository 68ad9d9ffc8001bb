"""Harrell's C: of the pairs in which one sample has the event while the other is still at risk, the share in which the
first has the higher score. Intervals are by the infinitesimal jackknife, as in R's survival::concordance."""

import numpy as np

from replasso_gwas.analysis.prediction.quality import Z_95, Estimate, Quality, proportion
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.kernels.jit import kernel
from replasso_gwas.solver.families.cox import Cox

MEASURE = "concordance"


def concordance(cox: Cox, y: Floats, score: Floats) -> float:
    return _with_influence(cox, score)[0]


def concordance_quality(cox: Cox, y: Floats, score: Floats) -> Quality:
    value, influence = _with_influence(cox, score)
    return proportion(MEASURE, value, float(np.linalg.norm(influence)), len(y))


def concordance_gain(cox: Cox, y: Floats, null: Floats, full: Floats) -> Estimate:
    (before, old), (after, new) = _with_influence(cox, null), _with_influence(cox, full)
    return Estimate(*(after - before + np.array([0, -1, 1]) * Z_95 * np.linalg.norm(new - old)).tolist())


def _with_influence(cox: Cox, score: Floats) -> tuple[float, Floats]:
    # Rounded, as equal genotypes can give sums that differ in their last digit.
    ranks = np.unique(np.round((score - score.mean()) / (score.std() or 1), 12), return_inverse=True)[1]
    cases = cox.cases
    # A sample is compared with the events from its `first` time until before its `end`, so not with its own ties.
    own, end = cox.last[cases] - 1, cox.last - cox.y.astype(np.int64)
    as_other = _earlier(own, ranks[cases], end, ranks) - _earlier(own, ranks[cases], cox.first, ranks)
    as_case = _earlier(cox.first, ranks, own + 1, ranks[cases]) - _earlier(end, ranks, own + 1, ranks[cases])
    if not (total := as_other[0].sum()):
        return np.nan, np.zeros(len(score))
    somers = as_other[1].sum() / total
    influence = as_other[1] - somers * as_other[0]
    influence[cases] -= as_case[1] + somers * as_case[0]
    return float(1 + somers) / 2, influence / total / 2


def _earlier(times: Ints, ranks: Ints, limits: Ints, own_ranks: Ints) -> Floats:
    """(2, limits): how many `times` are before each limit, and by how many the higher ranks outnumber the lower."""
    order, asked = np.argsort(times), np.argsort(limits)
    counts, higher = np.searchsorted(times[order], limits), np.zeros(len(limits), np.int64)
    tree = np.zeros(max(ranks.max(initial=0), own_ranks.max(initial=0)) + 2, np.int64)
    _count_higher(ranks[order], asked, counts, own_ranks, tree, higher)
    return np.array([counts, higher], float)


@kernel("const int64[:]; const int64[:]; const int64[:]; const int64[:]; int64[:]; int64[:]")
def _count_higher(ranks: Ints, asked: Ints, counts: Ints, own_ranks: Ints, tree: Ints, out: Ints) -> None:
    """Compare each of `own_ranks` with the first `counts` of `ranks`, which a Fenwick `tree` holds by then."""
    added = 0
    for number in asked:
        while added < counts[number]:
            node, added = ranks[added] + 1, added + 1
            while node < len(tree):
                tree[node] += 1
                node += node & -node
        out[number] = added
        for above in range(2):
            node = own_ranks[number] + above
            while node > 0:
                out[number] -= tree[node]
                node -= node & -node
