"""A simulated GWAS with its panel."""

import numpy as np
import pandas as pd
from bed_reader import to_bed
from scipy import stats

import replasso_gwas
from tests.helpers import draw_genotypes

N, PANEL, M, CAUSAL = 6000, 500, 80, [15, 60]


class Gwas:
    """Two causal variants in one region, a panel of other people, and the tests as a table to tamper with."""

    def __init__(self, folder):
        rng, self.folder = np.random.default_rng(3), folder
        counts = draw_genotypes(rng, N + PANEL, M, missing=0, linkage=0.97)
        counts[:, 14], counts[:, 16] = (
            np.where(rng.random(N + PANEL) < 0.03, counts[:, j], counts[:, 15]) for j in (14, 16)
        )
        self.counts, self.panel = counts[:N], counts[N:]
        X = (self.counts - self.counts.mean(axis=0)) / self.counts.std(axis=0)
        self.y = 3 * (X[:, CAUSAL] @ [0.35, -0.16] + rng.normal(size=N))
        fits = [stats.linregress(column, self.y) for column in self.counts.T]
        self.table = pd.DataFrame({"CHR": 1, "SNP": [f"rs{j}" for j in range(M)], "POS": 1000 * np.arange(1, M + 1)})
        self.table = self.table.assign(A1="A", A2="G", N=N, AF1=self.counts.mean(axis=0) / 2)
        self.table[["BETA", "SE", "P"]] = [(fit.slope, fit.stderr, fit.pvalue) for fit in fits]
        self.bed, self.own = self.fileset("panel", self.panel), self.fileset("own", self.counts)
        self.genes = folder / "genes.bed"
        self.genes.write_text(
            "".join(f"1\t{start}\t{start + 16_000}\tG{start}\n" for start in range(0, 80_000, 20_000))
        )

    def fileset(self, name, counts, other="G", positions=None):
        ids, table = [f"p{i}" for i in range(len(counts))], self.table
        variants = {
            "chromosome": ["1"] * M,
            "sid": table["SNP"].tolist(),
            "bp_position": table["POS"] if positions is None else positions,
        }
        alleles = {"allele_1": ["A"] * M, "allele_2": np.broadcast_to(other, M)}
        to_bed(self.folder / f"{name}.bed", np.ascontiguousarray(counts), variants | alleles | {"fid": ids, "iid": ids})
        return self.folder / name

    def options(self, table=None, **options):
        (self.table if table is None else table).to_csv(self.folder / "gwas.tsv", sep="\t", index=False, na_rep="NA")
        return {"sumstats": self.folder / "gwas.tsv", "bed": self.bed, "genes": self.genes} | options

    def run(self, table=None, **options):
        return replasso_gwas.run(**self.options(table, **options))


def reasons(results):
    return dict(zip(results.excluded["id"], results.excluded["reason"], strict=True))


def sets_hold_the_causal_variants(results):
    sets = results.credible_sets.groupby("signal")["index"].agg(set)
    return len(sets) == len(CAUSAL) and all(causal in members for causal, members in zip(CAUSAL, sets, strict=True))


def turned(table, rows):
    table = table.copy()
    table.loc[rows, ["A1", "A2"]] = table.loc[rows, ["A2", "A1"]].to_numpy()
    table.loc[rows, "BETA"], table.loc[rows, "AF1"] = -table["BETA"], 1 - table["AF1"]
    return table
