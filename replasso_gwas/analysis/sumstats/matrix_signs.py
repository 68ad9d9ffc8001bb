"""Which allele an LD matrix counts. Its eigenvalues are the same for any, so only the z-scores can tell.

Each usual convention gives signs, and is judged by the likelihood of z ~ N(0, R + t R^2 + v I), at its best t and v.
"""

import logging

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree
from scipy.special import log_ndtr

from replasso_gwas.analysis.sumstats.noise_fits import FEW_OUTLIERS, FEW_SHARE
from replasso_gwas.arrays import Bools, Floats
from replasso_gwas.errors import file_error
from replasso_gwas.genotypes.files.ld_matrix import LdMatrix
from replasso_gwas.inputs.ld.reader import LdFile
from replasso_gwas.inputs.ld.square import SQUARED
from replasso_gwas.sampler.noise import MOST_VARIANTS, ROUNDING
from replasso_gwas.solver.screening import largest
from replasso_gwas.study.sumstats.study import SummaryStudy

log = logging.getLogger(__name__)

AS_STATED, EFFECT, MINOR = "the stated allele", "the statistics' effect allele", "the minor or the major allele"
_LEAST_GAIN = 16.0  # In twice the log likelihood, for a convention to overrule what was stated.
_FREQUENCY_DRIFT = 0.02  # Between a study and a panel of its ancestry, besides sampling.
_WEAK_R = 0.1  # A matrix with LD this weak is more than one block.
_TELLING_R2, _TELLING_Z = 0.2, 2.0  # With less, a pair says little of its signs.
_MANY_OPPOSED, _MANY_SHARE = 4, 0.15  # Wrong signs throughout make half the pairs opposed.
_T_GRID, _V_GRID = np.append(0, 4.0 ** np.arange(-5, 9)), ROUNDING * 2.0 ** np.arange(24)


def settle_signs(
    file: LdFile, matrix: LdMatrix, z: Floats, given_z: Floats, frequency: Floats, study: SummaryStudy
) -> tuple[Floats, str]:
    """-1 for each variant whose row counts another allele than `z` and `frequency`, and the convention's name.

    `given_z` is for the statistics' own effect allele.
    """
    some = np.sort(largest(np.abs(z), MOST_VARIANTS))
    R, signs, name = matrix.correlations(some, some), np.ones(len(z)), AS_STATED
    model = _Likelihood(R)
    others = {EFFECT: (np.where(given_z * z < 0, -1.0, 1.0), 0.0)}
    if np.isfinite(frequency).any():
        error = np.sqrt(1 / (8 * matrix.n_samples) + _FREQUENCY_DRIFT**2 * (not study.is_in_sample))
        distance = np.nan_to_num(0.5 - frequency) / max(error, 0.005)
        minor, certainty = np.where(distance < 0, -1.0, 1.0), log_ndtr(np.abs(distance)) - log_ndtr(-np.abs(distance))
        is_overruled = model.overruled(minor[some] * z[some], certainty[some])
        minor[some[is_overruled]] *= -1
        others[MINOR] = minor, 2 * certainty[some[is_overruled]].sum()
    best = model.fit(z[some])[0] + _LEAST_GAIN
    for other, (its_signs, cost) in others.items():
        if (fit := model.fit(its_signs[some] * z[some])[0] - cost) > best:
            best, signs, name = fit, its_signs, other

    disagrees = _contradictions(R, signs[some] * z[some], model)
    # In one block of close LD, the minor alleles may well all go together.
    if R.min() >= 0 and (disagrees or (name != AS_STATED and R.min() < _WEAK_R)):
        raise file_error(file.path, SQUARED.format("none of its values is negative, as the z-scores would need"))
    if disagrees:
        tried = "Counting the minor allele does not mend it"
        if not np.isfinite(frequency).any():
            tried = "If it counts the minor allele, the effect allele's frequency would mend that (--column eaf=NAME)"
        if "effect_allele" not in study.source["columns"]:
            tried += ". The statistics' effect allele is not known: --column effect_allele=NAME names it"
        raise file_error(
            file.path,
            f"its signs disagree with the statistics: {disagrees}. So for some variants it counts another allele than "
            f"they do, as PLINK does by default, or its rows are in another order. {tried}. Give --ld-variants with "
            "the alleles that it counts, or write it again with plink --keep-allele-order or plink2 ref-based.",
        )
    if name != AS_STATED:
        is_listed = file.variants is not None and file.variants["effect_allele"].notna().any()
        log.warning(
            "%s counts %s, and not %s, as the z-scores show. The signs of %s of its %s variants were flipped to match.",
            file.path,
            name + " (PLINK's default)" * (name == MINOR),
            f"the alleles that {file.listed_in} gives" if is_listed else "the effect allele",
            *(f"{count:,}" for count in (min((signs < 0).sum(), (signs > 0).sum()), len(signs))),
        )
    return signs, name


