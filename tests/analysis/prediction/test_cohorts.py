"""Cohorts whose files would give wrong scores, and sound ones that must draw no warning."""

import numpy as np
import pandas as pd
import pytest

from replasso_gwas.workflow import scoring
from tests.helpers import Toy, assert_refused, imputed, invoke
from tests.inputs.imputed.files import write_vcf


@pytest.fixture
def toy(tmp_path):
    toy = Toy(tmp_path, missing=0)
    toy.level = toy.level + toy.counts[:, ::4].sum(axis=1)
    toy.defaults = {"no_signals": True, "no_plots": True, "out": toy.out, "force": True, "n_snps": 20}
    toy.defaults["pheno"] = toy.table("y.txt", y=toy.level)
    return toy


@pytest.fixture
def model(toy):
    return toy.run().selected


def exact(toy, model):
    return imputed(toy.counts)[:, model["index"]] @ model["beta"].to_numpy()


def variances(model):
    return model["beta"] ** 2 * model["eaf"] * (1 - model["eaf"])


def as_vcf(toy, name, samples=slice(None), reference="0/0"):
    """With None for `reference`, a site at which everybody is 0/0 has no record."""
    calls, records = {0: reference, 1: "0/1", 2: "1/1"}, []
    for v, counts in zip(toy.bim.itertuples(), toy.counts[samples].T, strict=True):
        if reference or counts.any():
            records.append(f"{v.chrom} {v.pos} {v.id} {v.a2} {v.a1} . GT " + " ".join(calls[c] for c in counts))
    return write_vcf(toy.folder / name, toy.iids[samples], records)


def add_row(toy, column, counts, **changes):
    """A copy of a variant's row goes in before it."""
    row = toy.bim.iloc[[column]].assign(**changes)
    toy.bim = pd.concat([toy.bim[:column], row, toy.bim[column:]], ignore_index=True)
    toy.counts = np.insert(toy.counts, column, counts, axis=1)


def test_a_merge_of_files_that_list_only_variants(toy, model, predict):
    assert predict(toy, vcf=as_vcf(toy, "whole.vcf")).record["warnings"] == []
    share = (toy.counts[:, model["index"]] == 0).mean()
    merged = predict(toy, vcf=as_vcf(toy, "merged.vcf", reference="./."))
    assert merged.warned(f"{share:.0%} are missing", "No call is 0/0", "merge -0")


def test_one_persons_file_that_lists_only_variants(toy, model, predict):
    whole = predict(toy, vcf=as_vcf(toy, "whole.vcf", slice(1)))
    assert (whole.record["warnings"], whole.scores["score"][0]) == ([], pytest.approx(exact(toy, model)[0]))
    assert predict(toy, vcf=as_vcf(toy, "one.vcf", slice(1), None), min_matched=0).warned("No call is 0/0")


@pytest.mark.parametrize(("rows", "where"), [(slice(None), "frequencies mirror"), (slice(30, None), "chromosome '2'")])
def test_allele_columns_exchanged_without_the_calls(toy, predict, rows, where):
    toy.run(n_snps=2)
    toy.bim.loc[rows, ["a1", "a2"]] = "G", "A"
    assert predict(toy).warned(where, "wrong alleles")


def test_another_ancestry_keeps_its_ambiguous_variants_and_draws_no_warning(toy, predict):
    toy.bim.loc[::2, "a2"] = "T"
    model, rng, fst = toy.run(bed=toy.write_fileset("study"), n_snps=40).selected, np.random.default_rng(3), 0.2
    before = toy.counts.mean(axis=0) / 2
    after = rng.beta(before * (1 / fst - 1), (1 - before) * (1 / fst - 1))
    toy.counts = rng.binomial(2, after, toy.counts.shape).astype(float)
    has_crossed = ((before - 0.5) * (after - 0.5) < 0) & (np.abs(np.array([before, after]) - 0.5).min(axis=0) > 0.1)
    assert has_crossed[model["index"][model["index"] % 2 == 0]].any()
    for samples in (slice(None), *([one] for one in range(4))):
        found = predict(toy, bed=toy.write_fileset("far", samples))
        assert found.record["warnings"] == []
        np.testing.assert_allclose(found.scores["score"], exact(toy, model)[samples], atol=1e-12)


