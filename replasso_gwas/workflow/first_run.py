"""The first run on a machine compiles its kernels. Side by side, that takes a fraction of the time."""

import logging

from replasso_gwas.genotypes import kernels
from replasso_gwas.runtime.pool import process_count, share_out
from replasso_gwas.sampler import gibbs
from replasso_gwas.settings.settings import Settings

log = logging.getLogger(__name__)

_PER_COMPILER = 150 * 2**20
# The slowest come first. Any other is compiled when it is first called.
_OF_SIGNALS = (gibbs.run_chain, gibbs.condition)
_OF_HARD_CALLS = (
    *(kernels.products, kernels.rough_products, kernels.lay_out, kernels.lay_out_integers),
    *(kernels.count_codes, kernels.quantise, kernels.decode),
)


def compile_kernels(settings: Settings) -> None:
    wanted = _OF_SIGNALS * (not settings.signals.no_signals) + _OF_HARD_CALLS * (not settings.genotypes.is_imputed)
    missing = [kernel for kernel in wanted if kernel.awaits_caching()]
    if process_count(len(missing), _PER_COMPILER) > 1:
        log.info("Compiling for this machine, which takes up to half a minute. Later runs skip it.")
        share_out(lambda kernel: kernel.load(), missing, lambda *_: None, memory=_PER_COMPILER)
    elif len(missing) > len(_OF_SIGNALS):
        log.info("Each step is first compiled for this machine, in about half a minute in all. Later runs skip it.")
