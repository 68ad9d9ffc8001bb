"""Earlier results are never lost, and nothing unfinished looks finished."""

import errno
import fcntl
import json
import os
import shutil
from pathlib import Path

import pytest

from replasso_gwas import load_results
from replasso_gwas.workflow.folders import writer
from replasso_gwas.workflow.folders.folder import open_folder
from tests import forked
from tests.helpers import assert_refused, invoke


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def test_force_replaces_our_files_and_only_those(toy):
    assert toy.cli(cv=3, max_snps=3).exit_code == 0
    for name in ("notes.txt", "qq.png"):
        (toy.out / name).write_text("mine")
    before = contents(toy.out)
    assert_refused(toy.cli(), toy.out, "--force")
    assert contents(toy.out) == before
    assert toy.cli(force=True, no_plots=None, loci=1).exit_code == 0
    ours = json.loads((toy.out / "run.json").read_text())["files"]
    assert "cv.tsv" in before.keys() - set(ours)
    assert {file.name for file in toy.out.iterdir()} == {*ours, "run.json", "notes.txt", "qq.kept-1.png"}
    assert (toy.out / "qq.kept-1.png").read_text() == "mine"


@pytest.mark.without_signals
def test_an_input_is_never_replaced_by_an_output(toy):
    toy.cli()
    spans = (toy.out / "gene_spans.tsv").read_bytes()
    assert_refused(toy.cli(genes=toy.out / "gene_spans.tsv", force=True, chr=1), "is an input")
    assert (toy.out / "gene_spans.tsv").read_bytes() == spans


@pytest.mark.without_signals
def test_an_edited_file_list_cannot_reach_outside_the_folder(toy):
    toy.cli()
    summary = json.loads((toy.out / "run.json").read_text())
    bystander = toy.write("bystander.txt", "mine")
    (toy.out / "run.json").write_text(json.dumps(summary | {"files": ["../bystander.txt", str(bystander), ".."]}))
    assert toy.cli(force=True).exit_code == 0
    assert bystander.exists()


@pytest.mark.without_signals
@pytest.mark.parametrize(
    "failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt(), MemoryError()]
)
@pytest.mark.parametrize("finished_before", [False, True])
def test_a_failure_while_writing(toy, monkeypatch, failure, finished_before):
    before = toy.cli().exit_code or contents(toy.out) if finished_before else {}

    def fail(*arguments):
        raise failure

    with monkeypatch.context() as patch:
        patch.setattr(writer, "write_report", fail)
        result = toy.cli(force=True, n_snps=3)
    assert result.exit_code == 1
    assert result.stderr.count("Error:") == 1
    assert contents(toy.out) == before
    assert invoke("plot", toy.out).exit_code == (0 if finished_before else 2)
    assert "Resuming" in toy.cli(force=True, resume=True, n_snps=3).stderr
    assert len(load_results(toy.out).selected) == 3


def test_a_real_write_error(toy):
    limited = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)); "
        "import replasso_gwas.cli.main as m; m.main()"
    )
    toy.cli()
    before = contents(toy.out)
    process = forked.start(toy, limited, force=True)
    errors = process.communicate()[1]
    assert (process.returncode, "Traceback" in errors, "File too large" in errors) == (1, False, True)
    assert contents(toy.out) == before


