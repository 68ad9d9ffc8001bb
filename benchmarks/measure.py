"""Run commands for the benchmarks, and measure their time and memory."""

import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from bed_reader import open_bed

# With -P, PYTHONPATH alone says which copy of the package runs.
PROGRAM = [sys.executable, "-P", "-m", "replasso_gwas"]
PEERS = Path(__file__).parent / "peers"


@dataclass(frozen=True)
class Cost:
    """In MB. `peak` is the largest resident set, with mapped file pages. `peak_own` leaves those out, and is of all the
    processes together."""

    seconds: float
    peak: float
    peak_own: float


def measure(command: Sequence[object]) -> Cost:
    peaks = [0, 0]
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output)

        # getrusage would not do: a child inherits the peak of the process that started it.
        def watch() -> None:
            while process.returncode is None:
                began = time.perf_counter()
                with suppress(OSError):
                    family = _family(process.pid)
                    peaks[0] = max([peaks[0], *_kilobytes(family, "status", "VmHWM")])
                    # The proportional set counts once a page that forked processes share, but is slow to read.
                    own = ("smaps_rollup", "Pss_Anon") if len(family) > 1 else ("status", "RssAnon")
                    peaks[1] = max(peaks[1], sum(_kilobytes(family, *own)))
                time.sleep(max(0.05, 30 * (time.perf_counter() - began)))

        threading.Thread(target=watch, daemon=True).start()
        if process.wait():
            output.seek(0)
            sys.exit(f"{' '.join(map(str, command))} failed:\n{output.read().decode()[-2000:]}")
        return Cost(time.perf_counter() - start, peaks[0] / 1024, peaks[1] / 1024)


def _family(pid: int) -> list[int]:
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [pid, *(member for child in children for member in _family(int(child)))]


def _kilobytes(pids: list[int], file: str, name: str) -> list[int]:
    text = "".join(Path(f"/proc/{pid}/{file}").read_text() for pid in pids)
    return list(map(int, re.findall(rf"^{name}:\s+(\d+)", text, re.MULTILINE)))


def simulated(work: Path, samples: int, variants: int, *flags: object, name: str = "") -> Path:
    """The study's folder. It is simulated once, and kept."""
    folder = work / (name or f"{samples}x{variants}")
    if not (folder / "simulation.json").exists():
        measure([*PROGRAM, "simulate", "--samples", samples, "--variants", variants, *flags, "--out", folder])
    return folder


def command(study: Path, out: Path) -> list[object]:
    files = ["--bed", study / "study", "--genes", study / "genes.bed", "--covar", study / "covariates.tsv"]
    if (study / "times.tsv").exists():
        files += ["--pheno", study / "times.tsv", "--pheno-name", "time", "--event-name", "event"]
    return [*PROGRAM, "run", *files, "--out", out, "--force"]


def run_ours(
    study: Path, out: Path, *flags: object, repeats: int = 3, prefix: Sequence[object] = ()
) -> tuple[Cost, Any]:
    """The cost and run.json of the median run."""
    runs = []
    for _ in range(repeats):
        cost = measure([*prefix, *command(study, out), *flags])
        runs.append((cost, json.loads((out / "run.json").read_text())))
        tolerance = 0.01 if runs[-1][1].get("n_grid_steps") else 1e-6
        require(runs[-1][1]["kkt_violation"] <= tolerance, f"{out} breaks the optimality conditions")
    return sorted(runs, key=lambda run: run[0].seconds)[repeats // 2]


def require(holds: object, problem: str) -> None:
    if not holds:
        sys.exit(f"The benchmark is void: {problem}")


def imputed_genotypes(study: Path, columns: Any = slice(None)) -> Any:
    counts = open_bed(study / "study.bed").read(np.s_[:, columns], dtype="float64")
    return np.where(np.isnan(counts), np.nanmean(counts, axis=0), counts)


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n### {title}\n\n" + "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines), flush=True)


@contextmanager
def memory_cap(size: int) -> Iterator[list[str]]:
    """A command prefix that holds memory and file cache together under `size`, in a child of our own cgroup."""
    own = dict(line.split(":", 2)[1:] for line in Path("/proc/self/cgroup").read_text().splitlines())
    controller, limit = ("memory", "memory.limit_in_bytes") if "memory" in own else ("", "memory.max")
    folder = Path("/sys/fs/cgroup", controller, own[controller].lstrip("/"), f"replasso-bench-{os.getpid()}")
    try:
        folder.mkdir()
        (folder / limit).write_text(str(size))
        yield ["sh", "-c", 'echo $$ > "$0" && exec "$@"', str(folder / "cgroup.procs")]
    except PermissionError:
        sys.exit("The capped run needs the right to make a cgroup with a memory limit. Run it as root.")
    finally:
        with suppress(OSError):
            folder.rmdir()


def evict_from_cache(path: Path) -> None:
    with open(path, "rb") as stream:
        os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def steps(cost: Cost, summary: Any) -> str:
    timings = ", ".join(f"{step} {seconds:.2f}" for step, seconds in summary["timings"].items())
    return f"{cost.seconds:.1f} s, {cost.peak:.0f} MB ({cost.peak_own:.0f} besides file cache); {timings}"
