"""How many cores and how much memory this job was given."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CORE_VARIABLES = ("SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def parse_size(text: str) -> int:
    """Bytes in a size such as `2GB` or `500M`, in powers of 1024. A bare number is MB, as in PLINK and Slurm."""
    size = re.fullmatch(r"(\d{1,15}\.?\d*)\s*(?:([kmgt])i?b?)?", text.strip().lower())
    if not size or float(size[1]) == 0:
        raise ValueError("write a size such as 4GB or 500MB, or a number of MB")
    return int(float(size[1]) * 1024 ** (1 + "kmgt".index(size[2] or "m")))


def format_size(size: float) -> str:
    return f"{size / 2**30:.1f} GB" if size >= 2**30 else f"{size / 2**20:.0f} MB"


def available_cores(root: Path = Path("/")) -> int:
    """The number of cores: the least of the CPU affinity, the cgroup quota and the batch system's count."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += filter(None, map(_number_in, _CORE_VARIABLES))
    for folder in _cgroup_folders(root, "cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                limits += [math.ceil(quota / period)] if quota > 0 else []
    return min(limits)


def available_memory(root: Path = Path("/")) -> int:
    """The bytes of memory: the least of the machine's, the cgroup limit and Slurm's allocation."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    cores = _number_in("SLURM_CPUS_PER_TASK") or _number_in("SLURM_CPUS_ON_NODE") or 1
    if megabytes := _number_in("SLURM_MEM_PER_NODE") or _number_in("SLURM_MEM_PER_CPU") * cores:
        limits.append(megabytes * 2**20)
    for folder in _cgroup_folders(root, "memory"):
        # Above memory.high, the kernel throttles a group almost to a halt.
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits)


def _number_in(variable: str) -> int:
    value = os.environ.get(variable, "").strip()
    return int(value) if value.isascii() and value.isdigit() else 0


def _cgroup_folders(root: Path, controller: str) -> Iterator[Path]:
    """This process's cgroup and its ancestors, any of which may hold the limit. Covers versions 1 and 2."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            top, below = root / "sys/fs/cgroup", Path(own.lstrip("/"))
            mounts = [] if controllers else [top]
            if controller in controllers.split(","):
                # Controllers that share a mount may be listed in another order than its name has them.
                mounts = [mount for mount in top.iterdir() if controller in mount.name.split(",")]
            yield from (mount / part for mount in mounts for part in (below, *below.parents))
