"""How many causal variants a locus has, which they are, and how sure that is."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.sampler.bayes_factors import log_bayes_factors
from replasso_gwas.sampler.chains import NEVER, Draws, LocusModel, run_chains
from replasso_gwas.sampler.correlations import Correlations, DenseCorrelations, is_semidefinite
from replasso_gwas.sampler.credible_sets import Signal, renumbered, summarise
from replasso_gwas.sampler.gibbs import EMPTY
from replasso_gwas.sampler.noise import Statistics, fit_noise, whitened_model
from replasso_gwas.sampler.starts import choose_sampled, find_starts
from replasso_gwas.sampler.weights import prior_weights
from replasso_gwas.solver.array_api import Groups, group_codes

_FIRST_SWEEPS = 16  # For each chain, and doubled until the errors below are met. Most loci need no more.
_MOST_SWEEPS = 1024  # Chains that still differ then are in separate modes.
_PAIR_MOVES = 2  # In each sweep. One costs as much as many single moves.
_PIP_ERROR = 0.02  # The Monte Carlo standard error of any PIP at which sampling stops,
_PROBABILITY_ERROR = 0.025  # and that of any signal's probability.
_DISAGREEMENT = 0.3  # The gap between two chains' PIPs that is a disagreement, if it lasts to the end.
_FULL = 0.8  # A locus is full if this share of the draws has `max_signals` causal variants.


@dataclass(frozen=True, eq=False)
class Posterior:
    """The fine-mapping of one locus.

    `pip` is each variant's probability of being causal, and `signals` has the credible sets, strongest lead first.
    `log_bf` (signals, m) is like SuSiE's `lbf_variable`. It has each variant's natural log Bayes factor as that
    signal's causal variant, against no effect, given the other signals' leads and without any prior weight.

    Check three flags. If `chains_agree` is false, sampling did not converge and the probabilities cannot be trusted.
    If `is_full`, there may be more signals than `max_signals` allowed. If `was_mended`, R had negative eigenvalues
    and was treated as inexact. `outliers` then lists any variants whose z-scores contradicted it and were ignored.
    """

    pip: Floats
    signals: tuple[Signal, ...]
    chains_agree: bool
    is_full: bool
    was_mended: bool = False
    outliers: tuple[int, ...] = ()
    log_bf: Floats = field(default_factory=lambda: np.zeros((0, 0)))


def find_signals(
    z: ArrayLike,
    R: ArrayLike | Correlations,
    groups: Groups = None,
    *,
    log_prior: ArrayLike | None = None,
    max_r2: ArrayLike = 1.0,
    max_signals: int = 10,
    min_probability: float = 0.8,
    seed: int | Sequence[int] = 0,
    weights: ArrayLike | None = None,
) -> Posterior:
    """Fine-map one locus from its z-scores and LD, as susie_rss does, and return its PIPs and credible sets.

    z (m,) holds the z-scores in order of position. R (m, m) holds the variants' correlations (r, not r-squared), in
    the same people and for the same alleles. For a reference panel, use `run(sumstats=...)`, which allows for its size.

    - `max_signals` is the most causal variants, like SuSiE's L. Signals are reported from `min_probability` up.
    - `weights` say which variants are the likelier to be causal, as --priors does: on any scale, with NaN for none.
      They leave the expected number of causal variants as it is.
    - `log_prior` is added to each variant's log prior odds, and so does change that number.
    - `max_r2` is for an inexact R. A variant cannot be causal if the other causal ones explain more than this share
      of its variance. Give one number, or one for each variant.
    - `groups`, as in `replasso_path`, affect only where one of the sampler's chains starts.

    The model is z ~ N(R e, R), where the effect e is zero except at causal variants. A set of k causal variants has a
    prior weight of k! (2 / 3m)^k. A causal e is normal, with a variance drawn evenly from 16, 64, 256, 1024 and, in a
    stronger locus, higher powers of 4.

    Slightly negative eigenvalues of R, as from rounding or missing calls, are set to zero. The misfit of z to R is then
    estimated and allowed for, `max_r2` is at most 0.9, and the result says `was_mended`. An eigenvalue below -0.5
    raises ValueError.
    """
    locus = checked_model(z, R, max_signals, log_prior, max_r2)
    prior = prior_weights(weights, len(locus.z), max_signals)
    if isinstance(R, Correlations) or is_semidefinite(np.asarray(R, np.float64)):
        return sample_posterior(locus.weigh(prior), groups, min_probability, seed)
    statistics = Statistics(locus.z, locus.rows.source, np.zeros(len(locus.z)), is_rough=True)
    noise = fit_noise(statistics, max_signals)
    mended, some = whitened_model(locus, prior, statistics, noise)
    codes = group_codes(groups, len(locus.z))[0][some]
    posterior = sample_posterior(mended, codes.tolist(), min_probability, seed)
    posterior = among_all(posterior, some, len(locus.z))
    return replace(posterior, was_mended=True, outliers=tuple(noise.outliers.tolist()))


def among_all(posterior: Posterior, variants: Ints, n_variants: int) -> Posterior:
    """A posterior over some `variants`, in the numbers that they have among all. The others are not causal."""
    pip, log_bf = np.zeros(n_variants), np.zeros((len(posterior.signals), n_variants))
    pip[variants], log_bf[:, variants] = posterior.pip, posterior.log_bf
    signals = tuple(renumbered(signal, variants) for signal in posterior.signals)
    return replace(posterior, pip=pip, signals=signals, log_bf=log_bf)


def sample_posterior(whole: LocusModel, groups: Groups, min_probability: float, seed: int | Sequence[int]) -> Posterior:
    rng = np.random.default_rng(seed)
    starts, pool, best = find_starts(whole, group_codes(groups, len(whole.z))[0], rng)
    sampled, pip = choose_sampled(whole, np.concatenate([best[None], starts]), pool)
    locus, pool = whole.restricted(sampled), replace(pool, variants=np.searchsorted(sampled, pool.variants))
    starts[:, 0] = np.where(starts[:, 0] == EMPTY, EMPTY, np.searchsorted(sampled, starts[:, 0]))
    draws = run_chains(locus, starts, _FIRST_SWEEPS, pool, _PAIR_MOVES, rng)

    def doubled(draws: Draws) -> Draws:
        return draws.followed_by(run_chains(locus, draws.states[:, -1], draws.n_sweeps, pool, _PAIR_MOVES, rng))

    def signals_of(draws: Draws) -> list[Signal]:
        return summarise(locus, np.concatenate(list(draws.states)), min_probability)

    while draws.n_sweeps < _MOST_SWEEPS and _monte_carlo_error(draws) > _PIP_ERROR:
        draws = doubled(draws)
    signals = signals_of(draws)
    # A signal's probability is a share of the draws, which takes more of them unless it is nearly 1.
    variance = max((signal.probability * (1 - signal.probability) for signal in signals), default=0.0)
    if draws.n_sweeps < (needed := variance / _PROBABILITY_ERROR**2 / len(starts)):
        while draws.n_sweeps < needed:
            draws = doubled(draws)
        signals = signals_of(draws)

    reported = tuple(renumbered(signal, sampled) for signal in sorted(signals, key=lambda s: -abs(locus.z[s.lead])))
    pip[sampled] = draws.pips.mean(axis=0).clip(max=1.0)
    return Posterior(
        pip=pip,
        signals=reported,
        chains_agree=bool(np.ptp(draws.pips, axis=0).max() <= _DISAGREEMENT),
        is_full=bool(locus.max_signals <= len(pip) and (draws.states[:, :, 0] != EMPTY).all(axis=2).mean() >= _FULL),
        log_bf=log_bayes_factors(whole, reported),
    )


def _monte_carlo_error(draws: Draws) -> float:
    return float(draws.pips.std(axis=0, ddof=1).max() / np.sqrt(len(draws.pips)))


def checked_model(
    z: ArrayLike,
    R: ArrayLike | Correlations,
    max_signals: int,
    log_prior: ArrayLike | None = None,
    max_r2: ArrayLike = 1.0,
) -> LocusModel:
    scores = np.array(z, np.float64)
    prior = np.zeros_like(scores) if log_prior is None else np.array(log_prior, np.float64)
    if scores.ndim != 1 or not len(scores) or not np.isfinite(scores).all():
        raise ValueError("z must be a vector of finite z-scores")
    if prior.shape != scores.shape or not (prior < np.inf).all():
        raise ValueError("log_prior needs a number, or -inf, for each z-score")
    floors = 1 - np.asarray(max_r2, np.float64)
    if floors.shape not in ((), scores.shape) or not ((floors >= 0) & (floors < 1)).all():
        raise ValueError("max_r2 must be above 0 and at most 1, as one number or one for each z-score")
    if max_signals < 1:
        raise ValueError("max_signals must be at least 1")
    if not isinstance(R, Correlations):
        matrix = np.asarray(R, np.float64)
        if matrix.shape != 2 * scores.shape or not np.allclose(np.diag(matrix), 1) or not np.allclose(matrix, matrix.T):
            raise ValueError(f"R must be a {len(scores)} x {len(scores)} correlation matrix, with no missing values")
        R = DenseCorrelations(matrix)
    return LocusModel(scores, R, prior.clip(NEVER), floors + np.zeros_like(scores), max_signals)
