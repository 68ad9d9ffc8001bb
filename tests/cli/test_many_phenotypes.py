"""Several phenotypes share one reading of each file, and each turns out as if it had been run alone."""

import json
import os
import re
import threading

import numpy as np
import pytest

from replasso_gwas.study import shared_inputs
from replasso_gwas.study.people import study
from replasso_gwas.workflow.batch import local
from tests.helpers import assert_refused


def through_a_pipe(path):
    content = path.read_bytes()
    path.unlink()
    os.mkfifo(path)
    threading.Thread(target=path.write_bytes, args=[content], daemon=True).start()


def story(folder):
    summary = json.loads((folder / "run.json").read_text())
    lines = [line[20:] for line in (folder / "run.log").read_text().splitlines()]
    reading = lines[1 : next(number for number, line in enumerate(lines) if line.startswith("Expecting"))]
    tables = [(folder / name).read_text() for name in ("selected.tsv", "excluded.tsv")]
    return summary["warnings"], summary["fingerprint"], reading, tables


@pytest.mark.parametrize("covariates_beside_traits", [False, True])
@pytest.mark.without_signals
def test_each_from_pipes_is_as_if_alone(toy, monkeypatch, covariates_beside_traits):
    monkeypatch.setattr(shared_inputs, "_MOST_BYTES_IN_MEMORY", 100)
    place = np.arange(toy.n)
    traits = {"a": np.where(place % 7, toy.level, -77), "b": np.where(place % 9, toy.status, np.nan)}
    covariates = {"age": np.where(place == 5, 999, toy.age), "site": toy.site}
    # A stranger in place of a genotyped sample earns each table a warning.
    toy.iids[3] = "stranger"
    files = {"remove": toy.write("remove.txt", [("f1", "i1")])}
    if covariates_beside_traits:
        files["pheno"] = toy.table("y.txt", **traits, **covariates)
    else:
        files |= {"pheno": toy.table("y.txt", **traits), "covar": toy.table("c.txt", **covariates)}
    options = files | {"covar_name": "age,site", "missing_code": "-77", "mind": 0.04, "n_snps": 2}
    for name in traits:
        assert toy.cli(**options, pheno_name=name, out=toy.folder / name).exit_code == 0
    for path in files.values():
        through_a_pipe(path)
    result = toy.cli(**options, pheno_name="all")
    assert result.exit_code == 0, result.output
    for name in traits:
        assert story(toy.out / name) == story(toy.folder / name)
        warnings = " ".join(story(toy.out / name)[0])
        assert "999" in warnings
        assert "no genotypes" in warnings
        assert ("matches no value" in warnings) == (name == "b")
    assert result.stderr.count("has 999") == len(traits)


def test_a_fault_in_the_last_is_found_before_the_first_is_run(toy):
    pheno = toy.table("y.txt", a=toy.level, b=["oops", *toy.level[1:]])
    assert_refused(toy.cli(pheno=pheno, pheno_name="all"), "Phenotype 'b'", "line 2", "oops")
    assert not (toy.out / "a").exists()


@pytest.mark.without_signals
def test_only_phenotypes_beyond_the_first_group_are_assembled_again(toy, monkeypatch):
    monkeypatch.setattr(local, "GROUP", 4)
    made = []
    # A filter on the logger sees even the records that are held back.
    monkeypatch.setattr(study.log, "filters", [lambda record: made.append(record.getMessage()) or True])
    pheno = toy.table("y.txt", **{name: np.roll(toy.level, shift) for shift, name in enumerate("abcde")})
    result = toy.cli(pheno=pheno, pheno_name="all", threads=1, n_snps=1)
    assert "".join(message.split()[1] for message in made if message.startswith("Phenotype")) == "abcdee"
    assert re.findall(r"Phenotype (\w)|Finished in", result.stderr) == [part for name in "abcde" for part in (name, "")]
