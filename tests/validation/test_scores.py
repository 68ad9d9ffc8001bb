"""`predict` on awkward cohorts, and against the PGS Catalog's reader, PLINK 2 and R."""

import json

import numpy as np
import pandas as pd
import pytest

from replasso_gwas import run
from tests.helpers import Toy, assert_refused, invoke
from tests.validation.tools import call

pytestmark = pytest.mark.validation


class Case:
    def __init__(self, folder, **options):
        self.model, self.out = folder / "model", folder / "scores"
        fitting = {"bed": "train", "genes": "genes.bed", "n_snps": 20, "no_signals": True, "no_plots": True}
        run(**fitting | options, out=self.model, threads=1)

    def attempt(self, **options):
        return invoke("predict", self.model, out=self.out, force=True, no_plots=True, **options)

    def scores(self, *clues, **options):
        """Its warnings must hold all the `clues`. With none, there must be no warning."""
        result = self.attempt(**options)
        assert result.exit_code == 0, result.output
        self.record = json.loads((self.out / "prediction.json").read_text())
        warnings = " ".join(self.record["warnings"])
        assert (bool(warnings), [clue for clue in clues if clue not in warnings]) == (bool(clues), []), warnings
        return pd.read_table(self.out / "scores.tsv")["score"].to_numpy()


@pytest.fixture
def case(outside, tmp_path, monkeypatch):
    def fitted(name, **options):
        monkeypatch.chdir(outside / "cases/scores" / name)
        return Case(tmp_path, **options)

    return fitted


@pytest.mark.parametrize(
    ("name", "size", "flag", "clean", "faulty", "clues"),
    [
        ("merged_variant_only", 20, "vcf", "clean.vcf.gz", "merged.vcf.gz", ["39%", "No call is 0/0", "merge -0"]),
        ("one_variant_only", 20, "vcf", "one_clean.vcf.gz", "one.vcf.gz", ["No call is 0/0", "all sites"]),
        ("alleles_reversed", 20, "bed", "clean", "reversed", ["mirror"]),
        ("x_males_het", 10, "bed", "clean", "het", ["heterozygous on X"]),
    ],
)
def test_wrong_scores_draw_a_warning(case, name, size, flag, clean, faulty, clues):
    model = case(name, n_snps=size)
    assert not np.allclose(model.scores(**{flag: clean}), model.scores(*clues, **{flag: faulty}))


def test_duplicate_row(case):
    model = case("duplicate_row")
    np.testing.assert_allclose(model.scores("several rows", "rs1014", bed="dup"), model.scores(bed="clean"))


def test_mirrored_indel(case):
    model = case("mirrored_indel", bed=None, vcf="train.vcf.gz", pheno="train.txt", n_snps=10)
    expected = model.scores("are missing", vcf="without.vcf.gz")
    np.testing.assert_allclose(model.scores("only in reverse", vcf="deletion.vcf.gz"), expected)


def test_split_site(case):
    model = case("split_site")
    np.testing.assert_allclose(model.scores(vcf="joined.vcf.gz"), model.scores(vcf="split.vcf.gz"), atol=1e-12)
    matches = pd.read_table(model.out / "matches.tsv", index_col="variant_id")
    assert matches["cohort_eaf"]["rs1023"] == pytest.approx(0.2425)


def test_no_calls(case):
    model = case("no_calls")
    assert np.flatnonzero(np.isnan(model.scores("'c1 c1', 'c2 c2'", bed="failed"))).tolist() == [0]
    uncalled = model.scores("no call in any sample", "rs1014", bed="uncalled", frequencies="training")
    np.testing.assert_allclose(model.scores("rs1014", bed="absent", frequencies="training"), uncalled)


def test_few_matched(case):
    assert_refused(case("few_matched").attempt(bed="chr3"), "lack chromosome '1', '2'", "23%", "--min-matched")


def test_other_build(case):
    model = case("other_build")
    assert_refused(model.attempt(bed="mostly_moved"), "19 of the model's IDs", "genome build")
    np.testing.assert_allclose(model.scores(bed="moved", by_id=True), model.scores(bed="clean"))


