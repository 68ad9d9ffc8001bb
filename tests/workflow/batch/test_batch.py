"""What a batch job needs: its share of the node, no home, and a way back after being killed."""

import json
import os
import signal

import numpy as np
import pytest

from replasso_gwas import load_results
from replasso_gwas.runtime import caches, resources
from tests import forked
from tests.helpers import Toy, assert_refused

# The real command with short batches, which signals itself just after its N-th offer to the checkpoint.
DIES = """
import os, sys
from replasso_gwas.workflow.trait import memory
from replasso_gwas.cli.main import main
from replasso_gwas.workflow.folders.checkpoint import Checkpoint
from replasso_gwas.solver.follow import Screening

number, left, offer = int(sys.argv[1]), int(sys.argv[2]), Checkpoint.offer

def offer_then_die(*arguments):
    global left
    offer(*arguments)
    left -= 1
    if left == 0:
        os.kill(os.getpid(), number)

Checkpoint.offer, memory.FULL_SCREENING = offer_then_die, Screening(candidates=5, batch=4)
main(sys.argv[3:])
"""


def run_until(toy, number, offers, **options):
    process = forked.start(toy, DIES, int(number), offers, **options)
    return process.communicate()[1], process.returncode


def tables(folder):
    return {file.name: file.read_bytes() for file in folder.glob("*.tsv")}


def test_killed_again_and_again_it_ends_with_the_unbroken_result(tmp_path):
    toy = Toy(tmp_path)
    parts = [toy.write_fileset("one", variants=slice(30)), toy.write_fileset("two", variants=slice(30, None))]
    options = {"bed": parts, "cv": 2, "stability": 3, "compare_lasso": True, "resume": True}
    options |= {"theta": 20, "theta_ld": 0.3}
    assert run_until(toy, 0, 0, out=tmp_path / "unbroken", **options)[1] == 0
    # In the scan, the likelihood-ratio tests, the folds, and on through the path and the half-samples.
    deaths = [
        (signal.SIGKILL, 1),
        (signal.SIGTERM, 2),
        (signal.SIGKILL, 4),
        *[(signal.SIGTERM, 7), (signal.SIGKILL, 5)] * 9,
    ]
    stages = set()
    for count, (number, offers) in enumerate(deaths):
        every = 0 if number == signal.SIGKILL else 3600
        errors, status = run_until(toy, number, offers, checkpoint_every=every, **options)
        assert ("Resuming" in errors) == (count > 0)
        if status == 0:
            break
        assert status == (1 if number == signal.SIGTERM else -signal.SIGKILL)
        assert not (toy.out / "run.json").exists()
        stages |= {file.stem for file in toy.out.glob("*/checkpoint/*.npz")}
    assert {"scan", "lrt", "fold-1", "path"} <= stages
    assert tables(toy.out) == tables(tmp_path / "unbroken") != {}
    assert not list(toy.out.glob("unfinished*"))


def test_a_checkpoint_is_refused_when_anything_changed(toy):
    errors, status = run_until(toy, signal.SIGINT, 3)
    assert (status, "Saved a checkpoint" in errors, "Traceback" in errors) == (1, True, False)
    (checkpoint,) = toy.out.glob("*/checkpoint")
    for file in checkpoint.glob("*.npz"):
        with np.load(file, allow_pickle=False) as arrays:
            assert all(array.dtype != object for array in arrays.values())
    assert_refused(toy.cli(resume=True, theta=3), "--theta", "changed")
    assert_refused(toy.cli(resume=True, pheno=toy.table("y.txt", y=1 - toy.status)), "phenotype")
    assert_refused(toy.cli(resume=True, genes=toy.write("g.bed", "1\t0\t50000\tA\n")), "genes")
    toy.counts[0, 0] = 2 if toy.counts[0, 0] != 2 else 0
    assert_refused(toy.cli(resume=True, bed=toy.write_fileset("edited")), "genotypes")

    (checkpoint / "path.npz").write_bytes(b"cut short")
    assert_refused(toy.cli(resume=True), "path.npz", "damaged")
    manifest = json.loads((checkpoint / "checkpoint.json").read_text())
    (checkpoint / "checkpoint.json").write_text(json.dumps(manifest | {"format_version": 99}))
    assert_refused(toy.cli(resume=True), "format 99")
    assert toy.cli().exit_code == 0
    assert_refused(toy.cli(resume=True, theta=3), "finished result", "--theta")


