"""Standard output and error that are full or closed never cost a result."""

import os
import subprocess

import pytest

from replasso_gwas import load_results
from tests.helpers import COMMAND, ROOT

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")


def redirected(redirection):
    return ["bash", "-c", f'exec "$@" {redirection}', "-", *COMMAND]


@pytest.mark.parametrize(
    ("redirection", "status"), [(">/dev/full", 1), ("2>&-", 0), ("2>/dev/full", 0), ("<&- >&- 2>&-", 0)]
)
@pytest.mark.without_signals
def test_every_trait_is_still_run(toy, redirection, status):
    options = {"pheno": toy.table("y.txt", a=toy.status, b=toy.level), "pheno_name": "all", "force": True}
    toy.cli(n_snps=2, threads=1, **options)
    job = toy.start(redirected(redirection), n_snps=3, **options)
    output, errors = job.communicate()
    assert job.returncode == status, errors
    assert [len(load_results(toy.out / name).selected) for name in "ab"] == [3, 3]
    if status:
        assert errors.count("Error") == 1
        assert "Standard output could not be written (No space left on device)" in errors.splitlines()[-1]
    elif redirection.startswith("2"):
        assert output.count("rs") >= 6


@pytest.mark.parametrize(
    ("words", "redirection", "status"),
    [("--help", ">/dev/full", 1), ("run --cv x", "2>&-", 2), ("plot absent", ">/dev/full 2>&1", 2)],
)
def test_other_commands_keep_a_true_exit_status(words, redirection, status):
    done = subprocess.run([*redirected(redirection), *words.split()], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout, "Traceback" in done.stderr) == (status, "", False)


def test_a_reader_that_has_left_is_no_failure():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, "--help"], cwd=ROOT, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")
