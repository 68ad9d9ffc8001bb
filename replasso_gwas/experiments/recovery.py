"""The paper's synthetic experiment: how often are the first k variables all true, with the right signs?"""

from collections.abc import Callable
from dataclasses import asdict
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Floats
from replasso_gwas.experiments.designs import RecoveryDesign
from replasso_gwas.outputs.plots.recovery import recovery_figure
from replasso_gwas.outputs.plots.style import house_style, render
from replasso_gwas.outputs.terminal import aligned
from replasso_gwas.outputs.tsv import write_tsv
from replasso_gwas.runtime.progress import progress
from replasso_gwas.runtime.threads import use_threads
from replasso_gwas.solver.array_api import RepLassoPath, replasso_path
from replasso_gwas.solver.preprocess import (
    Preprocessed,
    adaptive_scaling,
    correlation_sifting,
    supervised_components,
    whitening,
)
from replasso_gwas.workflow.folders.folder import open_folder

_PAPER_RHOS = (0.1, 0.5)
_SOLVERS = ("lasso", "replasso")


def methods(design: RecoveryDesign) -> dict[str, Callable[[Floats, Floats], Preprocessed]]:
    """List the preprocessing methods. The paper gives no settings, so these follow the design's size, untuned."""
    screened = min(design.variables, 2 * design.effects + design.effects // 2)
    components = min(screened, 2 * design.effects)
    removed = min(design.samples, design.variables) // 10
    return {
        "plain": lambda X, y: Preprocessed(X, y, np.ones(X.shape[1])),
        "adaptive": adaptive_scaling,
        "whitening": whitening,
        "supervised_pcs": lambda X, y: supervised_components(X, y, n_screened=screened, n_components=components),
        "sifting": lambda X, y: correlation_sifting(X, y, n_removed=removed),
    }


def draw_instance(design: RecoveryDesign, rho: float, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """X with unit-length columns, y, and the true coefficients: 1 on the first variable of the first groups."""
    shared = rng.normal(size=(design.samples, design.variables // design.group_size)).repeat(design.group_size, axis=1)
    X = np.sqrt(rho) * shared + np.sqrt(1 - rho) * rng.normal(size=shared.shape)
    X /= np.linalg.norm(X, axis=0)
    truth = np.zeros(design.variables)
    truth[: design.effects * design.group_size : design.group_size] = 1.0
    return X, X @ truth + design.sigma * rng.normal(size=design.samples), truth


def recovered(path: RepLassoPath, truth: Floats) -> Bools:
    """For each support size from 1: whether the first model of that size is part of the signed support."""
    outcome = np.zeros(np.count_nonzero(truth), bool)
    # The middle of a segment holds all of its active set, whereas each end may have a zero.
    for coef in (path.coefs[:-1] + path.coefs[1:])[::-1]:
        if 0 < (size := np.count_nonzero(coef)) <= len(outcome):
            outcome[size - 1] = (np.sign(coef) == np.sign(truth))[coef != 0].all()
    return outcome


def recovery_table(design: RecoveryDesign, seed: int) -> pd.DataFrame:
    groups = np.arange(design.variables) // design.group_size
    rhos, preprocessors = list(dict.fromkeys(design.rho or _PAPER_RHOS)), methods(design)
    successes = np.zeros((len(rhos), len(preprocessors), len(_SOLVERS), design.effects))
    with use_threads(1), progress("Simulating", design.replicates, "replicates") as report:
        for replicate, (r, rho) in product(range(design.replicates), enumerate(rhos)):
            X, y, truth = draw_instance(design, rho, np.random.default_rng([seed, replicate]))
            for m, preprocess in enumerate(preprocessors.values()):
                data = preprocess(X, y)
                for s, theta in enumerate((0.0, design.theta)):
                    path = replasso_path(
                        data.X, data.y, groups, theta=theta, fit_intercept=False, max_active=design.effects
                    )
                    successes[r, m, s] += recovered(path, truth)
            report(replicate + 1)
    table = pd.DataFrame(
        product(rhos, preprocessors, _SOLVERS, range(1, design.effects + 1)),
        columns=["rho", "method", "solver", "support_size"],
    )
    probability = successes.ravel() / design.replicates
    return table.assign(probability=probability, se=np.sqrt(probability * (1 - probability) / design.replicates))


def reproduce_recovery(design: RecoveryDesign, seed: int, out: Path, force: bool) -> str:
    """Run the experiment, write its table and figure, and return a summary for the terminal."""
    with open_folder(out, "figure.json", force) as folder:
        table = recovery_table(design, seed)
        write_tsv(table, folder.staging / "recovery.tsv")
        heading = (
            f"Simulated: n = {design.samples}, p = {design.variables}, groups of {design.group_size}, "
            f"\u03c3 = {design.sigma:g}, \u03b8 = {design.theta:g}, {design.replicates} replicates"
        )
        with house_style():
            figure = recovery_figure(table, heading)
            for file_type in ("png", "pdf"):
                (folder.staging / f"figure.{file_type}").write_bytes(render(figure, file_type))
        folder.finish({"simulated": True, "design": asdict(design), "seed": seed})
    full = table[table["support_size"] == design.effects].groupby(["rho", "method"], sort=False)
    rows = [[f"{rho:g}", str(method), *(f"{p:.3f}" for p in pair["probability"])] for (rho, method), pair in full]
    return (
        "Probability of recovering the whole signed support "
        f"(simulated):\n{aligned([['rho', 'method', *_SOLVERS], *rows])}"
    )
