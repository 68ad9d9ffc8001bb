"""Signals and picks from summary statistics, with the study's own LD and a panel of 500, against susie_rss and COJO.

Usage: python -m benchmarks.panels --outside FOLDER --work FOLDER [--regions N] [--seed N] [--no-peers]
"""

import argparse
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import replasso_gwas
from benchmarks.accuracy_report import ratio, shown
from benchmarks.fine_mapping import Answer, score_one_to_one, sets_of, susie_rss
from benchmarks.loci import KINDS, SAMPLES, Region, draw_counts, make_region, write_fileset
from benchmarks.measure import print_table
from benchmarks.published import CONDITIONS
from benchmarks.regions import cached, over_regions, region_parser

PANEL, WEAKEST = 500, 6
COMPARED = ("Clean", "Strong")  # On the others, COJO takes minutes to select dozens of variants.
OWN_LD, OURS, PICKS, SUSIE, COJO = "Own LD", "Panel", "Picks, panel", "susie_rss, panel", "COJO, panel"


def draw_region(folder: Path, outside: Path, kind: str, key: list[int]) -> tuple[Region, Any]:
    """The study, and the counts of the panel's other people."""
    counts, positions = draw_counts(kind, outside, np.random.default_rng(key), SAMPLES + PANEL)
    is_common = np.abs(counts[PANEL:].mean(axis=0) - 1) < 0.978
    region, panel = make_region(folder, counts[PANEL:], positions), counts[:PANEL, is_common]
    write_fileset(folder / "panel", panel, region.positions)
    return region, panel


def draw_statistics(region: Region, key: list[int]) -> Iterator[tuple[str, Any, pd.DataFrame]]:
    """Six traits under each condition, with their causal variants."""
    for place, (name, condition) in enumerate(CONDITIONS.items()):
        rng = np.random.default_rng([*key, place])
        for strongest, count in itertools.product(condition.strongest, (1, 2, 3)):
            causal = rng.choice(len(region.R), count, replace=False)
            z = np.append(strongest, rng.uniform(WEAKEST, strongest, count - 1)) * rng.choice([-1, 1], count)
            yield name, causal, condition.statistics(region, causal, z, rng)


def peer_answers(folder: Path, panel: Any, tables: list[pd.DataFrame]) -> list[dict[str, Answer]]:
    from cojopy import cojopy

    common = np.flatnonzero(np.abs(panel.mean(axis=0) - 1) <= 0.98)
    R, tables = np.corrcoef(panel[:, common].T), [table.iloc[common] for table in tables]
    z = np.nan_to_num([table["BETA"] / table["SE"] for table in tables])
    answers = [{SUSIE: [common[one].tolist() for one in sets]} for sets in susie_rss(folder, R, z, SAMPLES)]
    frequencies = pd.DataFrame({"freq": panel[:, common].mean(axis=0) / 2})
    for answer, table, scores in zip(answers, tables, z, strict=True):
        names = {"BETA": "b", "SE": "se", "A1_FREQ": "freq", "A1FREQ": "freq", "eaf": "freq", "OBS_CT": "N"}
        # COJO starts from the smallest p, so those that underflow keep their order.
        p = np.maximum(stats.chi2.sf(scores**2, 1), 1e-300 / np.abs(scores).clip(1))
        given = table.rename(columns=names)[["b", "se", "freq", "N"]].assign(SNP=[f"v{j}" for j in common], p=p)
        cojo = cojopy.COJO()
        cojo.load_sumstats(sumstats=given.assign(A1="A", A2="G"), ld_matrix=R, ld_freq=frequencies)
        with np.errstate(all="ignore"):
            answer[COJO] = [[int(name[1:])] for name in cojo.conditional_selection().get("SNP", [])]
    return answers


def our_run(region: Region, genotypes: str, **options: Any) -> replasso_gwas.Results:
    """One locus takes in the whole region, so that all methods see the same variants."""
    files = {"sumstats": "statistics.tsv", "genes": "genes.bed", "bed": genotypes}
    paths = {option: region.folder / name for option, name in files.items()}
    return replasso_gwas.run(**paths, **options, locus_kb=10_000, threads=1, loci=0)


def one_region(options: argparse.Namespace, kind: str, number: int) -> list[dict[str, Any]]:
    key, rows = [options.seed, list(KINDS).index(kind), number, PANEL], []
    with tempfile.TemporaryDirectory() as scratch:
        region, panel = draw_region(Path(scratch), options.outside, kind, key)
        traits = list(draw_statistics(region, key))
        tables = [] if options.no_peers else [table for name, _, table in traits if name in COMPARED]
        known = tables and cached(options.work, ["published", *key], peer_answers, region.folder, panel, tables)
        theirs = iter(known)
        for name, causal, table in traits:
            peers = next(theirs, {}) if name in COMPARED else {}
            table.to_csv(region.folder / "statistics.tsv", sep="\t", index=False, na_rep="NA")
            runs = {OWN_LD: our_run(region, "study", ld="in-sample", n_snps=1), OURS: our_run(region, "panel")}
            answers = {method: sets_of(run) for method, run in runs.items()}
            answers[PICKS] = [[index] for index in runs[OURS].selected["index"]]
            for method, answer in (answers | peers).items():
                doubts = runs[method].loci["doubt"].dropna() if method in runs else []
                labels = {"condition": name, "kind": kind, "method": method, "loci": 1, "doubt": ",".join(doubts)}
                rows.append(labels | score_one_to_one(answer, region.X, causal))
    return rows


def report(scores: pd.DataFrame) -> None:
    measures = {
        "False signals a locus": ("false", "loci", (OWN_LD, OURS, SUSIE, COJO, PICKS)),
        "Causal variants found": ("found", "causal", (OWN_LD, OURS, SUSIE, COJO, PICKS)),
        "95% sets with a causal variant": ("covering", "sets", (OWN_LD, OURS, SUSIE)),
        "Loci with a doubt": ("doubted", "loci", (OWN_LD, OURS)),
    }
    scores = scores.assign(doubted=scores["doubt"] != "")
    for title, (top, bottom, wanted) in measures.items():
        methods, rows = [method for method in wanted if (scores["method"] == method).any()], []
        for name, part in scores.groupby("condition", sort=False):
            parts = (part[part["method"] == method] for method in methods)
            rows.append([name, *(shown(ratio(some, top, bottom), 2) if len(some) else "" for some in parts)])
        loci = (scores["method"] == OURS).sum() // len(CONDITIONS)
        print_table(f"{title}, in {loci} simulated loci a row", ["Statistics", *methods], rows)


if __name__ == "__main__":
    parser = region_parser(__doc__, regions=2)
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    table = pd.DataFrame([row for rows in over_regions(one_region, arguments) for row in rows])
    table.to_csv(arguments.work / "panel-scores.tsv", sep="\t", index=False)
    report(table)
