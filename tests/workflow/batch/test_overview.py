"""The tables and the page above several traits' folders."""

import re
import shutil
from contextlib import ExitStack
from html import unescape
from types import SimpleNamespace
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

from replasso_gwas import load_results
from replasso_gwas.errors import RunError
from replasso_gwas.workflow.batch import overview
from replasso_gwas.workflow.batch.local import Batch
from replasso_gwas.workflow.folders.folder import open_folder
from tests.helpers import assert_refused, invoke


def statuses(toy):
    return dict(pd.read_table(toy.out / "traits.tsv")[["trait", "status"]].to_numpy())


@pytest.fixture
def several(toy):
    """A command for some of the traits a to d. With one variant, d fails once it is under way."""
    flat = np.where(toy.counts[:, 0] == 1, toy.level, np.nan)
    pheno, one = toy.table("y.txt", a=toy.level, b=toy.status, c=-toy.level, d=flat), toy.write("one.txt", "rs0")
    given = {"pheno": pheno, "extract": one, "threads": 1, "no_signals": True, "n_snps": 1}
    return lambda names, **options: toy.cli(**given | options, pheno_name=",".join(names))


def test_the_tables_agree_with_the_folders_and_names_stay_text(toy):
    values = {"<b>": toy.level, "=1+1": toy.status, "../x": toy.age, "index.html": -toy.level}
    options = {"pheno": toy.table("y.txt", **values), "pheno_name": "all", "threads": 1}
    assert toy.cli(**options).exit_code == 0
    traits, signals = (pd.read_table(toy.out / f"{name}.tsv") for name in ("traits", "all_signals"))
    assert traits["trait"].tolist() == ["<b>", "'=1+1", "../x", "index.html"]
    assert (traits["n_signals"] > 0).tolist() == [True, True, False, True]
    for row in traits.to_dict("records"):
        summary = load_results(toy.out / row["folder"]).summary
        expected = summary | {"n_warnings": len(summary["warnings"]), "n_cases": summary["n_cases"] or np.nan}
        assert [row[name] for name in traits.columns[2:8]] == pytest.approx(
            [expected[name] for name in traits.columns[2:8]], nan_ok=True
        )
        own = pd.read_table(toy.out / row["folder"] / "signals.tsv")
        listed = signals[signals["trait"] == row["trait"]].drop(columns="trait").reset_index(drop=True)
        pd.testing.assert_frame_equal(listed, own, check_dtype=False)
    page = (toy.out / "index.html").read_text()
    links = {unescape(name): unquote(path) for path, name in re.findall(r'<a href="(.*?)">(.*?)</a>', page)}
    assert ("<b>" in page, set(links)) == (False, set(values))
    assert {name: load_results((toy.out / path).parent).summary["phenotype"] for name, path in links.items()} == {
        name: name for name in values
    }
    before = {file: file.read_bytes() for file in toy.out.iterdir() if file.is_file()}
    (toy.out / "all_signals.tsv").unlink()
    assert toy.cli(**options, resume=True).exit_code == 0
    assert {file: file.read_bytes() for file in before} == before
    assert_refused(invoke("plot", toy.out), "several traits")


def test_later_commands_add_their_traits_and_failures_are_named(toy, several):
    assert_refused(several("ad"), "1 of 2")
    assert several("bc").exit_code == 0
    assert statuses(toy) == {"a": "finished", "d": "failed", "b": "finished", "c": "finished"}
    assert "<strong>d</strong>: No variant is left" in (toy.out / "index.html").read_text()
    assert several("d", out=toy.out / "d", extract=None).exit_code == 0
    shutil.rmtree(toy.out / "c")
    assert_refused(several("ab", resume=True, theta=3), "2 of 2")
    assert statuses(toy) == {"a": "earlier_result", "d": "finished", "b": "earlier_result"}


def test_a_command_that_is_cut_short_leaves_no_tables_out_of_date(toy, several, monkeypatch):
    def cut_short(*_):
        raise RunError("cut short")

    several("ab")
    with monkeypatch.context() as patch:
        patch.setattr(Batch, "run", cut_short)
        several("ac", force=True, dry_run=True)
        assert (toy.out / "traits.tsv").exists()
        assert several("ac", force=True).exit_code == 1
    assert sorted(file.name for file in toy.out.iterdir()) == ["a", "b", "traits.json"]
    several("ac", resume=True)
    assert list(statuses(toy)) == ["a", "b", "c"]


def test_a_users_own_files_are_safe(toy, several):
    toy.out.mkdir()
    pheno = shutil.copy(toy.folder / "y.txt", toy.out / "traits.tsv")
    assert_refused(several("ab", pheno=pheno), "traits.tsv", "is an input")
    assert several("ab").exit_code == 0
    assert (toy.out / "traits.kept-1.tsv").read_text() == (toy.folder / "y.txt").read_text()


def test_it_waits_for_another_job_that_is_writing_the_tables(toy, several, monkeypatch):
    with ExitStack() as other_job:
        other_job.enter_context(open_folder(toy.out, "traits.json", replace=True))
        monkeypatch.setattr(overview, "time", SimpleNamespace(monotonic=lambda: 0, sleep=lambda _: other_job.close()))
        assert several("ab").exit_code == 0
    assert list(statuses(toy)) == ["a", "b"]
