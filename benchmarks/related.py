"""--mixed against GEMMA followed by SuSiE, for simulated traits in related samples.

Usage: python -m benchmarks.related --outside FOLDER --work FOLDER [--traits N] [--seed N]
"""

import argparse
import itertools
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bed_reader import open_bed

import replasso_gwas
from benchmarks.accuracy_report import ratio, shown
from benchmarks.fine_mapping import Answer, score_one_to_one, sets_of, susie_rss
from benchmarks.measure import print_table
from benchmarks.regions import cached, one_to_a_core
from replasso_gwas.experiments.designs import GenomeDesign
from replasso_gwas.experiments.families import sibships
from replasso_gwas.experiments.genome_study import simulate_genome

SAMPLES, VARIANTS, SIRES = 1600, 10_000, 16
PEDIGREES = {
    "Real mice": None,
    "A herd of half-sibs": np.array([np.arange(SAMPLES) % SIRES, SIRES + np.arange(SAMPLES)]),
    "Human sibships": sibships(SAMPLES, 4),
}
# The share of cases, or None for a quantitative trait.
FAMILIES = {"quantitative": None, "case-control": 0.3}
NULL_FAMILIES = {**FAMILIES, "1 case to 50": 1 / 51}
CAUSAL, CAUSAL_SHARE, POLYGENIC = 4, 0.07, 0.4
NULL_P, WINDOW = 1e-4, 1_000_000
MIXED, PEER = "--mixed", "GEMMA, then SuSiE"


def prepare(options: argparse.Namespace, kind: str, folder: Path) -> Any:
    """Writes study.bed and genes.bed, and returns the standardised genotypes."""
    if PEDIGREES[kind] is None:
        for suffix in ("bed", "bim", "fam"):
            shutil.copyfile(options.outside / f"data/real/mice_hs/mice.{suffix}", folder / f"study.{suffix}")
    else:
        design = GenomeDesign(SAMPLES, VARIANTS, spacing_kb=50, causal_genes=0, covariates=0, missing=0)
        simulate_genome(design, options.seed, folder, PEDIGREES[kind])
    (folder / "genes.bed").write_text("".join(f"{chrom}\t0\t20000000\tG{chrom}\n" for chrom in range(1, 20)))
    counts = open_bed(folder / "study.bed").read()
    centred = np.nan_to_num(counts - np.nanmean(counts, axis=0))
    return centred / np.maximum(centred.std(axis=0), 1e-9)


def draw_trait(X: Any, causal: Any, case_share: float | None, rng: np.random.Generator) -> Any:
    """Every variant adds to the background. A case is above a threshold of the same liability."""
    background = X @ rng.normal(size=X.shape[1])
    y = background * np.sqrt(POLYGENIC) / background.std() + X[:, causal] @ rng.choice([-1, 1], len(causal)) * np.sqrt(
        CAUSAL_SHARE
    )
    y = y + rng.normal(0, np.sqrt(1 - POLYGENIC - CAUSAL_SHARE * len(causal)), len(y))
    return y if case_share is None else (y > np.quantile(y, 1 - case_share)) * 1


def gemma_then_susie(folder: Path, X: Any, y: Any) -> Answer:
    """SuSiE takes each window of 1 Mb around the significant variants, with the sample's own LD."""
    np.savetxt(folder / "y.txt", y)
    start = "gemma -bfile study -p y.txt"
    commands = [f"{start} -gk 2 -o k"] * (not (folder / "output/k.sXX.txt").exists())
    for command in [*commands, f"{start} -k output/k.sXX.txt -lmm 1 -o tests"]:
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    tests, answer = pd.read_table(folder / "output/tests.assoc.txt"), []
    columns = pd.Index(open_bed(folder / "study.bed").sid).get_indexer(tests["rs"])
    places = tests["chr"].to_numpy() * 10**10 + tests["ps"].to_numpy()
    hits = np.sort(places[tests["p_wald"] < 5e-8])
    for some in np.split(hits, 1 + np.flatnonzero(np.diff(hits) > 2 * WINDOW)) if len(hits) else []:
        inside = (places >= some[0] - WINDOW) & (places <= some[-1] + WINDOW)
        z, near = (tests["beta"] / tests["se"]).to_numpy()[inside], columns[inside]
        answer += [
            near[members].tolist() for members in susie_rss(folder, np.corrcoef(X[:, near].T), z[None], len(X))[0]
        ]
    return answer


