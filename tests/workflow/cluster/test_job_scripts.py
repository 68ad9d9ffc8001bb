"""Worker jobs, handed to stand-ins for the batch systems. Every scheduler is on loopback."""

import copy
import os
import re
import shlex
import subprocess
import sys
import tempfile

import dask
import dask_jobqueue
import pytest
import yaml
from distributed import Security

from replasso_gwas import load_results
from replasso_gwas.settings.job import ClusterSettings
from replasso_gwas.workflow.cluster.job_scripts import job_options
from tests.helpers import ROOT, assert_refused, assert_same_path

KINDS = ["slurm", "pbs", "sge", "lsf"]
SUBMIT = {"slurm": "sbatch", "pbs": "qsub", "sge": "qsub", "lsf": "bsub"}
AWKWARD = 'my results, Crohn\'s "x" $(touch ran) `touch ran` $HOME; #1 50%J a:b \\ \u00e9'


class BatchSystem:
    """The submit and cancel commands record what they are given, and start nothing."""

    def __init__(self, toy):
        self.toy, self.folder = toy, toy.folder / "bin"
        self.folder.mkdir()
        for name, reply in {"sbatch": "Submitted batch job 41", "qsub": "41", "bsub": "Job <41> is submitted"}.items():
            self.command(name, f'cat "$@" >> {self.folder}/scripts\necho "{reply}"')
        for name in ("scancel", "qdel", "bkill"):
            self.command(name, f'echo "$@" >> {self.folder}/cancelled')

    def command(self, name, body):
        (self.folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (self.folder / name).chmod(0o755)

    def configure(self, kind, environment=None, **settings):
        """As in a new process: the user's file and variables are read first, and dask-jobqueue's defaults after."""
        (self.folder / "mine.yaml").write_text(yaml.safe_dump({"jobqueue": {kind: settings}}))
        variables = {f"DASK_JOBQUEUE__{kind.upper()}__{name}": value for name, value in (environment or {}).items()}
        found = dask.config.collect([str(self.folder / "mine.yaml")], variables)
        defaults = yaml.safe_load((ROOT / dask_jobqueue.__file__).with_name("jobqueue.yaml").read_text())
        dask.config.config["jobqueue"] = dask.config.update(found, defaults, priority="old")["jobqueue"]

    def script(self, kind, **options):
        self.result = self.toy.cli(cluster=kind, **{"workers": 1, "worker_timeout": 1e-9} | options)
        assert (self.result.exit_code, "No worker started" in self.result.stderr) == (1, True), self.result.stderr
        script = (self.folder / "scripts").read_text()
        assert re.search(r" tls://127\.0\.0\.\d:", script)
        return script


@pytest.fixture(scope="module")
def keys():
    """Making a pair takes longer than the rest of most tests here."""
    return Security.temporary()


@pytest.fixture
def batch(toy, monkeypatch, loopback_only, keys):
    monkeypatch.setattr(Security, "temporary", lambda: keys)
    system = BatchSystem(toy)
    monkeypatch.setenv("PATH", f"{system.folder}:{os.environ['PATH']}")
    monkeypatch.setitem(dask.config.config, "jobqueue", copy.deepcopy(dask.config.get("jobqueue")))
    dask.config.set({f"jobqueue.{kind}.interface": "lo" for kind in KINDS})
    return system


def directives(script):
    return [line.split(" ", 1)[1] for line in script.splitlines() if re.match(r"#(SBATCH|PBS|\$|BSUB) ", line)]


@pytest.mark.parametrize("kind", KINDS)
def test_job_scripts_and_cancelling_when_workers_never_start(toy, batch, kind):
    scripts = batch.script(kind, workers=2, queue="short", walltime="02:03:00", worker_threads=4)
    for clue in ("short", "02:03", "tls://127.0.0.1", "--tls-key", "--nthreads 4", "--no-dashboard"):
        assert scripts.count(clue) == 2, clue
    assert any(f"{toy.out}/unfinished-replasso-run/worker-logs/" in line for line in directives(scripts))
    assert (batch.folder / "cancelled").read_text().split() == ["41", "41"]
    assert not list(toy.out.rglob("keys-*"))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("own_logs", [False, True])
def test_users_text_stays_text(toy, batch, monkeypatch, kind, own_logs):
    home = toy.folder / AWKWARD
    home.mkdir()
    (home / "python").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    (home / "python").chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(home / "python"))
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    batch.configure(kind, interface="lo", **({"log_directory": str(home / "logs")} if own_logs else {}))
    script = batch.script(kind, out=home / "out")
    assert not any("results" in line for line in directives(script))
    subprocess.run(["bash", "-c", script], cwd=toy.folder, check=True)
    (log,) = home.glob("logs/*.log" if own_logs else "out/*/worker-logs/*.log")
    words = log.read_text().splitlines()
    for flag in ("--tls-key", "--tls-cert", "--tls-ca-file"):
        assert re.fullmatch(rf"{re.escape(str(home))}/out/[\w/-]+\.pem", words[words.index(flag) + 1])
    assert not list(toy.folder.rglob("ran"))