@pytest.mark.parametrize("moves", [1, 2, 7, 13])
def test_a_death_among_the_final_moves_is_made_good(toy, monkeypatch, moves):
    toy.cli(n_snps=2)
    replace, done = Path.replace, []

    def die_later(self, target):
        if len(done) == moves:
            raise SystemExit(9)
        done.append(target)
        return replace(self, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", die_later)
        assert toy.cli(force=True, n_snps=5).exit_code == 9
    assert not (toy.out / "run.json").exists()
    assert "finished already" in toy.cli(resume=True, n_snps=5).stderr
    assert len(load_results(toy.out).selected) == 5


@pytest.mark.without_signals
def test_two_jobs_cannot_share_a_folder(toy):
    with open_folder(toy.out, "run.json", replace=False):
        process = forked.start(toy, force=True)
        errors = process.communicate()[1]
    assert (process.returncode, "in use by another" in errors) == (2, True)
    assert toy.cli().exit_code == 0


@pytest.mark.without_signals
@pytest.mark.parametrize("number", [524, errno.ENOLCK, errno.EINVAL, errno.EIO, errno.EWOULDBLOCK, errno.EACCES])
def test_only_a_held_lock_means_another_job(toy, monkeypatch, number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", fail)
    result = toy.cli()
    if number in (errno.EWOULDBLOCK, errno.EACCES):
        assert_refused(result, "in use by another")
    else:
        assert any("cannot be locked" in warning for warning in load_results(toy.out).summary["warnings"])


def test_a_lock_on_a_file_that_its_holder_removed_is_no_lock(toy, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda lock, _: os.unlink(lock.name))
    assert_refused(toy.cli(), "in use by another")


def test_dry_run_and_refusals_write_nothing(toy):
    result = toy.cli(dry_run=True)
    assert result.exit_code == 0
    assert all(clue in result.stdout for clue in ("203", "60", "MB"))
    assert_refused(toy.cli(dry_run=True, covar=toy.folder / "absent.txt"), "absent.txt")
    assert_refused(toy.cli(memory="20MB"), "--memory")
    assert_refused(toy.cli(out=toy.genes), "is a file")
    assert not toy.out.exists()


def test_one_result_is_never_mixed_with_another(toy):
    toy.cli()
    toy.cli(out=toy.folder / "other", n_snps=2)
    before = contents(toy.out)
    assert_refused(invoke("plot", toy.folder / "other", out=toy.out, force=True), "another run")
    many = toy.table("many.txt", a=toy.status, b=toy.level)
    assert_refused(toy.cli(pheno=many, pheno_name="all", force=True), "single run")
    shutil.copytree(toy.out, toy.folder / "copy")
    assert invoke("run", config=toy.folder / "copy/run.json", n_snps=3, force=True).exit_code == 0
    assert (contents(toy.out), len(load_results(toy.folder / "copy").selected)) == (before, 3)


@pytest.mark.without_signals
def test_resume_notices_new_alleles_and_damage(toy):
    toy.cli()
    (toy.out / "path.tsv").unlink()
    assert_refused(toy.cli(resume=True), "path.tsv", "--force")
    assert toy.cli(resume=True, force=True).exit_code == 0
    toy.bim[["a1", "a2"]] = "G", "A"
    toy.write_fileset("study")
    assert_refused(toy.cli(resume=True), "the variants changed")
    assert "no exact replay" in invoke("run", config=toy.out / "run.json", force=True).stderr
    assert set(load_results(toy.out).selected["effect_allele"]) == {"G"}


@pytest.mark.without_signals
def test_damaged_tables_are_refused_when_read_back(toy):
    toy.cli()
    original = (toy.out / "selected.tsv").read_text()
    first_beta = original.splitlines()[1].split("\t")[9]
    for damaged, clue in (
        (original.replace(".", ","), "other than numbers"),
        (original.replace("\tbeta\t", "\tweight\t"), "no column 'beta'"),
        (original.replace(first_beta, "NA"), "beta is missing"),
    ):
        (toy.out / "selected.tsv").write_text(damaged)
        assert_refused(invoke("predict", toy.out, bed=toy.bed, out=toy.folder / "scores"), "selected.tsv", clue)
    (toy.out / "selected.tsv").write_text("\n".join(original.splitlines()[:3]))
    assert_refused(invoke("plot", toy.out), "2 rows, not 8")
    assert "the run wrote 8" in invoke("predict", toy.out, bed=toy.bed, out=toy.folder / "scores").stderr
