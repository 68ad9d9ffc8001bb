"""Real worker processes, on loopback."""

import os
import signal
import socket
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

from replasso_gwas import RunError, load_results
from replasso_gwas.genotypes.files.sharded import ShardedMatrix, Workers
from replasso_gwas.genotypes.files.sources import BedSource
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.settings.job import ClusterSettings
from replasso_gwas.solver.follow import Screening
from replasso_gwas.workflow.cluster import workers as cluster
from replasso_gwas.workflow.trait import memory
from tests import forked
from tests.helpers import Toy, assert_refused, assert_same_path

pytestmark = pytest.mark.usefixtures("loopback_only")


@pytest.fixture
def toy(tmp_path, monkeypatch):
    # A small working set makes the path need many passes.
    monkeypatch.setattr(memory, "FULL_SCREENING", Screening(candidates=6, batch=5))
    return Toy(tmp_path, p=300)


@pytest.fixture
def forked_workers():
    with forked.dask_workers():
        yield


@pytest.fixture
def no_worker_is_left():
    """Spawned workers are this process's children, and forked ones its grandchildren."""
    yield
    for child in psutil.Process().children():
        assert ("spawn_main" in " ".join(child.cmdline()), child.children()) == (False, [])


@pytest.mark.usefixtures("forked_workers", "no_worker_is_left")
@pytest.mark.parametrize("workers", [2, 3])
def test_workers_give_the_one_process_result(toy, workers):
    options = {"hwe": 0.05, "maf": 0.2} | (
        {"cv": 2, "stability": 2} if workers == 2 else {"n_snps": 20, "theta_ld": 0.3}
    )
    alone, spread = toy.run(**options), toy.run(cluster="local", workers=workers, **options)
    assert len(spread.summary["bytes_per_pass"]) > 5
    for name in ("path", "selected", "variants", "excluded"):
        pd.testing.assert_frame_equal(getattr(spread, name), getattr(alone, name), check_exact=True)


@dataclass
class KillsOneWorker:
    function: object
    flag: Path

    def __call__(self, block, first):
        if first == 0 and not self.flag.exists():
            self.flag.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return self.function(block, first)


@pytest.mark.usefixtures("forked_workers")
def test_a_worker_killed_mid_pass_costs_only_time(toy, monkeypatch):
    map_blocks, passes = ShardedMatrix.map_blocks, []

    def sabotaged(matrix, function):
        passes.append(function)
        deadly = KillsOneWorker(function, toy.folder / f"killed-{len(passes)}")
        return map_blocks(matrix, deadly if len(passes) in (1, 4) else function)

    monkeypatch.setattr(ShardedMatrix, "map_blocks", sabotaged)
    assert_same_path(toy.run(cluster="local", workers=2, n_snps=20), toy.run(n_snps=20), rtol=0)
    assert len(list(toy.folder.glob("killed-*"))) == 2


def first_column(block, first):
    return first


@dataclass
class CutsTheFile:
    path: Path

    def __call__(self, block, first):
        os.truncate(self.path, 0)
        return block.genotype_counts()


@pytest.mark.usefixtures("no_worker_is_left")
def test_our_cluster_is_private_and_names_a_file_that_it_cannot_see(toy, monkeypatch):
    path = toy.bed.with_suffix(".bed")
    matrix = StoredMatrix((BedSource(path, toy.n, toy.p),), np.arange(toy.n), np.arange(toy.p))
    with cluster.open_workers(ClusterSettings(cluster="local", workers=1), None) as workers:
        assert all(a.startswith("tls://127.0.0.1:") for a in [workers.client.scheduler.address, *workers.threads()])
        assert workers.client.security.require_encryption
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = {c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"}
        assert listening == {"127.0.0.1"}
        sharded = workers.spread(matrix)
        assert list(sharded.map_blocks(first_column)) == [0, 150]
        # A relative path leads the workers, which were started in another folder, to no file.
        monkeypatch.chdir(toy.folder)
        unseen = StoredMatrix((BedSource(Path(path.name), toy.n, toy.p),), matrix.samples, matrix.rows)
        with pytest.raises(RunError, match=r"cannot see study\.bed"):
            list(workers.spread(unseen).map_blocks(first_column))
        with pytest.raises(RunError, match=r"study\.bed was changed"):
            list(sharded.map_blocks(CutsTheFile(path)))


def running_cluster(workers):
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=workers, threads_per_worker=2, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=options
    )