def one_kind(options: argparse.Namespace, kind: str, family: str) -> list[dict[str, Any]]:
    key, rows = [options.seed, list(PEDIGREES).index(kind), list(NULL_FAMILIES).index(family)], []
    with tempfile.TemporaryDirectory() as scratch:
        X = prepare(options, kind, folder := Path(scratch))
        bed = open_bed(folder / "study.bed")
        common = np.flatnonzero(np.abs(np.nanmean(bed.read(), axis=0) - 1) < 0.8)

        def ours(y: Any, **flags: Any) -> replasso_gwas.Results:
            pd.DataFrame({"FID": bed.fid, "IID": bed.iid, "y": y}).to_csv(folder / "y.csv", index=False)
            files = {"bed": folder / "study", "genes": folder / "genes.bed", "pheno": folder / "y.csv"}
            return replasso_gwas.run(**files, threads=1, loci=0, max_snps=10, **flags)

        for trait in range(options.traits):
            rng, labels = np.random.default_rng([*key, trait]), {"kind": kind, "family": family, "traits": 1}
            null = ours(draw_trait(X, common[:0], NULL_FAMILIES[family], rng), mixed=True, p_enter=NULL_P)
            counts = {"signals": len(null.signals), "tests": (null.variants["p"] < NULL_P).sum()}
            rows.append(labels | counts | {"method": "null", "promised": NULL_P * len(null.variants)})
            if family in FAMILIES:
                causal = rng.choice(common, CAUSAL, replace=False)
                y = draw_trait(X, causal, FAMILIES[family], rng)
                answers = {
                    MIXED: sets_of(ours(y, mixed=True)),
                    PEER: cached(options.work, ["related", *key, trait], gemma_then_susie, folder, X, y),
                }
                rows += [labels | {"method": name} | score_one_to_one(one, X, causal) for name, one in answers.items()]
    return rows


def report(scores: pd.DataFrame) -> None:
    causal, null = scores[scores["method"] != "null"], scores[scores["method"] == "null"]
    rows, pairs = [], (("found", "causal"), ("false", "traits"), ("covering", "sets"))
    for name, part in [*causal.groupby(causal["kind"] + ", " + causal["family"], sort=False), ("All", causal)]:
        methods = [part[part["method"] == method] for method in (MIXED, PEER)]
        rows.append([name, len(methods[0]), *(shown(ratio(some, *pair), 2) for pair in pairs for some in methods)])
    header = [
        f"{what}{who}" for what in ("Found", "False a trait", "Sets with a causal variant") for who in ("", ", peer")
    ]
    print_table(f"{MIXED} against {PEER}", ["Samples", "Traits", *header], rows)
    sums = null.groupby("family", sort=False)[["traits", "promised", "signals", "tests"]].sum()
    rows = [
        [name, f"{row.traits:.0f}", f"{row.promised:.1f}", f"{row.signals:.0f}", f"{row.tests:.0f}"]
        for name, row in sums.iterrows()
    ]
    print_table(
        f"Polygenic traits with no signal, at P = {NULL_P:g}",
        ["Trait", "Traits", "Promised", "Signals", "Marginal tests"],
        rows,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outside", type=Path, required=True)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--traits", type=int, default=6, help="for each kind of sample and of trait")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    families, kinds = zip(*itertools.product(NULL_FAMILIES, PEDIGREES), strict=True)
    table = pd.DataFrame(
        [row for rows in one_to_a_core(partial(one_kind, arguments), arguments.work, kinds, families) for row in rows]
    )
    table.to_csv(arguments.work / "related-scores.tsv", sep="\t", index=False)
    report(table)
