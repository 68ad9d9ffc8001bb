"""The commands as functions."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from replasso_gwas.analysis.results import Results
from replasso_gwas.outputs.result_files import read_results
from replasso_gwas.settings.coloc import ColocPriors
from replasso_gwas.settings.settings import Settings
from replasso_gwas.workflow.coloc import colocalise_results
from replasso_gwas.workflow.trait.run import run_one_phenotype


def run(**options: Any) -> Results:
    """Do what `replasso-gwas run` does for one phenotype, and return its tables as data frames.

    The keywords are the command's options: `bed="study"`, `n_snps=4`, `lambda_=0.02`. A flag that may repeat
    takes a list. Without `out`, no file is written. Raises `InputError` for a file or setting that cannot be used.
    """
    return run_one_phenotype(Settings.create(options))


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Read the folder that a finished run wrote (its `--out`), and return its tables as `run` does.

    In `variants`, the columns chrom, gene and test are text, where `run` gives categories.
    """
    return read_results(Path(folder))


def coloc(
    result1: Results | str | os.PathLike[str],
    result2: Results | str | os.PathLike[str],
    *,
    p1: float = ColocPriors.p1,
    p2: float = ColocPriors.p2,
    p12: float = ColocPriors.p12,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    plot_format: str = "png",
    no_plots: bool = False,
) -> pd.DataFrame:
    """Ask whether two traits' signals have the same causal variants, as `replasso-gwas coloc` does.

    Each result is a run's folder, or its `Results`. Returns the table coloc.tsv, whose `pp_h4` is that probability for
    a pair of signals. If it is empty, a warning in the log says why. Without `out`, no file is written.
    """
    first, second = (one if isinstance(one, Results) else Path(one) for one in (result1, result2))
    output = Settings.create({"out": out, "force": force, "plot_format": plot_format, "no_plots": no_plots}).output
    return colocalise_results(first, second, ColocPriors(p1, p2, p12), output).pairs
