"""No principal component is one stretch of the genome, on a simulated study with an inversion."""

import json

import numpy as np
import pytest

from replasso_gwas import load_results
from replasso_gwas.mixed import components
from replasso_gwas.study.people import ancestry
from tests.helpers import Toy

INSIDE = slice(60, 160)


@pytest.fixture
def inverted(tmp_path, monkeypatch):
    """Two ancestries, and an inversion whose variants each tag it too weakly to be pruned."""
    monkeypatch.setattr(components, "_MOST_PASSES", 8)
    toy, rng = Toy(tmp_path, n=300, p=900), np.random.default_rng(0)
    toy.group, toy.copies = np.arange(toy.n) % 2, rng.binomial(2, 0.5, toy.n)
    frequencies = (0.5 + 0.06 * rng.normal(size=(2, toy.p)))[toy.group]
    frequencies[:, INSIDE] = 0.3 + 0.2 * toy.copies[:, None]
    toy.counts = rng.binomial(2, frequencies).astype(float)
    toy.bim["chrom"], toy.bim["pos"] = (1 + np.arange(toy.p) // 300).astype(str), 100_000 * np.arange(1, toy.p + 1)
    toy.iids[:4] = "-1", "=2", "+3", "@4"
    toy.bed, toy.defaults = toy.write_fileset("study"), {"pcs": 3, "genes": None, "theta": 0, "no_signals": True}
    return toy


def explained(found, values):
    return np.square(found.values @ (values - values.mean())).sum() / values.var() / len(values)


def test_an_inversion_is_left_out_and_named(inverted, caplog, monkeypatch):
    caplog.set_level("INFO")
    found = inverted.study().components
    assert (explained(found, inverted.copies) < 0.05, explained(found, inverted.group) > 0.8) == (True, True)
    assert "left out of them: PC1 is 1:6" in caplog.text
    assert "WARNING" not in caplog.text
    assert len(found.rows) > 780

    monkeypatch.setattr(ancestry, "_MOST_LEFT_OUT", 0.01)
    assert explained(inverted.study().components, inverted.copies) > 0.8
    assert "may hide a signal there: PC1 is 1:6" in caplog.text


def test_excluded_variants_have_no_part_whatever_else_dropped_them(inverted, caplog):
    caplog.set_level("INFO")
    listed = inverted.write("inversion.txt", "\n".join(inverted.bim["id"][INSIDE]))
    for options in ({"exclude": listed, "chr": "2"}, {"exclude_region": "1:6100000-16000000"}):
        assert not np.isin(inverted.study(**options).components.rows, np.arange(inverted.p)[INSIDE]).any()
    assert "left out of them" not in caplog.text


def test_the_saved_components_keep_every_id_to_the_letter(inverted):
    assert inverted.cli().exit_code == 0
    saved = inverted.out / "pcs.eigenvec"
    assert [line.split("\t")[1] for line in saved.read_text().splitlines()] == ["IID", *inverted.iids]
    again, first = inverted.study(pcs=None, covar=saved), inverted.study()
    np.testing.assert_allclose(again.adjustment.columns, first.adjustment.columns, atol=1e-12)


def test_a_run_begun_with_the_inversion_in_its_components_resumes_that_way(inverted, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr(ancestry, "local_stretches", lambda *_: [])
        assert inverted.cli().exit_code == 0
    rows = load_results(inverted.out).pcs_variants["index"]
    np.testing.assert_array_equal(inverted.study(out=inverted.out, resume=True).components.rows, rows)
    assert "is finished that way" in caplog.text
    assert inverted.cli(force=True).exit_code == 0
    assert json.loads((inverted.out / "run.json").read_text())["pcs"]["n_variants"] < len(rows)
    assert "is finished that way" not in inverted.cli(resume=True).stderr


def test_traits_with_samples_of_their_own_get_their_own_components(inverted):
    pheno = inverted.table("y.txt", a=inverted.level, b=["NA"] * 40 + list(inverted.level[40:]), c=inverted.age)
    assert inverted.cli(pheno=pheno, pheno_name="all", threads=1).exit_code == 0
    for name in "bc":
        alone = inverted.study(pheno=pheno, pheno_name=name).components.values
        np.testing.assert_allclose(load_results(inverted.out / name).pcs[["PC1", "PC2", "PC3"]].T, alone, atol=1e-12)
