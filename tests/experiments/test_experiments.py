import json
import signal

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from bed_reader import open_bed

import replasso_gwas
from replasso_gwas.experiments import genome_study
from tests.helpers import EXAMPLE, assert_refused, imputed, invoke, standardised


def read(path, **options):
    return pd.read_csv(path, sep="\t", **options)


@pytest.mark.parametrize("trait", ["binary", "quantitative"])
def test_a_simulated_study_has_what_it_says(tmp_path, trait):
    design = {"samples": 4001, "variants": 3000, "chromosomes": 2, "trait": trait, "missing": 0.01, "causal_genes": 4}
    assert invoke("simulate", out=tmp_path, causal_per_gene=2, **design).exit_code == 0
    counts, truth = open_bed(tmp_path / "study.bed").read(dtype="float64"), read(tmp_path / "truth.tsv")
    assert counts.shape == (4001, 3000)
    assert np.isnan(counts).mean() == pytest.approx(0.01, rel=0.05)
    assert truth["gene"].value_counts().tolist() == [2] * 4

    y, covariates = read(tmp_path / "study.fam", header=None)[5], read(tmp_path / "covariates.tsv").iloc[:, 2:]
    columns = np.column_stack([imputed(counts[:, truth["index"]]), covariates, np.ones(len(y))])
    fit = sm.Logit(y - 1, columns).fit(disp=0) if trait == "binary" else sm.OLS(y, columns).fit()
    assert (np.abs(fit.params[:8] - truth["beta"].to_numpy()) < 4 * fit.bse[:8]).all()

    X = standardised(counts[:, :1500])
    near, middle, far = (((X[:, apart:] * X[:, :-apart]).mean(axis=0) ** 2).mean() for apart in (1, 15, 300))
    assert near > 1.5 * middle > 20 * far
    assert near > 0.1
    results = replasso_gwas.run(bed=tmp_path / "study", genes=tmp_path / "genes.bed", maf=0, no_signals=True)
    sizes = results.variants["gene"].value_counts()
    assert sizes.mean() > 1.3 * sizes.median()
    assert results.variants.set_index("index")["gene"][truth["index"]].tolist() == truth["gene"].tolist()


def test_simulations_are_seeded(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        invoke("simulate", samples=50, variants=300, causal_genes=0, covariates=0, seed=seed, out=tmp_path / name)
    a, b, c = ((tmp_path / name / "study.bed").read_bytes() for name in "abc")
    assert a == b != c
    assert_refused(invoke("simulate", out=tmp_path / "a"), "--force")
    assert_refused(invoke("simulate", variants=10, causal_genes=50, out=tmp_path / "d"), "--causal-genes")


def test_the_example_is_what_the_preset_makes(tmp_path):
    invoke("simulate", preset="ankylosing-spondylitis", out=tmp_path)
    for name in ("study.bed", "study.bim", "study.fam", "genes.bed", "covariates.tsv", "statistics.tsv"):
        assert (tmp_path / name).read_bytes() == (EXAMPLE / name).read_bytes(), name
    results = replasso_gwas.run(bed=EXAMPLE / "study", genes=EXAMPLE / "genes.bed", no_signals=True)
    variants = results.variants.set_index("variant_id")
    assert variants.loc["rs30187", ["pos", "effect_allele", "gene"]].tolist() == [96_124_330, "T", "ERAP1"]
    assert variants["eaf"][["rs30187", "rs10050860", "rs2910686"]].tolist() == pytest.approx(
        [0.31, 0.25, 0.49], abs=0.02
    )


def test_the_regional_figure_and_its_replicates(tmp_path):
    result = invoke("reproduce", "ankylosing-spondylitis", out=tmp_path, replicates=10, theta_ld=0.3)
    assert result.exit_code == 0, result.output
    assert {"figure.png", "figure.pdf", "variants.tsv", "lasso_selected.tsv"} <= {
        file.name for file in tmp_path.iterdir()
    }
    assert json.loads((tmp_path / "figure.json").read_text())["simulated"]
    repeats = read(tmp_path / "replicates.tsv").groupby("method")["repeats_gene"].sum()
    assert repeats["lasso"] >= repeats["replasso"] + 4
    assert f"{repeats['lasso']} of 10" in result.stdout
    redundant = read(tmp_path / "replicates.tsv").groupby("method")["redundant_picks"].sum()
    assert redundant["lasso"] > redundant["replasso"] > redundant["pairs"]
    counts = imputed(open_bed(EXAMPLE / "study.bed").read(dtype="float64"))
    for method, name in (("lasso", "lasso_selected"), ("replasso", "selected"), ("pairs", "pairs_selected")):
        r2 = np.corrcoef(counts[:, read(tmp_path / f"{name}.tsv")["index"]].T) ** 2
        first = read(tmp_path / "replicates.tsv").set_index(["seed", "method"]).loc[(0, method)]
        assert first["redundant_picks"] == (np.tril(r2, -1) >= 0.5).any(axis=1).sum()


def test_the_regional_figure_from_a_users_data(toy):
    data = {"bed": toy.bed, "genes": toy.genes, "covar": toy.table("age.txt", age=toy.age)}
    assert invoke("reproduce", "ankylosing-spondylitis", out=toy.out, **data).exit_code == 0
    assert not json.loads((toy.out / "figure.json").read_text())["simulated"]
    for name, theta in (("selected", 20), ("lasso_selected", 0)):
        assert (
            read(toy.out / f"{name}.tsv")["index"].tolist()
            == toy.run(n_snps=4, theta=theta, no_signals=True, **data).selected["index"].tolist()
        )
    assert_refused(invoke("reproduce", "ankylosing-spondylitis", out=toy.out, covar=data["covar"]), "--bed")


@pytest.mark.parametrize("design", [{}, {"samples": 40, "variables": 100, "group_size": 5, "effects": 4, "rho": 0.7}])
def test_recovery_curves(tmp_path, design):
    assert invoke("reproduce", "synthetic", replicates=12, out=tmp_path, **design).exit_code == 0
    table = read(tmp_path / "recovery.tsv")
    assert list(table) == ["rho", "method", "solver", "support_size", "probability", "se"]
    assert table["method"].nunique() == 5
    curves = table.pivot_table("probability", ["rho", "method", "support_size"], "solver")
    assert len(curves) == 5 * (4 if design else 2 * 15)
    assert (curves["replasso"] >= curves["lasso"]).all()
    assert (curves["replasso"] > curves["lasso"]).any()
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_a_simulation_that_is_stopped_says_so_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(genome_study, "write_genotypes", lambda *_: signal.raise_signal(signal.SIGTERM))
    result = invoke("simulate", out=tmp_path / "out", samples=100, variants=3000)
    assert (result.exit_code, result.stderr) == (1, "Error: Stopped by SIGTERM before the end.\n")
    assert not list(tmp_path.iterdir())
