"""What a dropped sample, and phase, add to a pass over a simulated .pgen."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measure import measure, print_table, require
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.inputs.plink.filesets import read_cohort
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.runtime.threads import use_threads
from replasso_gwas.solver.screening import rough_gradient

SAMPLES, VARIANTS = 100_000, 1_000


def pgen(options: argparse.Namespace) -> None:
    folder = options.work / "pgen"
    folder.mkdir(exist_ok=True)
    dummy = ["--dummy", SAMPLES, VARIANTS, 0.01]
    recipes = {
        "dosages": [*dummy, "dosage-freq=0.8"],
        "phased": [*dummy, "phase-freq=1"],
        "unphased": ["--pfile", folder / "phased", "--make-pgen", "erase-phase"],
    }
    for name, recipe in recipes.items():
        if not (folder / f"{name}.pgen").exists():
            measure(["plink2", *recipe, "--seed", 1, "--threads", 1, "--out", folder / name])
    dosages, phased, unphased = (_matrix(folder / name) for name in recipes)
    comparisons = {
        "Dosages: one sample dropped, against none": (dosages.with_samples(slice(1, None)), dosages),
        "Hard calls: phased, against unphased": (phased, unphased),
    }
    rows = []
    with use_threads(1):
        for name, pair in comparisons.items():
            matrices = list(map(_with_moments, pair))
            seconds, baseline = np.min([list(map(_pass_seconds, matrices)) for _ in range(5)], axis=0)
            rows.append([name, f"{seconds:.3f}", f"{baseline:.3f}", f"{seconds / baseline:.2f}"])
    title = f"A pass over a simulated .pgen of {SAMPLES:,} x {VARIANTS:,}, on one thread"
    print_table(title, ["", "CPU seconds", "Against", "Ratio"], rows)


def _matrix(prefix: Path) -> StoredMatrix:
    return StoredMatrix(read_cohort([], [prefix], Dialect()).sources, np.arange(SAMPLES), np.arange(VARIANTS))


def _with_moments(matrix: StoredMatrix) -> StoredMatrix:
    moments = Moments.join(list(matrix.map_blocks(lambda block, _: block.moments)))
    require(moments.sd.any(), "the simulated genotypes do not vary")
    return replace(matrix, moments=moments)


def _pass_seconds(matrix: StoredMatrix) -> float:
    residual = np.random.default_rng(0).normal(size=matrix.n_samples)
    start = time.process_time()
    rough_gradient(matrix, residual)
    return time.process_time() - start
