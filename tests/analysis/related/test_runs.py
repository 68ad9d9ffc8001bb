"""Whole runs under the mixed model, on simulated siblings."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from scipy import stats

import replasso_gwas
from replasso_gwas import load_results, replasso_path
from replasso_gwas.analysis import outline
from replasso_gwas.analysis.association.inflation import inflation_advice
from replasso_gwas.analysis.association.saddlepoint import binary_chi2
from replasso_gwas.analysis.related import scan
from replasso_gwas.mixed import variance
from replasso_gwas.study.people import ancestry, relatedness
from tests import forked
from tests.helpers import Toy, assert_refused, assert_same_path, imputed, invoke, standardised
from tests.inputs.plink.files import write_pgen
from tests.mixed.reference import Siblings, linear_covariance, pql, projection, reml, scaled


@pytest.fixture
def siblings(tmp_path):
    return Siblings(tmp_path)


@pytest.mark.parametrize("trait", ["level", "status"])
def test_the_tests_and_the_path_are_those_of_dense_whitened_data(tmp_path, trait):
    study = Siblings(tmp_path, n=200, p=900)
    results, G, n = study.run(mixed=True, pheno_name=trait, theta=0, n_snps=20), imputed(study.counts), study.n
    found = results.summary["mixed"]
    if trait == "level":
        assert found["heritability"] == pytest.approx(
            reml(study.K, study.Z, study.level), abs=0.05 * found["heritability_se"]
        )
        V, y, digits = linear_covariance(study.K, found["heritability"]), study.level, 1e-4
    else:
        (tau, V, y, _), digits = pql(study.K, study.Z, study.status), 1e-2
        assert found["tau"] == pytest.approx(tau, rel=0.02)
    P, W = projection(V, study.Z), np.linalg.inv(np.linalg.cholesky(V))
    information = (G * (P @ G)).sum(axis=0)
    beta = G.T @ P @ y / information
    dispersion = (y @ P @ y - beta**2 * information) / (n - 3) if trait == "level" else 1
    np.testing.assert_allclose(results.variants["beta"], beta, atol=digits)
    np.testing.assert_allclose(results.variants["se"], np.sqrt(dispersion / information), rtol=digits)
    spread = np.sqrt(information / n)
    dense = replasso_path(W @ G / spread, W @ y, covariates=W @ study.Z, fit_intercept=False, max_active=20)
    count = len(dense.lambdas) if trait == "level" else 4
    np.testing.assert_allclose(results.path["lambda"][:count], dense.lambdas[:count], rtol=digits)
    if trait == "level":
        np.testing.assert_allclose(
            results.selected["beta"], (dense.coefs[-1] / spread)[results.selected["index"]], atol=1e-4
        )


@pytest.mark.parametrize("trait", ["level", "status"])
def test_sparse_and_dense_forms_give_one_result(siblings, trait):
    options = {"pheno_name": trait, "cv": 2, "stability": 2}
    dense, sparse = (
        siblings.run(kinship=write(siblings.pedigree), **options)
        for write in (siblings.write_dense, siblings.write_sparse)
    )
    assert sparse.signals["index"].tolist() == [55]
    assert (dense.summary["mixed"].pop("kinship"), sparse.summary["mixed"].pop("kinship")) == (
        "a dense file",
        "a sparse file",
    )
    pd.testing.assert_series_equal(
        *(pd.Series(one.summary["mixed"], dtype=float) for one in (dense, sparse)), rtol=1e-5
    )
    for name in ("variants", "path", "cv"):
        pd.testing.assert_frame_equal(getattr(dense, name), getattr(sparse, name), rtol=1e-4, atol=1e-5)
    columns = ["index", "probability", "beta", "se", "set_size"]
    pd.testing.assert_frame_equal(dense.signals[columns], sparse.signals[columns], rtol=1e-4)


def test_a_signals_effect_is_that_of_the_mixed_model_beside_it(tmp_path):
    study = Siblings(tmp_path, missing=0)
    K, fixed = scaled(study.pedigree), np.column_stack([study.Z, study.counts[:, 55]])
    options = {"kinship": study.write_sparse(study.pedigree), "n_snps": 1}
    logistic, odds = study.run(pheno_name="status", **options), pql(K, fixed, study.status)[3][-1]
    assert [logistic.signals["beta"][0], logistic.selected["refit_beta"][0]] == pytest.approx([odds] * 2, rel=0.03)
    assert logistic.variants["beta"][55] < 0.92 * odds
    P = projection(linear_covariance(K, reml(K, fixed, study.level)), study.Z)
    linear, x = study.run(**options).signals.iloc[0], fixed[:, -1]
    assert linear["beta"] == pytest.approx(x @ P @ study.level / (x @ P @ x), abs=0.1 * linear["se"])


def test_families_make_false_signals_and_credit_in_folds_only_without_the_model(tmp_path):
    study = Siblings(tmp_path, n=600)
    y = np.random.default_rng(0).normal(size=study.n)[study.family] + 0.2 * np.random.default_rng(1).normal(
        size=study.n
    )
    options = {"pheno": study.table("y.txt", y=y), "pheno_name": None, "max_snps": 60}
    plain, mixed = study.run(cv=3, **options), study.run(cv=3, kinship=study.write_sparse(study.pedigree), **options)
    assert any("Give --mixed" in text for text in plain.summary["warnings"])
    assert (len(plain.selected) > 30, len(mixed.selected) < 10, len(mixed.signals)) == (True, True, 0)
    assert mixed.cv["deviance"][0] < 0.7 * y.var()
    assert (mixed.summary["mixed"]["genomic_inflation_before"] > 2, mixed.summary["genomic_inflation"] < 1.3) == (
        True,
        True,
    )


def test_the_saddlepoint_is_the_exact_tail_with_few_cases():
    carriers, chance = 150, 1 / 51
    genotype = (np.arange(200_000) < carriers) * 1.0
    z = (14 - carriers * chance) / np.sqrt(carriers * chance * (1 - chance))
    chi2 = binary_chi2(genotype - genotype.mean(), np.full(len(genotype), np.log(1 / 50)), z)
    exact = stats.binom.sf(14, carriers, chance) + stats.binom.pmf(14, carriers, chance) / 2
    assert (stats.chi2.sf(chi2, 1) / 2, stats.norm.sf(z) < exact / 1000) == (pytest.approx(exact, rel=0.2), True)


def test_a_rare_alleles_odds_ratio_is_the_logistic_models(tmp_path):
    toy, rng = Toy(tmp_path, n=12_000, p=10, missing=0), np.random.default_rng(0)
    toy.counts[:, 3] = np.arange(toy.n) < 60
    y = (rng.random(toy.n) < 0.02) | (np.arange(toy.n) < 14)
    options = {"bed": toy.write_fileset("rare"), "pheno": toy.table("y.txt", y=y * 1), "maf": 0, "n_snps": 1}
    kinship = toy.write("k.kin0", "IID1 IID2 KINSHIP\n" + "".join(f"i{i} i{i + 1} 0.25\n" for i in range(100, 9000, 2)))
    plain, mixed = toy.run(**options), toy.run(kinship=kinship, **options)
    assert mixed.signals["beta"][0] == pytest.approx(plain.signals["beta"][0], rel=0.05)
    assert sum("refit_beta" in text and "'rs3'" in text for text in mixed.summary["warnings"]) == 1


def test_samples_that_mind_drops_are_not_in_k(siblings):
    siblings.counts[:60, :300] = np.nan
    options = {"mixed": True, "bed": siblings.write_fileset("gaps"), "no_signals": True}
    removed = siblings.write("remove.txt", list(zip(siblings.fids[:60], siblings.iids[:60], strict=True)))
    assert_same_path(siblings.run(mind=0.1, **options), siblings.run(remove=removed, **options))


def test_k_is_from_the_whole_genome_in_every_format(siblings):
    whole, part = siblings.run(mixed=True), siblings.run(mixed=True, chr="1")
    pd.testing.assert_series_equal(part.variants["p"], whole.variants["p"][:100], rtol=1e-5)
    dosages = siblings.run(mixed=True, **write_pgen(siblings, siblings.counts, dosage_present=True))
    assert_same_path(dosages, whole, rtol=1e-5)
    calls = np.array(["0/0", "0/1", "1/1", "./."])[np.nan_to_num(siblings.counts.T, nan=3).astype(int)]
    header = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *siblings.iids]
    rows = [[v.chrom, v.pos, v.id, "G", "A", ".", ".", ".", "GT", *calls[v.Index]] for v in siblings.bim.itertuples()]
    vcf = siblings.write(
        "s.vcf", [["##fileformat=VCFv4.2"], ['##FORMAT=<ID=GT,Number=1,Type=String,Description="">'], header, *rows]
    )
    assert_same_path(siblings.run(mixed=True, chr="1", bed=None, vcf=vcf), part, rtol=1e-5)


def test_too_little_of_the_genome_or_of_memory_is_refused(siblings, tmp_path, monkeypatch):
    (tmp_path / "toy").mkdir()
    toy = Toy(tmp_path / "toy")
    assert_refused(toy.cli(mixed=True), "whole genome", "--kinship")
    for is_dry in (None, True):
        assert_refused(toy.cli(pcs=2, dry_run=is_dry), "whole genome", "--covar")
    assert_refused(toy.cli(mixed=True, sumstats=toy.genes), "--mixed", "--sumstats")
    monkeypatch.setattr(relatedness, "BYTES_PER_PAIR", 10**5)
    monkeypatch.delattr(relatedness, "estimate_kinship")
    assert_refused(siblings.cli(mixed=True, memory="2GB"), "320 samples", "--make-king-table", "--kinship")


@pytest.mark.parametrize(
    ("chrom", "pos"), [(np.where(np.arange(400) < 170, "2", "3"), None), ("0", 0), ("0", None)], ids=["two", "0:0", "0"]
)
def test_two_chromosomes_or_unmapped_markers_are_a_genome(siblings, chrom, pos):
    expected = siblings.study(mixed=True).relatedness.load().values
    siblings.bim["chrom"], siblings.bim["pos"] = chrom, siblings.bim["pos"] if pos is None else pos
    options = {"bed": siblings.write_fileset("other"), "genes": None, "theta": 0, "mixed": True, "pcs": 2}
    study = siblings.study(**options)
    np.testing.assert_array_equal(study.relatedness.load().values, expected)
    assert study.adjustment.names[-2:] == ["PC1", "PC2"]
    siblings.bim["chrom"], siblings.bim["pos"] = "2", 200_000 * np.arange(1, 401)
    assert_refused(siblings.cli(**options | {"bed": siblings.write_fileset("one")}), "whole genome", "1 chromosome")


def test_the_advice_on_inflation_is_only_what_was_not_given(siblings):
    def advice(**options):
        return inflation_advice(siblings.study(**options))

    sparse, dense = siblings.write_sparse(siblings.pedigree), siblings.write_dense(siblings.K)
    assert all("--pcs" in text for text in (advice(), advice(kinship=sparse)))
    assert all("--pcs" not in text for text in (advice(pcs=2), advice(kinship=sparse, pcs=2)))
    assert all("sparse" not in text and "--mixed" not in text for text in (advice(kinship=dense), advice(mixed=True)))
    assert "does not fit" in advice(kinship=siblings.write_dense(siblings.K[::-1, ::-1]))


def test_a_dry_run_estimates_nothing(siblings, monkeypatch):
    monkeypatch.delattr(relatedness, "estimate_kinship")
    monkeypatch.delattr(ancestry, "principal_components")
    assert "covariates       4" in siblings.cli(mixed=True, pcs=3, dry_run=True).stdout


def test_several_traits_share_one_k(siblings, monkeypatch):
    calls, estimate = [], relatedness.estimate_kinship
    monkeypatch.setattr(relatedness, "estimate_kinship", lambda matrix: calls.append(1) or estimate(matrix))
    pheno = siblings.table("two.txt", a=siblings.level, b=["NA"] * 30 + list(siblings.level[30:]))
    assert (siblings.cli(mixed=True, pheno=pheno, pheno_name="all").exit_code, len(calls)) == (0, 1)
    assert_same_path(load_results(siblings.out / "b"), siblings.run(mixed=True, pheno=pheno, pheno_name="b"))


def test_threads_workers_and_resuming_change_nothing(tmp_path, monkeypatch):
    study = Siblings(tmp_path, p=900)
    first = study.run(mixed=True, threads=1)
    for options in ({"threads": 3}, {"cluster": "local", "workers": 1}):
        with forked.dask_workers():
            again = study.run(mixed=True, **options)
        assert_same_path(again, first, rtol=1e-6 if "cluster" in options else 0)
    options = {"kinship": study.write_dense(study.K), "out": study.out, "no_plots": True}
    with monkeypatch.context() as patch:
        patch.delattr(outline, "measure_linkage")
        with pytest.raises(NameError):
            study.run(**options)
    study.write_dense(study.pedigree)
    assert_refused(study.cli(resume=True, **options), "--kinship")
    study.write_dense(study.K)
    monkeypatch.delattr(scan._Scores, "__call__")
    assert_same_path(study.run(resume=True, **options), first, rtol=1e-5)


def test_condition_duplicates_and_inbred_lines(siblings):
    assert siblings.run(mixed=True, condition="rs55").signals.empty
    siblings.counts = 2 * (np.nan_to_num(siblings.counts) > 0)[np.arange(siblings.n) // 2 * 2].astype(float)
    y = siblings.counts[:, 55] + np.random.default_rng(0).normal(size=siblings.n)
    results = siblings.run(mixed=True, bed=siblings.write_fileset("lines"), pheno=siblings.table("y.txt", level=y))
    assert (results.signals["index"].tolist(), results.summary["warnings"]) == ([55], [])


def test_a_fit_that_does_not_converge_says_so(siblings, monkeypatch):
    monkeypatch.setattr(variance, "_MOST_ITERATIONS", 1)
    assert any("did not converge" in text for text in siblings.run(mixed=True, pheno_name="status").summary["warnings"])


def test_components_are_covariates_and_are_written_drawn_and_reported(siblings):
    result = siblings.cli(pcs=4, mixed=True, no_plots=None, loci=1)
    results, page = load_results(siblings.out), (siblings.out / "report.html").read_text()
    assert results.summary["covariates"] == ["age", "PC1", "PC2", "PC3", "PC4"]
    assert_same_path(
        siblings.run(mixed=True, covar=[siblings.covar, siblings.out / "pcs.eigenvec"]), results, rtol=1e-6
    )
    sentence = f"heritability is {results.summary['mixed']['heritability']:.2f} (SE"
    assert all(sentence in text for text in (result.stdout, page))
    assert ('id="pcs"' in page, "linear mixed model" in page, "i17" in page.split("base64")[0]) == (True, True, False)
    assert invoke("plot", siblings.out, plot_format="svg").exit_code == 0
    assert (siblings.out / "pcs.svg").exists()


def test_simulated_siblings_are_related(tmp_path):
    flags = {
        "samples": 400,
        "variants": 2000,
        "spacing_kb": 1000,
        "family_size": 4,
        "polygenic": 0.6,
        "heritability": 0,
    }
    assert invoke("simulate", **flags, trait="quantitative", out=tmp_path).exit_code == 0
    X = standardised(open_bed(tmp_path / "study.bed").read())
    K, family = X @ X.T / X.shape[1], np.arange(400) // 4
    assert K[(family[:, None] == family) & ~np.eye(400, dtype=bool)].mean() == pytest.approx(0.5, abs=0.04)
    results = replasso_gwas.run(bed=tmp_path / "study", genes=tmp_path / "genes.bed", mixed=True, no_signals=True)
    assert results.summary["mixed"]["heritability"] == pytest.approx(0.6, abs=0.2)
