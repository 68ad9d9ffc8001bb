"""A small simulated study, written by bed-reader so that our own code is not checked against itself."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed
from click.testing import CliRunner

import replasso_gwas
from replasso_gwas.cli.main import main
from replasso_gwas.settings.settings import Settings
from replasso_gwas.workflow.trait.shared import preparing

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "example_data"
COMMAND = [sys.executable, "-m", "replasso_gwas"]


def draw_genotypes(rng, n, p, missing=0.02, linkage=0.7):
    """(n, p) allele counts with NaN for missing, in which neighbours are correlated."""
    noise = rng.normal(size=(2, n, p))
    for j in range(1, p):
        noise[:, :, j] = linkage * noise[:, :, j - 1] + np.sqrt(1 - linkage**2) * noise[:, :, j]
    counts = (noise < rng.uniform(-1, 1, p)).sum(axis=0).astype(float)
    counts[rng.random((n, p)) < missing] = np.nan
    return counts


def imputed(counts):
    called = ~np.isnan(counts)
    return np.where(called, counts, np.nansum(counts, axis=0) / np.maximum(called.sum(axis=0), 1))


def standardised(counts):
    centred = imputed(counts) - imputed(counts).mean(axis=0)
    spread = centred.std(axis=0)
    return np.divide(centred, spread, out=np.zeros_like(centred), where=spread > 1e-12)


def draw_trait(rng, X, family, effects=4, size=0.6):
    predictor = X[:, rng.choice(X.shape[1], min(effects, X.shape[1]), replace=False)].sum(axis=1) * size
    if family == "linear":
        return predictor + rng.normal(size=len(X))
    y = (predictor + rng.logistic(size=len(X)) > 0) * 1.0
    y[:2] = 0, 1
    return y


def as_flags(options):
    flags = []
    for name, value in options.items():
        for item in value if isinstance(value, list) else [] if value is None else [value]:
            flag = "--" + name.rstrip("_").replace("_", "-")
            flags += [flag] if item is True else [flag, str(item)]
    return flags


def invoke(*words, **options):
    return CliRunner().invoke(main, [*map(str, words), *as_flags(options)], catch_exceptions=False)


def assert_refused(result, *clues):
    """Exit status 2 and one message, which holds every clue."""
    assert result.exit_code == 2, result.output
    (message,) = [line for line in result.stderr.splitlines() if line.startswith("Error")]
    for clue in clues:
        assert str(clue) in message


def assert_same_path(one, other, rtol=1e-8):
    columns = ["event", "index", "gene"]
    pd.testing.assert_frame_equal(one.path[columns], other.path[columns])
    np.testing.assert_allclose(one.path["lambda"], other.path["lambda"], rtol=rtol)
    np.testing.assert_allclose(one.selected["beta_std"], other.selected["beta_std"], atol=1e-7)


class Toy:
    """Variant j is rs{j}, at 1000 * (j + 1) on chromosome 1 or 2. Each ten variants begin with a gene of eight."""

    def __init__(self, folder, n=203, p=60, seed=0, missing=0.02):
        rng = np.random.default_rng(seed)
        self.folder, self.n, self.p, self.defaults = folder, n, p, {}
        self.counts = draw_genotypes(rng, n, p, missing)
        X = standardised(self.counts)
        self.status, self.level = draw_trait(rng, X, "logistic"), draw_trait(rng, X, "linear")
        self.age, self.site = rng.integers(20, 80, n), rng.choice(["north", "south", "west"], n)
        self.fids, self.iids = [f"f{i}" for i in range(n)], [f"i{i}" for i in range(n)]
        self.bim = pd.DataFrame(
            {"chrom": np.where(np.arange(p) < p // 2, "1", "2"), "id": [f"rs{j}" for j in range(p)], "cm": 0}
        ).assign(pos=1000 * np.arange(1, p + 1), a1="A", a2="G")
        self.spans = [(self.bim["chrom"][j], 1000 * (j + 1), 1000 * (j + 8), f"G{j // 10}") for j in range(0, p, 10)]
        self.bed, self.out = self.write_fileset("study"), folder / "out"
        self.genes = self.write("genes.bed", [(c, start - 1, end, name) for c, start, end, name in self.spans])

    def write(self, name, rows, separator="\t"):
        """`rows` is text, bytes or a list of rows."""
        if isinstance(rows, list):
            rows = "".join(separator.join(map(str, row)) + "\n" for row in rows)
        (self.folder / name).write_bytes(rows if isinstance(rows, bytes) else rows.encode())
        return self.folder / name

    def table(self, name, **columns):
        rows = zip(self.fids, self.iids, *columns.values(), strict=True)
        return self.write(name, [("FID", "IID", *columns), *rows])

    def write_fileset(self, name, samples=slice(None), variants=slice(None), **options):
        to_bed(self.folder / f"{name}.bed", np.ascontiguousarray(self.counts[samples][:, variants]), **options)
        self.write(f"{name}.bim", self.bim.iloc[variants].to_numpy().tolist())
        people = [(f, i, 0, 0, 1, int(y) + 1) for f, i, y in zip(self.fids, self.iids, self.status, strict=True)]
        self.write(f"{name}.fam", [people[row] for row in np.arange(self.n)[samples]])
        return self.folder / name

    def options(self, **options):
        chosen = {"p_enter", "lambda_", "cv"} & options.keys()
        return {"bed": self.bed, "genes": self.genes, "n_snps": None if chosen else 8} | self.defaults | options

    def run(self, **options):
        return replasso_gwas.run(**self.options(**options))

    def study(self, **options):
        """All that a run reads and checks before it analyses anything."""
        settings = Settings.create(self.options(**options))
        with preparing(settings, {}) as shared:
            return shared.assemble(settings)

    def cli(self, **options):
        return invoke("run", **self.options(**{"out": self.out, "no_plots": True} | options))

    def start(self, command=COMMAND, env=None, **options):
        flags = as_flags(self.options(**{"out": self.out, "no_plots": True} | options))
        pipe = subprocess.PIPE
        return subprocess.Popen([*command, "run", *flags], stdout=pipe, stderr=pipe, text=True, env=env, cwd=ROOT)
