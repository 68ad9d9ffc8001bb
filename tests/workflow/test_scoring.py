import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from replasso_gwas.inputs.text.frames import with_text_columns
from tests.helpers import assert_refused, imputed, invoke
from tests.inputs.imputed.files import write_vcf


@pytest.fixture
def model(toy):
    toy.bim.loc[::2, "a2"] = "T"
    toy.bed = toy.write_fileset("study")
    return toy.run(out=toy.out, no_plots=True, no_signals=True, n_snps=12).selected


def predict(toy, samples=slice(None), **options):
    out = toy.folder / "scores"
    result = invoke("predict", toy.out, bed=toy.write_fileset("cohort", samples), out=out, force=True, **options)
    assert result.exit_code == 0, result.output
    return result.stderr, *(pd.read_csv(out / name, sep="\t") for name in ("scores.tsv", "matches.tsv"))


def to_other_strand(toy, rows=slice(None)):
    complement = str.maketrans("ACGTacgt", "TGCAtgca")
    for name in ("a1", "a2"):
        toy.bim.loc[rows, name] = [allele.translate(complement) for allele in toy.bim[name].loc[rows].tolist()]


def exact_scores(toy, model):
    return imputed(toy.counts)[:, model["index"]] @ model["beta"]


def test_scores_survive_renaming_swapping_and_strand_flips(toy, model):
    expected = exact_scores(toy, model)
    toy.bim["id"], toy.bim["chrom"] = ".", "chr" + toy.bim["chrom"]
    toy.bim.loc[30:, ["a1", "a2"]] = toy.bim.loc[30:, ["a2", "a1"]].to_numpy()
    toy.counts[:, 30:] = 2 - toy.counts[:, 30:]
    for statuses in (["matched", "swapped"], ["flipped", "flipped_swapped"]):
        logged, scores, matches = predict(toy)
        np.testing.assert_allclose(scores["score"], expected, atol=1e-12)
        assert scores["n_missing"].tolist() == np.isnan(toy.counts[:, model["index"]]).sum(axis=1).tolist()
        assert matches["status"].tolist() == [statuses[row >= 30] for row in model["index"]]
        assert matches["strand_ambiguous"].tolist() == (model["index"] % 2 == 0).tolist()
        np.testing.assert_allclose(matches["cohort_eaf"], model["eaf"])
        assert ("Warning" in logged) == ("flipped" in statuses)
        to_other_strand(toy)
        toy.bim["a1"] = toy.bim["a1"].str.lower()


@pytest.mark.parametrize("has_other_variants", [True, False])
def test_one_person_on_the_other_strand(toy, model, has_other_variants):
    if not has_other_variants:
        (toy.out / "variants.tsv").unlink()
    to_other_strand(toy)
    logged, scores, _ = predict(toy, [0])
    assert scores["score"][0] == pytest.approx(exact_scores(toy, model)[0])
    assert ("taken to be on the other strand" in logged) != has_other_variants


def test_on_mixed_strands_frequencies_decide(toy, model):
    to_other_strand(toy, slice(29))
    logged, scores, matches = predict(toy)
    is_unclear = (model["index"] % 2 == 0) & ((model["eaf"] - 0.5).abs() <= 0.08)
    assert 0 < is_unclear.sum() < (model["index"] % 2 == 0).sum()
    assert (matches["status"] == "dropped_ambiguous").tolist() == is_unclear.tolist()
    np.testing.assert_allclose(scores["score"], exact_scores(toy, model[~is_unclear]), atol=1e-12)
    assert "were left out" in logged


def test_frequencies_that_contradict_the_other_variants(toy, model):
    clear = model["index"][(model["index"] % 2 == 0) & ((model["eaf"] - 0.5).abs() > 0.08)].tolist()
    to_other_strand(toy, clear[:1])
    assert predict(toy)[2].query("status != 'matched'")["variant_id"].tolist() == [f"rs{clear[0]}"]
    to_other_strand(toy, clear[1:])
    refusal = invoke("predict", toy.out, bed=toy.write_fileset("cohort"), out=toy.folder / "x")
    assert_refused(refusal, "cannot be told", "--drop-ambiguous")
    assert set(predict(toy, drop_ambiguous=True)[2]["status"]) == {"matched", "dropped_ambiguous"}


@pytest.mark.parametrize("is_flipped", [False, True])
def test_an_allele_that_plink_never_saw_matches(toy, model, is_flipped):
    person = int(np.isnan(toy.counts[:, model["index"]]).any(axis=1).argmax())
    expected, own = exact_scores(toy, model)[person], toy.counts[person].copy()
    if is_flipped:
        to_other_strand(toy)
    toy.bim["a2"], toy.counts[person, own == 2] = np.where(own == 2, toy.bim["a1"], toy.bim["a2"]), 0
    toy.bim.loc[own != 1, "a1"], toy.bim.loc[np.isnan(own), "a2"] = "0", "0"
    logged, scores, matches = predict(toy, [person])
    assert scores["score"][0] == pytest.approx(expected)
    assert matches["cohort_index"].tolist() == model["index"].tolist()
    assert ("Warning" in logged) == is_flipped


