"""What a worker job asks of the batch system, and the script that it runs. Importing this needs the extra `dask`."""

import logging
import math
import os
import re
import shlex
import shutil
import sys
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes
from dask_jobqueue import JobQueueCluster, lsf, pbs, sge, slurm

from replasso_gwas.errors import InputError, quoted
from replasso_gwas.runtime.address_space import FRUGAL_ENVIRONMENT, STACK_BYTES
from replasso_gwas.runtime.resources import parse_size
from replasso_gwas.settings.job import ClusterSettings

log = logging.getLogger(__name__)

_PROLOGUE = [
    "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'",
    'if [ "$(ulimit -v)" != unlimited ]; then',
    "  export " + " ".join(f"{name}={value}" for name, value in FRUGAL_ENVIRONMENT.items()),
    f"  ulimit -S -s {STACK_BYTES >> 10} 2>/dev/null || true",
    "fi",
]
# Dask's settings that word the request for cores and for memory themselves.
_OWN_REQUESTS = {"slurm": ("job-cpu", "job-mem"), "pbs": ("resource-spec", "resource-spec"), "lsf": ("ncpus", "mem")}
# Days, hours, minutes and seconds: Slurm's D-H[:M[:S]], and [D:]H:M:S.
_WALLTIMES = (re.compile(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?"), re.compile(r"(?:(\d+):)?(\d+):(\d+):(\d+)"))


class _QuotingJob:
    """A worker job that quotes its paths, which dask-jobqueue would paste into the script as they are."""

    def __init__(self, *arguments: Any, security: Any, logs: Path, **options: Any) -> None:
        files = security.get_tls_config_for_role("worker")
        for name in ("ca_file", "cert", "key"):
            flag = f"--tls-{name.replace('_', '-')}"
            options["worker_extra_args"] = [*options["worker_extra_args"], flag, shlex.quote(files[name])]
        logs.mkdir(parents=True, exist_ok=True)
        if re.fullmatch(r"[\w./+-]+", str(logs), re.ASCII):
            options["log_directory"] = str(logs)
        else:
            # Each system has its own quoting in directives, and its own meaning for % $ : and #. The shell has one.
            redirect = f"exec >> {shlex.quote(str(logs / options['name']))}.log 2>&1"
            options["job_script_prologue"] = [redirect, *options["job_script_prologue"]]
            options["job_extra_directives"] = ["-o /dev/null", "-e /dev/null", *options["job_extra_directives"]]
        super().__init__(*arguments, **options)


class _LSFJob(lsf.LSFJob):
    async def _submit_job(self, script_filename: str) -> str:
        """dask-jobqueue's own goes through a shell, and throws away the reason for a refusal."""
        if not self.use_stdin:
            return await super()._submit_job(script_filename)
        with open(script_filename, "rb") as script:
            return await self._call(shlex.split(self.submit_command), stdin=script)


_SYSTEMS = {"slurm": slurm.SLURMJob, "pbs": pbs.PBSJob, "sge": sge.SGEJob, "lsf": _LSFJob}
_JOBS = {kind: type(job.__name__, (_QuotingJob, job), {}) for kind, job in _SYSTEMS.items()}


def job_options(settings: ClusterSettings, folder: Path, http_address: str) -> dict[str, Any]:
    """Lay our flags over the user's Dask configuration. The keys and, by default, the logs go under `folder`."""
    kind = str(settings.cluster)
    logs = Path(_setting(kind, "log-directory") or folder / "worker-logs").absolute()
    for path in (folder.absolute(), logs):
        if not str(path).isprintable():
            raise InputError(
                f"{quoted(path, 200)} has a line break or another character that a job script cannot hold. "
                "Choose another name."
            )
    cores = settings.worker_threads or _setting(kind, "cores") or 1
    memory = parse_size(settings.worker_memory) if settings.worker_memory else _setting(kind, "memory") or "2GiB"
    walltime = settings.walltime or _setting(kind, "walltime")
    directives = _lines(kind, "job-extra-directives", "job-extra")
    if kind == "sge":
        directives += _sge_requests(settings, directives, cores, parse_bytes(memory))
    else:
        _warn_if_overruled(settings, *(_setting(kind, name) for name in _OWN_REQUESTS[kind]))
    if kind in ("sge", "pbs") and not re.search(r"(?<!\S)-S\s", " ".join(directives)):
        # They may ignore #!, and hand the script to the queue's or the user's shell, which can be csh.
        directives.append(f"-S {_shell(_setting(kind, 'shebang'))}")
    scheduler = {name.replace("-", "_"): value for name, value in (_setting(kind, "scheduler-options") or {}).items()}
    return {
        "job_cls": _JOBS[kind],
        "cores": cores,
        "memory": memory,
        "processes": 1,
        "queue": settings.queue,
        "walltime": _walltime_for(kind, walltime),
        "python": _setting(kind, "python") or shlex.quote(sys.executable),
        "logs": logs,
        "scheduler_options": scheduler | {"dashboard": False, "dashboard_address": http_address},
        "worker_extra_args": [
            *_lines(kind, "worker-extra-args", "extra"),
            *("--no-dashboard", "--dashboard-address", http_address),
        ],
        "job_extra_directives": directives,
        "job_script_prologue": [*_lines(kind, "job-script-prologue", "env-extra"), *_PROLOGUE],
    }


def batch_cluster(options: dict[str, Any], security: Any) -> Any:
    return JobQueueCluster(security=security, protocol="tls://", silence_logs="critical", **options)


def refusal_reason(error: Exception) -> str:
    """Extract from dask-jobqueue's error what the submit command printed, on either stream."""
    failed = re.search(r"Exit code: (\S+)\n.*?\nstdout:\n(.*)\nstderr:\n(.*)", str(error), re.DOTALL)
    if failed:
        reason = f"{failed[3]} {failed[2]}".strip() or f"it gave no reason, only exit status {failed[1]}"
    elif "Could not parse job id" in str(error):
        reason = str(error).partition("output is:")[2].strip() or "it gave no job ID, and no reason"
    else:
        reason = str(error) or type(error).__name__
    return " ".join(reason.split()).rstrip(".")


def _setting(kind: str, name: str) -> Any:
    # Only Dask's own look-up takes - and _ alike, as environment variables need.
    return dask.config.get(f"jobqueue.{kind}.{name}", None)


def _lines(kind: str, name: str, former_name: str) -> list[str]:
    value = _setting(kind, name) or _setting(kind, former_name) or []
    return [value] if isinstance(value, str) else list(value)


def _sge_requests(settings: ClusterSettings, directives: list[str], cores: int, memory: int) -> list[str]:
    """Return SGE's usual directives for slots and memory. dask-jobqueue gives none, as sites differ in them."""
    theirs = " ".join([*directives, _setting("sge", "resource-spec") or ""])
    own_slots = re.search(r"(?<!\S)-pe\s+\S+\s+(\d*)\S*", theirs)
    own_memory = re.search(r"\b(\w*mem\w*|h_rss|h_data|virtual_free|vf|mf)=[^\s,]+", theirs)
    _warn_if_overruled(settings, own_slots and own_slots[0], own_memory and own_memory[0])
    slots = int((own_slots and own_slots[1]) or cores)
    requests = [] if own_slots or cores == 1 else [f"-pe smp {cores}"]
    # SGE multiplies a request by the number of slots.
    return requests if own_memory else [*requests, f"-l h_vmem={math.ceil(memory / slots / 2**20)}M"]


def _warn_if_overruled(settings: ClusterSettings, own_cores: object, own_memory: object) -> None:
    for flag, given, own in (
        ("--worker-threads", settings.worker_threads, own_cores),
        ("--worker-memory", settings.worker_memory, own_memory),
    ):
        if given and own:
            log.warning(
                "Worker jobs ask for %s, as Dask's configuration says. Check that it covers %s %s.",
                quoted(own),
                flag,
                given,
            )


def _shell(shebang: str | None) -> str:
    """The path of the shell that a #! line names, directly or through env."""
    words = [word for word in (shebang or "").removeprefix("#!").split() if Path(word).name != "env"]
    name = next((word for word in words if not word.startswith("-")), "bash")
    return shutil.which(name, path=os.defpath) or shutil.which(name) or name


def _walltime_for(kind: str, walltime: Any) -> Any:
    """Rewrite a walltime for the batch system: only Slurm takes days, and LSF takes no seconds. Other forms stay."""
    parts = next(filter(None, (form.fullmatch(str(walltime)) for form in _WALLTIMES)), None)
    if not parts or (kind == "slurm" and "-" in parts[0]):
        return walltime
    days, hours, minutes, seconds = (int(part or 0) for part in parts.groups())
    if kind == "lsf":
        minutes, seconds = minutes + math.ceil(seconds / 60), 0
    hours, minutes = divmod((24 * days + hours) * 60 + minutes, 60)
    return f"{hours:02}:{minutes:02}" + f":{seconds:02}" * (kind != "lsf")
