"""Polygenic scores from summary statistics, against LDpred2-auto's and clumping's, on simulated traits.

Usage: python -m benchmarks.statistics_scores --work FOLDER --rscript RSCRIPT [--seed N]
"""

import argparse
import json
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bed_reader import open_bed, to_bed
from scipy import stats

from benchmarks.measure import PEERS, PROGRAM, measure, print_table, require, simulated, steps
from benchmarks.scoreboard import record
from benchmarks.scores import CASES, HERITABILITY, PENALTIES, r_squared
from replasso_gwas.runtime.resources import available_cores

GWAS, HELD_OUT, PANEL, VARIANTS = 20_000, 10_000, 500, 20_000
COHORTS, LACKING = 5, 0.15  # Of a meta-analysis, and the share of the variants that each lacks.
FOUNDERS, SEGMENT = 12, 100  # The people that each stretch of a bottlenecked panel comes from, and its variants.
THRESHOLDS = (5e-8, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.05, 0.1, 0.5, 1)
# Each study's causal variants, whether it has cases and controls, and what else sets it apart.
STUDIES = {
    "Sparse, quantitative": (60, False, None),
    "Sparse, case-control": (60, True, None),
    "Polygenic, quantitative": (3000, False, None),
    "Polygenic, case-control": (3000, True, None),
    "Meta-analysis": (500, False, "meta"),
    "Panel of another ancestry": (500, False, "ancestry"),
}


