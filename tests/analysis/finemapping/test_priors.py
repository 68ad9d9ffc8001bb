"""--priors and bayes_factors.tsv, on a simulated study in which rs10, rs11 and rs12 are copies."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from replasso_gwas import load_results
from replasso_gwas.errors import InputError
from replasso_gwas.inputs import priors as prior_files
from replasso_gwas.inputs.text.lines import MOST_FIELDS, Dialect
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.variants.priors import with_priors
from replasso_gwas.workflow.trait.shared import preparing
from tests.helpers import Toy, assert_refused, standardised


@pytest.fixture
def toy(tmp_path):
    toy = Toy(tmp_path, n=600, p=60, missing=0)
    toy.counts[:, 11:13] = toy.counts[:, [10]]
    toy.write_fileset("study")
    rng, eta = np.random.default_rng(0), standardised(toy.counts)[:, [10, 25]] @ [0.5, 0.4]
    toy.level, toy.status = eta + rng.normal(size=toy.n), (2.5 * eta + rng.logistic(size=toy.n) > 0) * 1
    toy.defaults = {"pheno": toy.table("y.txt", level=toy.level, status=toy.status), "pheno_name": "level"}
    return toy


def priors(toy, **weights):
    return toy.write("priors.tsv", [("SNP", "prior"), *((name, weights.get(name, 1)) for name in toy.bim["id"][:50])])


def as_statistics(toy):
    table = toy.run(no_signals=True).variants[["variant_id", "effect_allele", "other_allele", "beta", "se"]]
    table.to_csv(toy.folder / "gwas.csv", index=False)
    return {"sumstats": toy.folder / "gwas.csv", "n": toy.n, "pheno": None, "pheno_name": None}


@pytest.mark.parametrize("kind", ["level", "status", "mixed", "statistics"])
def test_weights_choose_among_copies_and_leave_the_bayes_factors_and_the_path(toy, kind):
    options = as_statistics(toy) if kind == "statistics" else {"pheno_name": kind}
    if kind == "mixed":
        pairs = [
            (f, i, toy.fids[n ^ 1], toy.iids[n ^ 1]) for n, (f, i) in enumerate(zip(toy.fids, toy.iids, strict=True))
        ]
        rows = [("FID1", "IID1", "FID2", "IID2", "KINSHIP"), *((*pair, 0.25) for pair in pairs[::2])]
        options = {"kinship": toy.write("sibs.kin0", rows)}
    plain, even = toy.run(**options), toy.run(**options, priors=priors(toy))
    for name in ("signals", "credible_sets", "locus_variants", "bayes_factors"):
        pd.testing.assert_frame_equal(getattr(even, name), getattr(plain, name), check_exact=True)
    weighed = toy.run(**options, priors=priors(toy, rs11=100))
    assert sorted(plain.credible_sets["index"]) == [10, 11, 12, 25]
    assert sorted(weighed.credible_sets["index"]) == sorted(weighed.signals["index"]) == [11, 25]
    assert (weighed.summary["n_with_prior"], weighed.summary["warnings"]) == (50, plain.summary["warnings"])
    pd.testing.assert_frame_equal(weighed.path, plain.path)
    np.testing.assert_allclose(weighed.bayes_factors["log_bf"], plain.bayes_factors["log_bf"], atol=0.002)


def test_bayes_factors_are_those_of_a_regression_on_the_other_lead_in_order_of_position(toy):
    shuffled = np.random.default_rng(0).permutation(toy.p)
    results = toy.run(bed=toy.write_fileset("shuffled", variants=shuffled), out=toy.out, no_plots=True)
    table, X, variances = results.bayes_factors, standardised(toy.counts), np.array([16, 64, 256, 1024])
    pd.testing.assert_frame_equal(load_results(toy.out).bayes_factors, table)
    assert list(table)[:6] == ["signal", "index", "variant_id", "chrom", "pos", "log_bf"]
    assert table["variant_id"].tolist() == 2 * toy.bim["id"][:30].tolist()
    assert (shuffled[table["index"]] == 2 * list(range(30))).all()
    dispersion = sm.OLS(toy.level, sm.add_constant(X[:, [10, 25]])).fit().scale
    for signal, other, tested in ((1, 25, range(20)), (2, 10, range(15, 30))):
        for variant in tested:
            fit = sm.OLS(toy.level, sm.add_constant(X[:, [other, variant]])).fit()
            errors = dispersion * fit.normalized_cov_params[2, 2]
            shrinkage = 1 / (1 + variances * dispersion / toy.n / errors)
            wakefield = np.mean(np.sqrt(shrinkage) * np.exp(fit.params[2] ** 2 / errors * (1 - shrinkage) / 2))
            own = table["log_bf"][table["signal"] == signal].iloc[variant]
            assert own == pytest.approx(np.log(wakefield), rel=0.01, abs=0.02)


def test_a_run_with_no_signal_has_an_empty_table_and_few_weights_draw_a_warning(toy):
    few = toy.write("few.txt", "SNP prior\nrs11 5\nrs12 0\n")
    assert len(toy.run(priors=few, p_enter=1e-200, out=toy.out, no_plots=True).bayes_factors) == 0
    assert list(load_results(toy.out).bayes_factors)[:2] == ["signal", "index"]
    assert any("2 of 60 analysed variants" in warning for warning in toy.run(priors=few).summary["warnings"])


def test_each_trait_has_the_weights_and_other_weights_are_not_resumed(toy):
    both = {"pheno_name": ["level", "status"], "threads": 1}
    assert toy.cli(**both, priors=priors(toy, rs12=100)).exit_code == 0
    for trait in both["pheno_name"]:
        assert 12 in set(load_results(toy.out / trait).signals["index"])
    assert "supplied weight. 50 variants" in (toy.out / "level/report.html").read_text()
    again = {"out": toy.out / "level", "resume": True}
    assert toy.cli(**again, priors=priors(toy, rs12=100)).exit_code == 0
    assert_refused(toy.cli(**again, priors=priors(toy, rs11=100)), "--priors")
    assert_refused(toy.cli(**again), "--priors")
    # An earlier release recorded nothing, as it ran without weights.
    summary = json.loads((marker := toy.out / "level/run.json").read_text())
    del summary["fingerprint"]["the weights of --priors"]
    marker.write_text(json.dumps(summary))
    assert_refused(toy.cli(**again, priors=priors(toy, rs12=100)), "--priors")
    assert toy.cli(**again).exit_code == 0
    assert_refused(toy.cli(priors=priors(toy), no_signals=True), "--priors", "--no-signals")


@pytest.fixture(scope="module")
def weights_in(tmp_path_factory):
    toy = Toy(tmp_path_factory.mktemp("priors"), n=20, p=20)
    toy.bim.loc[4, ["pos", "a2"]] = 4000, "ACT"
    toy.bim.loc[[8, 9], ["id", "pos", "a1", "a2"]] = [["indel", 9000, "AT", "A"], ["indel", 9000, "A", "AT"]]
    with preparing(Settings.create(toy.options(bed=toy.write_fileset("study"))), {}) as shared:
        catalogue = shared.catalogue

    def read(*texts):
        paths = [toy.write(f"priors{number}.txt", text) for number, text in enumerate(texts)]
        return pd.Series(with_priors(catalogue, paths, Dialect()).priors).dropna().to_dict()

    return read


@pytest.mark.parametrize(
    "texts",
    [
        ["CHR\tSNP\tBP\tA1\tA2\tSNPVAR\tZ\tN\n1\tx\t1000\tG\tA\t2.0e+00\t-1\t9\n1\ty\t4000\tA\tG\t5e-1\t2\t9\n"],
        ["rsid chromosome position allele1 allele2 maf prob\nrs0 01 1000 A G .1 2\nrs3 01 4000 A G .1 .5"],
        ["SNP;prior\nrs0;2\nrs1;NA\nrs3;0,5\nrs99;7\nrs0;2\n"],
        ["chrom,pos,ref,alt,prior\nchr1,1e+03,C,T,2\nchr1,4000,G,A,0.5\nchr1,2000,A,C,9\n"],
        ["SNP CHR BP prior\nrs0 1 2000 2\nrs3 1 5000 0.5\nx 1 3000 9\n"],
        ["SNP CHR BP prior\nx 1 1000 9\nrs0 1 1000 2\nrs3 1 4000 0.5\n"],
        ["SNP prior\nrs0 2\n", "CHR BP A1 A2 SNPVAR\n1 4000 A G 0.5\n"],
    ],
    ids=["polyfun", "finemap", "ids", "positions", "another build", "one position twice", "two files"],
)
def test_layouts(weights_in, texts):
    assert weights_in(*texts) == {0: 2, 3: 0.5}


@pytest.mark.parametrize(
    ("text", "clue"),
    [
        ("SNP prior\nrs0 1\nrs1 -2.5\n", "line 3: '-2.5' in column 'prior' is not a prior weight.*logarithms"),
        ("SNP prior\nrs0 inf\n", "line 2: 'inf' in column"),
        ("SNP prior\nrs0 1\nrs1 high\n", "line 3: 'high' in column 'prior' is not a number"),
        ("SNP prior\nrs0 0\nrs1 NA\n", "every weight is 0 or missing"),
        ("SNP prior\nrs0 1\nrs1 1\nrs0 2\n", "line 4: gives 'rs0' the weight 2.0, but line 2 gave it 1.0"),
        ("SNP CHR BP prior\nx 1 77 1\n", "none of its variants.*'x 1:77', and the study 'rs0 1:1000 A/G'"),
        ("SNP weight\nrs0 1\n", "line 1: has no column of weights"),
        ("CHR prior\n1 1\n", "line 1: no column names or places"),
        ("CHR BP prior\n1 far 1\n", "line 2: 'far' is not a position"),
        ("rs0 1\nrs1 2\n", "no header row"),
        ("SNP prior\n", "no rows"),
        pytest.param("0 " * (MOST_FIELDS + 1) + "\n", "line 1: the line has more than the limit of 2,", id="widest"),
        pytest.param("SNP prior\n" + "0," * 9000, "line 2: the line has more than the limit of 8,", id="wide"),
    ],
)
def test_a_bad_file_gets_one_message(weights_in, text, clue):
    with pytest.raises(InputError, match=f"priors0.txt.*{clue}"):
        weights_in(text)


def test_finemaps_posteriors_are_not_taken_for_priors_in_silence(weights_in, caplog):
    with caplog.at_level(logging.WARNING):
        weights_in("rsid prob log10bf\nrs0 0.9 3\n")
    assert "count twice" in caplog.text


@pytest.mark.parametrize("header", ["A1 A2 SNPVAR", "REF ALT prior", "A2 A1 prior", "allele1 allele2 prob"])
def test_the_reference_allele_tells_an_insertion_from_its_deletion(weights_in, header):
    assert weights_in(f"SNP CHR BP {header}\nindel 1 9000 A AT 5\nindel 1 9000 AT A 1\n") == {8: 5, 9: 1}


def test_only_the_studys_rows_of_a_large_file_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(prior_files, "_ROWS_AT_ONCE", 10)
    paths = [tmp_path / f"{part}.txt" for part in range(3)]
    for part, path in enumerate(paths):
        path.write_text(
            "SNP CHR BP prior\n" + "".join(f"rs{j} 1 {j} 1\n" for j in range(100 * part + 1, 100 * part + 99))
        )
    variants = pd.DataFrame({"variant_id": ["rs50", ".", "rs250"], "pos": [7000, 150, 250]})
    assert prior_files.read_priors(paths, Dialect(), variants)["pos"].tolist() == [1, 2, 3, 50, 150, 250]


def test_the_data_judge_the_weights(toy):
    """Each signal's Bayes factor is its causal variant's weight, over the mean of its locus of 30."""
    good, bad = (toy.run(priors=priors(toy, **dict.fromkeys(("rs10", "rs11", "rs12", "rs25"), x))) for x in (10, 0.1))
    for results, weight in ((good, 10), (bad, 0.1)):
        expected = 2 * np.log10(weight / ((26 + 4 * weight) / 30))
        assert results.summary["prior_log10_bf"] == pytest.approx(expected, abs=0.01)
    assert [sum("contradict --priors" in x for x in each.summary["warnings"]) for each in (good, bad)] == [0, 1]


@pytest.mark.parametrize(("column", "clue"), [("neg_log10_p", "count twice"), ("p", "get the least weight")])
def test_the_studys_own_p_values_are_no_weights(toy, column, clue):
    weights = toy.run(no_signals=True).variants.set_index("variant_id")[column]
    assert any(clue in warning for warning in toy.run(priors=priors(toy, **weights)).summary["warnings"])
