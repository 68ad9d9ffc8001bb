"""The whole analysis as one call."""

import os
from pathlib import Path
from typing import Any

from replasso_gwas.analysis.results import Results
from replasso_gwas.outputs.result_files import read_results
from replasso_gwas.settings.settings import Settings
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
