"""The settings that say what is computed."""

from dataclasses import dataclass
from pathlib import Path

from replasso_gwas.settings.options import section

DEFAULT_THETA = 20.0
DEFAULT_P_ENTER = 5e-8

_model = section("Penalty")
_choice = section("Which model is reported (give one of the first four)")
_signal = section("Signals")
_extra = section("Further analyses")


@dataclass(frozen=True)
class PenaltySettings:
    theta: float | None = _model(
        None,
        "Each pick adds theta / (gene size - 1) to the penalty weights of the rest of its gene. 0 is the lasso. "
        "Default: 20.",
        float,
        low=0,
        high=1e12,
    )
    theta_step: float | None = _model(
        None, "Add this much instead, whatever the gene's size. We advise 0.25.", float, low=0, high=1e12
    )
    theta_file: Path | None = _model(None, "Table of gene and theta. Genes not in it get --theta.", Path)
    method: str = _model("replasso", "With replars, no variant ever leaves the model.", choices=("replasso", "replars"))
    scale: str = _model(
        "marginal",
        "With adjusted, each variant is scaled by its spread after the covariates.",
        choices=("marginal", "adjusted"),
    )


@dataclass(frozen=True)
class ChoiceSettings:
    p_enter: float | None = _choice(
        None,
        "Stop where a null variant enters with about this probability. The default, at 5e-8.",
        float,
        low=1e-300,
        high=0.99,
    )
    n_snps: int | None = _choice(None, "The least-shrunk model before it first exceeds this many variants.", int, low=1)
    lambda_: float | None = _choice(None, "The model at this lambda.", float, above=0, high=1e100)
    cv: int | None = _choice(None, "The model with the best held-out deviance over this many folds.", int, low=2)
    cv_rule: str = _choice(
        "min", "With --cv: the best lambda, or the largest within a standard error of it.", choices=("min", "1se")
    )
    max_snps: int = _choice(1000, "No path grows past this many variants.", int, low=1)

    @property
    def threshold(self) -> float:
        """The p at which a variant is significant, whichever flag chooses the model."""
        return self.p_enter or DEFAULT_P_ENTER


@dataclass(frozen=True)
class SignalSettings:
    no_signals: bool = _signal(False, "Do not count the signals or find their credible sets.", bool)
    locus_kb: float = _signal(
        500.0, "A locus reaches this far from each pick or significant variant.", float, low=0, high=1e6
    )
    max_signals: int = _signal(10, "The most signals in one locus.", int, low=1, high=100)
    min_probability: float = _signal(0.8, "Report signals from this probability up.", float, low=0.2, high=1)
    priors: tuple[Path, ...] = _signal(
        (),
        "Table of variants with a weight for their chance of being causal, in a column prior, SNPVAR (PolyFun) or prob "
        "(FINEMAP). May repeat, as for one file a chromosome.",
        Path,
    )


@dataclass(frozen=True)
class ExtraSettings:
    marginal: str = _extra(
        "auto",
        "Likelihood-ratio tests for the 1,000 strongest variants and score tests for the rest, or for all.",
        choices=("auto", "lrt"),
    )
    stability: int | None = _extra(None, "Repeat the selection on this many half-samples.", int, low=1)
    compare_lasso: bool = _extra(False, "Also follow the lasso's path, and draw the two side by side.", bool)
    proxy_r2: float = _extra(
        0.8, "List variants with at least this r-squared to a selected one.", float, above=0, high=1
    )
    proxy_kb: float = _extra(500.0, "How far to look for proxies.", float, low=0, high=1e6)
    loci: int = _extra(4, "How many of the top loci get a regional plot.", int, low=0, high=24)
    seed: int = _extra(0, "Seed of the sampler, the folds and the half-samples.", int, low=0)
