"""X, Y, MT and other species. The right values are worked out here from PLINK 2's rules, on dense arrays."""

import json

import numpy as np
import pandas as pd
import pytest

from replasso_gwas import load_results
from replasso_gwas.analysis import outline
from replasso_gwas.analysis.association import scan
from replasso_gwas.study.variants.ploidy import Ploidy
from tests.helpers import assert_refused, assert_same_path, invoke
from tests.inputs.plink.files import write_pgen
from tests.study.variants.sexed import Sexed


def scores(toy, **options):
    result = invoke("predict", toy.out, **{"bed": toy.bed, "out": toy.folder / "scores", "force": True} | options)
    assert result.exit_code == 0, result.output
    return pd.read_csv(toy.folder / "scores/scores.tsv", sep="\t")


@pytest.fixture(params=[False, True], ids=["clean", "calls on Y in females"])
def sexed(tmp_path, request):
    return Sexed(tmp_path, request.param)


def test_filters_count_the_copies_that_a_sample_has(sexed):
    effect, total = sexed.alleles()
    minor, gaps = np.minimum(effect, total - effect), np.isnan(sexed.counts) & (sexed.copies > 0)
    np.testing.assert_allclose(sexed.run().variants["eaf"], effect / total)
    for options, passes in [
        ({"maf": 0.25}, minor / total >= 0.25),
        ({"mac": 30}, minor >= 30),
        ({"geno": 0.02}, gaps.sum(axis=0) / (sexed.copies > 0).sum(axis=0) <= 0.02),
    ]:
        variants = sexed.run(n_snps=1, no_signals=True, **options).variants
        assert variants["index"].tolist() == np.flatnonzero(passes).tolist()
        assert variants["p"].notna().all()
    excluded = sexed.run(mind=0.035, no_signals=True).excluded
    shares = gaps.sum(axis=1) / (sexed.copies > 0).sum(axis=1)
    assert excluded["index"][excluded["kind"] == "sample"].tolist() == np.flatnonzero(shares > 0.035).tolist()


def test_betas_and_scores_are_per_allele(sexed):
    results = sexed.run(out=sexed.out, no_plots=True, n_snps=20)
    for j, unit in ((22, 1), (33, 0.5), (44, 0.5)):
        called = ~np.isnan(sexed.counts[:, j]) & (sexed.copies[:, j] > 0)
        slope = np.polyfit(unit * sexed.counts[called, j], sexed.level[called], 1)[0]
        assert results.variants["beta"][j] == pytest.approx(slope)
    model = results.selected
    assert {"X", "Y", "MT"} <= set(model["chrom"])
    np.testing.assert_allclose(
        (model["beta"] / model["beta_std"])[model["chrom"] == "MT"],
        1 / pd.DataFrame(sexed.scored_counts()).std(ddof=0)[model["index"][model["chrom"] == "MT"]],
    )
    expected = sexed.scored_counts()[:, model["index"]] @ model["beta"]
    gaps = (np.isnan(sexed.counts) & (sexed.copies > 0))[:, model["index"]].sum(axis=1)
    sexed.bim.loc[::2, ["a1", "a2"]], sexed.counts[:, ::2] = ("G", "A"), 2 - sexed.counts[:, ::2]
    for options in ({}, {"bed": sexed.write_fileset("swapped")}, {"frequencies": "training"}):
        np.testing.assert_allclose(scores(sexed, **options)[["score", "n_missing"]], np.c_[expected, gaps], atol=1e-12)


def test_calls_on_y_in_females_change_nothing_but_a_warning(tmp_path):
    stray = Sexed(tmp_path, stray_calls=True)
    options = {"cv": 3, "remove": stray.write("remove.txt", "f4 i4\n")}
    dosages = write_pgen(stray, stray.counts, dosage_present=True)
    stray.write("two.psam", [("#FID", "IID", "SEX"), *zip(stray.fids, stray.iids, stray.sex, strict=True)])
    found = [stray.run(**options), stray.run(**options, **dosages)]
    stray.counts[stray.copies == 0] = np.nan
    expected = stray.run(bed=stray.write_fileset("clean"), **options)
    assert expected.summary["warnings"] == []
    for results in found:
        assert_same_path(results, expected)
        assert "not recorded as male" in results.summary["warnings"][0]


def test_a_result_with_no_chromosome_set_is_scored_as_diploid(sexed):
    model = sexed.run(out=sexed.out, no_plots=True, n_snps=20, no_signals=True).selected
    summary = json.loads((sexed.out / "run.json").read_text())
    sexed.write("out/run.json", json.dumps(summary | {"chromosome_set": "human"}))
    assert_refused(invoke("predict", sexed.out, bed=sexed.bed, out=sexed.folder / "x"), "run.json", "damaged")
    del summary["chromosome_set"]
    sexed.write("out/run.json", json.dumps(summary))
    filled = np.where(np.isnan(sexed.counts), np.nanmean(sexed.counts, axis=0), sexed.counts)
    np.testing.assert_allclose(scores(sexed)["score"], filled[:, model["index"]] @ model["beta"], atol=1e-12)


