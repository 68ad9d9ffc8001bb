"""PLINK's habits, and options that are given twice."""

import json
import re

import pytest

from replasso_gwas import load_results
from replasso_gwas.cli.equivalents import EQUIVALENTS
from replasso_gwas.cli.main import main
from tests.helpers import assert_refused, assert_same_path, invoke


def run(toy, *words):
    return invoke("run", *words, "--genes", toy.genes, "--n-snps", 8, "--no-plots", "--out", toy.out)


@pytest.mark.without_signals
def test_bfile_and_lists_with_spaces(toy):
    covar = toy.table("c.txt", age=[-1, -3, *toy.age[2:]], noise=toy.level, site=toy.site)
    lists = [toy.write("a.txt", "i5\n"), toy.write("b c.txt", "i6\n")]
    words = ["--covar-name", "age", "site", "--chr", 1, 2, "--missing-code", -1, -3, "--remove", *lists]
    assert run(toy, f"--bfile={toy.bed}", *words, "--covar", covar).exit_code == 0
    expected = toy.run(covar=covar, covar_name="age,site", remove=toy.write("four.txt", "i0\ni1\ni5\ni6\n"))
    assert_same_path(load_results(toy.out), expected)


def test_pfile_is_pgen(toy):
    assert_refused(run(toy, "--pfile", toy.folder / "absent"), "absent.p")


@pytest.mark.without_signals
def test_a_list_leaves_the_result_folder_alone(toy):
    toy.cli()
    one, two = toy.write_fileset("one", variants=slice(30)), toy.write_fileset("two", variants=slice(30, None))
    orders = [
        [toy.out, "--bfile", one, two],
        ["--bed", toy.bed, toy.out],
        ["--bed", one, two, toy.out],
        ["--bed", one, toy.out, "--bed", two],
        ["--bed", one, two, "--", toy.out],
    ]
    for words in orders:
        assert "8 of 8 variants" in invoke("predict", "--force", "--out", toy.folder / "scores", *words).stdout


def test_stray_and_missing_values_are_refused(toy):
    assert_refused(run(toy, "--bed", toy.bed, "--maf", 0.1, 0.2), "extra argument (0.2)")
    assert_refused(run(toy, "--bed", toy.bed, "--remove", "--force"), "--remove needs a value")
    assert_refused(invoke("run", "--bed", toy.bed, "--remove"), "--remove", "requires")
    assert_refused(run(toy, "--bed", toy.bed, "--mafs", 0.1), "No such option", "--maf")


@pytest.mark.parametrize(
    ("words", "ours"),
    [(["--1"], "--pheno-coding"), (["--mpheno", 2], "--pheno-col"), (["--covarColList=a,b"], "--covar-name")],
)
def test_the_flags_of_plink_and_regenie_get_our_equivalent(toy, words, ours):
    assert_refused(run(toy, "--bed", toy.bed, *words), ours)
    assert_refused(invoke("plot", toy.out, *words), "No such option")


def test_every_equivalent_is_foreign_and_names_a_flag():
    ours = {flag for option in main.commands["run"].params for flag in option.opts}
    assert ours.isdisjoint(EQUIVALENTS)
    assert all(re.search(r"--[a-z]", advice) for advice in EQUIVALENTS.values())


def test_a_repeated_option_keeps_its_last_value_with_a_warning(toy):
    result = toy.cli(maf=[0.3, 0.2], geno=[0.1, 0.1], quiet=[True, True])
    (line,) = result.stderr.splitlines()
    assert line.endswith("Warning: --maf takes one value, so its last, '0.2', is used and not '0.3'")
    assert json.loads((toy.out / "run.json").read_text())["parameters"]["maf"] == 0.2


def test_that_warning_is_kept_with_its_own_result_only(toy):
    toy.cli(maf=[0.3, 0.2])
    for name in ("run.log", "run.json", "report.html"):
        assert "--maf takes one value" in (toy.out / name).read_text()
    invoke("predict", toy.out, bed=toy.bed, threads=[2, 1], out=toy.folder / "scores")
    assert "--threads takes one value" in (toy.folder / "scores" / "prediction.json").read_text()
    assert toy.run().summary["warnings"] == []


@pytest.mark.parametrize("command", ["predict x", "plot x", "simulate", "reproduce synthetic"])
def test_every_command_warns_of_a_repeat(toy, command):
    result = invoke(*command.split(), out=[toy.folder / "first", toy.genes / "unusable"])
    assert "Warning: --out takes one value" in result.stderr


@pytest.mark.without_signals
def test_a_flag_that_replaces_a_configured_list_says_so(toy):
    withdrawn, related = toy.write("withdrawn.txt", "i1\n"), toy.write("related.txt", "i2\n")
    config = toy.write("run.toml", f'remove = "{withdrawn}"')
    assert f"Warning: --remove replaces {withdrawn}" in toy.cli(config=config, remove=related).stderr
    assert "Warning" not in toy.cli(config=config, remove=[related, withdrawn], force=True).stderr
    assert_refused(toy.cli(config=toy.write("run.toml", "n-snps = 3\nn_snps = 4\n")), "'n_snps'", "another spelling")
