"""Whether an LD matrix counts the statistics' alleles, in their order. Only the z-scores can tell.

Each usual convention gives signs, and is judged by the likelihood of z ~ N(0, R + t R^2 + v I), at its best t and v.
What is still wrong after that shows in one of two ways. Scattered faults show in pairs of variants (`ld_pairs`). A
haplotype whose variants are all flipped agrees within itself, but the likelihood leaps when it is flipped back.
"""

import logging
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.special import log_ndtr

from replasso_gwas.analysis.sumstats.ld_pairs import PairFit, fit_pairs
from replasso_gwas.analysis.sumstats.noise_fits import FEW_OUTLIERS, FEW_SHARE
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import InputError, file_error
from replasso_gwas.genotypes.files.ld_matrix import LdMatrix
from replasso_gwas.inputs.ld.reader import LdFile
from replasso_gwas.inputs.ld.square import SQUARED
from replasso_gwas.runtime.threads import slices
from replasso_gwas.sampler.noise import MOST_VARIANTS, ROUNDING
from replasso_gwas.solver.screening import largest
from replasso_gwas.study.sumstats.study import SummaryStudy

log = logging.getLogger(__name__)

AS_STATED, EFFECT, MINOR = "the stated allele", "the statistics' effect allele", "the minor or the major allele"
ALT = "the REF or the ALT allele"
# Gains are in twice the log likelihood.
_LEAST_GAIN = 16.0  # For a convention to overrule what was stated.
_FREQUENCY_DRIFT = 0.02  # Between a study and a panel of its ancestry, besides sampling.
_WEAK_R = 0.1  # A matrix with LD this weak is more than one block.
# Of wrong pairs, for a doubt and for a refusal. Wrong signs throughout make half the pairs wrong.
_SUSPECT_GAIN, _SURE_GAIN, _MANY_SHARE = 12.0, 25.0, 0.1
# Flipping gains a little on any rough LD. Wrong signs that matter gain this much, in all and for each variant.
_FLIPS_GAIN, _FLIPS_GAIN_EACH = 60.0, 0.7
# As shares of that: what flipping one more group costs, and the least gain for which it is tried.
_FLIP_COST, _LEAST_STEP, _MOST_FLIPS = 0.4, 0.2, 10
_NEIGHBOUR_R2 = (0.25, 0.5, 0.8)
_TELLING_Z = 2.0  # With less, a wrong sign makes no signal.
_T_GRID, _V_GRID = np.append(0, 4.0 ** np.arange(-5, 9)), ROUNDING * 2.0 ** np.arange(24)


@dataclass(frozen=True, eq=False)
class Signs:
    """`signs` is -1 for each variant whose row `counts` another allele. The `suspects` may be wrong all the same."""

    signs: Floats
    counts: str
    suspects: Ints


def settle_signs(
    file: LdFile, matrix: LdMatrix, z: Floats, restated: dict[str, Floats], frequency: Floats, study: SummaryStudy
) -> Signs:
    """Find the signs that turn a matrix to the allele of `z` and `frequency`, and stop if the z-scores contradict it.

    `restated` has z for the statistics' own EFFECT allele, and for ALT if they say which that is.
    """
    some = np.sort(largest(np.abs(z), MOST_VARIANTS))
    R, signs, name = matrix.correlations(some, some), np.ones(len(z)), AS_STATED
    model = _Likelihood(R)
    is_listed = file.variants is not None and file.variants["effect_allele"].notna().all()
    # PLINK 2's list has IDs alone, so REF is as much to be expected as the effect allele.
    expected = {AS_STATED} if is_listed else {AS_STATED, ALT}
    others = {other: (np.where(its_z * z < 0, -1.0, 1.0), 0.0) for other, its_z in restated.items()}
    if np.isfinite(frequency).any():
        error = np.sqrt(1 / (8 * matrix.n_samples) + _FREQUENCY_DRIFT**2 * (not study.is_in_sample))
        distance = np.nan_to_num(0.5 - frequency) / max(error, 0.005)
        minor, certainty = np.where(distance < 0, -1.0, 1.0), log_ndtr(np.abs(distance)) - log_ndtr(-np.abs(distance))
        is_overruled = model.overruled(minor[some] * z[some], certainty[some])
        minor[some[is_overruled]] *= -1
        others[MINOR] = minor, 2 * certainty[some[is_overruled]].sum()
    best = model.fit(z[some])[0]
    for other, (its_signs, cost) in others.items():
        if (fit := model.fit(its_signs[some] * z[some])[0] - cost - _LEAST_GAIN * (other not in expected)) > best:
            best, signs, name = fit, its_signs, other

    pairs, flipped = fit_pairs(R, signs[some] * z[some]), some[model.flipped(signs[some] * z[some])]
    disagrees = None
    if pairs.gain > _SURE_GAIN and pairs.n_wrong > max(2 * FEW_OUTLIERS + 1, _MANY_SHARE * pairs.n_pairs):
        disagrees = f"in about {pairs.n_wrong:.0f} of {pairs.n_pairs} pairs in LD, the z-scores do not follow r"
    elif len(flipped) > max(FEW_OUTLIERS, FEW_SHARE * len(some)):
        disagrees = f"the z-scores fit it far better with {len(flipped)} of {len(some):,} variants flipped"
    # In one block of close LD, the minor alleles may well all go together.
    if R.min() >= 0 and (disagrees or (name not in expected and R.min() < _WEAK_R)):
        raise file_error(file.path, SQUARED.format("none of its values is negative, as the z-scores would need"))
    if disagrees and pairs.n_unrelated > max(pairs.n_opposed, _MANY_SHARE * pairs.n_pairs):
        raise _order_error(file, matrix.select(some), z[some], pairs, study)
    if disagrees:
        raise _signs_error(file, disagrees, bool(np.isfinite(frequency).any()), study)
    if name == ALT and name in expected:
        log.info("%s counts %s, as the z-scores show", file.path, name)
    elif name != AS_STATED:
        log.warning(
            "%s counts %s, and not %s, as the z-scores show. The signs of %s of its %s variants were flipped to match.",
            file.path,
            name + " (PLINK's default)" * (name == MINOR),
            f"the alleles that {file.listed_in} gives" if is_listed else "the effect allele",
            *(f"{count:,}" for count in (min((signs < 0).sum(), (signs > 0).sum()), len(signs))),
        )
    if pairs.gain > _SUSPECT_GAIN and pairs.n_wrong > max(2 * FEW_OUTLIERS + 1, FEW_SHARE * pairs.n_pairs):
        flipped = np.union1d(flipped, some[pairs.wrong])
    return Signs(signs, name, flipped[np.abs(z[flipped]) > _TELLING_Z])