@pytest.mark.usefixtures("forked_workers")
def test_a_running_cluster_by_address_and_by_file(toy):
    with running_cluster(1) as running:
        address, alone = running.scheduler_address, toy.run()
        for scheduler in (address, toy.write("scheduler.json", f'{{"address": "{address}"}}')):
            assert toy.cli(scheduler=scheduler, force=True).exit_code == 0
            assert_same_path(load_results(toy.out), alone)


@pytest.mark.usefixtures("forked_workers")
def test_many_phenotypes_go_to_the_workers_whole_unless_they_have_no_room(tmp_path):
    toy = Toy(tmp_path, p=3000)  # What is sent of it is more than a pipe holds.
    options = {"pheno": toy.table("y.txt", a=toy.level, b=toy.status, c=-toy.level), "pheno_name": "all"}
    options["locus_kb"] = 20
    alone = toy.cli(out=toy.folder / "alone", **options)
    with running_cluster(1) as running:
        whole = toy.cli(scheduler=running.scheduler_address, **options)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Workers, "memory_per_thread", lambda _: 2**20)
            in_turns = toy.cli(scheduler=running.scheduler_address, out=toy.folder / "turns", **options)
    assert "take whole phenotypes" in whole.stderr
    assert "a worker has 1 MB for each core" in in_turns.stderr
    assert whole.stdout == in_turns.stdout == alone.stdout
    assert sorted(folder.name for folder in toy.out.iterdir() if folder.is_dir()) == ["a", "b", "c"]
    for name in ("traits.tsv", "all_signals.tsv", "index.html"):
        assert len({(toy.folder / folder / name).read_text() for folder in ("out", "alone")}) == 1
    assert set(pd.read_table(toy.out / "all_signals.tsv")["trait"]) >= {"a", "c"}
    for name in "abc":
        ours, turns, theirs = (load_results(toy.folder / folder / name) for folder in ("out", "turns", "alone"))
        assert ("bytes_per_pass" in ours.summary, "bytes_per_pass" in turns.summary) == (False, True)
        for other in (ours, turns):
            assert_same_path(other, theirs)
            assert other.summary["warnings"] == theirs.summary["warnings"]
            assert other.summary["fingerprint"] == theirs.summary["fingerprint"]


def test_phenotypes_on_workers_are_saved_when_the_run_is_stopped(tmp_path):
    toy = Toy(tmp_path, n=400, p=1500)
    options = {"pheno": toy.table("y.txt", a=toy.status, b=toy.level), "pheno_name": "all", "stability": 10_000}
    process = forked.start(toy, cluster="local", workers=1, **options)
    deadline = time.monotonic() + 120
    while not (log := toy.out / "a/unfinished-replasso-run/run.log").exists() or "Selected" not in log.read_text():
        assert (process.returncode, time.monotonic() < deadline) == (None, True)
        time.sleep(0.1)
    family = psutil.Process(process.pid).children(recursive=True)
    groups = [child for child in family if "replasso_gwas.workflow.batch.remote" in child.cmdline()]
    process.send_signal(signal.SIGTERM)
    assert "Stopped by SIGTERM" in process.communicate(timeout=60)[1]
    assert [child.is_running() for child in groups] == [False]
    assert (log.parent / "checkpoint/path.npz").exists()
    assert sorted(folder.name for folder in toy.out.iterdir()) == ["a"]


@pytest.mark.usefixtures("forked_workers")
def test_failures_end_in_bounded_time_with_one_message(toy, monkeypatch):
    def fails(clue, **options):
        result = toy.cli(worker_timeout=1, **options)
        assert (result.exit_code, result.stderr.count("Error:"), clue in result.stderr) == (1, 1, True), result.stderr
        assert not (toy.out / "run.json").exists()

    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        fails("Cannot reach", scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert_refused(toy.cli(scheduler=toy.folder / "absent.json", worker_timeout=0.1), "absent.json")
    with running_cluster(0) as empty:
        fails("No worker started", scheduler=empty.scheduler_address)
    map_blocks = ShardedMatrix.map_blocks
    for clue, ruin in (("no worker for", lambda c: c.scale(0)), ("cluster", lambda c: c.close())):
        with running_cluster(1) as doomed:

            def ruined(matrix, function, doomed=doomed, ruin=ruin):
                ruin(doomed)
                while matrix._workers.threads():
                    pass
                return map_blocks(matrix, function)

            monkeypatch.setattr(ShardedMatrix, "map_blocks", ruined)
            fails(clue if clue != "cluster" else "no longer reachable", scheduler=doomed.scheduler_address)
