"""The principal components of --pcs, which stand for ancestry and so must not be any one stretch of the genome."""

import hashlib
import io
import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import InputError, counted, printable
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.inputs.samples.covariates import Covariate
from replasso_gwas.mixed.components import PRUNED_R2, local_stretches, principal_components, prune
from replasso_gwas.study.people.adjustment import Adjustment, build_adjustment
from replasso_gwas.study.people.genome import whole_genome
from replasso_gwas.study.shared_inputs import SharedInputs
from replasso_gwas.study.variants.catalogue import Catalogue

log = logging.getLogger(__name__)

_LEAST_MAF = 0.05  # The usual threshold for ancestry.
_MOST_LEFT_OUT = 0.25  # Of the pruned variants. Where more would go, LD is long everywhere, as in a cross.
_MOST_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Components:
    """`values` is (components, analysed samples). `rows` are the variants that they come from.

    It `leaves_out` if a stretch, or an excluded variant, has no part in them.
    """

    values: Floats
    eigenvalues: Floats
    rows: Ints
    leaves_out: bool

    def added_to(self, adjustment: Adjustment, covariates: list[Covariate]) -> Adjustment:
        taken, names = {covariate.name for covariate in covariates}, (f"PC{k + 1}" for k in range(len(self.values)))
        own = [
            Covariate(name + " of --pcs" * (name in taken), row) for name, row in zip(names, self.values, strict=True)
        ]
        return build_adjustment(own, np.arange(self.values.shape[1]), adjustment)


def genome_for_components(catalogue: Catalogue, analysed: Ints, leave_out: bool = True) -> StoredMatrix:
    rows = np.setdiff1d(catalogue.genome, catalogue.excluded) if leave_out else catalogue.genome
    mend = "put genome-wide principal components in --covar"
    mend += ". Those in --exclude and --exclude-region do not count" * (len(rows) < len(catalogue.genome))
    return whole_genome(catalogue, analysed, rows, _LEAST_MAF, "--pcs", mend)


def find_components(
    count: int, catalogue: Catalogue, analysed: Ints, inputs: SharedInputs, leave_out: bool = True
) -> Components:
    """Compute them once for each set of samples. Without `leave_out`, all variants count, as up to release 0.3.0."""
    if not inputs.phenotypes:
        return _computed(count, catalogue, analysed, leave_out)
    # Each of many traits may have samples of its own, so their components wait on disk.
    store = inputs.once("the store of --pcs", inputs.store)

    def stored() -> tuple[int, bool]:
        found, start = _computed(count, catalogue, analysed, leave_out), store.seek(0, io.SEEK_END)
        for array in (found.values, found.eigenvalues, found.rows):
            np.save(store, array)
        return start, found.leaves_out

    start, leaves_out = inputs.once(("--pcs", hashlib.sha256(analysed.tobytes()).digest(), leave_out), stored)
    store.seek(start)
    return Components(np.load(store), np.load(store), np.load(store), leaves_out)


def _computed(count: int, catalogue: Catalogue, analysed: Ints, leave_out: bool) -> Components:
    genome, variants = genome_for_components(catalogue, analysed, leave_out), catalogue.cohort.variants
    pruned = genome.select(prune(genome, _chromosomes(variants, genome.rows)))
    if count >= min(pruned.n_variants, pruned.n_samples - 1):
        raise InputError(
            f"--pcs {count} needs more samples and independent variants than {pruned.n_samples:,} and "
            f"{pruned.n_variants:,}. Ask for fewer."
        )
    found, kept = principal_components(pruned, count), pruned
    for rounds in range(_MOST_ROUNDS + 1) if leave_out else ():
        if not (local := local_stretches(kept, found[0], _chromosomes(variants, kept.rows))):
            break
        named = "; ".join(f"PC{number + 1} is {_named(variants, kept.rows[columns])}" for number, columns in local)
        rest = np.setdiff1d(np.arange(kept.n_variants), np.concatenate([columns for _, columns in local]))
        if rounds == _MOST_ROUNDS or len(rest) <= max((1 - _MOST_LEFT_OUT) * pruned.n_variants, count):
            log.warning(
                "Some principal components reflect one stretch of the genome, and may hide a signal there: %s. Too "
                "many stretches are like that to leave them all out. Ask for fewer with --pcs, or use --mixed instead.",
                named,
            )
            break
        log.info("A component that is one stretch would hide its signals, so these are left out of them: %s", named)
        del found
        found = principal_components(kept := kept.select(rest), count)
    log.info("Principal components are from %s, pruned to r2 < %g", counted(kept.n_variants, "variant"), PRUNED_R2)
    has_excluded = leave_out and bool(np.isin(catalogue.genome, catalogue.excluded).any())
    return Components(*found, kept.rows, kept is not pruned or has_excluded)


def _chromosomes(variants: pd.DataFrame, rows: Ints) -> list[Ints]:
    """For each chromosome, its places among the `rows`, in order of position."""
    places = variants[["chrom", "pos"]].iloc[rows].reset_index(drop=True)
    in_order = places.sort_values("pos", kind="stable").groupby("chrom", observed=True).groups
    return [np.asarray(columns) for columns in in_order.values()]


def _named(variants: pd.DataFrame, rows: Ints) -> str:
    first, last = variants.iloc[rows[0]], variants.iloc[rows[-1]]
    by_place = f"{first['chrom']}:{first['pos']}-{last['pos']}"
    return printable(by_place if last["pos"] else f"{first['variant_id']} to {last['variant_id']}")
