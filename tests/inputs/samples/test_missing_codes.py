"""Missing codes, values that look like them, categories that do, and declared types."""

import numpy as np
import pytest

from tests.helpers import Toy, assert_refused, assert_same_path, invoke


def with_codes(values, codes):
    return [*codes, *values[len(codes) :]]


def only_warning(results):
    (warning,) = results.summary["warnings"]
    return warning


@pytest.fixture(scope="module")
def without_two(tmp_path_factory):
    toy = Toy(tmp_path_factory.mktemp("two"))
    return toy.run(remove=toy.write("two.txt", "i0\ni1\n"), no_signals=True)


@pytest.mark.parametrize(
    ("codes", "cells"),
    [
        ("-1,-3", ["-1", "-3"]),
        ("-1 -3", ["-1.0", "\u22123"]),
        ([-1, -3], ["-1,0", "-3e0"]),
        (["Do not know", "No, thanks"], ["Do not know", "No, thanks"]),
        ("refused, 9", ["refused", "9"]),
    ],
)
def test_several_codes(toy, without_two, codes, cells):
    results = toy.run(pheno=toy.table("y.txt", y=with_codes(toy.status, cells)), missing_code=codes)
    assert_same_path(results, without_two)
    assert results.summary["warnings"] == []


def test_a_code_with_a_decimal_comma_is_one_code(toy):
    cells = with_codes([f"{value:.2f}".replace(".", ",") for value in toy.level], ["-99,9", "9"])
    assert toy.run(pheno=toy.table("y.txt", y=cells), missing_code="-99,9").summary["n_samples"] == toy.n - 1


def test_a_code_must_match_in_some_column(toy):
    covar = toy.table("c.txt", age=with_codes(toy.age, [-3]))
    assert only_warning(toy.run(covar=covar, missing_code="-3,-7")).startswith("--missing-code '-7' matches no")
    assert only_warning(toy.run(covar=covar, covar_missing_code="-3,x")).startswith("--covar-missing-code 'x' ")
    assert "no covariates" in only_warning(toy.run(covar_missing_code=-3))


@pytest.mark.parametrize(
    ("source", "codes"),
    [("status", [-1, -3]), ("status", [9]), ("level", [-999]), ("level", [-999, 9999]), ("age", [-1]), ("age", [999])],
)
def test_values_that_look_like_codes(toy, source, codes):
    path = toy.table("x.txt", x=with_codes(getattr(toy, source), codes))
    advice = "missing-code " + ",".join(map(str, codes))
    assert only_warning(toy.run(pheno=path)).endswith(f"--{advice}")
    other = toy.table("y.txt", y=toy.level[::-1])
    assert only_warning(toy.run(pheno=other, covar=path)).endswith(f"--covar-{advice}")


@pytest.mark.parametrize(
    "values", [[-1, 0, 1], [-2, -1, 0, 1, 2], [20, 50, 80, 99], range(-30, 60, 2), [-1.5, 0, 1, 4]]
)
def test_ordinary_values_do_not(toy, values):
    assert toy.run(covar=toy.table("c.txt", x=np.resize(values, toy.n))).summary["warnings"] == []


def test_minus_is_a_level_beside_plus(toy):
    signs = np.where(toy.age > 50, "+", "-")
    results = toy.run(covar=toy.table("c.txt", b27=signs))
    assert_same_path(results, toy.run(covar=toy.table("c.txt", b27=(toy.age > 50) * 1)))
    assert results.summary["warnings"] == []
    assert_same_path(toy.run(pheno=toy.table("y.txt", y=np.where(toy.status, "+", "-"))), toy.run())


@pytest.mark.parametrize("cell", ["NONE", "-"])
def test_among_words_it_is_missing_unless_the_user_says(toy, cell):
    path = toy.table("c.txt", site=with_codes(toy.site, [cell] * 20))
    results = toy.run(covar=path)
    assert results.summary["n_samples"] == toy.n - 20
    assert "--covar-missing-code NA" in only_warning(results)
    assert toy.run(covar=path, covar_missing_code=cell).summary["warnings"] == []
    expected = toy.run(covar=toy.table("d.txt", site=with_codes(toy.site, ["other"] * 20)))
    assert_same_path(toy.run(covar=path, covar_missing_code="NA"), expected)


def test_one_number_is_one_level(toy):
    batches = [f"{1 + age % 3}{['', '.0', ',00'][row % 3]}" for row, age in enumerate(toy.age)]
    results = toy.run(covar=toy.table("c.txt", batch=batches), cat_covar_name="batch")
    assert_same_path(results, toy.run(covar=toy.table("c.txt", batch=toy.age % 3), cat_covar_name="batch"))
    assert results.summary["warnings"] == []
    labels = toy.table("c.txt", batch=np.resize(["1.1", "1.10", "2"], toy.n))
    assert len(toy.run(covar=labels, cat_covar_name="batch").summary["covariates"]) == 2


def test_the_types_of_an_oxford_sample_file(toy):
    columns = {"centre": toy.age % 3 + 1, "age": toy.age, "ill": toy.status.astype(int), "dose": toy.status * 5}
    plain = toy.table("plain.txt", **columns)
    rows = zip(toy.fids, toy.iids, toy.level / 100, *columns.values(), strict=True)
    path = toy.write("s.sample", [("ID_1", "ID_2", "missing", *columns), "000DCBP", *rows], " ")
    expected = toy.run(pheno=plain, pheno_name="ill", covar_name="age", cat_covar_name="centre")
    named = toy.run(pheno=path, pheno_name="ill", covar_name="centre,age")
    assert_same_path(named, expected)
    assert named.summary["warnings"] == []
    assert_same_path(toy.run(pheno=path, covar=path), expected)
    assert toy.run(pheno=path, pheno_name="dose").summary["family"] == "linear"
    assert toy.run(pheno=path, pheno_col=4).summary["phenotype"] == "ill"
    assert invoke("run", **toy.options(pheno=path, pheno_name="all", dry_run=True)).stdout.count("phenotype") == 2
    path.write_text(path.read_text().replace("D C B P", "D B B P"))
    assert_refused(toy.cli(pheno=path, pheno_name="age"), "type B")
