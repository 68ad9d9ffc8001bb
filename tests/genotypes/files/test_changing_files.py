"""A genotype file that changes during a job ends it with one message, and leaves nothing to resume."""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pgenlib
import pytest

from replasso_gwas.analysis import people
from replasso_gwas.errors import ChangedFileError
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.workflow import scoring
from tests import forked
from tests.genotypes.matrices import build
from tests.helpers import ROOT, Toy, draw_genotypes, invoke


def overwrite(path):
    before = path.stat()
    while path.stat().st_ctime_ns == before.st_ctime_ns:  # The file system's clock moves in ticks.
        with open(path, "r+b") as stream:
            stream.seek(before.st_size // 2)
            stream.write(b"\xff" * 40)


def overwrite_and_restore_the_time(path):
    before = path.stat()
    overwrite(path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def replace(path):
    other = shutil.copy2(path, path.with_name("other"))
    overwrite_and_restore_the_time(other)
    other.replace(path)


def truncate(path):
    os.truncate(path, 3)


def remove(path):
    path.unlink()


def age(folder):
    for path in folder.iterdir():
        os.utime(path, (1e9, 1e9))


def assert_stopped(result, path, out):
    assert (result.exit_code, result.stderr.count("Error"), result.stdout) == (1, 1, ""), result.output
    assert f"{path} was changed" in result.stderr
    assert "Saved a checkpoint" not in result.stderr
    assert [file.name for file in out.rglob("*") if file.is_file() and file.name != "run.log"] == []


@pytest.fixture
def change_after(monkeypatch):
    def arrange(module, step, change, path):
        age(path.parent)
        usual = getattr(module, step)

        def then_change(*arguments, **options):
            outcome = usual(*arguments, **options)
            change(path)
            return outcome

        monkeypatch.setattr(module, step, then_change)

    return arrange


@pytest.mark.parametrize("change", [overwrite, overwrite_and_restore_the_time, replace, truncate, remove])
@pytest.mark.parametrize("kind", ["bed", "sample-major", "two files", "pgen calls", "pgen dosages"])
@pytest.mark.parametrize("during_a_block", [False, True])
def test_no_kind_of_matrix_hands_out_changed_data(tmp_path, kind, change, during_a_block):
    # Of two files, the last is streamed.
    matrix = build(kind, draw_genotypes(np.random.default_rng(0), 2000, 40), np.arange(2000), tmp_path)
    path = matrix.sources[-1].path
    first_column = 40 - matrix.sources[-1].n_variants
    matrix.take(np.arange(40))

    def work(block, first):
        if during_a_block and first == first_column:
            change(path)
        return block.products(Vectors(np.ones(2000)))

    if not during_a_block:
        change(path)
    with pytest.raises(ChangedFileError, match=path.name):
        list(matrix.map_blocks(work))
    with pytest.raises(ChangedFileError, match=path.name):
        matrix.take(np.array([1, 39]))


@pytest.mark.parametrize("touch", [lambda path: path.chmod(0o400), lambda path: os.link(path, f"{path}.link")])
def test_new_permissions_and_links_are_no_change(toy, change_after, touch):
    change_after(people, "scan_variants", touch, toy.bed.with_suffix(".bed"))
    assert toy.cli().exit_code == 0


def test_a_link_that_is_pointed_elsewhere(toy, change_after):
    path = toy.bed.with_suffix(".bed")
    path.symlink_to(path.rename(toy.folder / "first"))
    overwrite(shutil.copy(path, toy.folder / "second"))
    change_after(people, "scan_variants", lambda link: (link.unlink(), link.symlink_to("second")), path)
    assert_stopped(toy.cli(), path, toy.out)


@pytest.mark.parametrize(
    ("change", "options"),
    [(overwrite, {}), (truncate, {}), (replace, {"cluster": "local", "workers": 1, "p_enter": 1e-3})],
)
def test_a_run_keeps_no_result_and_no_checkpoint(tmp_path, change_after, monkeypatch, change, options):
    toy = Toy(tmp_path, p=900)
    path = toy.bed.with_suffix(".bed")
    change_after(people, "scan_variants", change, path)
    with forked.dask_workers():
        assert_stopped(toy.cli(checkpoint_every=0, **options), path, toy.out)
    monkeypatch.undo()
    toy.write_fileset("study")
    assert "no checkpoint to resume" in toy.cli(resume=True, n_snps=1, no_signals=True).stderr


def test_a_pgen_with_several_traits_gets_one_message(toy, change_after):
    path = toy.bed.with_suffix(".pgen")
    with pgenlib.PgenWriter(bytes(path), toy.n, toy.p, nonref_flags=False) as writer:
        writer.append_biallelic_batch(np.ascontiguousarray(np.nan_to_num(toy.counts.T, nan=-9), np.int8))
    change_after(people, "scan_variants", replace, path)
    result = toy.cli(bed=None, pgen=path, pheno=toy.table("y.txt", a=toy.status, b=toy.level), pheno_name="all")
    assert_stopped(result, path, toy.out)
    assert result.stderr.count("was changed") == 1


@pytest.mark.parametrize("change", [overwrite, truncate])
@pytest.mark.without_signals
def test_predict(toy, change_after, change):
    toy.cli()
    path, out = toy.bed.with_suffix(".bed"), toy.folder / "scores"
    change_after(scoring, "open_genotypes", change, path)
    assert_stopped(invoke("predict", toy.out, bed=toy.bed, out=out), path, out)


# Cuts the file once a block is in hand, so that the kernels and the threads meet pages that are gone.
CUT_IN_THE_SCAN = """
import os, sys
from replasso_gwas.analysis.association.scan import Scores
from replasso_gwas.cli.main import main

path, usual = sys.argv[1], Scores.__call__
Scores.__call__ = lambda *arguments: os.truncate(path, 3) or usual(*arguments)
main(sys.argv[2:])
"""


def test_a_cut_under_the_kernels_is_no_bus_error(tmp_path):
    toy = Toy(tmp_path, n=4000, p=500)
    job = forked.start(toy, CUT_IN_THE_SCAN, toy.bed.with_suffix(".bed"), threads=2, quiet=True)
    output, errors = job.communicate()
    assert (job.returncode, output, len(errors.splitlines())) == (1, "", 1), errors
    assert "study.bed was changed" in errors


def test_a_bus_error_that_is_not_ours_still_ends_the_process(tmp_path):
    script = """
import mmap, os, pathlib, resource, sys
from replasso_gwas.runtime import watched

resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
ours, theirs = (pathlib.Path(sys.argv[1], name) for name in "ab")
for path in ours, theirs:
    path.write_bytes(bytes(10_000))
kept = watched.map_bytes(watched.WatchedFile(ours), 0, 10_000)
other = mmap.mmap(os.open(theirs, os.O_RDWR), 0)
os.truncate(theirs, 0)
with watched.unchanged([]):
    other[9000]
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path], cwd=ROOT, timeout=120).returncode == -signal.SIGBUS
