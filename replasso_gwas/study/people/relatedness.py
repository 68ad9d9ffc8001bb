"""What a study knows of its samples' ancestry and relatedness: a relationship matrix, and principal components."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import InputError, counted, examples, file_error
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.inputs.kinship.reader import ABSENT, read_kinship
from replasso_gwas.inputs.samples.covariates import Covariate
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.mixed.components import PRUNED_R2, principal_components, prune
from replasso_gwas.mixed.estimate import estimate_kinship
from replasso_gwas.mixed.kinship import DenseKinship, Kinship, SparseKinship, spread
from replasso_gwas.runtime.resources import format_size
from replasso_gwas.settings.samples import RelatednessSettings
from replasso_gwas.study.shared_inputs import SharedInputs
from replasso_gwas.study.variants.catalogue import Catalogue

log = logging.getLogger(__name__)

BYTES_PER_PAIR = 36  # A dense K, its part for the analysed samples, and up to three factors of V at once.
_BYTES_PER_RELATED_PAIR = 130  # The same for a pair within a family of a sparse K, with their indexes.
_BYTES_PER_WEIGHT = 200  # A variant's row in the table of the background, and the sums that it is made from.
_LARGEST_FAMILY = 1000  # Connected samples. Beyond this a dense matrix is the faster.
_LEAST_MAF = 0.01  # As in GEMMA. Rarer variants, once standardised, make K noisy.
_LEAST_MAF_FOR_PCS = 0.05  # The usual threshold for ancestry.
_MOST_MISSING = 0.1  # The default of --geno.
_FEWEST_VARIANTS = 200  # Fewer give K a standard error above a first cousin's half relationship.
_FEWEST_MEGABASES = 20  # Stretches of 1 Mb with a variant. K from fewer is that of a few loci.
_SHARED = 0.8  # A trait that a smaller share of the samples have gets a K of its own, which is then much cheaper.
_NEGATIVE_SHARE = 0.2  # Of the trace. Negative eigenvalues that sum to more are no rounding or cutting of a true K.
_MAKE_SPARSE = "plink2 --bfile STUDY --make-king-table --king-table-filter 0.044 --out relatives"


@dataclass(frozen=True, eq=False)
class Relatedness:
    """`load` gives K for the analysed samples, scaled to a mean diagonal of 1. `memory` is what it will need, in bytes.

    `digested` has the arrays of a file, for the run's fingerprint. With no file, K is that of the `genome`.
    """

    load: Callable[[], Kinship]
    source: str
    memory: int
    is_dense: bool
    digested: tuple[Any, ...] = ()
    genome: StoredMatrix | None = None


@dataclass(frozen=True, eq=False)
class Components:
    """`values` is (components, analysed samples). `rows` are the variants that they come from."""

    values: Floats
    eigenvalues: Floats
    rows: Ints

    def as_covariates(self, analysed: Ints, n_samples: int, others: list[Covariate]) -> list[Covariate]:
        values, taken = np.zeros((len(self.values), n_samples)), {covariate.name for covariate in others}
        values[:, analysed] = self.values
        names = (f"PC{number}" for number in range(1, len(values) + 1))
        return [
            Covariate(f"{name} of --pcs" if name in taken else name, row)
            for name, row in zip(names, values, strict=True)
        ]


def plan_relatedness(
    settings: RelatednessSettings,
    catalogue: Catalogue,
    listed: Ints,
    analysed: Ints,
    dialect: Dialect,
    inputs: SharedInputs,
    memory: int,
) -> Relatedness | None:
    """A file is read and checked now. An estimate waits until it is needed, and serves every trait of the command."""
    if settings.kinship:
        kinship = _from_file(settings.kinship, catalogue, analysed, dialect, inputs, memory)
        values, load = kinship.values, lambda: kinship
        if isinstance(kinship, DenseKinship):
            return Relatedness(load, "a dense file", BYTES_PER_PAIR * values.size, True, (values,))
        size = _BYTES_PER_RELATED_PAIR * int(np.square(kinship.family_sizes).sum())
        return Relatedness(load, "a sparse file", size, False, (values.indices, values.data.astype(np.float32)))
    if not settings.mixed:
        return None
    # All who are listed, so that traits share one K, unless this trait lacks many of them.
    among = listed if len(analysed) >= _SHARED * len(listed) else analysed
    _check_dense(len(among), memory)
    find = partial(_genome, catalogue, among, _LEAST_MAF, "--mixed", "give --kinship a matrix from the whole genome")
    genome = inputs.once("genome", find) if among is listed else find()

    def estimate() -> DenseKinship:
        log.info("The relationship matrix is from %s of the whole genome", counted(genome.n_variants, "variant"))
        return estimate_kinship(genome)

    def estimated() -> Kinship:
        whole = inputs.once("kinship", estimate) if inputs.phenotypes and among is listed else estimate()
        return _scaled(whole.among(np.searchsorted(among, analysed)))

    size = BYTES_PER_PAIR * len(among) ** 2 + _BYTES_PER_WEIGHT * genome.n_variants
    return Relatedness(estimated, f"{genome.n_variants:,} variants", size, True, genome=genome)


def genome_for_components(catalogue: Catalogue, analysed: Ints) -> StoredMatrix:
    return _genome(catalogue, analysed, _LEAST_MAF_FOR_PCS, "--pcs", "put genome-wide principal components in --covar")


def find_components(count: int, catalogue: Catalogue, analysed: Ints, inputs: SharedInputs) -> Components:
    def compute() -> Components:
        genome = genome_for_components(catalogue, analysed)
        places = catalogue.cohort.variants[["chrom", "pos"]].iloc[genome.rows].reset_index(drop=True)
        in_order = places.sort_values("pos", kind="stable").groupby("chrom", observed=True).groups
        pruned = genome.select(prune(genome, [np.asarray(columns) for columns in in_order.values()]))
        if count >= min(pruned.n_variants, pruned.n_samples - 1):
            raise InputError(
                f"--pcs {count} needs more samples and independent variants than {pruned.n_samples:,} and "
                f"{pruned.n_variants:,}. Ask for fewer."
            )
        log.info(
            "Principal components are from %s, pruned to r2 < %g", counted(pruned.n_variants, "variant"), PRUNED_R2
        )
        return Components(*principal_components(pruned, count), pruned.rows)

    return inputs.once(("--pcs", analysed.tobytes()), compute)


def _genome(catalogue: Catalogue, samples: Ints, maf: float, flag: str, mend: str) -> StoredMatrix:
    """The common, well-called variants of the whole genome."""
    matrix = StoredMatrix(catalogue.cohort.sources, samples, catalogue.genome)
    if matrix.n_variants:
        moments = Moments.join(list(matrix.map_blocks(lambda block, _: block.moments)))
        is_good = (np.abs(moments.mean - 1) <= 1 - 2 * maf) & (moments.missing <= _MOST_MISSING * len(samples))
        matrix = replace(matrix, moments=moments).select(is_good & (moments.sd > 0))
    places = catalogue.cohort.variants[["chrom", "pos"]].iloc[matrix.rows]
    megabases = len(pd.DataFrame({"chrom": places["chrom"], "bin": places["pos"] // 10**6}).drop_duplicates())
    megabases += int((places["pos"] == 0).sum())
    on_one = int(places["chrom"].value_counts().max())
    if len(places) < _FEWEST_VARIANTS or megabases < _FEWEST_MEGABASES or 2 * on_one > len(places):
        raise InputError(
            f"{flag} needs genotypes from the whole genome, but these have {len(places):,} common autosomal variants "
            f"in at most {megabases:,} Mb of {counted(places['chrom'].nunique(), 'chromosome')}. Give the files of all "
            f"chromosomes, and choose among them with --chr or --region; or {mend}."
        )
    return matrix


def _from_file(
    given: Path, catalogue: Catalogue, analysed: Ints, dialect: Dialect, inputs: SharedInputs, memory: int
) -> Kinship:
    samples = catalogue.cohort.samples
    filed = inputs.once("--kinship", partial(read_kinship, given, samples, dialect, memory))
    path, rows = filed.path, filed.rows[analysed]
    if len(absent := analysed[rows == ABSENT]):
        names = examples(np.array(samples.full_names)[absent])
        problem = f"lacks {len(absent):,} of the {len(analysed):,} analysed samples, such as {names}."
        raise file_error(path, f"{problem} Compute it for them all, or --remove them.")
    kinship: Kinship
    if isinstance(filed.values, np.ndarray):
        _check_dense(len(rows), memory)
        kinship = DenseKinship(filed.values).among(rows)
    else:
        kinship = SparseKinship(filed.values).among(rows)
        # An unfiltered list is a dense matrix, and must give that one's result.
        if (largest := int(kinship.family_sizes.max())) > min(_LARGEST_FAMILY, len(rows) // 2):
            _check_dense(
                len(rows), memory, f"{path} joins {largest:,} samples into one family, so it is taken as dense. "
            )
            kinship = kinship.dense()
    if kinship.diagonal.min() <= 0 or spread(kinship) <= 1e-6 * kinship.diagonal.mean():
        raise file_error(
            path,
            "has a diagonal of zero, or no larger than its other values, as a matrix of distances has. Give a "
            "relationship or kinship matrix, with each sample's own value, such as that of plink2 --make-rel.",
        )
    kinship, lost = _scaled(kinship).semidefinite()
    if lost > _NEGATIVE_SHARE:
        raise file_error(
            path,
            f"is far from positive semidefinite: its negative eigenvalues sum to {lost:.0%} of its trace. Its rows may "
            "be mislabelled or in pieces. Compute it again from all the samples at once, or use --mixed without it.",
        )
    if lost:
        log.info("%s: its negative eigenvalues, %.2g%% of the trace, are set to zero", path, 100 * lost)
    return _scaled(kinship) if lost else kinship


def _scaled(kinship: Kinship) -> Kinship:
    return type(kinship)(kinship.values * (1 / spread(kinship)))


def _check_dense(n: int, memory: int, cause: str = "") -> None:
    if (needed := BYTES_PER_PAIR * n**2) > memory:
        raise InputError(
            f"{cause}A dense relationship matrix of {n:,} samples needs {format_size(needed)}, but the limit is "
            f"{format_size(memory)}. Raise --memory, or list the close relatives with {_MAKE_SPARSE}, and give "
            "--kinship relatives.kin0 --pcs 10."
        )