def test_jobs_start_together_with_no_home_and_an_empty_cache(toy):
    scratch = toy.folder / "scratch"
    scratch.mkdir()
    environment = {"HOME": "/dev/null/home", "TMPDIR": str(scratch), "SLURM_CPUS_PER_TASK": "1", "PATH": os.defpath}
    # Each job compiles for itself, and the sampler's kernels would double that.
    jobs = [toy.start(env=environment, out=toy.folder / name, no_plots=None, no_signals=True) for name in "ab"]
    for job in jobs:
        errors = job.communicate()[1]
        assert job.returncode == 0, errors
        assert "on 1 thread" in errors
        assert "Matplotlib" not in errors
    assert tables(toy.folder / "a") == tables(toy.folder / "b")
    assert len(load_results(toy.folder / "b").selected) == 8
    assert list(scratch.glob("*/kernels-*/*/*.nbc"))
    assert list(scratch.glob("*/matplotlib/fontlist*"))


def test_a_temporary_cache_that_others_could_write_is_not_used(tmp_path, monkeypatch):
    for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(caches.tempfile, "tempdir", str(tmp_path))
    caches.cache_folder("kernels", "NUMBA_CACHE_DIR").parent.chmod(0o777)
    assert caches.cache_folder("kernels", "NUMBA_CACHE_DIR") is None


@pytest.fixture
def big_node(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(os, "environ", {})


@pytest.mark.parametrize("variable", ["SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC"])
def test_cores_follow_the_batch_system(big_node, tmp_path, variable):
    for value, cores in (("6", 6), ("900", 64), ("many", 64)):
        os.environ[variable] = value
        assert resources.available_cores(tmp_path) == cores


@pytest.mark.parametrize(
    "files",
    [
        {
            "own": "0::/job/step",
            "job/cpu.max": "250000 100000",
            "job/step/cpu.max": "max 100000",
            "job/memory.max": "1048576",
        },
        {"own": "0::/job", "job/cpu.max": "300000 100000", "job/memory.max": "max", "job/memory.high": "1048576"},
        {
            "own": "4:memory:/job\n1:cpu,cpuacct:/job",
            "cpu,cpuacct/job/cpu.cfs_quota_us": "300000",
            "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            "memory/memory.limit_in_bytes": "1048576",
        },
        {
            "own": "4:memory,hugetlb:/job\n2:cpuset:/job\n1:cpuacct,cpu:/job\n0::/",
            "cpu,cpuacct/job/cpu.cfs_quota_us": "300000",
            "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            "hugetlb,memory/job/memory.limit_in_bytes": "1048576",
        },
        {
            "own": "4:memory:/docker/1f\n1:cpuacct,cpu:/docker/1f",
            "cpu/cpu.cfs_quota_us": "300000",
            "cpu/cpu.cfs_period_us": "100000",
            "memory/memory.limit_in_bytes": "1048576",
        },
    ],
)
def test_cgroup_limits(big_node, tmp_path, files):
    for name, content in files.items():
        path = tmp_path / ("proc/self/cgroup" if name == "own" else f"sys/fs/cgroup/{name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content + "\n")
    assert (resources.available_cores(tmp_path), resources.available_memory(tmp_path)) == (3, 2**20)


def test_memory_follows_slurm(big_node, tmp_path):
    os.environ |= {"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_PER_TASK": "4"}
    assert resources.available_memory(tmp_path) == resources.parse_size("400M") == 400 * 2**20
