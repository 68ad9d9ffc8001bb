"""Time and memory against adelie, glmnet, PLINK 2 and GEMMA, side by side on simulated studies.

Usage: python -m benchmarks.speed --work FOLDER --adelie PYTHON [--checker FILE] [PART ...]
"""

import argparse
import tempfile
import timeit
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.imputed import imputed
from benchmarks.measure import (
    PROGRAM,
    command,
    evict_from_cache,
    imputed_genotypes,
    measure,
    memory_cap,
    print_table,
    require,
    run_ours,
    simulated,
    steps,
)
from benchmarks.mixed import mixed, sparse
from benchmarks.pgen import pgen
from benchmarks.race import Race
from benchmarks.scoreboard import show
from benchmarks.statistics_scores import score
from benchmarks.sumstats import sumstats
from replasso_gwas.genotypes.files.sources import BedSource
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.runtime.threads import parallel_map, use_threads
from replasso_gwas.solver.screening import rough_gradient

EXAMPLE = Path(__file__).parent.parent / "example_data"


def medium_study(options: argparse.Namespace, samples: int = 20_000, variants: int = 100_000) -> Path:
    return simulated(options.work, samples, variants, "--causal-genes", 50)


def alone(options: argparse.Namespace, job: str, study: Path, *flags: object, repeats: int = 1) -> None:
    """A job that is timed for sizing, with no peer."""
    print(f"{job}: {steps(*run_ours(study, options.work / 'result', *flags, repeats=repeats))}", flush=True)


def small(options: argparse.Namespace) -> None:
    race = Race(
        options, "Small, no plots", simulated(options.work, 5000, 20_000, "--causal-genes", 20), 40, "--no-plots"
    )
    race.check_path()
    race.adelie(100)
    race.adelie(30)
    race.glmnet()
    race.plink()


def medium(options: argparse.Namespace) -> None:
    race = Race(options, "Medium", medium_study(options), 100)
    race.check_path()
    race.adelie(100)
    race.adelie(30)
    race.plink()


def cox(options: argparse.Namespace) -> None:
    """The medium study with a time to an event. The two traits take turns, as the machine's speed drifts."""
    timed = simulated(options.work, 20_000, 100_000, "--causal-genes", 50, "--trait", "time-to-event", name="timed")
    race = Race(options, "Medium, time to an event", timed, 100)
    race.adelie(100)
    race.adelie(30)
    out, studies = options.work / "result", (timed, medium_study(options))
    turns = [[run_ours(study, out, "--n-snps", 100, repeats=1)[0].seconds for study in studies] for _ in range(5)]
    ours, usual = np.median(turns, axis=0)
    print(
        f"A time to an event takes {ours:.1f} s, or {ours / usual:.2f} times as long as cases and controls", flush=True
    )


def long(options: argparse.Namespace) -> None:
    race = Race(options, "5,000 picks", medium_study(options), 5000)
    print(f"It writes {sum(file.stat().st_size for file in (options.work / 'result').iterdir()) / 1e6:.0f} MB")
    race.adelie(100)
    race.adelie(30)
    alone(options, "1,000 picks, all exact", medium_study(options), "--n-snps", 1000)


def longest(options: argparse.Namespace) -> None:
    genetics = "--causal-genes", 50, "--heritability", 0.1, "--polygenic", 0.4, "--trait", "quantitative"
    study = simulated(options.work, 100_000, 150_000, *genetics, name="polygenic")
    cost, summary = run_ours(study, options.work / "result", "--n-snps", 30_000, "--memory", "2GB", repeats=1)
    require(cost.peak_own < 2048, "the longest path passed its memory bound")
    print(f"{summary['n_selected']:,} picks: {steps(cost, summary)}", flush=True)


def pairs(options: argparse.Namespace) -> None:
    """What the penalty on pairs in LD costs. The two penalties take turns, as the machine's speed drifts."""
    dense = simulated(options.work, 20_000, 100_000, "--causal-genes", 50, "--spacing-kb", 0.3, name="dense")
    rows = []
    for spacing, study in (("3 kb", medium_study(options)), ("0.3 kb", dense)):
        words = [*command(study, options.work / "result"), "--n-snps", 100]
        turns = [[measure([*words, *flags]).seconds for flags in ([], ["--theta-ld", 0.3])] for _ in range(5)]
        genes, in_ld = np.median(turns, axis=0)
        rows.append([spacing, f"{genes:.2f}", f"{in_ld:.2f}", f"{in_ld / genes:.2f}"])
    print_table("100 picks", ["Spacing", "Theta 20, s", "--theta-ld 0.3, s", "Times as long"], rows)


def with_40_covariates(options: argparse.Namespace) -> Path:
    return simulated(options.work, 20_000, 100_000, "--causal-genes", 50, "--covariates", 40, name="c40")


def covariates(options: argparse.Namespace) -> None:
    alone(options, "40 covariates", with_40_covariates(options), "--n-snps", 100, repeats=3)


