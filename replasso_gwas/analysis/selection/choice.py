"""Which point of the path is reported."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from replasso_gwas.analysis.selection.neighbours import LdNeighbours
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import counted
from replasso_gwas.genotypes.ld import Panel
from replasso_gwas.settings.analysis import EXACT_BEFORE_GRID, MOST_EXACT, ChoiceSettings, PenaltySettings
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
    "runners_up": f"it had passed the reported model and reached {RUNNERS_UP} variants, to show the runners-up",
    "max_snps": "the next variant would have exceeded --max-snps",
    "separation": "the model separates cases from controls",
    "saturated": "the model fits the trait exactly",
    "lambda_floor": "lambda is practically zero, and no more variants can enter",
    "no_signal": "no variant is correlated with the trait at all",
    "no_convergence": "the solver did not converge at the next lambda",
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

    @property
    def first_picks(self) -> Ints:
        """The picks that get proxies, quality checks and a stability."""
        return self.picks[:MOST_EXACT]

    def summary(self) -> dict[str, Any]:
        ending = {"lambda": self.model.lam, "stop_reason": self.stop_reason}
        return ending | {"kkt_violation": self.path.violation, "n_grid_steps": len(self.path.steps)}


@dataclass(frozen=True, eq=False)
class Model:
    """A selection, the unpenalised joint fit of its picks on the solver's scale, and the r-squared of the first."""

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


def stop_rule(choice: ChoiceSettings, lam: float, most: int, expected: float = 0) -> StopRule:
    """Where the path is to end, and where to take the grid.

    `lam` is that of --p-enter or of --cv, where the folds had `expected` variants. The data allow the `most` variants.
    """
    size = min(choice.n_snps or expected, choice.max_snps, most)
    rule = StopRule(max_active=choice.max_snps, most_exact=EXACT_BEFORE_GRID if size > MOST_EXACT else MOST_EXACT)
    if choice.n_snps:
        return replace(rule, max_active=min(choice.n_snps, choice.max_snps))
    return replace(rule, lam=choice.lambda_) if choice.lambda_ else replace(rule, lam=lam, min_active=RUNNERS_UP)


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
    path = selection.path
    log.info(
        "Selected %s at lambda %.6g. The path stopped after %s%s, because %s",
        counted(len(selection.picks), "variant"),
        selection.model.lam,
        counted(len(path.knots), "knot"),
        f" and {counted(len(path.steps), 'step')} on the grid" * bool(path.steps),
        STOP_REASONS[selection.stop_reason],
    )
    if len(selection.picks) > MOST_EXACT:
        log.info(
            "So large a model gets no refit, and only its first %s picks get proxies, quality checks and a stability",
            f"{MOST_EXACT:,}",
        )
    if (violation := max(knot.violation for knot in path.knots)) > 1e-6:
        log.warning(
            "The path meets its optimality conditions only to %.1e, where 1e-6 is usual, so the picks and their "
            "betas may be slightly off. Check for covariates that are nearly collinear.",
            violation,
        )


def refit_picks(model: Fit, refit: Callable[[Fit], tuple[Floats, Floats] | None]) -> tuple[Floats, Floats]:
    """The unpenalised coefficients of a model's variants, and their standard errors. A long model has none."""
    if not 0 < len(model.active) <= MOST_EXACT:
        return (np.full(len(model.active), np.nan),) * 2
    fit = refit(model)
    if fit is None:
        log.warning(
            "The selected variants fit the trait perfectly in some samples, so refit_beta and refit_se are NA. Select "
            "fewer variants if you need those columns."
        )
    return fit or (np.full(len(model.active), np.nan),) * 2
