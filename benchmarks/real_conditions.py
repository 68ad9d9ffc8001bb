"""Signals against SuSiE where a study is not clean: missing calls, skewed traits, untyped variants and runs of loci.

Usage: python -m benchmarks.real_conditions --outside FOLDER --work FOLDER [--regions N] [--seed N]
"""

import argparse
import itertools
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import replasso_gwas
from benchmarks.accuracy_report import OURS, ratio, shown
from benchmarks.fine_mapping import Answer, score_one_to_one, sets_of, susie
from benchmarks.loci import KINDS, SAMPLES, Region, draw_counts, draw_trait, make_region, write_fileset, write_trait
from benchmarks.measure import print_table
from benchmarks.published import background
from benchmarks.regions import cached, over_regions, region_parser
from replasso_gwas.analysis.association.variant_quality import CHECKS
from replasso_gwas.analysis.finemapping.doubts import NOTES
from replasso_gwas.study.people.trait_shape import rank_normal

STRONGEST, WEAKEST = (12, 32), 6
MISSING = -127
RUN_KINDS, RUN_CAUSAL, RUN_STEP, RUN_VARIANTS = ("Simulated array", "1000 Genomes EUR"), 30, 700_000, 7000


@dataclass(frozen=True)
class Observed:
    """What the analyst is given: the `typed` variants' `counts`, and a trait."""

    counts: Any
    typed: Any
    y: Any
    rank_normal: bool = False


Condition = Callable[[Observed, Any, np.random.Generator], Observed]


def lose_calls(share: float, by_genotype: bool = False) -> Condition:
    """Variants differ in their rates, up to 9%. By genotype, a heterozygote is four times as likely to be lost."""

    def condition(study: Observed, causal: Any, rng: np.random.Generator) -> Observed:
        odds = np.where(study.counts == 1, np.float32(4 if by_genotype else 1), np.float32(1))
        rates = (share * rng.gamma(4, 1 / 4, odds.shape[1])).clip(max=0.09) / odds.mean(axis=0)
        is_lost = rng.random(odds.shape, np.float32) < odds * rates.astype(np.float32)
        return replace(study, counts=np.where(is_lost, np.int8(MISSING), study.counts))

    return condition


def lose_calls_by_trait(study: Observed, causal: Any, rng: np.random.Generator) -> Observed:
    """One variant, drawn at random, loses a fifth of its heterozygotes among the cases or the higher half."""
    counts, variant = study.counts.copy(), rng.integers(study.counts.shape[1])
    is_lost = (counts[:, variant] == 1) & (study.y > study.y.mean()) & (rng.random(len(counts)) < 0.2)
    counts[is_lost, variant] = MISSING
    return replace(study, counts=counts)


def log_normal(ranked: bool) -> Condition:
    return lambda study, causal, rng: replace(study, y=np.exp(study.y / study.y.std()), rank_normal=ranked)


def outliers(study: Observed, causal: Any, rng: np.random.Generator) -> Observed:
    y = study.y.copy()
    y[rng.choice(len(y), 3, replace=False)] += 50
    return replace(study, y=y)


def untyped(study: Observed, causal: Any, rng: np.random.Generator) -> Observed:
    return replace(study, counts=np.delete(study.counts, causal, axis=1), typed=np.delete(study.typed, causal))


def polygenic(study: Observed, causal: Any, rng: np.random.Generator) -> Observed:
    return replace(study, y=study.y + background(stats.zscore(study.counts), rng))


CONDITIONS: dict[str, Condition] = {
    "Clean": lambda study, causal, rng: study,
    "0.5% missing at random": lose_calls(0.005),
    "2% missing at random": lose_calls(0.02),
    "5% missing at random": lose_calls(0.05),
    "0.5% missing by genotype": lose_calls(0.005, by_genotype=True),
    "5% missing by genotype": lose_calls(0.05, by_genotype=True),
    "One variant missing by genotype and trait": lose_calls_by_trait,
    "Log-normal trait": log_normal(ranked=False),
    "Log-normal trait, rank-normalised": log_normal(ranked=True),
    "Three outliers of 50 SD": outliers,
    "Causal variants not typed": untyped,
    "Polygenic background": polygenic,
}
QUANTITATIVE_ONLY = ("Log-normal", "Three outliers", "Polygenic")


def our_answer(region: Region, study: Observed, positions: Any, **options: Any) -> tuple[Answer, list[bool]]:
    """The sets, and whether each one's lead failed a check of its quality, or has a note."""
    write_fileset(region.folder / "observed", study.counts, positions[study.typed])
    files = {
        "bed": region.folder / "observed",
        "genes": region.folder / "genes.bed",
        "pheno": write_trait(region, study.y),
    }
    run = replasso_gwas.run(**files, rank_normal=study.rank_normal, n_snps=1, threads=1, loci=0, **options)
    is_doubted = run.signals["doubt"].str.contains("|".join(CHECKS | NOTES), na=False).tolist()
    return [study.typed[members].tolist() for members in sets_of(run)], is_doubted


def susie_answer(folder: Path, study: Observed, variants: Any = slice(None)) -> Answer:
    """As its users run it, with the mean for a missing call."""
    X = np.where(study.counts[:, variants] == MISSING, np.nan, study.counts[:, variants])
    X = np.nan_to_num(X - np.nanmean(X, axis=0))
    X /= np.linalg.norm(X, axis=0)
    y = rank_normal(study.y) if study.rank_normal else study.y
    r = (y - y.mean()) @ X / np.linalg.norm(y - y.mean())
    ((answer,),) = susie(folder, X.T @ X, r[None], len(X), refine=False)
    return [study.typed[variants][members].tolist() for members in answer]


