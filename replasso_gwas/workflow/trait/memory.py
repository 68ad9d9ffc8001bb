"""Fit a run into its memory bound."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from replasso_gwas.analysis.association.tails import two_sided_z
from replasso_gwas.analysis.finemapping.missing_calls import VARIANTS_IN_JOB
from replasso_gwas.analysis.sumstats.blocks import BYTES_PER_VARIANT
from replasso_gwas.analysis.windows import merged_windows, places_of
from replasso_gwas.errors import InputError, counted
from replasso_gwas.genotypes.files.stored import BLOCK_BYTES, StoredMatrix
from replasso_gwas.genotypes.ld import Panel, ld_of
from replasso_gwas.mixed.components import bytes_to_compute
from replasso_gwas.runtime.address_space import RESERVED_PER_THREAD, address_limit, reserved_but_unused
from replasso_gwas.runtime.log import collecting
from replasso_gwas.runtime.resources import available_memory, format_size, parse_size
from replasso_gwas.runtime.threads import spare_memory
from replasso_gwas.settings.analysis import EXACT_BEFORE_GRID, MOST_EXACT, ChoiceSettings, SignalSettings
from replasso_gwas.settings.job import ComputeSettings
from replasso_gwas.settings.settings import Settings
from replasso_gwas.solver.follow import Screening
from replasso_gwas.study.people.adjustment import BYTES_PER_COVARIATE_VALUE
from replasso_gwas.study.people.footprint import Footprint
from replasso_gwas.study.people.study import Study
from replasso_gwas.study.sumstats.study import SummaryStudy
from replasso_gwas.study.variants.catalogue import Catalogue

log = logging.getLogger(__name__)

AnyStudy = Study | SummaryStudy

# Python with its libraries loaded, the compiler and the plots.
_BASELINE = 380 * 2**20
_PER_VARIANT = 260
_PER_SAMPLE = 500
_PER_RELATED_SAMPLE = 600
_PER_STATISTIC, _PER_PANEL_VARIANT = 170, 60
_LOCUS_BASES, _THINNING = 3_000_000, 16
# A fold keeps its scores, and its knots as Python objects.
_PER_FOLD, _PER_KNOT = 10_000, 1_500
# What a thread needs for a locus besides blocks: rows of R, rough LD, and arrays over the samples.
_PER_LOCUS, _LOCUS_VECTORS = 48 * 2**20, 24
_PER_NOISE_FIT = 48 * 2**20  # The eigenvectors of a thousand variants' R, and LAPACK's room for them.
_LARGEST_LOCUS_ROOM = 2**31
_PER_COEFFICIENT, _PER_PICK = 160, 1500  # A row of coefficients.tsv, and a pick's rows in the other tables.
_LARGEST_EIGENVALUE = 4  # Of the picks' correlations.
# On the grid: the working set, its local LD and its iterates, and the steps for which the average pick is in the model.
_FOLLOWED_PER_PICK, _FOLLOWED_AT_FIRST, _PER_FOLLOWED, _DESCENT_VECTORS = 3, 5000, 1000, 32
_STEPS_OF_A_PICK, _STEPS_TO_SATURATION = 25, 100
_R2_OF_FIRST_PICKS = 100 * 2**20
_PER_WEIGHT = 24  # A variant's weight in --priors, and its copies for the analysed variants.
_PER_BAYES_FACTOR = 120  # A row of bayes_factors.tsv, which has one for each variant of each signal's locus.
_SIGNALS_A_LOCUS = 3
_PER_FILLED_CALL = 12
_WORTH_NAMING = 0.1  # The share of a refused run's memory.
FULL_SCREENING = Screening()
_SMALLEST = Screening(candidates=50, batch=8)


@dataclass(frozen=True)
class _Cause:
    """A part of the run that takes `size` bytes, and how to do with less."""

    size: int
    what: str
    mend: str


@dataclass(frozen=True)
class MemoryPlan:
    """How a run uses memory. `expected` is an upper estimate of its peak bytes, without the file cache.

    A large locus may also keep up to `locus_room` bytes of genotypes a thread, out of what the bound leaves spare.
    Forked processes may take `spare` bytes more, and one that follows a path needs `path_memory`.
    """

    screening: Screening
    threads: int
    stay_mapped: bool
    expected: int
    locus_room: int
    spare: float
    path_memory: int

    def apply(self, study: Study) -> Study:
        """Return the study with its genotype files mapped as this plan has room for."""
        return replace(study, matrix=study.matrix.with_mapping(self.stay_mapped))


def memory_limit(compute: ComputeSettings) -> int:
    return parse_size(compute.memory) if compute.memory else available_memory()


def plan_memory(study: AnyStudy, settings: Settings, threads: int) -> MemoryPlan:
    if isinstance(study, SummaryStudy):
        return _plan_for_statistics(
            study, settings.choice.for_statistics(), settings.signals, settings.compute, threads
        )
    return _plan_for_people(study.footprint, settings, threads)


def check_memory(settings: Settings, threads: int, footprint: Footprint) -> int:
    """Refuse a study that is still being read, if it will not fit. Otherwise return the threads that it may use."""
    with collecting(exclusive=True):
        return _plan_for_people(footprint, settings, threads).threads


def _plan_for_people(footprint: Footprint, settings: Settings, threads: int) -> MemoryPlan:
    choice, compute, kinship = settings.choice, settings.compute, footprint.kinship
    expected = partial(_expected, choice, settings.signals)

    def causes() -> list[_Cause]:
        def cause(what: str, mend: str, **without: Any) -> _Cause:
            whole, rest = (expected(one, _SMALLEST, 1) for one in (footprint, replace(footprint, **without)))
            return _Cause(whole - rest, what, mend)

        return [
            *([cause(kinship.what, kinship.mend, kinship=None)] if kinship else []),
            cause(f"--pcs {footprint.pcs}", "ask for fewer with --pcs", pcs=0),
            cause(counted(footprint.n_columns - 1, "covariate"), "use fewer with --covar-name", n_columns=1),
            cause("filling missing calls from LD", "impute the genotypes, or give --no-signals", missing_share=0),
        ]

    # Other estimates only warn of the machine's limit, as they are generous. This one is not.
    if kinship and max(kinship.in_use, kinship.reading) > (limit := memory_limit(compute)):
        raise InputError(_too_large(expected(footprint, _SMALLEST, 1), limit, causes(), choice))
    working_set = _followed_on_grid(choice, footprint) * footprint.matrix.variant_bytes
    return _plan(footprint.matrix, partial(expected, footprint), causes, choice, compute, threads, working_set)


def most_statistics(catalogue: Catalogue | None, compute: ComputeSettings) -> float:
    """The number of rows of summary statistics that --memory has room for."""
    if not compute.memory:
        return math.inf
    panel = _panel_bytes(catalogue) if catalogue else 0
    return max(parse_size(compute.memory) - _BASELINE - panel, 0) / _PER_STATISTIC


def _plan_for_statistics(
    study: SummaryStudy, choice: ChoiceSettings, signals: SignalSettings, compute: ComputeSettings, threads: int
) -> MemoryPlan:
    tables = _BASELINE + _panel_bytes(study.catalogue) + study.source["n_rows"] * _PER_STATISTIC
    # The path holds a whole locus at once. The densest stretch stands for the largest.
    variants = study.catalogue.cohort.variants[["chrom", "pos"]].iloc[study.matrix.rows[::_THINNING]]
    stretches = variants.groupby(["chrom", variants["pos"] // _LOCUS_BASES], observed=True)
    densest = _THINNING * stretches.size().max()
    bayes_factors = 0 if signals.no_signals else _PER_BAYES_FACTOR * _bayes_factor_rows(study, choice, signals)
    tables += bayes_factors + _weight_bytes(study.catalogue)
    causes = [_Cause(bayes_factors, "the signals' Bayes factors", "take one chromosome at a time with --chr")]
    most = min(choice.n_snps or choice.max_snps, choice.max_snps, study.matrix.n_variants)
    path = _PER_COEFFICIENT * most**2
    if choice.cv:
        # The LD is let go before the tables are made.
        rows = most * (_PER_PICK + _PER_COEFFICIENT * _STEPS_OF_A_PICK)
        path = max(BYTES_PER_VARIANT * study.matrix.n_variants + rows // 4, rows) + _R2_OF_FIRST_PICKS
    locus = min(densest, study.matrix.n_variants) * ld_of(study.matrix).variant_bytes(most)

    def expected(screening: Screening, threads: int) -> int:
        return int(tables + path + threads * (_PER_LOCUS + _PER_NOISE_FIT + locus))

    return _plan(study.matrix, expected, lambda: causes, choice, compute, threads)


def _bayes_factor_rows(study: SummaryStudy, choice: ChoiceSettings, signals: SignalSettings) -> int:
    """Allow a few signals for each locus that the significant variants will open."""
    places = places_of(study.catalogue.cohort.variants[["chrom", "pos"]].iloc[study.matrix.rows])
    hits = np.flatnonzero(study.values["neg_log10_p"] > -math.log10(choice.threshold))
    in_loci = sum(map(len, merged_windows(places, hits, round(1000 * signals.locus_kb))))
    return min(_SIGNALS_A_LOCUS, signals.max_signals) * in_loci


def _weight_bytes(catalogue: Catalogue) -> int:
    return 0 if catalogue.priors is None else _PER_WEIGHT * len(catalogue.priors)


def _panel_bytes(catalogue: Catalogue) -> int:
    variants = catalogue.cohort.variants
    return int(variants.memory_usage().sum()) + len(variants) * _PER_PANEL_VARIANT


def _plan(
    matrix: Panel,
    expected_with: Callable[[Screening, int], int],
    causes: Callable[[], list[_Cause]],
    choice: ChoiceSettings,
    compute: ComputeSettings,
    threads: int,
    working_set: float = 0,
) -> MemoryPlan:
    limit = memory_limit(compute)
    address_space, unused = address_limit() or math.inf, reserved_but_unused()

    def fits(screening: Screening, threads: int) -> bool:
        expected = expected_with(screening, threads)
        return expected <= limit and expected + unused + threads * RESERVED_PER_THREAD <= address_space

    # Screening moves a path's last digits, so it leaves room for two threads however many there are.
    screening = FULL_SCREENING
    while screening != _SMALLEST and not fits(screening, 2):
        screening = Screening(
            max(screening.candidates // 2, _SMALLEST.candidates), max(screening.batch // 2, _SMALLEST.batch)
        )
    while threads > 1 and not fits(screening, threads):
        threads //= 2
    expected = expected_with(screening, threads)
    addresses = expected + unused + threads * RESERVED_PER_THREAD
    if expected > limit:
        if compute.memory:
            raise InputError(_too_large(expected, limit, causes(), choice))
        log.warning("%s", _too_large(expected, limit, causes(), choice))
    elif addresses > address_space:
        log.warning(
            "This run may need %s of address space, but the limit (ulimit -v, or h_vmem) is %s. Raise it, %s.",
            format_size(addresses),
            format_size(address_space),
            _other_ways(choice),
        )
    files = sum(file.path.stat().st_size for file in matrix.files)
    # A process that runs one of several phenotypes has only its share of the bound.
    spare = min(limit - expected, address_space - addresses, spare_memory()) / 2
    locus_room = int(max(BLOCK_BYTES, min(spare / threads, _LARGEST_LOCUS_ROOM)))
    alone, stay_mapped = expected_with(screening, 1) - _BASELINE, expected + files < 0.8 * limit
    # On the grid, a working set that is no view of a mapped file is kept in the same room.
    is_mapped = stay_mapped and isinstance(matrix, StoredMatrix) and all(source.is_mapped for source in matrix.sources)
    expected += 0 if is_mapped else int(min(working_set * (threads if choice.cv else 1), locus_room * threads, spare))
    return MemoryPlan(replace(screening, room=locus_room), threads, stay_mapped, expected, locus_room, spare, alone)


def _too_large(expected: int, limit: int, causes: list[_Cause], choice: ChoiceSettings) -> str:
    named = sorted((c for c in causes if c.size >= _WORTH_NAMING * expected), key=lambda cause: -cause.size)
    shares = " and ".join(f"{format_size(cause.size)} is for {cause.what}" for cause in named)
    mends = [cause.mend for cause in named]
    if expected - sum(cause.size for cause in named) > limit:
        mends.append(_other_ways(choice))
    return (
        f"This run may need {format_size(expected)}, but the limit is {format_size(limit)}. "
        + f"Of that, {shares}. " * bool(named)
        + f"Raise --memory and the job's limit, or {'; or '.join(mends)}."
    )


def _other_ways(choice: ChoiceSettings) -> str:
    return f"lower {'--cv or ' if choice.cv else ''}--max-snps, or use fewer variants"


def _most_picks(choice: ChoiceSettings, study: Footprint) -> int:
    """A bound on the reported model's size."""
    n, variance = study.matrix.n_samples, study.null_variance
    most = min(choice.n_snps or choice.max_snps, choice.max_snps, study.matrix.n_variants, n)
    if choice.n_snps or choice.cv:
        return most
    # Each pick's gradient is lambda or more, and their squares cannot sum to much more than the residual's variance.
    lam = choice.lambda_ or two_sided_z(choice.threshold) * math.sqrt(variance / n)
    return int(min(most, max(_LARGEST_EIGENVALUE * variance / lam / lam, MOST_EXACT)))


