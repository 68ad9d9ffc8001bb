"""Time adelie's lasso on its own SNP matrix. It runs in an environment of its own, as it needs numpy < 2.

Usage: adelie_fit.py STUDY_FOLDER LAMBDA_MAX LAMBDA_MIN GRID_SIZE THREADS OUT.json
"""

import json
import sys
import time
from pathlib import Path

import adelie
import numpy as np
from bed_reader import open_bed


def convert(folder: Path, threads: int) -> None:
    calls = open_bed(folder / "study.bed").read(dtype="int8", order="F")
    spread = []
    for start in range(0, calls.shape[1], 1000):
        block = calls[:, start : start + 1000]
        block[block < 0] = -9
        values = np.where(block < 0, np.nan, block)
        spread.append(np.sqrt(np.nanvar(values, axis=0) * (block >= 0).mean(axis=0)))
    adelie.io.snp_unphased(str(folder / "study.snpdat")).write(calls, impute_method="mean", n_threads=threads)
    np.save(folder / "sd.npy", np.concatenate(spread))


def fit(folder: Path, grid: np.ndarray, threads: int) -> dict:
    y = np.loadtxt(folder / "study.fam", usecols=5) - 1
    covariates = np.genfromtxt(folder / "covariates.tsv", skip_header=1)[:, 2:]
    covariates = np.asfortranarray((covariates - covariates.mean(axis=0)) / covariates.std(axis=0))
    sd, count = np.load(folder / "sd.npy"), covariates.shape[1]
    snps = adelie.matrix.snp_unphased(adelie.io.snp_unphased(str(folder / "study.snpdat")), n_threads=threads)
    design = adelie.matrix.concatenate([adelie.matrix.dense(covariates), snps], axis=1, n_threads=threads)
    loss = adelie.glm.binomial(y)
    if (folder / "times.tsv").exists():
        stop = np.loadtxt(folder / "times.tsv", skiprows=1, usecols=2)
        loss = adelie.glm.cox(0 * stop, stop, y, tie_method="breslow")
    start = time.perf_counter()
    # A penalty of one standard deviation is the same problem as standardising, and keeps the matrix sparse.
    state = adelie.grpnet(
        design,
        loss,
        penalty=np.append(np.zeros(count), sd),
        lmda_path=grid,
        n_threads=threads,
        early_exit=False,
        progress_bar=False,
    )
    seconds = time.perf_counter() - start
    beta = state.betas[-1].toarray()[0, count:] * sd
    return {"seconds": seconds, "index": np.flatnonzero(beta).tolist(), "beta_std": beta[beta != 0].tolist()}


if __name__ == "__main__":
    study, high, low, size, n_threads, out = sys.argv[1:]
    if size == "0":
        convert(Path(study), int(n_threads))
    else:
        answer = fit(Path(study), np.geomspace(float(high), float(low), int(size)), int(n_threads))
        Path(out).write_text(json.dumps(answer))
