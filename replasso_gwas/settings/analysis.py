"""The settings that say what is computed."""

from dataclasses import dataclass, replace
from pathlib import Path

from replasso_gwas.settings.options import section

DEFAULT_THETA = 20.0
ADVISED_THETA_LD = 0.3
DEFAULT_P_ENTER = 5e-8
DEFAULT_MAX_SNPS = 100_000
# Exact knots cost the square of the model's size. A path that is known to be longer takes the grid early.
MOST_EXACT, EXACT_BEFORE_GRID = 1000, 100

_model = section("The RepLasso penalty")
_choice = section("How many variants RepLasso picks (give at most one of the first four)")
_signal = section("Fine-mapping")
_extra = section("Further analyses")


@dataclass(frozen=True)
class PenaltySettings:
    theta: float | None = _model(
        None,
        "How strongly a pick discourages further picks in its gene. It adds theta / (variants in the gene - 1) to the "
        "other variants' penalty weights, which start at 1. 0 gives the plain lasso. Default: 20, or 0 with "
        "--theta-ld.",
        float,
        low=0,
        high=1e12,
    )
    theta_step: float | None = _model(
        None,
        "Add this much to those weights instead, whatever the gene's size.",
        float,
        low=0,
        high=1e12,
    )
    theta_file: Path | None = _model(
        None, "A table that gives genes their own theta. Genes that it leaves out get --theta.", Path
    )
    theta_ld: float | None = _model(
        None,
        "Discourage picks in LD with an earlier one, in a gene or not. A pick adds this times r-squared to the weights "
        "of nearby variants. We advise 0.3. It replaces the penalty within genes, unless you ask for that too.",
        float,
        low=0,
        high=1e12,
    )
    method: str = _model("replasso", "With replars, no variant ever leaves the model.", choices=("replasso", "replars"))
    scale: str = _model(
        "marginal",
        "Standardise each variant by its standard deviation (marginal), or by what the covariates leave of it "
        "(adjusted).",
        choices=("marginal", "adjusted"),
    )

    @property
    def gene_theta(self) -> float:
        """The theta of a gene that --theta-file does not list."""
        if self.theta is not None:
            return self.theta
        return DEFAULT_THETA if self.theta_ld is None or self.theta_file else 0.0


@dataclass(frozen=True)
class ChoiceSettings:
    p_enter: float | None = _choice(
        None,
        "Set the penalty so that a variant with no effect is picked with about this probability. It is also the "
        "p-value that a locus must pass to be fine-mapped. Default: 5e-8.",
        float,
        low=1e-300,
        high=0.99,
    )
    n_snps: int | None = _choice(
        None, "Pick up to this many variants, whether or not they are significant.", int, low=1
    )
    lambda_: float | None = _choice(None, "Use this value of the penalty, lambda.", float, above=0, high=1e100)
    cv: int | None = _choice(
        None, "Choose the penalty by cross-validation with this many folds. This suits prediction.", int, low=2
    )
    cv_rule: str = _choice(
        "min",
        "With --cv, take the lambda that predicts best (min), or the largest within a standard error of it (1se).",
        choices=("min", "1se"),
    )
    max_snps: int = _choice(
        DEFAULT_MAX_SNPS,
        "Stop the path if it would exceed this many variants. With --sumstats and no --cv, the default is 1000.",
        int,
        low=1,
    )

    def for_statistics(self) -> "ChoiceSettings":
        """These settings, with a lower default of --max-snps, as only --cv takes statistics along a grid."""
        return replace(self, max_snps=MOST_EXACT) if self.max_snps == DEFAULT_MAX_SNPS and not self.cv else self

    @property
    def threshold(self) -> float:
        """The p at which a variant is significant, whichever flag chooses the model."""
        return self.p_enter or DEFAULT_P_ENTER


@dataclass(frozen=True)
class SignalSettings:
    no_signals: bool = _signal(False, "Skip fine-mapping, so that no signals or credible sets are reported.", bool)
    locus_kb: float = _signal(
        500.0, "A locus reaches this many kb to each side of a significant variant.", float, low=0, high=1e6
    )
    max_signals: int = _signal(10, "Allow up to this many signals in one locus, like SuSiE's L.", int, low=1, high=100)
    min_probability: float = _signal(
        0.8, "Report a signal if the probability that it is real is at least this.", float, low=0.2, high=1
    )
    priors: tuple[Path, ...] = _signal(
        (),
        "A table of prior weights for each variant's chance of being causal, in a column named prior, SNPVAR "
        "(PolyFun) or prob (FINEMAP). Give several if there is one for each chromosome.",
        Path,
    )


@dataclass(frozen=True)
class ExtraSettings:
    marginal: str = _extra(
        "auto",
        "With auto, the 1,000 strongest variants get a likelihood-ratio test and the rest a score test. With lrt, all "
        "get the former.",
        choices=("auto", "lrt"),
    )
    stability: int | None = _extra(
        None,
        "Repeat RepLasso on this many random halves of the samples, and report how often each pick returns.",
        int,
        low=1,
    )
    compare_lasso: bool = _extra(False, "Also follow the lasso's path, and draw the two side by side.", bool)
    proxy_r2: float = _extra(
        0.8, "List as proxies the variants with at least this r-squared to a pick.", float, above=0, high=1
    )
    proxy_kb: float = _extra(500.0, "Look this many kb to each side of a pick for its proxies.", float, low=0, high=1e6)
    loci: int = _extra(4, "How many of the top loci get a regional plot.", int, low=0, high=24)
    seed: int = _extra(0, "Random seed for fine-mapping, --cv and --stability.", int, low=0)
