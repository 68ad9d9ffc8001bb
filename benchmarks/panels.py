"""Signals from summary statistics and a 500-person panel, against the study's own LD, susie_rss and COJO.

Usage: python -m benchmarks.panels --outside FOLDER --work FOLDER [--regions N] [--seed N] [--no-peers]
"""

import argparse
import itertools
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import replasso_gwas
from benchmarks.accuracy_report import ratio, shown
from benchmarks.fine_mapping import Answer, score_one_to_one, sets_of, susie_rss
from benchmarks.loci import KINDS, SAMPLES, Region, draw_counts, draw_trait, make_region, write_fileset, write_trait
from benchmarks.measure import print_table
from benchmarks.regions import cached, over_regions, region_parser

PANEL = 500
STRONGEST, WEAKEST = (8, 20, 50), 6
PEOPLE, OWN_LD, OURS = "Signals, from the people", "Signals, own LD", "Signals, panel"


def glm(region: Region, y: Any, is_binary: bool) -> pd.DataFrame:
    pd.DataFrame({"#FID": (ids := [f"p{n}" for n in range(len(y))]), "IID": ids, "y": y + is_binary}).to_csv(
        region.folder / "y.tsv", sep="\t", index=False
    )
    flags = "--bfile study --pheno y.tsv --glm allow-no-covars omit-ref cols=+a1freq,+beta --threads 1 --memory 700"
    subprocess.run(["plink2", *flags.split()], cwd=region.folder, check=True, capture_output=True)
    (table,) = region.folder.glob("plink2.y.glm.*")
    return pd.read_csv(table.rename(region.folder / "statistics.tsv"), sep="\t", dtype={"P": str})


def signals(**options: Any) -> tuple[Answer, bool]:
    """One locus takes in the whole region, so that all methods see the same variants."""
    run = replasso_gwas.run(**options, locus_kb=10_000, threads=1, loci=0)
    return sets_of(run), bool(run.loci["doubt"].str.contains("ld_mismatch|large_effect", na=False).any())


def peer_answers(folder: Path, panel: Any, tables: list[pd.DataFrame]) -> list[dict[str, Answer]]:
    from cojopy.cojopy import COJO

    common = np.flatnonzero(np.abs(panel.mean(axis=0) - 1) <= 0.98)
    R, tables = np.corrcoef(panel[:, common].T), [table.iloc[common] for table in tables]
    z = np.nan_to_num([table["BETA"] / table["SE"] for table in tables])
    answers = [
        {"susie_rss, panel": [common[one].tolist() for one in sets]} for sets in susie_rss(folder, R, z, SAMPLES)
    ]
    for answer, table in zip(answers, tables, strict=True):
        names = {"ID": "SNP", "REF": "A2", "BETA": "b", "SE": "se", "A1_FREQ": "freq", "OBS_CT": "N"}
        # COJO starts from the smallest p, so those that underflow keep their order.
        p = np.maximum(table["P"].astype(float), 1e-300 / (table["BETA"] / table["SE"]).abs().clip(lower=1))
        cojo = COJO()
        frequencies = pd.DataFrame({"freq": panel[:, common].mean(axis=0) / 2})
        cojo.load_sumstats(sumstats=table.rename(columns=names).assign(p=p), ld_matrix=R, ld_freq=frequencies)
        with np.errstate(all="ignore"):
            answer["COJO, panel"] = [[int(name[1:])] for name in cojo.conditional_selection().get("SNP", [])]
    return answers


def one_region(options: argparse.Namespace, kind: str, number: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([options.seed, list(KINDS).index(kind), number, PANEL])
    with tempfile.TemporaryDirectory() as scratch:
        counts, positions = draw_counts(kind, options.outside, rng, SAMPLES + PANEL)
        is_common = np.abs(counts[PANEL:].mean(axis=0) - 1) < 0.978
        region, panel = make_region(Path(scratch), counts[PANEL:], positions), counts[:PANEL, is_common]
        write_fileset(region.folder / "panel", panel, region.positions)
        study, genes, traits, tables = region.folder / "study", region.folder / "genes.bed", [], []
        for is_binary, strongest, count in itertools.product((False, True), STRONGEST, (1, 2, 3)):
            causal = rng.choice(len(region.R), count, replace=False)
            z = np.append(strongest, rng.uniform(WEAKEST, strongest, count - 1)) * rng.choice([-1, 1], count)
            tables.append(glm(region, y := draw_trait(region, causal, z, is_binary, rng), is_binary))
            given = {"sumstats": region.folder / "statistics.tsv", "genes": genes}
            answers = {
                PEOPLE: signals(bed=study, genes=genes, pheno=write_trait(region, y)),
                OWN_LD: signals(bed=study, ld="in-sample", **given),
                OURS: signals(bed=region.folder / "panel", **given),
            }
            traits.append(({"kind": kind, "binary": is_binary, "strongest": strongest, "loci": 1}, causal, answers))
        key = ["panel-peers", options.seed, list(KINDS).index(kind), number]
        theirs = None if options.no_peers else cached(options.work, key, peer_answers, region.folder, panel, tables)
    rows = []
    for place, (labels, causal, answers) in enumerate(traits):
        peers = theirs[place] if theirs else {}
        people = {members[0] for members in answers[PEOPLE][0]}
        for name, (answer, is_flagged) in (answers | {name: (answer, False) for name, answer in peers.items()}).items():
            same = {members[0] for members in answer} == people
            facts = {
                "method": name,
                "flagged": is_flagged,
                "same_leads": same,
                "same_count": len(answer) == len(people),
            }
            rows.append(labels | facts | score_one_to_one(answer, region.X, causal))
    return rows


def report(scores: pd.DataFrame) -> None:
    rows = []
    for name, part in scores.groupby("method", sort=False):
        strata = [part[part["strongest"] == z] for z in STRONGEST]
        sets = shown(ratio(part, "covering", "sets"), 2) if "COJO" not in str(name) else ""
        cells = [shown(ratio(some, *pair), 2) for pair in (("false", "loci"), ("found", "causal")) for some in strata]
        rows.append([name, *cells, sets])
    header = [f"{what}, z {z}" for what in ("False a locus", "Found") for z in STRONGEST]
    print_table(f"{len(part)} simulated loci", ["Method", *header, "Sets with a causal variant"], rows)
    ours, own = (scores[scores["method"] == name] for name in (OURS, OWN_LD))
    print(f"\nWith the panel: {shown(ratio(ours, 'false', 'loci'))} false signals a locus,", end=" ")
    print(
        f"{shown(ratio(ours, 'found', 'causal') / ratio(own, 'found', 'causal'))} as many found as with own LD,",
        end=" ",
    )
    print(f"{ours['flagged'].sum()} loci flagged ({own['flagged'].sum()} with own LD).")
    print("\nOwn LD against the people themselves:")
    print(own.groupby(["binary", "strongest"])[["same_count", "same_leads", "false"]].mean().round(2))


if __name__ == "__main__":
    parser = region_parser(__doc__, regions=2)
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    table = pd.DataFrame([row for rows in over_regions(one_region, arguments) for row in rows])
    table.to_csv(arguments.work / "panel-scores.tsv", sep="\t", index=False)
    report(table)
