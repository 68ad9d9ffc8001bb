"""Fill a variant's missing calls from LD: by its regression on the neighbours that it is most correlated with.

The regression is fitted among the samples that are called at all of them. A sample that also lacks some neighbours
takes the regression on the others. No trait plays any part.
"""

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.kernels.dosages import STEPS_PER_ALLELE
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.genotypes.views.filled import Fill
from replasso_gwas.genotypes.views.window import WindowGenotypes
from replasso_gwas.runtime.threads import slices

_NEIGHBOURS = 12  # Predictors of one variant. Only the best proxies could pass for a signal by patching its gaps.
_REACH = 500  # In variants on each side, among which the neighbours are sought.
CHANCE_CHI2 = 15.0  # n times the r-squared of two independent variants passes this once in 10,000 times.
_FITTED_SAMPLES = 4096  # Enough for a dozen slopes. They are spread evenly over the files' order.
_SAMPLES_PER_SLOPE = 10  # The fewest that must be called at all the predictors.
_RIDGE = 1e-7  # In squared alleles. It shares a slope among copies, and is too small to move a call.
_VALUES_AT_ONCE = 2**19  # Genotypes decoded together: 4 MB.


def fill_from_ld(matrix: StoredMatrix, stretch: Ints, targets: Ints, room: int) -> dict[int, Fill]:
    """Return the `targets`' fills, keyed by their rows in the files. A variant in no LD keeps its mean.

    `stretch` has the columns of some part of a chromosome, in order of position. The `targets` are among them.
    """
    fills, ranks = {}, np.flatnonzero(np.isin(stretch, targets))
    for group in np.split(ranks, 1 + np.flatnonzero(np.diff(ranks // _REACH))) if len(ranks) else []:
        columns = np.sort(stretch[max(group[0] - _REACH, 0) : group[-1] + _REACH + 1])
        genotypes = WindowGenotypes(matrix.select(columns), room)
        places = np.searchsorted(columns, np.sort(stretch[group]))
        for part in slices(len(places), 4 + _VALUES_AT_ONCE // matrix.n_samples // 4 * 4):
            products = genotypes.products(Vectors(genotypes.decode(places[part])), rough=True)
            for place, chi2 in zip(places[part], np.square(products.T) / matrix.n_samples, strict=True):
                chi2[place] = 0.0
                # Twice as many as are needed, since those that share the variant's gaps are of no use.
                closest = np.argsort(-chi2, kind="stable")[: 2 * _NEIGHBOURS]
                if fill := _fill(genotypes, place, closest[chi2[closest] > CHANCE_CHI2]):
                    fills[int(matrix.rows[columns[place]])] = fill
    return fills


def _fill(genotypes: WindowGenotypes, target: int, neighbours: Ints) -> Fill | None:
    """Predict the target's missing calls from its `neighbours`, which come in order of their LD with it."""
    n = genotypes.matrix.n_samples
    own = genotypes.calls(np.array([target]), np.arange(n))[0]
    gaps, called = np.flatnonzero(np.isnan(own)), np.flatnonzero(~np.isnan(own))
    if not (len(gaps) and len(neighbours)):
        return None

    def calls(variants: Ints, samples: Ints) -> Floats:
        return genotypes.calls(np.sort(variants), samples)[variants.argsort().argsort()]

    at_gaps = calls(neighbours, gaps)
    if not len(useful := np.flatnonzero(np.isnan(at_gaps).mean(axis=1) <= 0.5)[:_NEIGHBOURS]):
        return None
    fitted = called[:: -(-len(called) // _FITTED_SAMPLES)]
    known = calls(neighbours[useful], fitted)
    is_complete = np.logical_and.accumulate(~np.isnan(known))
    count = int((is_complete.sum(axis=1) >= _SAMPLES_PER_SLOPE * np.arange(1, len(known) + 1)).sum())
    if not count:
        return None
    complete = np.vstack([own[fitted], known[:count]]).compress(is_complete[count - 1], axis=1)
    predicted = _expected(complete, at_gaps[useful[:count]]).clip(0, 2)
    # On the grid of dosages, a variant with an exact copy is filled with just its calls.
    predicted = np.rint(predicted * STEPS_PER_ALLELE) / STEPS_PER_ALLELE
    mean, sd = own[called].mean(), own[called].std() * np.sqrt(len(called) / n)
    return Fill(gaps.astype(np.int32), (predicted - mean) / sd)


def _expected(complete: Floats, predictors: Floats) -> Floats:
    """Regress the first row of `complete` on the rest, and predict it at each column of `predictors`, less NaNs."""
    means, size = complete.mean(axis=1), len(predictors)
    centred = complete - means[:, None]
    covariance, is_called = centred @ centred.T / centred.shape[1], ~np.isnan(predictors)
    _, firsts, patterns = np.unique(2 ** np.arange(size) @ is_called, return_index=True, return_inverse=True)
    used = is_called[:, firsts].T
    systems = covariance[1:, 1:] * used[:, :, None] * used[:, None, :] + _RIDGE * np.eye(size)
    slopes = np.linalg.solve(systems, (covariance[0, 1:] * used)[:, :, None])[:, :, 0]
    deviations = np.where(is_called, predictors - means[1:, None], 0)
    return np.asarray(means[0] + (slopes[patterns].T * deviations).sum(axis=0))