def rows_of(labels: dict[str, Any], ours: Any, theirs: Answer, region: Region, causal: Any) -> list[dict[str, Any]]:
    answer, is_doubted = ours
    undoubted = score_one_to_one(
        [one for one, flag in zip(answer, is_doubted, strict=True) if not flag], region.X, causal
    )
    own = score_one_to_one(answer, region.X, causal)
    own |= {"false_undoubted": undoubted["false"], "true_doubted": own["found"] - undoubted["found"]}
    return [labels | {"method": OURS} | own, labels | {"method": "SuSiE"} | score_one_to_one(theirs, region.X, causal)]


def one_region(options: argparse.Namespace, kind: str, number: int) -> list[dict[str, Any]]:
    """Each trait goes through every condition."""
    key, rows = [options.seed, list(KINDS).index(kind), number, 20], []
    rng = np.random.default_rng(key)
    with tempfile.TemporaryDirectory() as scratch:
        region = make_region(Path(scratch), *draw_counts(kind, options.outside, rng, SAMPLES))
        for trait, (is_binary, strongest) in enumerate(itertools.product((False, True), STRONGEST)):
            causal = rng.choice(len(region.R), 1 + (number + trait) % 3, replace=False)
            z = np.append(strongest, rng.uniform(WEAKEST, strongest, len(causal) - 1)) * rng.choice(
                [-1, 1], len(causal)
            )
            clean = Observed(region.counts, np.arange(len(region.R)), draw_trait(region, causal, z, is_binary, rng))
            for place, (name, condition) in enumerate(CONDITIONS.items()):
                if not (is_binary and name.startswith(QUANTITATIVE_ONLY)):
                    study = condition(clean, causal, np.random.default_rng([*key, trait, place]))
                    theirs = cached(options.work, ["real", *key, trait, place], susie_answer, region.folder, study)
                    # One locus takes in the whole region, so that both methods see the same variants.
                    ours = our_answer(region, study, region.positions, locus_kb=10_000)
                    rows += rows_of({"condition": name, "loci": 1}, ours, theirs, region, causal)
        if kind in RUN_KINDS:
            rows += run_of_loci(options, kind, key, Path(scratch))
    return rows


def run_of_loci(options: argparse.Namespace, kind: str, key: list[int], folder: Path) -> list[dict[str, Any]]:
    """One causal variant about every 700 kb, and the same genotypes with 3 Mb put between the stretches.

    SuSiE takes the first in windows of 2.1 Mb, and the second a stretch at a time.
    """
    rng = np.random.default_rng(key)
    counts, positions = draw_counts(kind, options.outside, rng, SAMPLES, RUN_VARIANTS)
    # Every other variant of the first 21 Mb.
    used = np.flatnonzero(positions < positions[0] + RUN_CAUSAL * RUN_STEP)[::2]
    counts, positions = counts[:, used], positions[used]
    if not isinstance(KINDS[kind][0], float):
        # A panel's people, each drawn 40 times, would be in LD along the whole run like relatives.
        for stretch in range(RUN_CAUSAL):
            inside = (positions - positions[0]) // RUN_STEP == stretch
            counts[:, inside] = counts[:, inside][rng.permutation(SAMPLES)]
    start, region = positions[0], make_region(folder, counts, positions)
    stretches, offsets = np.divmod(region.positions - start, RUN_STEP)
    middle = np.abs(offsets - RUN_STEP / 2) < RUN_STEP / 4
    causal = np.array([rng.choice(np.flatnonzero(middle & (stretches == s))) for s in np.unique(stretches[middle])])
    z = np.exp(rng.uniform(np.log(WEAKEST), np.log(20), len(causal))) * rng.choice([-1, 1], len(causal))
    study, rows = (
        Observed(region.counts, np.arange(len(region.R)), draw_trait(region, causal, z, key[2] % 2 == 1, rng)),
        [],
    )

    def by_window(windows: Any) -> Answer:
        return [one for window in np.unique(windows) for one in susie_answer(folder, study, windows == window)]

    for name, gap, windows in (
        ("Loci 700 kb apart", 0, stretches // 3),
        ("The same, 3.7 Mb apart", 3_000_000, stretches),
    ):
        ours = our_answer(region, study, region.positions + gap * stretches)
        theirs = cached(options.work, ["run", *key, gap], by_window, windows)
        rows += rows_of({"condition": name, "loci": len(causal)}, ours, theirs, region, causal)
    return rows


def report(scores: pd.DataFrame) -> None:
    rows, pairs = [], (("found", "causal"), ("false", "loci"), ("covering", "sets"))
    is_missing = scores["condition"].str.contains("missing")
    for name, part in [*scores.groupby("condition", sort=False), ("All with missing calls", scores[is_missing])]:
        ours, theirs = (part[part["method"] == method] for method in (OURS, "SuSiE"))
        cells = [shown(ratio(some, *pair), 2) for pair in pairs for some in (ours, theirs)]
        doubts = [
            f"{ours['false_undoubted'].sum():.0f} of {ours['false'].sum()}",
            f"{ours['true_doubted'].sum():.0f} of {ours['found'].sum()}",
        ]
        rows.append([name, ours["loci"].sum(), *cells, *doubts])
    header = [
        f"{what}{who}" for what in ("Found", "False a locus", "Sets with a causal variant") for who in ("", ", SuSiE")
    ]
    print_table(
        "Real conditions", ["Condition", "Loci", *header, "False leads with no doubt", "True leads in doubt"], rows
    )


if __name__ == "__main__":
    arguments = region_parser(__doc__, regions=2).parse_args()
    table = pd.DataFrame([row for rows in over_regions(one_region, arguments) for row in rows])
    table.to_csv(arguments.work / "real-scores.tsv", sep="\t", index=False)
    report(table)