def traits(options: argparse.Namespace) -> None:
    """What traits gain by sharing a scan. On one thread, so that sharing out the cores plays no part."""
    study, flags = with_40_covariates(options), ["--no-plots", "--threads", 1]
    flags += ["--pheno", many_traits(study, options.work, 10, 10)]
    together = measure([*command(study, options.work / "traits"), *flags, "--pheno-name", "all"]).seconds
    timings = run_ours(study, options.work / "result", *flags, "--pheno-name", "y0", repeats=1)[1]["timings"]
    each = timings["total"] - timings["read"]
    print(f"With 40 covariates, ten traits take {together:.1f} s together; one alone, {each:.1f} s once all is read")


def many_traits(study: Path, work: Path, count: int, causal: int) -> Path:
    """A file of traits that each have some causal SNPs of their own, and lack 5% of their values."""
    rng, table = np.random.default_rng(0), pd.read_csv(study / "covariates.tsv", sep="\t", usecols=["FID", "IID"])
    genotypes = imputed_genotypes(study, np.sort(rng.choice(100_000, count * causal, replace=False)))
    values = (genotypes / genotypes.std(axis=0)).reshape(len(table), causal, count).sum(axis=1) * 0.05
    values += rng.normal(size=values.shape)
    values[rng.random(values.shape) < 0.05] = np.nan
    columns = pd.DataFrame(values.round(6)).add_prefix("y")
    pd.concat([table, columns], axis=1).to_csv(work / "traits.tsv", sep="\t", na_rep="NA", index=False)
    return work / "traits.tsv"


