"""Signals against SuSiE, stepwise selection and clumping, on simulated traits.

Usage: python -m benchmarks.accuracy --outside FOLDER --work FOLDER [--regions N] [--seed N]
"""

import argparse
import itertools
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import replasso_gwas
from benchmarks.accuracy_report import OURS, report
from benchmarks.fine_mapping import Answer, peer_answers, sets_of
from benchmarks.loci import KINDS, SAMPLES, Region, draw_counts, draw_trait, make_region, write_trait
from benchmarks.regions import cached, over_regions, region_parser
from replasso_gwas.analysis.finemapping.doubts import NOTES

STRONGEST = (10, 60)
TAGS, ASTRAY, MATCHES = 0.8, 0.5, 0.25


def score(answer: Answer, region: Region, causal: Any) -> dict[str, float]:
    r2 = region.R[np.ix_([members[0] for members in answer], causal)] ** 2
    return {
        "causal": len(causal),
        "tagged": (r2 >= TAGS).any(axis=0).sum(),
        "leads": len(answer),
        "astray": (r2 < ASTRAY).all(axis=1).sum(),
        "covering": sum(np.isin(members, causal).any() for members in answer),
        "log_size": sum(np.log(len(members)) for members in answer),
    }


def is_real(leads: Any, region: Region, causal: Any) -> Any:
    """Whether each lead has a causal variant of its own, which is what a signal's probability is about."""
    r2, matched = region.R[np.ix_(leads, causal)] ** 2, np.zeros(len(leads), bool)
    while r2.size and r2.max() >= MATCHES:
        lead, variant = np.unravel_index(r2.argmax(), r2.shape)
        matched[lead], r2[lead], r2[:, variant] = True, 0, 0
    return matched


def one_region(options: argparse.Namespace, kind: str, number: int) -> tuple[list[Any], list[Any]]:
    """A trait of each family, strength and number of causal variants. The peers' answers are kept for next time."""
    rng, scores, claims = np.random.default_rng([options.seed, list(KINDS).index(kind), number]), [], []
    with tempfile.TemporaryDirectory() as scratch:
        region, traits = make_region(Path(scratch), *draw_counts(kind, options.outside, rng, SAMPLES)), []
        designs = list(itertools.product((False, True), STRONGEST, range(1, 7)))
        for is_binary, strongest, count in designs:
            causal = rng.choice(len(region.R), count, replace=False)
            z = np.exp(rng.uniform(np.log(4), np.log(strongest), count)) * rng.choice([-1, 1], count)
            traits.append((causal, draw_trait(region, causal, z, is_binary, rng), is_binary))

        key = ["peers", options.seed, list(KINDS).index(kind), number]
        theirs = cached(options.work, key, peer_answers, region, [trait[1:] for trait in traits])
        for design, (causal, y, _), answers in zip(designs, traits, theirs, strict=True):
            files = {
                "bed": region.folder / "study",
                "genes": region.folder / "genes.bed",
                "pheno": write_trait(region, y),
            }
            # One locus takes in the whole region, so that all methods see the same variants.
            run = replasso_gwas.run(**files, locus_kb=10_000, min_probability=0.2, threads=1, loci=0)
            signals, answers[OURS] = run.signals, sets_of(run, 0.8)
            answers["RepLasso's picks"] = [[index] for index in run.selected["index"]]
            labels = dict(zip(("binary", "strongest", "count"), design, strict=True))
            labels |= {"kind": kind, "trait": f"{kind} {number} {design}", "has_hit": run.variants["p"].min() < 5e-8}
            doubts = {
                name for cell in (*run.loci["doubt"].dropna(), *signals["doubt"].dropna()) for name in cell.split(",")
            }
            labels["doubt"] = ",".join(sorted(doubts - set(NOTES)))
            scores += [labels | {"method": name} | score(answer, region, causal) for name, answer in answers.items()]
            real, pips = is_real(signals["index"], region, causal), run.locus_variants
            claims += [("Signal", *claim) for claim in zip(signals["probability"], real, strict=True)]
            for note in NOTES:
                is_noted = signals["doubt"].str.contains(note, na=False)
                claims += [
                    (note, *claim) for claim in zip(signals["probability"][is_noted], real[is_noted], strict=True)
                ]
            claims += [("Variant", *claim) for claim in zip(pips["pip"], pips["index"].isin(causal), strict=True)]
    return scores, claims


if __name__ == "__main__":
    arguments = region_parser(__doc__, regions=3).parse_args()
    outcomes = over_regions(one_region, arguments)
    table = pd.DataFrame([row for scores, _ in outcomes for row in scores])
    table.to_csv(arguments.work / "scores.tsv", sep="\t", index=False)
    claimed = pd.DataFrame([row for _, claims in outcomes for row in claims], columns=["of", "probability", "is_true"])
    report(table, claimed, arguments.work / "accuracy.png")
