"""The first run on a machine compiles its kernels. Side by side, that takes a fraction of the time."""

import logging

from replasso_gwas.analysis.association import likelihood_ratio
from replasso_gwas.genotypes.kernels import dosages as dosage_kernels
from replasso_gwas.genotypes.kernels import packed as kernels
from replasso_gwas.genotypes.kernels.jit import Kernel
from replasso_gwas.genotypes.kernels.tiles import word_for
from replasso_gwas.runtime.pool import process_count, share_out
from replasso_gwas.sampler import gibbs
from replasso_gwas.settings.settings import Settings

log = logging.getLogger(__name__)

_PER_COMPILER = 150 * 2**20


def compile_kernels(settings: Settings) -> None:
    wanted = _wanted(settings)
    missing = [group for group in wanted if any(kernel.awaits_caching() for kernel in group)]
    if process_count(len(missing), _PER_COMPILER) > 1:
        log.info("Compiling for this machine, which takes about ten seconds. Later runs skip it.")
        share_out(_load, missing, lambda *_: None, memory=_PER_COMPILER)
    elif 2 * len(missing) > len(wanted):  # A few may be missing only because no run has needed them.
        log.info("Each step is first compiled for this machine, in about 15 seconds in all. Later runs skip it.")


def _wanted(settings: Settings) -> list[tuple[Kernel, ...]]:
    """List the kernels to compile ahead, slowest first, and grouped if they share helpers."""
    groups: list[tuple[Kernel, ...]] = []
    if not settings.signals.no_signals:
        groups.append((gibbs.run_chain, gibbs.condition))
    if not settings.statistics.sumstats and settings.trait.family != "linear" and not settings.trait.event_name:
        groups.append((likelihood_ratio.derivatives,))
    if settings.statistics.ld_matrix:
        return groups
    if settings.genotypes.is_imputed:
        others = [dosage_kernels.add_products, dosage_kernels.add_multiples, dosage_kernels.decode]
    else:
        groups.append((kernels.products, kernels.rough_products))
        others = [kernels.combine if word_for(integers=False).planes == 1 else kernels.combine_pairs]
        others += [kernels.quantise, kernels.count_codes, kernels.lay_out, kernels.lay_out_integers, kernels.decode]
    return groups + [(kernel,) for kernel in others]


def _load(group: tuple[Kernel, ...]) -> None:
    for kernel in group:
        kernel.load()
