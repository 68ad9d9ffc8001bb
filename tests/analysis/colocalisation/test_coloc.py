"""Two simulated traits, and their results as other studies might have spelled them."""

import json
import shutil
from dataclasses import replace
from itertools import product
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from replasso_gwas import InputError, coloc
from replasso_gwas.analysis.colocalisation.hypotheses import posterior
from replasso_gwas.analysis.colocalisation.pairs import colocalise
from replasso_gwas.outputs.coloc_files import read_fine_mapped
from replasso_gwas.outputs.plots.coloc import coloc_figure
from replasso_gwas.settings.coloc import ColocPriors
from tests.helpers import ROOT, Toy, assert_refused, invoke

STORED = ROOT / "tests/stored"
COMPLEMENTS = dict(zip("ACGT", "TGCA", strict=True))
TABLES = ("variants", "signals", "bayes_factors")


@pytest.fixture(scope="module")
def traits(tmp_path_factory):
    """rs10 raises one trait and lowers the other. rs20 and rs25 act on one each. rs10 is A/T, and rs20 is an indel."""
    toy, rng = Toy(tmp_path_factory.mktemp("coloc"), n=1500, missing=0), np.random.default_rng(1)
    toy.bim.loc[10, "a2"], toy.bim.loc[20, "a2"] = "T", "AT"
    toy.bed, X = toy.write_fileset("lettered"), toy.counts
    values = {"<b>": 0.7 * X[:, 10] + 0.5 * X[:, 20], "two": 0.5 * X[:, 25] - 0.7 * X[:, 10], "far": X[:, 45]}
    pheno = toy.table("y.txt", **{name: value + rng.normal(size=toy.n) for name, value in values.items()})
    folders = [toy.folder / name for name in ("<b>", "two", "far")]
    return folders, [toy.run(pheno=pheno, pheno_name=one.name, out=one, no_plots=True) for one in folders]


def respelled(results, *changes):
    tables = {name: getattr(results, name) for name in TABLES}
    for change in changes:
        tables = {name: change(table) for name, table in tables.items()}
    return replace(results, **tables)


def moved(table):
    """By a whole number of variants, so that most positions fit the wrong one."""
    return table.assign(pos=table["pos"] + 3000)


def far_moved(table):
    return table.assign(pos=table["pos"] + 800_001)


def upturned(table):
    return table[::-1]


def renamed(table):
    return table.assign(variant_id="x" + table["variant_id"])


def renumbered(table):
    return table.assign(variant_id="rs" + (table["index"] + 1).astype(str))


def flipped(table):
    is_snp = table["other_allele"].str.len() == 1
    return table.assign(**{a: table[a].mask(is_snp, table[a].map(COMPLEMENTS)) for a in table if "_allele" in a})


def swapped(table):
    turned = {"beta": -table["beta"], "eaf": 1 - table["eaf"]} if "beta" in table else {}
    return table.assign(effect_allele=table["other_allele"], other_allele=table["effect_allele"], **turned)


def on(label):
    return lambda table: table.assign(chrom=table["chrom"].astype(str).replace("1", label))


def without(results, indices):
    names = ("variants", "bayes_factors", "locus_variants")
    return replace(results, **{n: (table := getattr(results, n))[~table["index"].isin(indices)] for n in names})


def test_the_hypotheses_are_sums_over_every_placing_of_two_causal_variants():
    first, second = np.random.default_rng(0).normal(3, 2, (2, 6))
    sums, priors = np.zeros(5), ColocPriors(0.01, 0.02, 0.003)
    for i, j in product([None, *range(6)], repeat=2):
        hypothesis = 4 if i == j is not None else (i is not None) + 2 * (j is not None)
        sums[hypothesis] += np.exp((0 if i is None else first[i]) + (0 if j is None else second[j]))
    sums *= [1, 0.01, 0.02, 0.01 * 0.02, 0.003]
    np.testing.assert_allclose(posterior(first, second, priors), sums / sums.sum())
    np.testing.assert_allclose(posterior(np.array([5e4]), np.array([9e3]), priors), [0, 0, 0, 0, 1])


def test_only_the_shared_cause_colocalises(traits, caplog):
    _, (one, two, _) = traits
    best, *rest = coloc(one, two).to_dict("records")
    assert [best[name] for name in ("lead1", "lead2", "variant_id", "direction")] == [*["rs10"] * 3, "opposite"]
    assert (best["pp_h4"] > 0.99, best["n_shared"], best["outside1"]) == (True, 30, 0)
    assert [pair["pp_h3"] > 0.99 for pair in rest] == [True] * 3
    assert not caplog.records


def test_no_spelling_changes_the_answer(traits):
    _, (one, two, _) = traits
    first, expected = respelled(one, on("chrX")), coloc(one, two).drop(columns=["chrom", "lead2"])
    for changes in ([upturned], [moved], [renamed], [renumbered], [flipped], [swapped], [far_moved, flipped, swapped]):
        found = coloc(first, respelled(two, on("23"), *changes))
        pd.testing.assert_frame_equal(found[expected.columns], expected, obj=changes[-1].__name__)


