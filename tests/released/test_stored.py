"""What users stored with an earlier release must still open. The samples are simulated, and never regenerated."""

import shutil

import pandas as pd
import pytest

from replasso_gwas import load_results
from replasso_gwas.analysis import stages
from replasso_gwas.analysis.association import scan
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


@pytest.fixture(autouse=True, params=sorted((ROOT / "tests/stored").iterdir()), ids=lambda folder: folder.name)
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


@pytest.mark.parametrize("in_a_copy", [ROOT / "tests/stored/v1-signals"], indirect=True, ids=["v1-signals"])
@pytest.mark.parametrize("folder", ["finished", "from_statistics"])
def test_signals_open_whole_and_replay(folder):
    stored = load_results(folder)
    for name in ("signals", "credible_sets", "loci", "locus_variants"):
        table, written = getattr(stored, name), pd.read_table(f"{folder}/{name}.tsv")
        assert len(table) == len(written) > 0
        assert set(written.columns) <= set(table.columns)
    assert invoke("plot", folder).exit_code == 0
    assert invoke("run", config=f"{folder}/run.json", out="again").exit_code == 0
    assert load_results("again").signals["variant_id"].tolist() == stored.signals["variant_id"].tolist()


@pytest.mark.parametrize("in_a_copy", [ROOT / "tests/stored/v1-signals"], indirect=True, ids=["v1-signals"])
def test_a_run_on_statistics_keeps_its_columns_and_keys():
    assert invoke("run", config="from_statistics/run.json", out="again", no_plots=True).exit_code == 0
    stored, again = load_results("from_statistics").summary, load_results("again").summary
    for name, shape in stored["tables"].items():
        assert again["tables"][name]["columns"][: len(shape["columns"])] == shape["columns"], name
    assert set(json_keys(stored, "")) <= set(json_keys(again, ""))
