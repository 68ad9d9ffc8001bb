"""A run's real peak memory, against what its plan expects."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from replasso_gwas.runtime.resources import parse_size
from replasso_gwas.workflow.trait import memory
from tests.helpers import ROOT, as_flags, invoke

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

# A toy's run first loads the libraries and kernels. What the second run adds is then what the study takes.
MEASURE = """
import pathlib, re, sys
from replasso_gwas.cli.main import main

def status(name):
    return 1024 * int(re.search(name + r":\\s+(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])

split = sys.argv.index("then")
main(sys.argv[1:split], standalone_mode=False)
before = status("VmRSS")
main(sys.argv[split + 1 :], standalone_mode=False)
print("bytes", before, status("VmHWM"))
"""


def write_study(folder, n, p):
    """Independent variants of frequency one half, and a trait that ten of them affect."""
    rng = np.random.default_rng(0)
    codes = np.array([0, 2, 2, 3], np.uint8)
    shifts = np.arange(0, 8, 2, dtype=np.uint8)
    recoded = (codes[np.arange(256)[:, None] >> shifts & 3] << shifts).sum(axis=1, dtype=np.uint8)
    packed = recoded[rng.integers(256, size=(p, n // 4), dtype=np.uint8)]
    (folder / "big.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    (folder / "big.bim").write_text("".join(f"1 rs{j} 0 {500 * j + 1} A G\n" for j in range(p)))
    y = (packed[:: p // 10, :, None] >> shifts & 3).sum(axis=0).ravel() / 10 + rng.normal(size=n)
    (folder / "big.fam").write_text("".join(f"f{i} i{i} 0 0 1 {value:.3f}\n" for i, value in enumerate(y)))
    return folder / "big"


def assert_within_plan(toy, **options):
    common = {"threads": 1, "no_plots": True, "quiet": True}
    options = toy.options(**common, **options, out=toy.folder / "result")
    dry_run = invoke("run", dry_run=True, **options)
    assert dry_run.exit_code == 0, dry_run.stderr
    expected = parse_size(re.search(r"at most (\d+ MB)", dry_run.stdout)[1])
    # With nothing to spare, no genotypes stay mapped and no locus takes more room.
    flags = as_flags(options | {"memory": expected // 2**20 + 1})
    warm_up = as_flags(toy.options(**common, out=toy.out))
    command = [sys.executable, "-c", MEASURE, "run", *warm_up, "then", "run", *flags]
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert ended.returncode == 0, ended.stderr
    before, peak = map(int, ended.stdout.split()[-2:])
    assert peak <= expected
    # The baseline has room for the compiler and the plots, which must not hide a study that outgrows its share.
    assert 0.2 < (peak - before) / (expected - memory._BASELINE) <= 1


def test_people(toy):
    n, rng = 60_000, np.random.default_rng(1)
    covar = toy.write(
        "c.txt", [("FID", "IID", "site"), *((f"f{i}", f"i{i}", f"s{rng.integers(25)}") for i in range(n))]
    )
    assert_within_plan(toy, bed=write_study(toy.folder, n, 2000), covar=covar, cat_covar_name="site", n_snps=10)


def test_folds(toy):
    assert_within_plan(toy, bed=write_study(toy.folder, 40_000, 2000), cv=10, max_snps=20, no_signals=True)


def test_a_long_path(toy):
    assert_within_plan(toy, bed=write_study(toy.folder, 12_000, 20_000), n_snps=8000, no_signals=True)


def test_statistics(toy):
    def write_statistics(name, bed):
        bim = pd.read_table(f"{bed}.bim", sep=r"\s+", header=None)
        beta = np.random.default_rng(1).normal(size=len(bim)).round(3)
        beta[:: len(bim) // 3] = 8
        columns = {"SNP": bim[1], "CHR": bim[0], "BP": bim[3], "effect_allele": "A", "other_allele": "G"}
        pd.DataFrame(columns | {"beta": beta, "se": 1}).to_csv(toy.folder / name, sep="\t", index=False)
        return toy.folder / name

    toy.defaults = {"sumstats": write_statistics("toy.tsv", toy.bed), "n": 50_000, "locus_kb": 100}
    bed = write_study(toy.folder, 500, 400_000)
    assert_within_plan(toy, bed=bed, sumstats=write_statistics("big.tsv", bed))