@pytest.mark.parametrize(("name", "called"), [(None, 0), (None, 100), ("probe", 0)])
def test_of_repeated_rows_the_best_called_is_used(toy, model, predict, name, called):
    expected, column = exact(toy, model), model["index"][0]
    add_row(toy, column, np.where(np.arange(toy.n) < called, toy.counts[:, column], np.nan))
    toy.bim.loc[column + 1, "id"] = name or f"rs{column}"
    found = predict(toy)
    np.testing.assert_allclose(found.scores["score"], expected, atol=1e-12)
    assert found.warned("several rows", f"'rs{column}'")


def test_an_id_tells_apart_two_variants_that_look_alike(toy, model, predict):
    column = model["index"][0]
    toy.counts[0, column] = np.nan
    expected = exact(toy, model)
    add_row(toy, column, 1, id="other")
    found = predict(toy)
    np.testing.assert_allclose(found.scores["score"], expected, atol=1e-12)
    assert found.record["warnings"] == []


def test_a_deletion_is_not_taken_for_the_insertion(toy, model, predict):
    column = model["index"][model["eaf"].between(0.3, 0.7)].iloc[0]
    toy.bim.loc[column, ["a1", "a2"]] = "CAT", "C"
    model = toy.run(bed=None, vcf=as_vcf(toy, "train.vcf")).selected
    whole, rest = exact(toy, model), exact(toy, model[model["index"] != column])
    toy.bim.loc[column, ["id", "a1", "a2"]], toy.counts[:, column] = ("renamed", "C", "CAT"), 2 - toy.counts[:, column]
    swapped = predict(toy)
    np.testing.assert_allclose(swapped.scores["score"], whole, atol=1e-12)
    assert swapped.record["warnings"] == []
    toy.counts[:, column] = np.arange(toy.n) < 10
    deletion = predict(toy)
    np.testing.assert_allclose(deletion.scores["score"], rest, atol=1e-12)
    assert deletion.warned("only in reverse", f"'rs{column}'")
    assert predict(toy, vcf=as_vcf(toy, "one.vcf", slice(1))).warned("indels", f"'rs{column}'")


def test_males_coded_with_one_copy_of_x(toy, predict):
    toy.bim.loc[30:, "chrom"], toy.counts[:, 30:] = "X", 2 * (toy.counts[:, 30:] > 0)
    toy.run(bed=toy.write_fileset("study"), genes=None, theta=0)
    assert predict(toy).record["warnings"] == []
    toy.counts[:, 30:] /= 2
    assert predict(toy).warned("Males are heterozygous on X")


@pytest.mark.parametrize("frequencies", ["cohort", "training"])
@pytest.mark.parametrize("is_one_site", [True, False])
def test_a_split_site_counts_ref_as_the_joined_one_does(toy, model, predict, frequencies, is_one_site):
    column, expected = model["index"][0], exact(toy, model)
    own = toy.counts[:, column].copy()
    # The effect allele A becomes REF, and at one site some of the G become C.
    third = (own < 2) * (np.arange(toy.n) % 3 == 0) if is_one_site else 2 * (np.arange(toy.n) % 2)
    toy.bim.loc[column, ["a1", "a2"]], toy.counts[:, column] = ("G", "A"), 2 - own - third * is_one_site
    add_row(toy, column, third, a1="C")
    found = predict(toy, vcf=as_vcf(toy, "split.vcf"), frequencies=frequencies)
    np.testing.assert_allclose(found.scores["score"], expected, atol=1e-9)
    assert (found.matches["cohort_eaf"][0], found.record["warnings"]) == (pytest.approx(own.mean() / 2), [])