def _followed_on_grid(choice: ChoiceSettings, study: Footprint) -> int:
    """A bound on the working set of a path on the grid, or 0 if there will be none."""
    picks = _most_picks(choice, study)
    if picks <= (EXACT_BEFORE_GRID if choice.cv else MOST_EXACT):
        return 0
    return min(_FOLLOWED_PER_PICK * picks + _FOLLOWED_AT_FIRST, study.matrix.n_variants)


def _expected(
    choice: ChoiceSettings, signals: SignalSettings, study: Footprint, screening: Screening, threads: int
) -> int:
    cohort, n, q = study.catalogue.cohort, study.matrix.n_samples, study.n_columns + study.pcs
    picks, on_grid = _most_picks(choice, study), _followed_on_grid(choice, study)
    active = EXACT_BEFORE_GRID if choice.n_snps and picks > MOST_EXACT else min(picks, MOST_EXACT)
    followed = min(active + 2 * screening.candidates, study.matrix.n_variants)
    tables = 3 * cohort.variants.memory_usage().sum() + len(cohort.variants) * _PER_VARIANT
    tables += len(cohort.samples.ids) * (_PER_SAMPLE + study.n_columns * BYTES_PER_COVARIATE_VALUE)
    tables += _weight_bytes(study.catalogue)
    working_set = 3 * followed * cohort.sources[0].loaded_bytes(n)
    blocks, mixed, reading = 3 * BLOCK_BYTES * threads, 0, 0
    if study.kinship:
        mixed, reading = study.kinship.in_use + _PER_RELATED_SAMPLE * n, study.kinship.reading
        working_set += 3 * followed * 8 * n * study.kinship.is_dense
    # A kinship file is read, and then the components are computed, before the analysis takes any room.
    before = tables + max(reading, bool(study.pcs) * (bytes_to_compute(n, study.pcs, threads) + blocks + mixed))
    tables += len(cohort.samples.ids) * study.pcs * BYTES_PER_COVARIATE_VALUE
    # Nothing is tested yet, so this allows for one signal in every locus.
    tables += 0 if signals.no_signals else _PER_BAYES_FACTOR * study.matrix.n_variants
    residuals = 2 * 8 * n * screening.batch
    hessian = 3 * 8 * (q + active) * (q + followed + 1024)
    descent = bool(on_grid) * max(on_grid * _PER_FOLLOWED + 8 * n * _DESCENT_VECTORS, _R2_OF_FIRST_PICKS)
    # Nearly as many picks as people take many more steps. Cross-validation stops long before that.
    steps = _STEPS_OF_A_PICK + (0 if choice.cv else _STEPS_TO_SATURATION * (picks / n) ** 2)
    knots, rows = _PER_COEFFICIENT * active**2, (picks > MOST_EXACT) * picks * (_PER_PICK + _PER_COEFFICIENT * steps)
    tables += max(knots, rows) if choice.cv else knots + rows
    first = min(active, EXACT_BEFORE_GRID)
    folds = (choice.cv or 0) * (_PER_FOLD + 8 * followed + first * (_PER_KNOT + 16 * q + 32 * first) + 48 * on_grid)
    # The signals come after the path, and reuse its room.
    loci = threads * (_PER_LOCUS + 8 * n * (_LOCUS_VECTORS + 4 * q))
    if not signals.no_signals:
        # The missing calls that one job fills from LD, and a block's, which are read and then joined.
        m, in_block = study.matrix.n_variants, BLOCK_BYTES / study.matrix.variant_bytes
        filled = min(m, VARIANTS_IN_JOB) + 2 * min(m, in_block)
        loci += int(threads * _PER_FILLED_CALL * study.missing_share * n * filled)
    analysis = tables + max(working_set + residuals + hessian, descent, loci) + folds + blocks + mixed
    return int(_BASELINE + max(before, analysis))
