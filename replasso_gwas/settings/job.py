"""The settings that say where a job runs and what it writes. None of them changes a result."""

from dataclasses import dataclass
from pathlib import Path

from replasso_gwas.runtime.resources import parse_size
from replasso_gwas.settings.options import section

PLOT_FORMATS = ("png", "pdf", "svg")

_output = section("Output", changes_result=False)
_compute = section("Computing", changes_result=False)


@dataclass(frozen=True)
class OutputSettings:
    out: Path | None = _output(None, "Folder for the results. Required.", Path, metavar="DIR")
    no_plots: bool = _output(False, "Draw no plots.", bool)
    plot_format: str = _output("png", "File type of the plots.", choices=PLOT_FORMATS)
    force: bool = _output(False, "Replace a finished result, once the new one is complete.", bool)
    dry_run: bool = _output(False, "Check all inputs, print the counts and the expected memory, and stop.", bool)
    resume: bool = _output(False, "Continue an interrupted run from its checkpoint in --out, if there is one.", bool)
    checkpoint_every: float = _output(60.0, "Seconds between checkpoints.", float, low=0)


@dataclass(frozen=True)
class ComputeSettings:
    threads: int | None = _compute(
        None, "How many threads to use. Default: one for each core that the job was given.", int, low=1, high=4096
    )
    memory: str | None = _compute(
        None,
        "The most memory to use, not counting file cache, such as 4GB. A bare number is in MB, as in PLINK. Default: "
        "the job's limit.",
        metavar="SIZE",
        check=parse_size,
    )


@dataclass(frozen=True)
class ClusterSettings:
    cluster: str | None = _compute(
        None,
        "Start Dask workers on this machine, or through a batch system.",
        choices=("local", "slurm", "pbs", "sge", "lsf"),
    )
    scheduler: str | None = _compute(None, "Use a running Dask cluster.", metavar="ADDRESS_OR_FILE")
    workers: int | None = _compute(
        None, "How many workers to start (default 2) or, with --scheduler, to wait for.", int, low=1
    )
    worker_threads: int | None = _compute(
        None, "Cores of each worker. Default: Dask's configuration, else 1.", int, low=1, high=4096
    )
    worker_memory: str | None = _compute(
        None, "Memory of each worker job. Default: Dask's configuration, else 2GB.", metavar="SIZE", check=parse_size
    )
    queue: str | None = _compute(None, "Queue or partition of the worker jobs.", metavar="NAME")
    walltime: str | None = _compute(
        None, "Time limit of the worker jobs. Default: Dask's configuration.", metavar="HH:MM:SS"
    )
    worker_timeout: float = _compute(600.0, "Give up after this many seconds without any worker.", float, above=0)