def test_failed_samples_are_named_and_one_with_no_call_has_no_score(toy, model, predict):
    toy.counts[0], toy.counts[1, model["index"][4:]], toy.counts[2, model["index"][0]] = np.nan, np.nan, np.nan
    found = predict(toy, pheno=toy.defaults["pheno"])
    assert found.warned("in 2 samples: 'f0 i0', 'f1 i1'.")
    assert found.scores["score"].isna().tolist() == [True] + [False] * (toy.n - 1)
    assert found.record["quality"]["n_samples"] == toy.n - 1


def test_an_uncalled_variant_is_lost_as_an_absent_one_is(toy, model, predict):
    lost = model.loc[variances(model).idxmax()]
    toy.counts[:, lost["index"]] = np.nan
    expected = exact(toy, model) + 2 * lost["eaf"] * lost["beta"]
    uncalled = predict(toy, frequencies="training")
    without = toy.write_fileset("without", variants=np.arange(toy.p) != lost["index"])
    absent, share = (
        predict(toy, bed=without, frequencies="training"),
        1 - variances(model).max() / variances(model).sum(),
    )
    for found, status in ((uncalled, "uncalled"), (absent, "missing")):
        np.testing.assert_allclose(found.scores["score"], expected, atol=1e-12)
        assert found.record["variance_matched"] == {"score": pytest.approx(share)}
        assert (found.matches["status"][lost.name], found.warned(f"only {share:.0%}")) == (status, True)
        assert "19 of 20 variants" in found.stdout


def test_a_slight_loss_draws_no_warning(toy, model, predict):
    without = toy.write_fileset("without", variants=np.arange(toy.p) != model["index"][variances(model).idxmin()])
    found = predict(toy, bed=without)
    assert (found.record["warnings"], "19 of 20 variants" in found.stdout) == ([], True)


def test_too_little_of_the_score_is_refused_unless_allowed(toy, model, predict):
    share = variances(model)[model["index"] < 15].sum() / variances(model).sum()
    part = toy.write_fileset("part", variants=slice(15))
    clues = f"{share:.0%} of the score's variance", "lack chromosome '2'"
    assert_refused(invoke("predict", toy.out, bed=part, out=toy.folder / "x"), "part.bed", *clues, "--min-matched 0")
    assert predict(toy, bed=part, min_matched=0).warned(*clues)


def test_a_few_large_effects_that_were_not_typed_draw_only_a_warning(toy, model, predict):
    largest = variances(model).nlargest(8).index
    found = predict(toy, bed=toy.write_fileset("without", variants=~toy.bim.index.isin(model["index"][largest])))
    assert (found.record["variance_matched"]["score"] < 0.5, found.warned("carry only")) == (True, True)


def test_another_build_is_named_and_can_be_matched_by_id(toy, model, predict):
    toy.bim.loc[toy.bim.index != model["index"].iloc[-1], "pos"] += 7
    refusal = invoke("predict", toy.out, bed=toy.write_fileset("moved"), out=toy.folder / "x", min_matched=0)
    assert_refused(refusal, "19 of the model's IDs", "genome build", "--by-id")
    for files in ({}, {"vcf": as_vcf(toy, "moved.vcf")}):
        found = predict(toy, by_id=True, **files)
        np.testing.assert_allclose(found.scores["score"], exact(toy, model), atol=1e-9)
        assert (found.matches["pos"].tolist(), found.record["warnings"]) == (model["pos"].tolist(), [])


def test_a_large_model_asks_an_index_for_whole_chromosomes(toy, model, monkeypatch):
    monkeypatch.setattr(scoring, "_MOST_LOOKUPS", 10)
    regions = scoring._wanted(scoring.read_model(toy.out, None)).regions
    assert {(one.chrom, one.start, one.end) for one in regions} == {("1", 1000, 30_000), ("2", 31_000, 60_000)}
