"""Hand loci to the sampler, each with its variants in order of position, whatever their order in the files."""

from collections.abc import Callable
from typing import Any

import numpy as np

from replasso_gwas.analysis.finemapping.associations import Associations
from replasso_gwas.analysis.finemapping.loci import LIKELY, Locus
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.runtime.pool import Output, share_out
from replasso_gwas.runtime.progress import progress
from replasso_gwas.runtime.threads import parallel_map
from replasso_gwas.sampler.chains import LocusModel
from replasso_gwas.sampler.noise import Noise, Statistics, whitened_model
from replasso_gwas.sampler.posterior import Posterior, among_all, checked_model, find_signals, sample_posterior
from replasso_gwas.sampler.weights import Weights
from replasso_gwas.settings.analysis import SignalSettings


def sample_each(loci: list[Locus], sample: Callable[[Locus], Output]) -> list[Output]:
    outcomes: list[Output] = []
    if len(loci) > 1:
        # This loads the kernels, so that each process need not.
        find_signals([9.0], [[1.0]])
    with progress("Sampling signals", len(loci), "loci") as report:

        def receive(_: Locus, outcome: Output) -> None:
            outcomes.append(outcome)
            report(len(outcomes))

        share_out(sample, loci, receive, otherwise=parallel_map, costs=[len(locus.columns) for locus in loci])
    return outcomes


def sample_locus(
    associations: Associations,
    columns: Ints,
    z: Floats,
    R: Any,
    settings: SignalSettings,
    seed: int,
    weights: Weights,
    log_prior: Floats | float = 0.0,
) -> Posterior:
    """Sample a locus's posterior. The arrays, the `Correlations` R and the result all follow `columns`."""
    model = _model(associations, columns, z, R, settings, log_prior).weigh(weights)
    return _sample(associations, columns, model, settings, seed)


def sample_with_noise(
    associations: Associations,
    columns: Ints,
    statistics: Statistics,
    noise: Noise,
    settings: SignalSettings,
    seed: int,
    weights: Weights,
    log_prior: Floats | float = 0.0,
) -> Posterior:
    """As `sample_locus`, for z-scores that stray from their R."""
    if noise.is_plain:
        z = statistics.z / np.sqrt(noise.terms.s)
        return sample_locus(associations, columns, z, statistics.R, settings, seed, weights, log_prior)
    plain = _model(associations, columns, statistics.z, statistics.R, settings, log_prior)
    model, some = whitened_model(plain, weights, statistics, noise)
    return among_all(_sample(associations, columns[some], model, settings, seed), some, len(columns))


def _model(
    associations: Associations, columns: Ints, z: Floats, R: Any, settings: SignalSettings, log_prior: Floats | float
) -> LocusModel:
    # A piece of a run has the prior odds of a whole window, or each cut would invite more signals.
    top, flank = associations.places[associations.strongest(columns)], round(1000 * settings.locus_kb)
    share = min(len(columns) / len(associations.axis.between(top - flank, top + flank)), 1.0)
    return checked_model(z, R, settings.max_signals, np.zeros(len(z)) + log_prior + np.log(share))


def _sample(
    associations: Associations, columns: Ints, model: LocusModel, settings: SignalSettings, seed: int
) -> Posterior:
    if associations.is_whitened:
        model.use_ld(associations.ld(columns))
    order = np.argsort(associations.places[columns], kind="stable")
    model = model.reordered(order)
    groups, first = associations.groups[columns[order]].tolist(), associations.variants["pos"].iloc[columns[order[0]]]
    posterior = sample_posterior(model, groups, min(settings.min_probability, LIKELY), [seed, 2, int(first)])
    return among_all(posterior, order, len(order))