def write_statistics(path: Path, variants: pd.DataFrame, counts: Any, y: Any, has: Any = None) -> pd.DataFrame:
    """Score tests of each variant, summed over equal cohorts. `has` (cohorts, variants) says which tested which."""
    has = np.ones((1, len(variants)), bool) if has is None else has
    sums, squares, share = np.zeros(len(variants)), np.zeros(len(variants)), y.mean()
    for people, own in zip(np.array_split(np.arange(len(y)), len(has)), has, strict=True):
        for part in np.array_split(np.arange(len(variants)), 1 + len(variants) // 2000):
            X = counts[people[0] : people[-1] + 1, part].astype(np.float32)
            X = np.where(X < 0, 0, X - X.mean(axis=0, where=X >= 0))
            sums[part] += own[part] * (y[people].astype(np.float32) @ X)
            squares[part] += own[part] * np.square(X).sum(axis=0, dtype=float)
    is_binary, n = len(np.unique(y)) == 2, has.mean(axis=0) * len(y)
    dispersion = 1 / y.var() if is_binary else y.var()
    with np.errstate(divide="ignore", invalid="ignore"):
        table = variants.assign(
            BETA=sums / squares * dispersion**is_binary, SE=np.sqrt(dispersion / squares), N=n.round()
        )
    table = table.assign(P=stats.chi2.sf((table["BETA"] / table["SE"]) ** 2, 1).clip(1e-300))
    table = table.assign(N_EFFECTIVE=n * (4 * share * (1 - share)) ** is_binary)[squares > 0]
    table.drop(columns="N_EFFECTIVE").to_csv(path, sep="\t", index=False)
    table.to_csv(path.with_suffix(".ldpred2"), sep="\t", index=False)
    return table


def variants_of(bed: Any, columns: Any, counts: Any) -> pd.DataFrame:
    names = {"CHR": bed.chromosome, "SNP": bed.sid, "POS": bed.bp_position, "A1": bed.allele_1, "A2": bed.allele_2}
    return (
        pd.DataFrame(names).iloc[columns].reset_index(drop=True).assign(AF1=counts.mean(axis=0, where=counts >= 0) / 2)
    )


def write_panel(prefix: Path, variants: pd.DataFrame, counts: Any) -> Path:
    names = {"CHR": "chromosome", "SNP": "sid", "POS": "bp_position", "A1": "allele_1", "A2": "allele_2"}
    properties = {name: variants[column].to_numpy() for column, name in names.items()}
    to_bed(f"{prefix}.bed", np.ascontiguousarray(counts), properties, num_threads=1)
    return prefix


def our_command(study: Path, tests: Path, panel: Path, out: Path, y: Any) -> list[object]:
    files = ["--sumstats", tests, "--bed", panel, "--genes", study / "genes.bed", "--statistic", "score"]
    cases = ["--n-cases", int(y.sum()), "--n-controls", int(len(y) - y.sum())] if len(np.unique(y)) == 2 else []
    return [*PROGRAM, "run", *files, *cases, "--cv", 5, "--no-signals", "--out", out, "--force"]


def ldpred2(rscript: str, panel: Path, tests: Path, chains: int, kept: Path) -> tuple[float, Any]:
    """Its seconds, and a weight for each row of the statistics."""
    if not kept.exists():
        script = PEERS / "ldpred2_auto.R"
        measure([rscript, script, f"{panel}.bed", tests.with_suffix(".ldpred2"), chains, available_cores(), kept])
    answer = np.loadtxt(kept)
    return answer[0], answer[1:]


def best_clumping(panel: Path, tests: Path, table: pd.DataFrame, X: Any, y: Any) -> float:
    """Its threshold is chosen in the very people who judge it, which flatters it."""
    flags = f"--bfile {panel.name} --clump {tests.name} --clump-p1 1 --clump-p2 1 --clump-r2 0.1 --allow-no-sex"
    subprocess.run(["plink1.9", *flags.split(), "--memory", "1000"], cwd=panel.parent, check=True, capture_output=True)
    leads = table[table["SNP"].isin(pd.read_csv(panel.parent / "plink.clumped", sep=r"\s+")["SNP"])]
    chosen = (leads[leads["P"] <= threshold] for threshold in THRESHOLDS)
    return max(r_squared(X[:, some.index] @ some["BETA"].to_numpy(), y) for some in chosen if len(some))


def draw_trait(counts: Any, causal: int, is_binary: bool, rng: np.random.Generator) -> Any:
    X = counts[:, rng.choice(counts.shape[1], causal, replace=False)].clip(0).astype(np.float32)
    genetic = X @ (rng.normal(size=causal) / np.maximum(X.std(axis=0), 0.1)).astype(np.float32)
    y = (genetic - genetic.mean()) / genetic.std() * HERITABILITY**0.5 + rng.normal(size=len(X)) * (
        1 - HERITABILITY
    ) ** 0.5
    return (y > np.quantile(y, 1 - CASES)) * 1.0 if is_binary else y


def main(options: argparse.Namespace) -> None:
    design = "--chromosomes", 4, "--spacing-kb", 2, "--missing", 0, "--causal-genes", 0, "--covariates", 0
    study = simulated(options.work, GWAS + HELD_OUT + PANEL, VARIANTS, *design, name="statistics-scores")
    bed, out, tests, rows = open_bed(study / "study.bed"), study / "result", study / "tests.tsv", []
    # Every other variant is typed.
    everything, typed = bed.read(dtype="int8"), np.arange(0, VARIANTS, 2)
    counts, (gwas, held_out, reference) = everything[:, typed], np.split(np.arange(len(everything)), [GWAS, -PANEL])
    variants, X = variants_of(bed, typed, counts[gwas]), counts[held_out].astype(np.float32)
    for number, (name, (causal, is_binary, twist)) in enumerate(STUDIES.items()):
        rng, people = np.random.default_rng([options.seed, number]), counts[reference]
        y = draw_trait(everything, causal, is_binary, rng)
        if twist == "ancestry":
            parts = np.array_split(people, len(typed) // SEGMENT, axis=1)
            people = np.hstack([part[rng.choice(rng.choice(PANEL, FOUNDERS), PANEL)] for part in parts])
        has = rng.random((COHORTS, len(typed))) > LACKING if twist == "meta" else None
        table, panel = (
            write_statistics(tests, variants, counts, y[gwas], has),
            write_panel(study / "panel", variants, people),
        )
        _, weights = ldpred2(options.rscript, panel, tests, 10, study / f"ldpred2-{number}-{options.seed}.txt")
        theirs = r_squared(X[:, table.index] @ weights, y[held_out])
        require(np.isfinite(theirs), f"LDpred2-auto gave no score for {name}")
        rows.append([name, "LDpred2-auto", f"{theirs:.3f}", "", "", "", ""])
        clumping = best_clumping(panel, tests, table, X, y[held_out])
        rows.append(["", "Clumping, best p", f"{clumping:.3f}", f"{clumping / theirs:.3f}", "", "", ""])
        for penalty, flags in PENALTIES.items():
            measure([*our_command(study, tests, panel, out, y[gwas]), *flags, "--no-plots"])
            selected, chosen = (
                pd.read_table(out / "selected.tsv"),
                pd.read_table(out / "cv.tsv").query("chosen == 1").iloc[0],
            )
            r2 = r_squared(X[:, selected["index"]] @ selected["beta"].to_numpy(), y[held_out])
            found = f"{len(selected):,}", f"{chosen['ridge']:g}", f"{chosen['r2']:.3f}"
            rows.append(["", penalty, f"{r2:.3f}", f"{r2 / theirs:.3f}", *found])
    header = ["Study", "Method", "r2", "Of LDpred2's", "Variants", "Ridge", "r2 that the run printed"]
    print_table("Scores from statistics", header, rows)


def score(options: argparse.Namespace) -> None:
    """A part of `make bench`: 100,000 statistics against LDpred2-auto, and then those repeated to make a million."""
    study, out = simulated(options.work, 20_000, 100_000, "--causal-genes", 50), options.work / "result"
    bed, folder = open_bed(study / "study.bed"), options.work / "statistics-race"
    counts = bed.read(dtype="int8")
    variants, y = variants_of(bed, slice(None), counts), draw_trait(counts, 2000, False, np.random.default_rng(0))
    folder.mkdir(exist_ok=True)
    table = write_statistics(tests := folder / "tests.tsv", variants, counts, y[:-PANEL])
    panel = write_panel(folder / "panel", variants, counts[-PANEL:])
    cost = measure(our_command(study, tests, panel, out, y))
    print(f"100,000 statistics: {steps(cost, json.loads((out / 'run.json').read_text()))}", flush=True)
    (kept := folder / "ldpred2.txt").unlink(missing_ok=True)
    record(
        options.work,
        "Score from 100,000 statistics",
        cost.seconds,
        "LDpred2-auto",
        ldpred2(options.rscript, panel, tests, 30, kept)[0],
    )

    def repeated(rows: pd.DataFrame) -> pd.DataFrame:
        copies = (rows.assign(SNP=rows["SNP"] + f"c{copy}", POS=rows["POS"] + 20_000_000 * copy) for copy in range(10))
        return pd.concat(copies)

    # Ten times the people keep the heritability as it was.
    repeated(table.assign(N=10 * table["N"]).drop(columns="N_EFFECTIVE")).to_csv(tests, sep="\t", index=False)
    order = np.argsort(np.tile(variants["CHR"].astype(int), 10), kind="stable")
    write_panel(panel, repeated(variants).iloc[order], counts[-PANEL:, order % len(variants)])
    cost = measure([*our_command(study, tests, panel, out, y), "--memory", "3GB"])
    require(cost.peak_own < 3072, "a million statistics passed the memory bound")
    summary = json.loads((out / "run.json").read_text())
    print(f"A million statistics, {summary['n_selected']:,} picks: {steps(cost, summary)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--rscript", required=True, help="an Rscript that has bigsnpr")
    parser.add_argument("--seed", type=int, default=1)
    main(parser.parse_args())
