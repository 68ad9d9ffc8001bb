import re
import subprocess

import numpy as np
import pandas as pd
import pytest

from replasso_gwas.inputs.text.frames import TEXT
from tests.helpers import Toy, assert_same_path, imputed, invoke
from tests.inputs.genes.formats import member_files, range_files

pytestmark = pytest.mark.validation


def plink(toy, program, *flags, bed=None):
    command = [program, "--bfile", bed or toy.bed, *flags, "--out", toy.folder / "plink"]
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


def glmnet(toy, y, call, **vectors):
    """Runs `call` in R with X (the covariate first), y, the penalty factors and `vectors`, and returns its value."""
    arrays = {"X": np.column_stack([toy.age, imputed(toy.counts)]), "y": y, **vectors}
    for name, values in arrays.items():
        np.savetxt(toy.folder / name, values)
    script = "; ".join(f'{name} <- drop(as.matrix(read.table("{name}")))' for name in arrays)
    # glmnet rescales the penalty factors to sum to the number of columns, which `lambda` must undo.
    script += "; library(glmnet); glmnet.control(fdev=0); factors <- c(0, rep(1, ncol(X) - 1))"
    script += f'; lambda <- lambda * mean(factors); write.table(as.matrix({call}), "answer", row.names=F, col.names=F)'
    subprocess.run(["Rscript", "-e", script], cwd=toy.folder, check=True, capture_output=True)
    return np.loadtxt(toy.folder / "answer")


def test_logistic_knots_equal_glmnet(tmp_path):
    toy = Toy(tmp_path, n=500, p=100)
    results = toy.run(theta=0, n_snps=50, covar=toy.table("age.txt", age=toy.age))
    call = 'glmnet(X, y, "binomial", lambda=lambda, penalty.factor=factors, thresh=1e-20)$beta'
    expected = glmnet(toy, toy.status, call, **{"lambda": results.path["lambda"]})[1:]
    found = np.zeros_like(expected)
    found[results.coefficients["index"], results.coefficients["knot"]] = results.coefficients["beta"]
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_a_long_path_fits_as_glmnet_does(tmp_path, family):
    toy = Toy(tmp_path, n=2400, p=1500)
    y = toy.status if family == "binomial" else toy.level
    results = toy.run(theta=0, n_snps=1010, pheno=toy.table("y.txt", y=y), covar=toy.table("age.txt", age=toy.age))
    steps = results.path[results.path["exact"] == 0].drop_duplicates("lambda", keep="last")
    call = f'glmnet(X, y, "{family}", lambda=lambda, penalty.factor=factors, thresh=1e-12)$beta'
    expected = glmnet(toy, y, call, **{"lambda": steps["lambda"]})[1:]
    found = results.coefficients.pivot_table("beta", "index", "knot").reindex(range(toy.p))[steps["knot"]].fillna(0)
    ours, theirs = (imputed(toy.counts) @ beta for beta in (found.to_numpy(), expected))
    assert len(steps) > 20
    assert ((ours - theirs).std(axis=0) < 0.01 * theirs.std(axis=0)).all()


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_held_out_deviance_equals_cv_glmnet(tmp_path, family):
    toy = Toy(tmp_path, n=403, p=100, missing=0)
    y = toy.status if family == "binomial" else toy.level
    results = toy.run(theta=0, cv=5, pheno=toy.table("y.txt", y=y), covar=toy.table("age.txt", age=toy.age))
    fit = f'cv.glmnet(X, y, family="{family}", lambda=lambda, foldid=folds, penalty.factor=factors, thresh=1e-20)'
    expected = glmnet(
        toy, y, f"with({fit}, cbind(cvm, cvsd))", folds=results.cv_folds["fold"], **{"lambda": results.cv["lambda"]}
    )
    np.testing.assert_allclose(results.cv[["deviance", "deviance_se"]], expected, rtol=1e-6)