def test_a_gvcfs_other_allele_is_never_the_effect_allele(toy, model):
    alts = ["<NON_REF>", "<*>", ".", "A,<NON_REF>", "<NON_REF>"]
    first, calls = model[:5], ["0/0", "0/0", "0/0", "1/1", "0/1"]
    sites = zip(first.itertuples(), alts, calls, strict=True)
    records = [f"{v.chrom} {v.pos} . {v.other_allele} {alt} . GT {call}" for v, alt, call in sites]
    invoke("predict", toy.out, vcf=write_vcf(toy.folder / "one.g.vcf", "a", records), out=toy.folder / "x")
    assert pd.read_table(toy.folder / "x/scores.tsv")["score"][0] == pytest.approx(2 * first["beta"][3])
    assert pd.read_table(toy.folder / "x/matches.tsv")["status"][:5].tolist() == ["matched"] * 4 + ["allele_mismatch"]


def test_unusable_variants_are_reported_and_left_out(toy, model):
    odd = model[model["index"] % 2 == 1]
    toy.bim.loc[odd["index"].iloc[0], "pos"] += 1
    toy.bim.loc[odd["index"].iloc[1], "a2"] = "C"
    logged, scores, matches = predict(toy, drop_ambiguous=True)
    has_no_call = np.isnan(toy.counts[:, odd["index"][2:]]).all(axis=1)
    np.testing.assert_allclose(scores["score"], np.where(has_no_call, np.nan, exact_scores(toy, odd[2:])), atol=1e-12)
    assert matches["status"][odd.index[:2]].tolist() == ["missing", "allele_mismatch"]
    assert "2 variants are missing" in logged
    toy.bim["pos"] += 7
    assert_refused(invoke("predict", toy.out, bed=toy.write_fileset("moved"), out=toy.folder / "x"), "genome build")


def test_one_person_gets_the_training_mean_for_a_missing_call(toy, model):
    person = int(np.isnan(toy.counts[:, model["index"]]).any(axis=1).argmax())
    expected = imputed(toy.counts)[:, model["index"]] @ model["beta"]
    assert predict(toy, [person])[1]["score"][0] == pytest.approx(expected[person])
    np.testing.assert_allclose(predict(toy, slice(50), frequencies="training")[1]["score"], expected[:50], atol=1e-12)


def test_score_file_and_its_warning(toy, model):
    score = with_text_columns(pd.read_csv(toy.out / "score.txt", sep="\t"))
    pd.testing.assert_frame_equal(score, model[["variant_id", "effect_allele", "beta"]], rtol=1e-13)
    toy.bim["id"] = "."
    assert "not unique" in " ".join(toy.run(bed=toy.write_fileset("unnamed")).summary["warnings"])


def test_a_trait_gives_the_scores_auc_or_r2_with_an_interval(toy, model):
    def judged(values):
        logged, scores, _ = predict(toy, pheno=toy.table("y.txt", y=["NA", *values[1:]]))
        return (
            logged,
            scores["score"].to_numpy()[1:],
            json.loads((toy.folder / "scores/prediction.json").read_text())["quality"],
        )

    _, score, quality = judged(toy.status)
    y, rng = toy.status[1:], np.random.default_rng(0)
    assert (quality["measure"], quality["n_samples"], quality["value"]) == (
        "auc",
        202,
        pytest.approx(roc_auc_score(y, score)),
    )
    resampled = [roc_auc_score(y[rows], score[rows]) for rows in rng.integers(len(y), size=(500, len(y)))]
    np.testing.assert_allclose([quality["low"], quality["high"]], np.quantile(resampled, [0.025, 0.975]), atol=0.015)

    logged, score, quality = judged(level := toy.status + toy.level / 4)
    r = stats.pearsonr(level[1:], score)
    np.testing.assert_allclose(
        [quality[key] for key in ("value", "low", "high")], np.square([r.statistic, *r.confidence_interval()])
    )
    assert "The model is logistic" in logged
    assert "The score falls" in judged(1 - toy.status)[0]
    one_case = toy.table("y.txt", y=[1] + [0] * (toy.n - 1))
    assert_refused(invoke("predict", toy.out, bed=toy.bed, pheno=one_case, out=toy.folder / "x"), "two cases")


def test_one_trait_judges_a_score_and_none_is_dropped(toy, model):
    both = toy.table("both.txt", a=toy.status, b=toy.status[::-1])
    for names in ("a,b", "all"):
        result = invoke("predict", toy.out, bed=toy.bed, pheno=both, pheno_name=names, out=toy.folder / "x")
        assert_refused(result, "covers 2 phenotypes")
    assert "score by a in" in predict(toy, pheno=toy.table("one.txt", a=toy.status), pheno_name="all")[0]