def test_a_checkpoint_that_counted_all_as_diploid_is_finished_so(tmp_path, monkeypatch):
    toy = Sexed(tmp_path)
    with monkeypatch.context() as patch:
        ploidy_of = Ploidy.of
        patch.setattr(scan.Ploidy, "of", lambda *arguments: ploidy_of(*arguments).as_diploid())
        expected = toy.run()
        patch.delattr(outline, "measure_linkage")
        with pytest.raises(NameError):
            toy.run(out=toy.out)
    resumed = toy.run(out=toy.out, resume=True, no_plots=True)
    pd.testing.assert_frame_equal(resumed.selected, expected.selected)
    assert "chromosome_set" not in resumed.summary
    assert "release 0.1.0" in resumed.summary["warnings"][0]


def as_fish(toy, *labels):
    toy.bim["chrom"] = toy.bim["chrom"].map(dict(zip("12", labels, strict=True)))
    toy.bim["pos"] = 10**7 + toy.bim["pos"] - 30_000 * (toy.bim.index >= 30)
    toy.bed = toy.write_fileset("study")
    toy.genes = toy.write("genes.bed", [(labels[0], 0, 10**8, "FIRST"), (labels[1], 0, 10**9, "SECOND")])


@pytest.mark.parametrize("labels", [("23", "25"), ("24", "26"), ("chr23", "chr24")])
def test_a_chromosome_set_makes_autosomes_of_23_to_26(toy, labels):
    as_fish(toy, "13", "15")
    expected = toy.run(hwe=0.05, no_signals=True)
    toy.bim["chrom"] = toy.bim["chrom"].map({"13": labels[0], "15": labels[1]})
    toy.bed = toy.write_fileset("study")
    toy.write("genes.bed", [(labels[0], 0, 10**8, "FIRST"), (labels[1], 0, 10**9, "SECOND")])
    assert "not look human" in " ".join(toy.run(no_signals=True).summary["warnings"])
    results = toy.run(chr_set=26, hwe=0.05, out=toy.out, no_plots=True)
    assert_same_path(results, expected)
    assert results.summary["warnings"] == []
    assert load_results(toy.out).gene_spans["chrom"].tolist() == list(labels)
    filled = np.where(np.isnan(toy.counts), np.nanmean(toy.counts, axis=0), toy.counts)
    model = expected.selected
    np.testing.assert_allclose(scores(toy)["score"], filled[:, model["index"]] @ model["beta"], atol=1e-9)


def test_human_numbers_draw_no_warning(tmp_path):
    toy = Sexed(tmp_path)
    expected = toy.run(no_signals=True)
    toy.bim["chrom"] = toy.bim["chrom"].replace({"X": "23", "Y": "24", "XY": "25", "MT": "26"})
    toy.bim.loc[40:49, "pos"] -= 40_000
    results = toy.run(bed=toy.write_fileset("numbered"))
    assert results.summary["warnings"] == []
    np.testing.assert_allclose(results.selected["beta"], expected.selected["beta"])
    toy.bim["chrom"] = toy.bim["chrom"].replace({"23": "30", "24": "31", "25": "32", "26": "33"})
    cattle = toy.run(bed=toy.write_fileset("cattle"), chr_set=29)
    pd.testing.assert_frame_equal(cattle.selected.drop(columns="chrom"), results.selected.drop(columns="chrom"))


def with_header(toy, line):
    options = write_pgen(toy, toy.counts)
    rows = toy.bim[["chrom", "pos", "id", "a2", "a1"]].to_numpy().tolist()
    toy.write("two.pvar", [(line,), ("#CHROM", "POS", "ID", "REF", "ALT"), *rows])
    return options


def test_a_pvar_states_its_chromosome_set(toy):
    as_fish(toy, "23", "25")
    expected = toy.run(chr_set=25, no_signals=True)
    options = with_header(toy, "##chrSet=<ID=1,autosomePairCt=25,X,Y,XY,M>")
    assert_same_path(toy.run(**options), expected)
    assert_refused(toy.cli(chr_set=26, **options), "--chr-set 26", "two.pvar", "25 pairs")
    assert_refused(toy.cli(chr_set=17), "--chr-set 17", "'25'")
    assert_refused(toy.cli(chr_set=0), "--chr-set")
    toy.run(out=toy.out, no_plots=True, no_signals=True)
    assert_refused(invoke("predict", toy.out, out=toy.folder / "scores", **options), "22 pairs", "--chr-set")
    haploid = toy.run(**with_header(toy, "##chrSet=<ID=1,haploidAutosomeCt=25>"))
    np.testing.assert_allclose(haploid.selected["beta"], 2 * expected.selected["beta"])
    np.testing.assert_allclose(toy.run(chr_set=-25).selected["beta"], haploid.selected["beta"])
    assert_refused(toy.cli(force=True, **with_header(toy, "##chrSet=<X,Y>")), "two.pvar, line 1", "autosomePairCt")