def cores(options: argparse.Namespace) -> None:
    """By Amdahl's law, one core's time over two's gives the serial share, and that the time on more cores."""
    study, rows = medium_study(options), []
    ten = ["--pheno", many_traits(study, options.work, 10, 40), "--pheno-name", "all"]
    jobs = {
        "Medium": ([*command(study, options.work / "result"), "--n-snps", 100], 5),
        "--cv 5": ([*command(study, options.work / "result"), "--cv", 5], 1),
        "Ten traits with 40 causal SNPs each": ([*command(study, options.work / "traits"), *ten, "--no-plots"], 1),
    }
    for job, (words, repeats) in jobs.items():
        costs = [[measure([*words, "--threads", threads]) for threads in (1, 2)] for _ in range(repeats)]
        one, two = np.median([[cost.seconds for cost in pair] for pair in costs], axis=0)
        serial = np.clip(2 * two / one - 1, 0, 1)
        projected = (f"{one * (serial + (1 - serial) / count):.1f}" for count in (16, 64))
        memory = f"{costs[0][1].peak_own:.0f}"
        rows.append([job, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", f"{serial:.2f}", *projected, memory])
    header = ["Job", "One core, s", "Two, s", "Times as fast", "Serial share", "16, projected", "64", "MB on two"]
    print_table("A second core", header, rows)


def loci(options: argparse.Namespace) -> None:
    """The signals of one very wide locus, and of very many."""
    wide = (
        "--chromosomes",
        1,
        "--spacing-kb",
        0.03,
        "--causal-genes",
        2,
        "--causal-per-gene",
        2,
        "--heritability",
        0.05,
    )
    many = ("--spacing-kb", 60, "--causal-genes", 1200, "--heritability", 0.9, "--trait", "quantitative")
    for job, study in (
        ("One locus of 30,000 variants", simulated(options.work, 20_000, 30_000, *wide)),
        ("1,000 loci", simulated(options.work, 100_000, 150_000, *many)),
    ):
        cost, summary = run_ours(
            study, options.work / "result", "--n-snps", 20, "--memory", "1GB", "--no-plots", repeats=1
        )
        require(cost.peak_own < 1024, f"{job} passed its memory bound")
        print(f"{job}: {summary['n_signals']} signals in {summary['n_loci']} loci; {steps(cost, summary)}", flush=True)


def start_up(options: argparse.Namespace) -> None:
    helps = sorted(measure([*PROGRAM, "run", "--help"]).seconds for _ in range(5))
    example, _ = run_ours(EXAMPLE, options.work / "result", "--n-snps", 4, repeats=5)
    rows = [["run --help", f"{helps[2]:.2f}"], ["the example", f"{example.seconds:.1f}"]]
    for threads in (1, 2):
        with tempfile.TemporaryDirectory() as cache:
            cold, flags = ["env", f"NUMBA_CACHE_DIR={cache}"], ["--n-snps", 4, "--threads", threads]
            first, _ = run_ours(EXAMPLE, options.work / "result", *flags, repeats=1, prefix=cold)
        rows.append([f"the same with no cached kernels, --threads {threads}", f"{first.seconds:.1f}"])
    print_table("Start-up", ["", "Seconds"], rows)


def gradient(options: argparse.Namespace) -> None:
    source = BedSource(medium_study(options) / "study.bed", 20_000, 100_000)
    matrix = StoredMatrix((source,), np.arange(source.n_samples), np.arange(source.n_variants))
    matrix = replace(matrix, moments=Moments.join(list(matrix.map_blocks(lambda block, _: block.moments))))
    residual = np.random.default_rng(0).normal(size=source.n_samples)
    words = np.fromfile(source.path, np.uint64, offset=3)
    jobs: list[Callable[[], object]] = [
        lambda: list(parallel_map(np.bitwise_xor.reduce, np.array_split(words, 30))),
        lambda: rough_gradient(matrix, residual),
    ]
    best = np.full((2, 2), np.inf)
    for _ in range(15):
        for row, threads in enumerate((1, 2)):
            with use_threads(threads):
                best[row] = np.minimum(best[row], [min(timeit.repeat(job, number=1, repeat=3)) for job in jobs])
    speeds = words.nbytes / best / 1e9
    rows = [
        [n + 1, f"{read:.1f}", f"{ours:.1f}", f"{ours / read:.2f}", f"{ours / speeds[0, 1]:.2f}"]
        for n, (read, ours) in enumerate(speeds)
    ]
    print_table(
        "The gradient pass", ["Threads", "Reading, GB/s", "Gradient, GB/s", "Share of reading", "Speed-up"], rows
    )


def scaling(options: argparse.Namespace) -> None:
    costs = {}
    for shape in ((20_000, 100_000), (2000, 100_000), (20_000, 10_000)):
        cost, summary = run_ours(medium_study(options, *shape), options.work / "result", "--n-snps", 100)
        costs[shape] = np.array([cost.seconds, summary["timings"]["scan"] + summary["timings"]["path"]])
    rows = [
        [f"{name} x 10", *(f"{ratio:.1f}" for ratio in costs[20_000, 100_000] / costs[shape])]
        for name, shape in (("Samples", (2000, 100_000)), ("Variants", (20_000, 10_000)))
    ]
    print_table("Scaling up to the medium study", ["", "Whole run, x", "Scan and path, x"], rows)


def large(options: argparse.Namespace) -> None:
    study = simulated(options.work, 100_000, 500_000, "--covariates", 20, "--causal-genes", 150)
    flags = ["--n-snps", 200, "--memory", "2GB"]
    evict_from_cache(study / "study.bed")
    with memory_cap(2**31) as prefix:
        capped = run_ours(study, options.work / "result", *flags, repeats=1, prefix=prefix)
    print(f"Large, from disk under a 2 GB cap: {steps(*capped)}", flush=True)
    measure(["cksum", study / "study.bed"])
    alone(options, "Large", study, *flags)


def wide(options: argparse.Namespace) -> None:
    study, rows = simulated(options.work, 200, 10_000_000, "--spacing-kb", 0.3), []
    for file_type in ("png", "pdf", "svg"):
        cost, summary = run_ours(study, options.work / "result", "--n-snps", 20, "--plot-format", file_type, repeats=1)
        size = (options.work / "result" / f"manhattan.{file_type}").stat().st_size / 1e6
        rows.append([file_type, f"{cost.seconds:.0f}", f"{cost.peak_own:.0f}", f"{size:.2f}", steps(cost, summary)])
    print_table("Ten million variants", ["Plots", "Seconds", "MB, not file cache", "Manhattan, MB", "Steps"], rows)


def traffic(options: argparse.Namespace) -> None:
    cluster = ["--cluster", "local", "--workers", 2]
    cost, summary = run_ours(medium_study(options), options.work / "result", "--n-snps", 100, *cluster, repeats=1)
    names = ["scan", "likelihood-ratio tests", *["verifying a batch"] * summary["passes"]]
    rows = [
        [name, *(f"{count:,}" for count in moved.values())]
        for name, moved in zip(names, summary["bytes_per_pass"], strict=True)
    ]
    print_table(
        f"Two workers on the medium study: {cost.seconds:.0f} s", ["Pass", "To each worker", "From all workers"], rows
    )


PARTS = {
    part.__name__: part
    for part in (
        *(
            start_up,
            small,
            medium,
            cox,
            pairs,
            long,
            covariates,
            traits,
            cores,
            sumstats,
            score,
            imputed,
            mixed,
            sparse,
        ),
        *(pgen, gradient, scaling, traffic, longest, loci, large, wide),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all but the last four"
    )
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--adelie", required=True)
    parser.add_argument("--rscript", help="an Rscript that has bigsnpr")
    parser.add_argument("--checker", type=Path)
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    # The kernels are compiled before anything is timed.
    run_ours(simulated(arguments.work, 5000, 20_000, "--causal-genes", 20), arguments.work / "result", repeats=1)
    for chosen in [PARTS[name] for name in arguments.parts or list(PARTS)[:-4]]:
        chosen(arguments)
    show(arguments.work)
