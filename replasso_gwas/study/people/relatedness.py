"""A study's relationship matrix, from a file or from the genotypes, and the memory that it takes."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from replasso_gwas.arrays import Ints
from replasso_gwas.errors import counted, examples, file_error, quoted
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.inputs.kinship.reader import ABSENT, read_kinship
from replasso_gwas.inputs.kinship.rows import Size
from replasso_gwas.inputs.plink.sample_files import Samples
from replasso_gwas.inputs.text.frames import release_unused
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.mixed.estimate import estimate_kinship
from replasso_gwas.mixed.kinship import DenseKinship, Kinship, SparseKinship, spread
from replasso_gwas.settings.samples import RelatednessSettings
from replasso_gwas.study.people.footprint import CheckMemory, Footprint, KinshipMemory
from replasso_gwas.study.people.genome import whole_genome
from replasso_gwas.study.people.kinship_check import CHECK_BYTES, check_against_genotypes, has_no_relatives
from replasso_gwas.study.shared_inputs import SharedInputs

log = logging.getLogger(__name__)

BYTES_PER_PAIR = 36  # A dense K, its part for the analysed samples, and up to three factors of V at once.
_BYTES_PER_RELATED_PAIR = 130  # The same for a pair within a family of a sparse K, with their indexes.
# While a list is sorted, mirrored and cut to the analysed samples.
_BYTES_PER_LISTED_PAIR, _COPIES_OF_LIST, _BYTES_PER_ID = 64, 3, 300
_BYTES_PER_WEIGHT = 200  # A variant's row in the table of the background, and the sums that it is made from.
_LARGEST_FAMILY = 1000  # Connected samples. Beyond this a dense matrix is the faster.
_LEAST_MAF = 0.01  # As in GEMMA. Rarer variants, once standardised, make K noisy.
_SHARED = 0.8  # A trait that a smaller share of the samples have gets a K of its own, which is then much cheaper.
_NEGATIVE_SHARE = 0.2  # Of the trace. Negative eigenvalues that sum to more are no rounding or cutting of a true K.
_MAKE_SPARSE = (
    "list the close relatives with plink2 --bfile STUDY --make-king-table --king-table-filter 0.044 --out relatives, "
    "and give --kinship relatives.kin0 --pcs 10"
)
_CUT_HIGHER = "list only closer relatives, with a higher cut-off such as plink2's --king-table-filter 0.088 or 0.177"


@dataclass(frozen=True, eq=False)
class Relatedness:
    """`load` gives K for the analysed samples, scaled to a mean diagonal of 1.

    `digested` has the arrays of a file, for the run's fingerprint. With no file, K is that of the `genome`.
    """

    load: Callable[[], Kinship]
    source: str
    memory: KinshipMemory
    digested: tuple[Any, ...] = ()
    genome: StoredMatrix | None = None
    fits_genotypes: bool = True


def plan_relatedness(
    settings: RelatednessSettings,
    footprint: Footprint,
    listed: Ints,
    dialect: Dialect,
    inputs: SharedInputs,
    check_memory: CheckMemory,
) -> Relatedness | None:
    """A file is read and checked now. An estimate waits until it is needed, and serves every trait of the command."""
    catalogue, analysed = footprint.catalogue, footprint.matrix.samples

    def reserve(memory: KinshipMemory) -> KinshipMemory:
        check_memory(replace(footprint, kinship=memory))
        return memory

    if settings.kinship:
        relatedness = _from_file(settings.kinship, footprint, dialect, inputs, reserve)
        release_unused()
        return relatedness
    if not settings.mixed:
        return None
    # All who are listed, so that traits share one K, unless this trait lacks many of them.
    among = listed if len(analysed) >= _SHARED * len(listed) else analysed
    what = f"the dense relationship matrix of {len(among):,} samples"
    memory = reserve(KinshipMemory(BYTES_PER_PAIR * len(among) ** 2, 0, True, what, _MAKE_SPARSE))
    mend = "give --kinship a matrix from the whole genome"
    find = partial(whole_genome, catalogue, among, catalogue.genome, _LEAST_MAF, "--mixed", mend)
    genome = inputs.once("genome", find) if among is listed else find()

    def estimate() -> DenseKinship:
        log.info("The relationship matrix is from %s of the whole genome", counted(genome.n_variants, "variant"))
        return estimate_kinship(genome)

    def estimated() -> Kinship:
        whole = inputs.once("kinship", estimate) if inputs.phenotypes and among is listed else estimate()
        return _scaled(whole.among(np.searchsorted(among, analysed)))

    memory = replace(memory, in_use=memory.in_use + _BYTES_PER_WEIGHT * genome.n_variants)
    return Relatedness(estimated, f"{genome.n_variants:,} variants", memory, genome=genome)


def _from_file(
    given: Path,
    footprint: Footprint,
    dialect: Dialect,
    inputs: SharedInputs,
    reserve: Callable[[KinshipMemory], KinshipMemory],
) -> Relatedness:
    samples, analysed, n = footprint.catalogue.cohort.samples, footprint.matrix.samples, footprint.matrix.n_samples

    def need(size: Size, is_dense: bool, in_use: int, what: str, mend: str) -> KinshipMemory:
        listed = (
            _BYTES_PER_LISTED_PAIR * (size.pairs or 0) + _COPIES_OF_LIST * size.nbytes + _BYTES_PER_ID * size.samples
        )
        held = 4 * size.samples**2 if size.pairs is None else listed // 3
        # The file is let go before the analysis, unless other traits will want it.
        reading = max(listed, held + max(in_use, CHECK_BYTES + in_use // 4))
        return reserve(KinshipMemory(in_use + held * bool(inputs.phenotypes), reading, is_dense, what, mend))

    def before_holding(size: Size) -> KinshipMemory:
        if size.pairs is not None:
            return need(size, False, 0, f"the first {size.pairs:,} pairs of {given}", _CUT_HIGHER)
        what = f"{given}, a dense matrix of {size.samples:,} samples"
        mend = "write it for the analysed samples alone, or " * (size.samples > n) + _MAKE_SPARSE
        return need(size, True, BYTES_PER_PAIR * min(size.samples, n) ** 2, what, mend)

    filed = inputs.once("--kinship", partial(read_kinship, given, samples, dialect, before_holding))
    path, rows = filed.path, filed.rows[analysed]
    if len(absent := analysed[rows == ABSENT]):
        names = examples(np.array(samples.full_names)[absent])
        problem = f"lacks {len(absent):,} of the {n:,} analysed samples, such as {names}."
        raise file_error(path, f"{problem} Compute it for them all, or --remove them.")
    kinship: Kinship
    if isinstance(filed.values, np.ndarray):
        memory, kinship = before_holding(filed.size), DenseKinship(filed.values).among(rows)
    else:
        size, kinship = filed.size, SparseKinship(filed.values).among(rows)
        families = kinship.family_sizes
        what = f"{path}, whose largest family joins {counted(int(families.max()), 'sample')}"
        # An unfiltered list is a dense matrix, and must give that one's result.
        if families.max() > min(_LARGEST_FAMILY, n // 2):
            memory = need(size, True, BYTES_PER_PAIR * n**2, f"{what}, so that it is taken as dense", _CUT_HIGHER)
            kinship = kinship.dense()
        else:
            memory = need(size, False, _BYTES_PER_RELATED_PAIR * int(np.square(families).sum()), what, _CUT_HIGHER)
    _check_values(path, kinship, samples, analysed, is_list=not isinstance(filed.values, np.ndarray))
    if has_no_relatives(kinship):
        log.info("%s has no relatives among the analysed samples, so the mixed model changes nothing", path)
    release_unused()
    usable = _semidefinite(path, kinship)
    fits = check_against_genotypes(filed, kinship, footprint.catalogue, analysed)
    values = usable.values
    if isinstance(usable, DenseKinship):
        return Relatedness(lambda: usable, "a dense file", memory, (values,), fits_genotypes=fits)
    digested = values.indices, values.data.astype(np.float32)
    return Relatedness(lambda: usable, "a sparse file", memory, digested, fits_genotypes=fits)


def _check_values(path: Path, kinship: Kinship, samples: Samples, analysed: Ints, is_list: bool) -> None:
    """Refuse missing values among the analysed samples, and a diagonal that no relationship matrix has."""
    values, diagonal = kinship.values, kinship.diagonal
    is_dense = isinstance(kinship, DenseKinship)
    gaps = np.isnan(values).sum(axis=0) if is_dense else np.bincount(values.indices[np.isnan(values.data)])
    if gaps.any():
        raise file_error(
            path,
            f"has missing values among the analysed samples. {quoted(samples.full_names[analysed[gaps.argmax()]])} has "
            f"the most, {gaps.max():,}, as a sample with no calls would. Leave it out with --remove or --mind.",
        )
    if is_list and not diagonal.any():
        raise file_error(
            path,
            "is a list with no diagonal: no line gives a sample's own value. Add those lines, or if these are KING's "
            "kinship coefficients, head the columns ID1, ID2 and Kinship.",
        )
    if diagonal.any() and len(lacking := analysed[diagonal == 0]):
        raise file_error(
            path,
            f"gives {len(lacking):,} of the {len(analysed):,} analysed samples no value of their own, such as "
            f"{examples(np.array(samples.full_names)[lacking])}. The file may be cut short. Write it again.",
        )
    if diagonal.min() <= 0 or spread(kinship) <= 1e-6 * diagonal.mean():
        raise file_error(
            path,
            "has a diagonal of zero, or no larger than its other values, as a matrix of distances has. Give a "
            "relationship or kinship matrix, with each sample's own value, such as that of plink2 --make-rel.",
        )


def _semidefinite(path: Path, kinship: Kinship) -> Kinship:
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
