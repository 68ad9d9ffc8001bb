"""The start of a command: what is read and checked once, however many phenotypes it has."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from replasso_gwas.analysis.selection.resampling import check_resampling
from replasso_gwas.arrays import Ints
from replasso_gwas.errors import counted
from replasso_gwas.genotypes.files.sharded import Workers
from replasso_gwas.inputs.plink.sample_files import Samples
from replasso_gwas.runtime.log import RunLog, collecting, recording
from replasso_gwas.runtime.resources import available_cores, parse_size
from replasso_gwas.runtime.scratch import Scratch
from replasso_gwas.runtime.threads import most_threads, use_threads
from replasso_gwas.runtime.timing import timed
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.people.columns import read_trait_and_covariates
from replasso_gwas.study.people.study import Study, assemble_study, choose_samples, each_phenotype
from replasso_gwas.study.shared_inputs import SharedInputs
from replasso_gwas.study.sumstats.study import statistics_of
from replasso_gwas.study.variants.catalogue import Catalogue, read_catalogue
from replasso_gwas.study.variants.ld_panel import LdPanel, read_ld_panel
from replasso_gwas.study.variants.priors import with_priors
from replasso_gwas.version import __version__
from replasso_gwas.workflow.cluster.workers import check_cluster, open_workers
from replasso_gwas.workflow.folders.compatibility import is_biallelic_only, study_as_begun, warn_of_left_out_sites
from replasso_gwas.workflow.folders.destinations import check_destination
from replasso_gwas.workflow.folders.fingerprint import catalogue_fingerprint
from replasso_gwas.workflow.trait.memory import check_memory, most_statistics

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Shared:
    """The inputs that a command's phenotypes share. `open_workers` takes a folder for the workers' keys and logs."""

    catalogue: Catalogue
    inputs: SharedInputs
    threads: int
    run_log: RunLog
    timings: dict[str, float]
    replayed: dict[str, Any]
    open_workers: Callable[[Path | None], AbstractContextManager[Workers]] | None = None
    known_fingerprint: dict[str, Any] | None = None

    @cached_property
    def fingerprint(self) -> dict[str, Any]:
        return self.known_fingerprint or catalogue_fingerprint(self.catalogue)

    def assemble(self, settings: Settings) -> Study:
        bound = parse_size(settings.compute.memory) if settings.compute.memory else None
        people = settings.trait, settings.relatedness, settings.sample_filters, settings.text, self.inputs, bound
        check = partial(check_memory, settings, most_threads())
        assemble = partial(assemble_study, self.catalogue, *people, check_memory=check, dry_run=settings.output.dry_run)
        study = study_as_begun(settings.output, assemble)
        check_resampling(study, settings.choice.cv, settings.extras.stability)
        if not self.inputs.phenotypes:
            # No other phenotype will ask, and the run can use the memory.
            self.inputs.close()
        return study


@contextmanager
def preparing(settings: Settings, replayed: dict[str, Any], trait: Settings | None = None) -> Iterator[Shared]:
    """Read what the phenotypes share, as the run in --out, or in the folder of `trait`, needs it."""
    threads = settings.compute.threads or available_cores()
    scratch = Scratch(_scratch_parent(settings))
    with recording() as run_log, use_threads(threads), SharedInputs() as inputs, scratch:
        log.info("replasso-gwas %s on %s: %s", __version__, counted(threads, "thread"), settings.command())
        check_cluster(settings.dask)
        check_destination(settings.output, settings.text_files())
        timings: dict[str, float] = {}
        with timed(timings, "read"):
            catalogue = read_catalogue(
                settings.genotypes,
                settings.annotation,
                settings.filters,
                settings.trait,
                settings.penalty,
                settings.text.dialect,
                scratch,
                partial(_chosen_samples, settings, inputs),
                settings.relatedness.needs_genome,
                is_panel=bool(settings.statistics.sumstats),
                biallelic_only=is_biallelic_only((trait or settings).output),
                read_matrices=partial(_read_matrices, settings, scratch) if settings.statistics.ld_matrix else None,
            )
            catalogue = with_priors(catalogue, settings.signals.priors, settings.text.dialect)
        warn_of_left_out_sites(catalogue)
        workers = partial(open_workers, settings.dask) if settings.dask.cluster or settings.dask.scheduler else None
        yield Shared(catalogue, inputs, threads, run_log, timings, replayed, workers)


def _read_matrices(settings: Settings, scratch: Scratch) -> LdPanel:
    given, dialect, most_rows = settings.statistics, settings.text.dialect, most_statistics(None, settings.compute)
    read = partial(statistics_of, given, settings.trait.family, dialect, most_rows)
    return read_ld_panel(given, read, settings.genotypes.chr_set, dialect, scratch)


def _scratch_parent(settings: Settings) -> Path | None:
    """Choose where scratch files go. Workers on other nodes cannot see our TMPDIR, but must see --out."""
    is_spread = settings.dask.scheduler or settings.dask.cluster not in (None, "local")
    if settings.genotypes.scratch or not is_spread:
        return settings.genotypes.scratch
    out = (settings.output.out or Path()).absolute()
    return next(folder for folder in (out, *out.parents) if folder.is_dir())


def _chosen_samples(settings: Settings, inputs: SharedInputs, samples: Samples) -> Ints:
    """Return the samples that --keep and --remove leave. Check the trait's flags too, before any slow decoding."""
    trait, text = settings.trait, settings.text
    with collecting(exclusive=True):
        if trait.pheno or trait.pheno_name or trait.covar:
            first = (each_phenotype(trait, samples, text.dialect, inputs) or [trait])[0]
            read_trait_and_covariates(first, samples, text.dialect, inputs, text.covar_missing_code)
        return choose_samples(samples, settings.sample_filters, text.dialect, inputs).kept
