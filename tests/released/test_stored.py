"""What users stored with an earlier release must still open. The samples are simulated, and never regenerated."""

import shutil

import numpy as np
import pandas as pd
import pytest

from replasso_gwas import load_results
from replasso_gwas.analysis import stages
from replasso_gwas.analysis.association import scan
from replasso_gwas.analysis.related import scan as mixed_scan
from tests.helpers import ROOT, assert_refused, assert_same_path, invoke
from tests.released.surface import json_keys

OPTIONS = {
    "bed": "inputs/study",
    "genes": "inputs/genes.bed",
    "cv": 2,
    "stability": 2,
    "compare_lasso": True,
    "hwe": 1e-6,
}
RELEASES = [folder.parent for folder in sorted(ROOT.glob("tests/stored/*/interrupted"))]


@pytest.fixture(autouse=True, params=RELEASES, ids=lambda folder: folder.name)
def in_a_copy(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "stored"))


def test_a_result_folder_opens_plots_predicts_and_replays():
    assert len(load_results("finished").selected) > 0
    assert invoke("plot", "finished").exit_code == 0
    assert invoke("predict", "finished", bed="inputs/study", out="scores").exit_code == 0
    replay = invoke("run", config="finished/run.json", out="again")
    assert (replay.exit_code, "no exact replay" in replay.stderr) == (0, False)
    assert_same_path(load_results("again"), load_results("finished"))


def test_a_checkpoint_resumes_without_redoing_its_work(monkeypatch):
    monkeypatch.delattr(stages, "follow_path")
    monkeypatch.delattr(scan.Scores, "__call__")
    assert invoke("run", out="interrupted", resume=True, no_plots=True, **OPTIONS).exit_code == 0
    assert_same_path(load_results("interrupted"), load_results("finished"))


def test_a_checkpoint_is_not_resumed_with_a_flag_that_its_release_lacked():
    assert_refused(invoke("run", out="interrupted", resume=True, scale="adjusted", **OPTIONS), "--scale")


def test_a_folder_draws_any_stretch():
    first = load_results("finished").variants.iloc[0]
    assert invoke("plot", "finished", region=f"{first['chrom']}:1-100Mb").exit_code == 0
    assert len([name for name in load_results("finished").summary["files"] if name.startswith("region_")]) == 1


def stored_runs(release, *folders):
    return [pytest.param(ROOT / "tests/stored" / release, folder, id=f"{release}-{folder}") for folder in folders]


@pytest.mark.parametrize(
    ("in_a_copy", "folder"),
    stored_runs("v1-signals", "finished", "from_statistics")
    + stored_runs("v1-bayes-factors", "finished", "from_statistics", "from_matrix", "related")
    + stored_runs("v1-folds", "mixed")
    + stored_runs("v1-cox", "onset"),
    indirect=["in_a_copy"],
)
def test_signals_open_whole_and_replay_with_all_their_columns_and_keys(folder):
    stored = load_results(folder)
    for name in stored.summary["tables"]:
        table, written = getattr(stored, name), pd.read_table(f"{folder}/{name}.tsv")
        assert len(table) == len(written) >= (name in ("signals", "credible_sets", "loci", "locus_variants"))
        assert set(written.columns) <= set(table.columns)
    # Other tests draw "finished".
    assert folder == "finished" or invoke("plot", folder).exit_code == 0
    assert invoke("run", config=f"{folder}/run.json", out="again", no_plots=True).exit_code == 0
    again = load_results("again")
    assert again.signals["variant_id"].tolist() == stored.signals["variant_id"].tolist()
    for name, shape in stored.summary["tables"].items():
        assert again.summary["tables"][name]["columns"][: len(shape["columns"])] == shape["columns"], name
    assert set(json_keys(stored.summary, "")) <= set(json_keys(again.summary, ""))