@pytest.mark.parametrize("family", ["logistic", "linear"])
def test_marginal_estimates_equal_plink2(tmp_path, family):
    toy = Toy(tmp_path, n=1000, p=100, missing=0)
    pheno = toy.table("y.txt", y=toy.status + 1 if family == "logistic" else toy.level)
    covar = toy.table("covar.txt", age=toy.age, site=toy.site)
    plink(
        toy, "plink2", "--pheno", pheno, "--covar", covar, "--glm", "hide-covar", "omit-ref", "no-firth", "cols=+beta"
    )
    theirs, ours = pd.read_csv(tmp_path / f"plink.y.glm.{family}", sep="\t"), toy.run(pheno=pheno, covar=covar).variants
    # PLINK prints six digits, and fits logistic models in single precision to a tolerance of 1e-4.
    precision = 1e-5 if family == "linear" else 2e-4
    np.testing.assert_allclose(ours[["beta", "se"]], theirs[["BETA", "SE"]], rtol=precision, atol=precision / 10)
    if family == "linear":
        np.testing.assert_allclose(ours["p"], theirs["P"], rtol=1e-5)


def test_predict_equals_plink2_score(toy):
    toy.cli(n_snps=20)
    toy.bim.loc[::3, ["a1", "a2"]], toy.counts[:, ::3] = ("G", "A"), 2 - toy.counts[:, ::3]
    cohort = toy.write_fileset("cohort", samples=slice(100, None), variants=slice(10, None))
    plink(toy, "plink2", "--score", toy.out / "score.txt", "header", "cols=+scoresums", bed=cohort)
    assert invoke("predict", toy.out, bed=cohort, out=toy.folder / "scores").exit_code == 0
    ours, theirs = (pd.read_csv(toy.folder / name, sep="\t") for name in ("scores/scores.tsv", "plink.sscore"))
    np.testing.assert_allclose(ours["score"], theirs["SCORE1_SUM"], rtol=1e-5, atol=1e-6)


def test_a_pgen_written_by_plink2(toy):
    plink(toy, "plink2", "--make-pgen", "vzs")
    assert_same_path(toy.run(bed=None, pgen=toy.folder / "plink"), toy.run())


def test_filters_equal_plink19(tmp_path):
    toy = Toy(tmp_path, n=400, p=300, missing=0.05)
    filters = {"mind": 0.065, "geno": 0.06, "hwe": 0.1, "maf": 0.2}
    plink(toy, "plink1.9", *(word for name, value in filters.items() for word in (f"--{name}", value)), "--make-bed")
    results = toy.run(**filters)
    assert len(results.summary["excluded"]["variants"]) == 3
    assert (
        results.variants["variant_id"].tolist()
        == pd.read_csv(tmp_path / "plink.bim", sep="\t", header=None)[1].tolist()
    )
    assert results.summary["n_samples"] == len((tmp_path / "plink.fam").read_text().splitlines()) < toy.n


def sets_of(path):
    blocks = (block.split() for block in re.split(r"\bEND\b", path.read_text()))
    return pd.DataFrame([(variant, block[0]) for block in blocks for variant in block[1:]], columns=["variant", "gene"])


def test_every_format_agrees_with_make_set(toy):
    toy.bim.loc[8::10, "pos"] -= 999
    toy.bim.loc[9::10, "pos"] += 999
    toy.bed = toy.write_fileset("edges")
    plink(toy, "plink1.9", "--make-set", toy.write("glist", toy.spans), "--write-set")
    expected = sets_of(toy.folder / "plink.set").to_numpy().tolist()
    files = range_files(toy.spans) | member_files(toy.spans, toy.bim[["chrom", "id", "pos"]].to_numpy().tolist())
    for path in [toy.folder / "plink.set", *(toy.write(name, content) for name, (_, content) in files.items())]:
        assert toy.run(genes=path).variants[["variant_id", "gene"]].dropna().to_numpy().tolist() == expected, path


@pytest.mark.parametrize("window", [0, 10])
def test_a_real_gene_list_agrees_with_make_set_away_from_overlaps(outside, toy, window):
    bed, genes = outside / "data/for_exercise/for_exercise", outside / "data/genes/glist-hg19"
    plink(toy, "plink1.9", "--make-set", genes, "--make-set-border", window, "--write-set", "--allow-no-sex", bed=bed)
    theirs = sets_of(toy.folder / "plink.set")
    ours = toy.run(bed=bed, genes=genes, window_kb=window, n_snps=1).variants.set_index("variant_id")["gene"]
    names = ours.astype(TEXT).str.replace("@.*", "", regex=True)
    assert set(names.dropna().index) == set(theirs["variant"]) & set(ours.index)
    alone = theirs.drop_duplicates("variant", keep=False).set_index("variant")["gene"].reindex(ours.index).dropna()
    assert len(alone) > 10_000
    assert names[alone.index].tolist() == alone.tolist()
