"""Several files about samples, and what is said when many samples or all controls are lost."""

import os
import threading

import numpy as np
import pytest

from replasso_gwas import InputError, load_results
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.people import study
from replasso_gwas.study.shared_inputs import SharedInputs
from replasso_gwas.study.variants.catalogue import read_catalogue
from tests.helpers import assert_refused, assert_same_path, invoke

pytestmark = pytest.mark.without_signals


def people(toy, name, rows):
    return toy.write(name, [[toy.iids[row]] for row in rows])


def test_lists_combine(toy):
    keep = [people(toy, "a.txt", range(120)), people(toy, "b.txt", range(100, 200))]
    remove = [people(toy, "c.txt", [0, 1]), people(toy, "d.txt", [1, 150])]
    assert toy.cli(keep=keep, remove=remove).exit_code == 0
    assert load_results(toy.out).excluded["index"].tolist() == [0, 1, 150, 200, 201, 202]
    assert invoke("run", config=toy.out / "run.json", out=toy.folder / "again").exit_code == 0
    assert_same_path(load_results(toy.folder / "again"), load_results(toy.out))


@pytest.mark.parametrize("content", ["nobody\n", "", "\n", "# nobody yet\n", "FID IID\n"])
@pytest.mark.parametrize("flag", ["keep", "remove"])
def test_a_list_that_matches_nothing_draws_a_warning(toy, flag, content):
    lists = [people(toy, "some.txt", range(100)), toy.write("none.txt", content)]
    (warning,) = toy.run(**{flag: lists}).summary["warnings"]
    assert "none.txt" in warning
    assert "names none" in warning


def test_covariate_files_combine(toy):
    expected = toy.run(covar=toy.table("both.txt", age=toy.age, site=toy.site))
    age, site = toy.table("age.txt", age=toy.age), toy.table("site.txt", site=toy.site)
    assert_same_path(toy.run(covar=[age, site]), expected)
    again = toy.run(covar=[age, toy.folder / "both.txt", age])
    assert (again.summary["covariates"], again.summary["warnings"]) == (expected.summary["covariates"], [])
    bare = [toy.write(name, [*zip(toy.iids, cells, strict=True)]) for name, cells in (("a", toy.age), ("b", toy.site))]
    assert_same_path(toy.run(covar=bare, covar_name="COVAR1-COVAR2"), expected)
    assert "site.txt is not used" in toy.run(covar=[age, site], covar_name="age").summary["warnings"][0]
    assert_refused(toy.cli(covar=[age, site], covar_name="bmi"), "age.txt", "site.txt", "'age', 'site'")
    assert_refused(toy.cli(covar=[age, toy.table("later.txt", age=toy.age + 1)]), "later.txt", "'age'", "age.txt")


def test_one_pipe_gives_the_trait_and_the_covariates(toy):
    path, options = toy.table("t.txt", y=toy.level, age=toy.age), {"pheno_name": "y", "covar_name": "age"}
    os.mkfifo(pipe := toy.folder / "pipe")
    threading.Thread(target=pipe.write_text, args=[path.read_text()], daemon=True).start()
    assert_same_path(toy.run(pheno=pipe, **options), toy.run(pheno=path, **options))


def test_a_large_loss_names_its_cause(toy):
    def warnings(**options):
        return [warning.split(". ")[0] for warning in toy.run(**options).summary["warnings"]]

    def without(values, rows):
        return np.where(np.isin(np.arange(toy.n), rows), np.nan, values)

    assert warnings(pheno=toy.table("y.txt", y=without(toy.level, range(100)))) == [
        "100 of 203 samples are dropped: 100 lack 'y'"
    ]
    covar = toy.table("c.txt", age=without(toy.age, range(25)), bmi=without(toy.level, range(25, 55)))
    assert warnings(covar=covar) == ["55 of 203 samples are dropped: 30 lack 'bmi', 25 lack 'age'"]
    assert warnings(covar=covar, keep=people(toy, "few.txt", range(50, 150))) == []
    cases = np.flatnonzero(toy.status)
    assert warnings(covar=toy.table("c.txt", age=without(toy.age, cases[:30]))) == [
        f"30 of {len(cases)} cases are dropped: 30 lack 'age'"
    ]
    assert "too many missing calls" in warnings(mind=0.01)[0]


def test_what_drops_every_control_is_blamed(toy):
    covar = toy.table("c.txt", age=toy.age, onset=np.where(toy.status, toy.age, np.nan))
    result = toy.cli(covar=covar)
    assert_refused(result, "every control", "missing covariate onset")
    assert "coding" not in result.stderr
    assert_refused(toy.cli(remove=people(toy, "out.txt", np.flatnonzero(toy.status))), "every case", "--remove")


def test_categories_that_cannot_be_fitted_are_refused_before_they_are_built(toy, monkeypatch):
    monkeypatch.delattr(study, "build_adjustment")
    options = {"covar": toy.table("c.txt", batch=np.arange(toy.n) // 2), "cat_covar_name": "batch"}
    assert_refused(toy.cli(**options), "'batch=", "separates")
    assert_refused(toy.cli(pheno=toy.table("y.txt", y=toy.level), memory="1MB", **options), "102 categories")
    s = Settings.create(toy.options(pheno=toy.table("y.txt", y=toy.level), **options))
    catalogue = read_catalogue(s.genotypes, s.annotation, s.filters, s.trait, s.penalty, s.text.dialect)
    with pytest.raises(InputError, match=r"limit is 1 MB.*--memory.*102 categories of 'batch'"):
        study.assemble_study(catalogue, s.trait, s.relatedness, s.sample_filters, s.text, SharedInputs(), memory=2**20)