class _Likelihood:
    def __init__(self, R: Floats) -> None:
        values, self._axes = np.linalg.eigh(R)
        self._values = values.clip(0)

    def fit(self, z: Floats) -> tuple[float, Floats]:
        """Twice the best log likelihood, and the eigenvalues of the covariance that gives it."""
        variances = self._values + _T_GRID[:, None, None] * self._values**2 + _V_GRID[:, None]
        variances = variances.reshape(-1, len(z))
        fits = -(np.log(variances) + np.square(z @ self._axes) / variances).sum(axis=1)
        return float(fits.max()), variances[fits.argmax()]

    def overruled(self, z: Floats, certainty: Floats) -> Bools:
        """Near a frequency of one half, the panel's minor allele may be the other. `certainty` is the log odds that
        it is not. From the surest down, each z is weighed against what those before it predict."""
        order, signs = np.argsort(-certainty, kind="stable"), np.ones(len(z))
        # The first round's v is inflated by the wrong signs that it mends.
        for _ in range(2):
            axes = self._axes[order]
            factor, whitened = np.linalg.cholesky(axes * self.fit(signs * z)[1] @ axes.T), np.zeros(len(z))
            for step, variant in enumerate(order.tolist()):
                mean, spread = factor[step, :step] @ whitened[:step], factor[step, step]
                is_sure = certainty[variant] > _LEAST_GAIN / 2
                signs[variant] = 1 if is_sure or 2 * mean * z[variant] / spread**2 + certainty[variant] >= 0 else -1
                whitened[step] = (signs[variant] * z[variant] - mean) / spread
        return signs < 0


def _contradictions(R: Floats, z: Floats, model: _Likelihood) -> str | None:
    """Joins the associated variants by their closest LD. Two signals may oppose each other across a pair or two, so
    the signs are wrong only if many pairs are opposed, or if z fits far better with several of those mended."""
    if len(some := np.flatnonzero(np.abs(z) > _TELLING_Z)) < 2:
        return None
    r2 = np.square(R[np.ix_(some, some)])
    forest, trees = minimum_spanning_tree(np.triu((2 - r2) * (r2 > _TELLING_R2), 1)), []
    for root in np.unique(connected_components(forest, directed=False)[1], return_index=True)[1]:
        order, parents = breadth_first_order(forest, root, directed=False)
        trees.append((some[root], list(zip(some[order[1:]], some[parents[order[1:]]], strict=True))))
    opposed = {child for _, pairs in trees for child, parent in pairs if R[child, parent] * z[child] * z[parent] < 0}

    def mending(children: set[int]) -> Floats:
        signs = np.ones(len(z))
        for root, pairs in trees:
            for child, parent in pairs:
                signs[child] = -signs[parent] if child in children else signs[parent]
            members = [root, *(child for child, _ in pairs)]
            signs[members] *= 1 if signs[members].sum() >= 0 else -1
        return signs

    if len(opposed) <= max(_MANY_OPPOSED, _MANY_SHARE * forest.nnz):
        best = model.fit(mending(opposed) * z)[0]
        needed = {child for child in opposed if model.fit(mending(opposed - {child}) * z)[0] < best - _LEAST_GAIN}
        signs = mending(needed)
        is_wide = len(needed) > 1 and (signs < 0).sum() > max(FEW_OUTLIERS, FEW_SHARE * forest.nnz)
        if not is_wide or model.fit(signs * z)[0] < model.fit(z)[0] + 2 * _LEAST_GAIN:
            return None
    return f"in {len(opposed)} of {forest.nnz} pairs of associated variants in LD, the z-scores' signs are against r's"
