"""Which point of the path is reported."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from replasso_gwas.analysis.selection.neighbours import LdNeighbours
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import counted
from replasso_gwas.genotypes.ld import Panel
from replasso_gwas.settings.analysis import ChoiceSettings, PenaltySettings
from replasso_gwas.solver.knots import Fit, SolvedPath
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.problem import StopRule
from replasso_gwas.study.variants.catalogue import Catalogue

log = logging.getLogger(__name__)

RUNNERS_UP = 10
STOP_REASONS = {
    "n_snps": "the next variant would have exceeded --n-snps",
    "lambda": "it reached --lambda",
    "p_enter": "it reached the lambda of --p-enter",
    "cv": "it reached the lambda that cross-validation chose",
    "runners_up": f"it had gone on to {RUNNERS_UP} variants, which is enough to show the runners-up",
    "max_snps": "the next variant would have exceeded --max-snps",
    "separation": "the model separates cases from controls",
    "saturated": "the model fits the trait exactly",
    "lambda_floor": "lambda is practically zero, and no more variants can enter",
    "no_signal": "no variant is correlated with the trait at all",
    "no_convergence": "the next knot could not be found to full precision",
}
EARLY_ENDS = STOP_REASONS.keys() - {"n_snps", "lambda", "p_enter", "cv", "runners_up"}


@dataclass(frozen=True, eq=False)
class Selection:
    """A path and its reported `model`. `stop_reason` is a key of `STOP_REASONS`."""

    path: SolvedPath
    model: Fit
    stop_reason: str

    @property
    def picks(self) -> Ints:
        return self.model.active

    def summary(self) -> dict[str, Any]:
        return {"lambda": self.model.lam, "stop_reason": self.stop_reason, "kkt_violation": self.path.violation}


@dataclass(frozen=True, eq=False)
class Model:
    """A selection, the unpenalised joint fit of its picks on the solver's scale, and the r-squared between them."""

    selection: Selection
    refit_beta: Floats
    refit_se: Floats
    r2: Floats


def penalty_of(settings: PenaltySettings, catalogue: Catalogue, matrix: Panel) -> Penalty:
    """The penalty on the analysed variants, whose plain genotypes or LD `matrix` holds."""
    groups, step = catalogue.partition.groups[matrix.rows], settings.theta_step
    by_gene = Penalty.from_theta(groups, catalogue.thetas) if step is None else Penalty.from_step(groups, step)
    if not settings.theta_ld:
        return by_gene
    log.info("The penalty is on pairs in LD, %s within genes", "and also" if by_gene.gains.any() else "and not")
    variants = catalogue.cohort.variants[["chrom", "pos"]].iloc[matrix.rows]
    return by_gene.with_pairs(settings.theta_ld, LdNeighbours(matrix, variants))


def stop_rule(choice: ChoiceSettings, lam: float) -> StopRule:
    """Where the path is to end. `lam` is that of --p-enter or of --cv."""
    if choice.n_snps:
        return StopRule(max_active=min(choice.n_snps, choice.max_snps))
    if choice.lambda_:
        return StopRule(choice.lambda_, choice.max_snps)
    return StopRule(lam, choice.max_snps, min_active=RUNNERS_UP)


def choose_model(
    choice: ChoiceSettings, path: SolvedPath, rule: StopRule, solve_at: Callable[[float], Fit]
) -> Selection:
    last, reason = path.last, str(path.stop_reason)
    if reason == "max_active":
        reason = "n_snps" if rule.max_active == choice.n_snps else "max_snps"
    elif reason == "lambda":
        reason = "lambda" if choice.lambda_ else "cv" if choice.cv else "p_enter"
    elif reason == "min_active":
        reason = "runners_up"
    if rule.lam is not None and rule.lam >= last.lam:
        # Rounding must not let the first variant into a model that is meant to be the empty one.
        is_empty = rule.lam >= path.knots[0].lam * (1 - 1e-9)
        lam = max(rule.lam, path.knots[0].lam) if is_empty else rule.lam
        return Selection(path, solve_at(lam).nonzero(), reason)
    if reason != "n_snps":
        log.warning(
            "The path ended early, because %s. Its last model is reported, which may have fewer variants than you "
            "asked for.",
            STOP_REASONS[reason],
        )
    return Selection(path, last.nonzero(), reason)


def log_selection(selection: Selection) -> None:
    log.info(
        "Selected %s at lambda %.6g. The path stopped after %s, because %s",
        counted(len(selection.picks), "variant"),
        selection.model.lam,
        counted(len(selection.path.events), "knot"),
        STOP_REASONS[selection.stop_reason],
    )


def refit_picks(model: Fit, refit: Callable[[Fit], tuple[Floats, Floats] | None]) -> tuple[Floats, Floats]:
    """The unpenalised coefficients of a model's variants, and their standard errors."""
    if not len(model.active):
        return np.zeros(0), np.zeros(0)
    fit = refit(model)
    if fit is None:
        log.warning(
            "The selected variants fit the trait perfectly in some samples, so refit_beta and refit_se are NA. Select "
            "fewer variants if you need those columns."
        )
    return fit or (np.full(len(model.active), np.nan),) * 2