def test_what_no_script_can_hold_is_refused(toy, batch):
    assert_refused(toy.cli(cluster="slurm", queue="a\nb"), "--queue")
    assert_refused(toy.cli(cluster="slurm", out=toy.folder / "a\n#SBATCH b"), "line break")
    assert_refused(toy.cli(cluster="slurm", worker_memory=4), "--worker-memory is 4 MB")
    assert not (batch.folder / "scripts").exists()


@pytest.mark.without_signals
def test_a_real_worker_starts_in_an_awkward_folder_within_its_h_vmem(toy, batch):
    job = shlex.quote(str(batch.folder / "job"))
    limits = "ulimit -v 2097152; ulimit -s 2097152"
    batch.command("qsub", f'cp "$1" {job}; cd {ROOT}; {limits}; bash {job} </dev/null >/dev/null 2>&1 & echo $!')
    batch.command("qdel", 'kill "$1"')
    result = toy.cli(cluster="sge", workers=1, out=toy.folder / AWKWARD, worker_timeout=120)
    assert result.exit_code == 0, result.stderr
    assert re.search(r"tls://127\.0\.0\.1:.* --interface lo", (batch.folder / "job").read_text())
    assert "-l h_vmem=2048M" in directives((batch.folder / "job").read_text())
    assert_same_path(load_results(toy.folder / AWKWARD), toy.run())


SETTINGS = {
    "scheduler-options": {"host": "127.0.0.2", "idle-timeout": "1h"},
    "job-script-prologue": ["module load mine"],
    "worker-extra-args": ["--lifetime", "1h"],
    "job-extra-directives": ["--mine"],
    "cores": 3,
    "memory": "5GiB",
}
UNDERSCORED = {name.replace("-", "_"): value for name, value in SETTINGS.items()}
VARIABLES = {name.upper(): repr(value) for name, value in UNDERSCORED.items()}


@pytest.mark.parametrize(
    "form",
    [
        SETTINGS,
        UNDERSCORED,
        {"environment": VARIABLES},
        {
            "environment": {"SCHEDULER_OPTIONS__HOST": "127.0.0.2", "JOB_SCRIPT_PROLOGUE": "module load mine"},
            "extra": ["--lifetime", "1h"],
            "job-extra": ["--mine"],
            "cores": 3,
            "memory": "5GiB",
        },
    ],
    ids=["hyphens", "underscores", "variables", "mixed, with former names"],
)
def test_dasks_settings_are_read_in_every_form(batch, loopback_only, form):
    batch.configure("slurm", **form)
    script = batch.script("slurm")
    for clue in ("tls://127.0.0.2:", "\nmodule load mine\n", " --lifetime 1h ", "--nthreads 3", "--mem=5G", "H --mine"):
        assert clue in script
    assert "127.0.0.2" in loopback_only


