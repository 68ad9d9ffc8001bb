"""Only a trait's own folder decides whether it is run by the rules of release 0.2.0."""

import json
import os
import shutil
import threading
import time

import numpy as np
import pytest
from pgenlib import PgenWriter

from replasso_gwas import load_results
from replasso_gwas.settings.settings import Settings
from replasso_gwas.workflow.batch import remote
from tests.helpers import ROOT, assert_refused, invoke

pytestmark = pytest.mark.without_signals


@pytest.fixture
def toy(toy):
    """Every fourth site has a second ALT, so release 0.2.0 would analyse 45 variants of the 60."""
    sites = toy.bim[["chrom", "pos", "id", "a2"]].assign(alt=["A,T", "A", "A", "A"] * 15)
    toy.write("sites.pvar", [("#CHROM", "POS", "ID", "REF", "ALT"), *sites.to_numpy().tolist()])
    shutil.copy(toy.folder / "study.fam", toy.folder / "sites.fam")
    with PgenWriter(bytes(toy.folder / "sites.pgen"), toy.n, toy.p, False, allele_ct_limit=3) as pgen:
        pgen.append_biallelic_batch(np.nan_to_num(toy.counts.T, nan=-9).astype("int8", order="C"))
    pheno = toy.table("y.txt", a=toy.level, b=toy.status, c=-toy.level)
    toy.defaults |= {"bed": None, "pgen": toy.folder / "sites", "pheno": pheno, "threads": 1}
    return toy


def begin_as_release_0_2(toy, name, finish=False, **options):
    """Leaves a result, or a checkpoint with no work in it, whose fingerprint lacks the keys of later releases."""
    out = toy.out / name

    def run_and_keep_only_the_fingerprint(is_kept):
        assert toy.cli(pheno_name=name, out=out, resume=True, **options).exit_code == 0
        saved = {key: value for key, value in load_results(out).summary["fingerprint"].items() if is_kept(key)}
        shutil.rmtree(out)
        (manifest := out / "unfinished-replasso-run/checkpoint/checkpoint.json").parent.mkdir(parents=True)
        manifest.write_text(json.dumps({"format_version": 1, "fingerprint": saved}))

    run_and_keep_only_the_fingerprint(lambda key: key.startswith("--"))
    run_and_keep_only_the_fingerprint(lambda key: True)
    if finish:
        assert toy.cli(pheno_name=name, out=out, resume=True, **options).exit_code == 0


def outcome(folder):
    """The number of variants, and whether the run says that an earlier release began it."""
    summary = load_results(folder).summary
    is_old = "begun by a release" in " ".join(summary["warnings"])
    assert is_old == ("begun by a release" in (folder / "run.log").read_text())
    return summary["n_variants"], is_old


@pytest.mark.parametrize("finish", [False, True])
def test_an_old_folder_of_another_trait_changes_nothing(toy, finish):
    begin_as_release_0_2(toy, "a", finish)
    result = toy.cli(pheno_name="b,c", resume=True)
    assert (result.exit_code, "begun by a release" in result.stderr) == (0, False)
    for name in "bc":
        assert outcome(toy.out / name) == (60, False)
        assert "the multiallelic sites" in load_results(toy.out / name).summary["fingerprint"]


def test_old_and_new_traits_in_one_command_each_keep_their_own_rules(toy):
    begin_as_release_0_2(toy, "a", finish=True)
    begin_as_release_0_2(toy, "b")
    result = toy.cli(pheno_name="all", resume=True)
    assert (result.exit_code, result.stderr.count("finished already"), result.stderr.count("Resuming")) == (0, 1, 1)
    assert [outcome(toy.out / name) for name in "abc"] == [(45, True), (45, True), (60, False)]


def test_a_finished_old_result_is_replaced_by_a_run_of_today(toy):
    begin_as_release_0_2(toy, "a", finish=True)
    assert toy.cli(pheno_name="a", out=toy.out / "a", resume=True, force=True, n_snps=3).exit_code == 0
    assert outcome(toy.out / "a") == (60, False)


def test_only_the_old_trait_keeps_the_mean_for_missing_calls_of_a_condition(toy):
    begin_as_release_0_2(toy, "a", condition="rs1")
    assert toy.cli(pheno_name="a,c", condition="rs1", resume=True).exit_code == 0
    for name in "ac":
        summary = load_results(toy.out / name).summary
        assert ("their mean for a missing call" in " ".join(summary["warnings"])) == (name == "a")
        assert ("the missing calls of --condition" in summary["fingerprint"]) == (name == "c")


def as_pipe(path):
    content = path.read_bytes()
    path.unlink()
    os.mkfifo(path)
    threading.Thread(target=path.write_bytes, args=[content], daemon=True).start()


def test_a_pipe_is_never_read_twice(toy):
    begin_as_release_0_2(toy, "a")
    as_pipe(toy.genes)
    assert_refused(toy.cli(pheno_name="all", resume=True), toy.genes, "pipe")


def test_a_stored_checkpoint_needs_no_second_reading_if_its_variants_are_the_same(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/stored/v1-signals", tmp_path / "stored"))
    shutil.copytree("interrupted", "out/PHENO1")
    (manifest,) = (tmp_path / "stored/out").rglob("checkpoint.json")
    saved = json.loads(manifest.read_text())
    saved["fingerprint"]["--pheno-name"] = ["PHENO1"]
    manifest.write_text(json.dumps(saved))
    as_pipe(tmp_path / "stored/inputs/genes.bed")
    options = {"cv": 2, "stability": 2, "compare_lasso": True, "hwe": 1e-6, "no_plots": True, "resume": True}
    result = invoke("run", bed="inputs/study", genes="inputs/genes.bed", pheno_name="all", out="out", **options)
    assert (result.exit_code, "Resuming from" in result.stderr) == (0, True), result.stderr


@pytest.mark.parametrize("is_earlier", [False, True])
def test_a_lost_workers_trait_resumes_only_a_checkpoint_of_this_command(toy, is_earlier):
    begin_as_release_0_2(toy, "a")
    began = time.time() + (60 if is_earlier else -60)
    os.utime(toy.write(remote._ALIVE, ""), (began, began))
    job = Settings.create(toy.options(pheno_name="a", out=toy.out / "a"))
    assert remote._resumed(job, toy.folder).output.resume != is_earlier
