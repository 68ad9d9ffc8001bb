"""Select SNPs by RepLasso (Wauthier and Donnelly, 2014) inside IRLS logistic regression, then fine-map them.

The names in `__all__` and the module `replasso_gwas.estimators` are the public API. All else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from replasso_gwas.errors import InputError, RunError
from replasso_gwas.version import __version__

if TYPE_CHECKING:
    from replasso_gwas.analysis.results import Results
    from replasso_gwas.api import coloc, load_results, run
    from replasso_gwas.sampler.credible_sets import Signal
    from replasso_gwas.sampler.posterior import Posterior, find_signals
    from replasso_gwas.solver.array_api import RepLassoPath, Solution, omega, replasso_path
    from replasso_gwas.solver.preprocess import (
        Preprocessed,
        adaptive_scaling,
        correlation_sifting,
        supervised_components,
        whitening,
    )

__all__ = [
    "InputError",
    "Posterior",
    "Preprocessed",
    "RepLassoPath",
    "Results",
    "RunError",
    "Signal",
    "Solution",
    "__version__",
    "adaptive_scaling",
    "coloc",
    "correlation_sifting",
    "find_signals",
    "load_results",
    "omega",
    "replasso_path",
    "run",
    "supervised_components",
    "whitening",
]


def __getattr__(name: str) -> Any:
    """Imports on first use, so that the command line starts without numpy."""
    if name in __all__:
        for module in ("solver.preprocess", "solver.array_api", "sampler.posterior", "api"):
            if name in vars(found := import_module(f"{__name__}.{module}")):
                return vars(found)[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