@pytest.mark.parametrize(
    ("settings", "options", "requests", "is_warned"),
    [
        ({}, {}, ["-l h_vmem=2048M"], False),
        ({}, {"worker_threads": 4, "worker_memory": 8000}, ["-pe smp 4", "-l h_vmem=2000M"], False),
        ({"cores": 2, "memory": "3GiB", "resource_spec": "arch=x"}, {}, ["-pe smp 2", "-l h_vmem=1536M"], False),
        ({"job_extra_directives": ["-pe shmem 8"]}, {"worker_threads": 4}, ["-pe shmem 8", "-l h_vmem=256M"], True),
        ({"resource_spec": "m_mem_free=3G"}, {"worker_memory": "9GB"}, ["-l m_mem_free=3G"], True),
    ],
)
def test_sge_workers_ask_for_their_slots_and_memory(batch, settings, options, requests, is_warned):
    batch.configure("sge", interface="lo", **settings)
    assert [line for line in directives(batch.script("sge", **options)) if re.match("-pe|-l.*mem", line)] == requests
    assert ("as Dask's configuration says" in batch.result.stderr) == is_warned


@pytest.mark.parametrize(
    ("flag", "configured", "wanted"),
    [
        ("04:00:00", "00:30", "04:00"),
        ("0:59:01", "00:30", "01:00"),
        ("2-01:30:00", "00:30", "49:30"),
        ("3:30", "00:30", "3:30"),
        ("210", "00:30", "210"),
        (None, "12:00:00", "12:00"),
    ],
)
def test_lsf_is_given_hours_and_minutes(batch, flag, configured, wanted):
    batch.configure("lsf", interface="lo", walltime=configured)
    assert f"-W {wanted}" in directives(batch.script("lsf", walltime=flag))


@pytest.mark.parametrize(
    ("kind", "given", "wanted"),
    [
        ("sge", "2-01:30:05", "49:30:05"),
        ("sge", "1-0", "24:00:00"),
        ("sge", "3600", "3600"),
        ("pbs", "1-12:30", "36:30:00"),
        ("pbs", "1:02:00:00", "26:00:00"),
        ("pbs", "30:00", "30:00"),
        ("lsf", "1-12", "36:00"),
        ("slurm", "1-12", "1-12"),
        ("slurm", "1:02:00:00", "26:00:00"),
    ],
)
def test_days_reach_only_slurm(batch, kind, given, wanted):
    settings = ClusterSettings(cluster=kind, walltime=given)
    assert job_options(settings, batch.folder, "127.0.0.1:0")["walltime"] == wanted


@pytest.mark.parametrize("kind", ["sge", "pbs"])
@pytest.mark.parametrize(
    ("settings", "shell"),
    [({}, "/bin/bash"), ({"shebang": "#!/bin/sh -l"}, "/bin/sh"), ({"job_extra_directives": "-S /x/ksh"}, "/x/ksh")],
)
def test_the_shell_is_named_once(batch, kind, settings, shell):
    batch.configure(kind, interface="lo", **settings)
    assert [line for line in directives(batch.script(kind)) if line.startswith("-S")] == [f"-S {shell}"]


@pytest.mark.parametrize("kind", ["slurm", "lsf"])
@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        ("echo no such queue >&2; exit 1", "no such queue"),
        ("echo no such queue; exit 1", "no such queue"),
        ("echo no such queue", "no such queue"),
        ("exit 7", "it gave no reason, only exit status 7"),
        ("true", "it gave no job ID, and no reason"),
    ],
)
def test_a_refusal_always_has_a_reason(toy, batch, kind, reply, reason):
    batch.command(SUBMIT[kind], reply)
    result = toy.cli(cluster=kind, workers=1)
    assert (result.exit_code, f"worker jobs: {reason}. Check" in result.stderr) == (1, True), result.stderr