def _order_error(file: LdFile, matrix: LdMatrix, z: Floats, pairs: PairFit, study: SummaryStudy) -> InputError:
    one, other = study.catalogue.cohort.variants["variant_id"].iloc[matrix.rows[pairs.worst]]
    r2, sizes = matrix.correlations(pairs.worst[:1], pairs.worst[1:]).item() ** 2, np.abs(z[pairs.worst])
    return file_error(
        file.path,
        f"its rows seem not to be in the order of {file.listed_in or 'the statistics'}. In about {pairs.n_wrong:.0f} "
        f"of {pairs.n_pairs} pairs in LD, the z-scores do not follow r: {one} and {other} have an r-squared of "
        f"{r2:.2f}, but z-scores of {sizes[0]:.1f} and {sizes[1]:.1f}. Give --ld-variants with the matrix's variants "
        "in its order, and check that it is of this locus and ancestry.",
    )


def _signs_error(file: LdFile, disagrees: str, has_frequencies: bool, study: SummaryStudy) -> InputError:
    tried = "Counting the minor allele does not mend it"
    if not has_frequencies:
        tried = "If it counts the minor allele, the effect allele's frequency would mend that (--column eaf=NAME)"
    if "effect_allele" not in study.source["columns"]:
        tried += ". The statistics' effect allele is not known: --column effect_allele=NAME names it"
    return file_error(
        file.path,
        f"its signs disagree with the statistics: {disagrees}. So for some variants it counts another allele than "
        f"they do, as PLINK does by default, or its rows are in another order. {tried}. Give --ld-variants with "
        "the alleles that it counts: the .bim for plink --keep-allele-order, or the .pvar for plink2 ref-based.",
    )


class _Likelihood:
    """That of z ~ N(0, R + t R^2 + v I), over a grid of t and v."""

    def __init__(self, R: Floats) -> None:
        values, self._axes = np.linalg.eigh(R)
        self._R, values = R, values.clip(0)
        self._variances = (values + _T_GRID[:, None, None] * values**2 + _V_GRID[:, None]).reshape(-1, len(R))
        self._precisions, self._log_determinants = 1 / self._variances.T, np.log(self._variances).sum(axis=1)

    def fit(self, z: Floats) -> tuple[float, Floats]:
        """Twice the best log likelihood, and the eigenvalues of the covariance that gives it."""
        fits = self._fits(z @ self._axes)
        return float(fits.max()), self._variances[fits.argmax()]

    def flipped(self, z: Floats) -> Bools:
        """Mark the variants, if any, whose flipping makes z fit far better. The group that gains most is flipped, again
        and again."""
        groups, signs = _groups_in_ld(self._R), np.ones(len(z))
        start, needed = self.fit(z)[0], max(_FLIPS_GAIN, _FLIPS_GAIN_EACH * len(z))
        gains, history = [0.0], [signs]
        for _ in range(_MOST_FLIPS):
            tried = (np.where(groups[part], -signs * z, signs * z) for part in slices(len(groups), MOST_VARIANTS))
            fits = np.concatenate([self._fits(some @ self._axes).max(axis=1) for some in tried])
            if (gain := (fits.max() - start) / needed) < gains[-1] + _LEAST_STEP:
                break
            gains.append(gain)
            history.append(signs := np.where(groups[fits.argmax()], -signs, signs))
        steps = int(np.argmax(gains - _FLIP_COST * np.arange(len(gains))))
        return (history[steps] * (history[steps].sum() or 1) < 0) & (gains[steps] > 1)

    def _fits(self, along_axes: Floats) -> Floats:
        return -self._log_determinants - np.square(along_axes) @ self._precisions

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


def _groups_in_ld(R: Floats) -> Bools:
    """(groups, variants): each variant alone, with its neighbours in LD, and in its clusters by average linkage."""
    size, r2 = len(R), np.square(R)
    clusters = np.eye(2 * size - 1, size, dtype=bool)
    merges = linkage(1 - r2[np.triu_indices(size, 1)], "average")[:, :2].astype(int) if size > 1 else []
    for cluster, (one, other) in enumerate(merges, size):
        clusters[cluster] = clusters[one] | clusters[other]
    distinct = {group.tobytes(): group for some in (clusters, *(r2 > x for x in _NEIGHBOUR_R2)) for group in some}
    return np.array(list(distinct.values()))
