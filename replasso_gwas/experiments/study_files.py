"""What the two simulators share: traits, covariates, missing calls and the files of a simulated study."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import create_bed
from numpy.typing import NDArray

from replasso_gwas.arrays import Floats
from replasso_gwas.outputs.tsv import write_tsv

_MISSING_CALL = -127
# No A/T or C/G, which arrays avoid too.
_ALLELE_PAIRS = np.array([list(pair) for pair in ("AG", "GA", "CT", "TC", "AC", "CA", "GT", "TG")])


def draw_alleles(count: int, rng: np.random.Generator) -> dict[str, NDArray[np.str_]]:
    pairs = _ALLELE_PAIRS[rng.integers(len(_ALLELE_PAIRS), size=count)]
    return {"effect_allele": pairs[:, 0], "other_allele": pairs[:, 1]}


def draw_covariates(n_samples: int, count: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Floats]:
    """The table, and its contribution to the trait."""
    columns: dict[str, NDArray] = {"age": rng.integers(20, 80, n_samples), "sex": rng.integers(1, 3, n_samples)}
    columns |= {f"PC{number}": rng.normal(0, 0.01, n_samples).round(6) for number in range(1, count - 1)}
    table = pd.DataFrame(columns).iloc[:, :count]
    values = table.to_numpy(float)
    effects = 0.3 / np.arange(1, count + 1) / np.maximum(values.std(axis=0), 1e-9)
    return table, (values - values.mean(axis=0)) @ effects


def draw_cases(log_odds: Floats, n_cases: int, rng: np.random.Generator) -> Floats:
    """PLINK's 1 and 2. A threshold on logistic noise is a logistic model, with the intercept that gives `n_cases`."""
    status = np.ones(len(log_odds))
    status[np.argsort(-log_odds - rng.logistic(size=len(log_odds)))[:n_cases]] = 2
    return status


def draw_follow_up(log_hazard: Floats, n_events: int, rng: np.random.Generator) -> pd.DataFrame:
    """Years to an event, under the constant baseline hazard that gives `n_events`. Follow-up lasts 5 to 15 years."""
    waits, ends = rng.exponential(np.exp(-log_hazard)), rng.uniform(5, 15, len(log_hazard))
    waits /= np.sort(waits / ends)[n_events - 1 : n_events + 1].mean()
    return pd.DataFrame({"time": np.ceil(1e4 * np.minimum(waits, ends)) / 1e4, "event": (waits < ends).astype(int)})


@contextmanager
def start_bed(folder: Path, n_samples: int, n_variants: int) -> Iterator[create_bed]:
    """The .bim and .fam are left to `write_companions`, as the trait is known only after the genotypes."""
    unused = {"fam_location": os.devnull, "bim_location": os.devnull}
    bed = create_bed(folder / "study.bed", n_samples, n_variants, num_threads=1, **unused)
    try:
        yield bed
    except BaseException:
        # Its complaint that the file is unfinished would hide the reason, such as SIGTERM.
        with suppress(ValueError):
            bed.close()
        raise
    bed.close()


def write_genotypes(bed: create_bed, counts: NDArray[np.int8], missing: float, rng: np.random.Generator) -> None:
    """Appends (sites, samples) counts to a .bed, after making some calls missing in place."""
    sites = np.repeat(np.arange(len(counts)), rng.poisson(-np.log1p(-missing) * counts.shape[1], len(counts)))
    counts[sites, rng.integers(counts.shape[1], size=len(sites))] = _MISSING_CALL
    for site in counts:
        bed.write(site)


def write_companions(
    folder: Path,
    variants: pd.DataFrame,
    genes: pd.DataFrame,
    trait: Floats,
    covariates: pd.DataFrame,
    truth: pd.DataFrame,
    times: pd.DataFrame | None = None,
) -> None:
    """`genes` has chrom, start (1-based), end and gene."""
    bim = variants.assign(cm=0)[["chrom", "variant_id", "cm", "pos", "effect_allele", "other_allele"]]
    write_tsv(bim, folder / "study.bim", header=False)
    names = [f"sim{number + 1}" for number in range(len(trait))]
    people = pd.DataFrame({"FID": names, "IID": names})
    fam = people.assign(father=0, mother=0, sex=covariates.get("sex", 0), trait=trait.round(6))
    write_tsv(fam, folder / "study.fam", header=False)
    if times is not None:
        write_tsv(pd.concat([people, times], axis=1), folder / "times.tsv")
    if covariates.shape[1]:
        write_tsv(pd.concat([people, covariates], axis=1), folder / "covariates.tsv")
    write_tsv(genes.assign(start=genes["start"] - 1), folder / "genes.bed", header=False)
    write_tsv(truth, folder / "truth.tsv")