@pytest.mark.parametrize("in_a_copy", [ROOT / "tests/stored/v1-bayes-factors"], indirect=True, ids=["v1-bayes-factors"])
def test_a_checkpoint_of_a_mixed_model_resumes_without_redoing_its_work(monkeypatch):
    monkeypatch.delattr(stages, "follow_path")
    monkeypatch.delattr(mixed_scan._Scores, "__call__")
    assert invoke("run", config="related/run.json", out="related_interrupted", resume=True).exit_code == 0
    assert_same_path(load_results("related_interrupted"), load_results("related"))


@pytest.mark.parametrize(("in_a_copy", "folder"), stored_runs("v1-folds", "in_cv"), indirect=["in_a_copy"])
def test_a_checkpoint_from_the_middle_of_cross_validation_goes_on_from_there(folder):
    """Its folds have over 100 variants, and have not yet reached the best lambda."""
    with np.load(f"{folder}/unfinished-replasso-run/checkpoint/fold-1.npz") as fold:
        done = len(fold["scores"])
    options = {"bed": "inputs/study", "genes": "inputs/genes.bed", "cv": 2, "no_plots": True, "no_signals": True}
    resumed = invoke("run", out=folder, resume=True, **options)
    assert (resumed.exit_code, "Resuming" in resumed.stderr) == (0, True)
    found, whole = load_results(folder).cv, pd.read_table("cv_of_a_whole_run.tsv")
    chosen = whole["chosen"].argmax()
    assert done < chosen == found["chosen"].argmax()
    np.testing.assert_allclose(found["deviance"][:done], whole["deviance"][:done], rtol=1e-12)
    # Beyond 100 variants, a fold's models are approximate.
    np.testing.assert_allclose(found["deviance"][:chosen], whole["deviance"][:chosen], rtol=2e-3)


@pytest.mark.parametrize(("in_a_copy", "folder"), stored_runs("v1-cox", "onset_interrupted"), indirect=["in_a_copy"])
def test_a_checkpoint_of_a_time_to_an_event_resumes_without_redoing_its_scan(folder, monkeypatch):
    monkeypatch.delattr(scan.Scores, "__call__")
    assert invoke("run", config="onset/run.json", out=folder, resume=True).exit_code == 0
    assert_same_path(load_results(folder), load_results("onset"))


@pytest.mark.parametrize(("in_a_copy", "folder"), stored_runs("v1-cox", "on_grid"), indirect=["in_a_copy"])
def test_a_checkpoint_from_the_grid_goes_on_from_there(folder, monkeypatch):
    monkeypatch.delattr(stages, "start_path")
    options = {"bed": "wide/study", "theta_ld": 0.3, "n_snps": 1001, "no_plots": True, "no_signals": True}
    assert invoke("run", out=folder, resume=True, **options).exit_code == 0
    found, whole = load_results(folder).selected, pd.read_table("picks_of_a_whole_run.tsv")
    found, whole = (table.set_index("index")["beta_std"] for table in (found, whole))
    assert len(found) == 1001
    # Models on the grid are approximate.
    assert np.linalg.norm(found.sub(whole, fill_value=0)) < 0.02 * np.linalg.norm(whole)


@pytest.mark.parametrize(("in_a_copy", "folder"), stored_runs("v1-cox", "traits"), indirect=["in_a_copy"])
def test_the_tables_across_traits_keep_the_stored_ones_when_more_are_added(folder):
    before = pd.read_table(f"{folder}/all_signals.tsv")
    pd.read_table("inputs/times.tsv").rename(columns={"time": "a", "event": "b"}).to_csv("more.csv", index=False)
    files = {"bed": "inputs/study", "genes": "inputs/genes.bed", "pheno": "more.csv"}
    assert invoke("run", out=folder, pheno_name="a,b", no_plots=True, **files).exit_code == 0
    assert sorted(pd.read_table(f"{folder}/traits.tsv")["trait"]) == ["a", "b", "event", "time"]
    after = pd.read_table(f"{folder}/all_signals.tsv").query("trait in ('time', 'event')")
    pd.testing.assert_frame_equal(after[before.columns].reset_index(drop=True), before)