def test_another_build_is_drawn_on_the_first_results_positions(traits):
    _, (one, two, _) = traits
    # The first result lacks the last variant, which must move with its neighbours.
    pair = map(read_fine_mapped, (without(one, [29]), respelled(two, far_moved)))
    lower = coloc_figure(colocalise(*pair, ColocPriors())).axes[1]
    drawn = np.concatenate([line.get_xdata() for line in lower.lines if line.get_marker() == "o"])
    np.testing.assert_allclose(np.sort(drawn), np.arange(1, 31) / 1000)


def test_the_direction_is_unknown_if_the_strand_or_the_alleles_are(traits):
    _, (one, two, _) = traits

    def mixed_strands(table):
        table = pd.concat([table[table["index"] % 2 == 1], flipped(table[table["index"] % 2 == 0])]).sort_index()
        return table.assign(eaf=0.5)

    def bare(table):
        return table.assign(effect_allele=".", other_allele=".")

    for pair in ((one, respelled(two, mixed_strands)), (one, respelled(two, bare)), (respelled(one, bare), two)):
        best = coloc(*pair).iloc[0]
        assert (best["pp_h4"] > 0.99, pd.isna(best["direction"])) == (True, True)


@pytest.mark.parametrize(("r2", "direction"), [(0.99, "opposite"), (0.05, "")])
def test_the_direction_is_the_signals_own_and_not_that_of_the_marginal_test(traits, r2, direction):
    """Here rs11 leads in the place of rs10, and another signal has turned both their tests."""
    _, (one, two, _) = traits
    variants, signals, near = one.variants.copy(), one.signals.copy(), one.locus_variants.copy()
    variants.loc[[10, 11], "beta"] = -5 * variants.loc[[10, 11], "se"]
    signals.loc[signals["index"] == 10, "index"] = 11
    near.loc[near["index"] == 10, "r2"] = r2
    found = coloc(replace(one, variants=variants, signals=signals, locus_variants=near), two)
    assert found["direction"].fillna("")[0] == direction


def test_a_cause_that_one_study_lacks_draws_a_warning(traits, caplog):
    _, (one, two, _) = traits
    pairs = coloc(one, without(two, [20])).set_index("lead1")
    assert (pairs.loc["rs20", "outside1"].min() > 0.99, pairs.loc["rs10", "outside1"].max() < 0.01) == (True, True)
    assert "In 2 pairs" in caplog.text


def test_it_says_why_nothing_is_shared(traits, caplog):
    _, (one, two, far) = traits
    others = {
        "analysed 30 variants in the loci of the result for <b>, but has no signal there": far,
        "no signal in the result for two": replace(two, signals=two.signals[:0], bayes_factors=two.bayes_factors[:0]),
        "on chromosome '1', and those of the result for two on '7'": respelled(two, on("7")),
        "If the genome builds differ": respelled(two, far_moved, renamed),
        "but with other alleles": respelled(two, lambda table: table.assign(effect_allele="1", other_allele="2")),
    }
    for clue, other in others.items():
        caplog.clear()
        assert coloc(one, other).empty
        assert clue in caplog.text


def test_the_command_writes_the_table_and_the_plot_and_keeps_an_earlier_result(traits, tmp_path):
    (first, second, far), (one, two, _) = traits
    shutil.copytree(second, tmp_path / "handed_on", ignore=shutil.ignore_patterns("training_samples.tsv"))
    result = invoke("coloc", first, tmp_path / "handed_on", p12=1e-5, plot_format="svg", out=(out := tmp_path / "out"))
    assert "4 pairs" in result.stdout
    written = pd.read_table(out / "coloc.tsv")
    np.testing.assert_allclose(written["pp_h4"][1:], 2 * coloc(one, two)["pp_h4"][1:], rtol=1e-3)
    labels = {element.text for element in ElementTree.parse(out / "coloc.svg").iter()}
    assert {"<b>: signal 1, led by rs10", "G1"} <= labels
    assert_refused(invoke("coloc", first, far, out=out), "--force")
    assert invoke("coloc", first, far, out=out, force=True).exit_code == 0
    assert sorted(file.name for file in out.iterdir()) == ["coloc.json", "coloc.tsv"]
    assert "no signal there" in json.loads((out / "coloc.json").read_text())["warnings"][0]


def test_folders_of_earlier_releases_are_read_if_they_have_bayes_factors(plain_run, tmp_path):
    old = STORED / "v1-bayes-factors"
    for name in ("from_matrix", "from_statistics", "related"):
        best = coloc(old / "finished", old / name).iloc[0]
        assert (best["pp_h4"] > 0.9, best["direction"]) == (True, "same")
    assert_refused(invoke("coloc", old / "finished", STORED / "v1-signals/finished", out=tmp_path), "before 0.3.0")
    assert_refused(invoke("coloc", old / "finished", old / "interrupted", out=tmp_path), "not a finished result")
    assert_refused(invoke("coloc", old / "finished", old / "finished", p12="nan", out=tmp_path), "--p12")
    with pytest.raises(InputError, match="--no-signals"):
        coloc(plain_run, plain_run)