def test_overlap(case):
    model = case("overlap", n_snps=100)
    model.scores("200 of the 400", bed="target", pheno="p.txt")
    without = model.record["quality_without_training"]
    model.scores(bed="target", pheno="unseen.txt")
    assert (without, without["value"]) == (model.record["quality"], 0)


def test_ancestry_only(case):
    model = case("ancestry_only", n_snps=None, cv=5)
    model.scores(bed="target", pheno_name="PHENO1", covar="c.txt")
    quality = model.record["quality"]
    assert [quality["covariates_r2"], quality["incremental_r2"]["value"]] == pytest.approx([0.368, 0], abs=5e-4)


def test_plink2_scores_what_the_catalogs_reader_reads_as_predict_does(tmp_path):
    toy = Toy(tmp_path)
    toy.bim.loc[::3, "id"] = "."
    options = {"pheno": toy.table("y.txt", **{"a=b": toy.status}), "build": "hg38", "n_snps": 20, "no_plots": True}
    toy.run(bed=toy.write_fileset("study"), out=toy.out, no_signals=True, **options)
    call("pgscatalog-format", "-s", toy.out / "pgs_catalog.txt", "-t", "GRCh38", "-o", tmp_path)
    (path,) = tmp_path.glob("normalised*")
    read = pd.read_table(path, dtype=str).assign(id=lambda rows: rows["chr_name"] + ":" + rows["chr_position"])
    read[["id", "effect_allele", "effect_weight"]].to_csv(tmp_path / "weights", sep="\t", index=False)
    flags = ["--set-all-var-ids", "@:#", "--score", tmp_path / "weights", "header", "cols=+scoresums"]
    call("plink2", "--bfile", toy.bed, *flags, "--out", tmp_path / "plink")
    assert invoke("predict", toy.out, bed=toy.bed, out=tmp_path / "scores").exit_code == 0
    ours, theirs = (pd.read_table(tmp_path / name) for name in ("scores/scores.tsv", "plink.sscore"))
    np.testing.assert_allclose(ours["score"], theirs["SCORE1_SUM"], rtol=1e-5, atol=1e-6)


IN_R = {
    "r2": "fit <- function(f) lm(f, d); measure <- function(m) summary(m)$r.squared; interval <- confint",
    "auc": "fit <- function(f) glm(f, binomial, d, epsilon=1e-14); interval <- confint.default; measure <- function(m) "
    "{ p <- round(fitted(m), 12); wilcox.test(p[d$y == 1], p[d$y == 0])$statistic / sum(d$y) / sum(1 - d$y) }",
}


@pytest.mark.parametrize("measure", IN_R)
def test_gains_and_effects_equal_those_of_r(tmp_path, measure):
    toy = Toy(tmp_path, n=500)
    y = toy.status if measure == "auc" else toy.level + toy.age / 40
    files = {"pheno": toy.table("y.txt", y=y), "covar": toy.table("c.txt", age=toy.age, site=toy.site)}
    toy.run(out=toy.out, no_plots=True, no_signals=True, **files)
    assert invoke("predict", toy.out, bed=toy.bed, out=tmp_path / "scores", no_plots=True, **files).exit_code == 0
    script = (
        f'setwd("{tmp_path}"); d <- Reduce(merge, lapply(c("y.txt", "c.txt", "scores/scores.tsv"), read.delim)); '
        f"{IN_R[measure]}; null <- fit(y ~ age + site); full <- fit(y ~ scale(score) + age + site); "
        "cat(format(c(measure(null), measure(full) - measure(null), coef(full)[2], interval(full)[2, ]), digits=15), "
        'file="answer")'
    )
    call("Rscript", "-e", script)
    quality = json.loads((tmp_path / "scores/prediction.json").read_text())["quality"]
    ours = [quality[f"covariates_{measure}"], quality[f"incremental_{measure}"]["value"]]
    np.testing.assert_allclose([*ours, *quality["effect_per_sd"].values()], np.loadtxt(tmp_path / "answer"), rtol=1e-7)
