"""Our answers and the peers' for a locus. An answer is a list of sets, each with its lead first."""

import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.loci import Region
from benchmarks.measure import PEERS
from replasso_gwas import Results

Answer = list[list[int]]
FOUND = 0.5


def sets_of(run: Results, least_probability: float = 0.0) -> Answer:
    signals, sets = run.signals[run.signals["probability"] >= least_probability], run.credible_sets
    return [
        [lead, *(index for index in sets["index"][sets["signal"] == signal] if index != lead)]
        for signal, lead in signals[["signal", "index"]].to_numpy().tolist()
    ]


def score_one_to_one(answer: Answer, X: Any, causal: Any) -> dict[str, int]:
    """A lead finds at most one causal variant, and a causal variant is found once. Any other lead is false.

    `X` is standardised.
    """
    r2, found = (X[:, [members[0] for members in answer]].T @ X[:, causal] / len(X)) ** 2, 0
    while r2.size and r2.max() >= FOUND:
        lead, variant = np.unravel_index(r2.argmax(), r2.shape)
        r2[lead], r2[:, variant], found = 0, 0, found + 1
    covering = sum(np.isin(members, causal).any() for members in answer)
    return {
        "causal": len(causal),
        "found": found,
        "false": len(answer) - found,
        "sets": len(answer),
        "covering": covering,
    }


def forward_steps(
    region: Region, y: Any, is_binary: bool, threshold: float, at_least: int = 0
) -> list[tuple[int, Any]]:
    """Each pick of a forward search by score tests, with all the p-values that it was chosen from."""
    steps: list[tuple[int, Any]] = []
    X, squares = region.X, np.square(region.X)
    while len(steps) < 20:
        model = np.column_stack([np.ones(len(y)), X[:, [pick for pick, _ in steps]]])
        eta = np.zeros(len(y))
        for _ in range(12 if is_binary else 1):
            mean = special.expit(eta) if is_binary else eta
            weights = mean * (1 - mean) if is_binary else np.ones(len(y))
            eta = eta + model @ np.linalg.lstsq(model.T * weights @ model, model.T @ (y - mean))[0]
        residual = y - (special.expit(eta) if is_binary else eta)
        shared = model.T * weights @ X
        information = weights @ squares - (shared * np.linalg.lstsq(model.T * weights @ model, shared)[0]).sum(axis=0)
        chi2 = (
            (residual @ X) ** 2
            / np.where(information > 1e-3, information, np.inf)
            / (1 if is_binary else residual.var())
        )
        steps.append((int(chi2.argmax()), stats.chi2.sf(chi2, 1)))
        if steps[-1][1].min() > threshold and len(steps) > at_least:
            return steps[:-1]
    return steps


def clumped(region: Region, marginal_z: Any) -> Answer:
    """PLINK sees only the ranks of the significant p-values, which would underflow."""
    p = np.where(stats.chi2.sf(marginal_z**2, 1) < 5e-8, 1e-12 * stats.rankdata(-np.abs(marginal_z)), 0.5)
    pd.DataFrame({"SNP": [f"v{j}" for j in range(len(p))], "P": p}).to_csv(region.folder / "p", sep=" ", index=False)
    flags = (
        "--bfile study --allow-no-sex --clump p --clump-p1 5e-8 --clump-r2 0.1 --clump-kb 5000 --memory 500 --threads 1"
    )
    (clumps := region.folder / "plink.clumped").unlink(missing_ok=True)
    subprocess.run(["plink1.9", *flags.split()], cwd=region.folder, check=True, capture_output=True)
    return [[int(name[1:])] for name in pd.read_csv(clumps, sep=r"\s+")["SNP"]] if clumps.exists() else []


def susie(folder: Path, R: Any, correlations: Any, n: int, refine: bool) -> list[list[Answer]]:
    """For each row of correlations with a trait, the answer without refinement, and if asked the one with it."""
    R.tofile(folder / "R.float64")
    correlations.tofile(folder / "r.float64")
    command = ["Rscript", PEERS / "susie_sets.R", folder, str(n), str(int(refine))]
    answers: list[list[Answer]] = [[[] for _ in range(1 + refine)] for _ in correlations]
    for line in subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines():
        trait, is_refined, *members = map(int, line.split())
        answers[trait][is_refined].append(members)
    return answers


def susie_rss(folder: Path, R: Any, z: Any, n: int) -> list[Answer]:
    """For each row of z-scores."""
    R.tofile(folder / "R.float64")
    z.tofile(folder / "z.float64")
    answers: list[Answer] = [[] for _ in z]
    command = ["Rscript", PEERS / "susie_rss_sets.R", folder, str(n)]
    for line in subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines():
        trait, *members = map(int, line.split())
        answers[trait].append(members)
    return answers


def peer_answers(region: Region, traits: list[tuple[Any, bool]]) -> list[dict[str, Answer]]:
    correlations = np.array([(y - y.mean()) / y.std() @ region.X / len(y) for y, _ in traits])
    answers, fits = [], susie(region.folder, region.R, correlations, len(region.X), refine=True)
    for (y, is_binary), r, (plain, refined) in zip(traits, correlations, fits, strict=True):
        steps = forward_steps(region, y, is_binary, 1e-5)
        strict = next((number for number, (_, p) in enumerate(steps) if p.min() > 5e-8), len(steps))
        answers.append(
            {
                "SuSiE": plain,
                "SuSiE, refine": refined,
                "Stepwise, 1e-5": [[pick] for pick, _ in steps],
                "Stepwise, 5e-8": [[pick] for pick, _ in steps[:strict]],
                "Clumping": clumped(region, r * np.sqrt(len(y))),
            }
        )
    return answers
