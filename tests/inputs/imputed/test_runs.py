"""A BGEN or VCF in place of a .pgen."""

import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from replasso_gwas.outputs.tsv import read_tsv
from tests.helpers import assert_refused, assert_same_path, invoke

both_kinds = pytest.mark.parametrize("kind", ["bgen", "vcf"])


def assert_same_tables(one, other, *names):
    for name in names:
        tables = [
            getattr(results, name).astype({"chrom": object} if name == "variants" else {}) for results in (one, other)
        ]
        pd.testing.assert_frame_equal(*tables, rtol=1e-7)


@both_kinds
def test_one_study_gives_one_model_however_it_is_filed(imputed, kind):
    write, toy = getattr(imputed, kind), imputed.toy
    options = {"no_signals": False, "keep": toy.write("keep", "\n".join(toy.iids[7:])), "mind": 0.04, "hwe": 0.05}
    expected = imputed.run(pgen=imputed.pgen(), **options)
    for files in (write(), [write("chr1", slice(30)), write("chr2", slice(30, None))]):
        results = imputed.run(**{kind: files}, **options)
        assert_same_path(results, expected)
        if kind == "vcf":
            # It states each variant's R2. The other files' is worked out from the dosages.
            assert set(results.signals["info"]) == {0.9}
            results.signals["info"] = expected.signals["info"]
        assert_same_tables(results, expected, "variants", "excluded", "signals", "ld")


@pytest.mark.parametrize(
    "choice", [{"region": ["chr2:33000-50000", "2:45000-58000"], "condition": "rs3"}, {"extract": "ids"}, {"chr": "2"}]
)
def test_a_bgi_changes_no_row_number(imputed, choice, monkeypatch):
    monkeypatch.chdir(imputed.folder)
    imputed.toy.write("ids", " ".join(f"rs{j}" for j in range(1, 70, 2)))
    options = choice | {"no_signals": False}
    options["pheno"] = imputed.toy.table("pheno", y=imputed.toy.level + 2 * np.nan_to_num(imputed.dosages[41], nan=1))
    expected, file = imputed.run(pgen=imputed.pgen(), **options), imputed.bgen()
    indexed = imputed.run(bgen=file, **options)
    assert len(expected.signals)
    assert_same_tables(indexed, expected, "variants", "path", "signals", "locus_variants", "ld")
    assert indexed.excluded["index"].tolist() == ([3] if "condition" in choice else [])
    Path(f"{file}.bgi").unlink()
    assert_same_tables(imputed.run(bgen=file, **options), expected, "variants", "path", "excluded")


def test_rows_of_an_indexed_vcf_count_what_is_read_on_from_the_chromosomes_first(imputed):
    file, region = imputed.vcf(), "2:41000-55000"
    expected, results = imputed.run(pgen=imputed.pgen(), region=region), imputed.run(vcf=file, region=region)
    assert results.variants["variant_id"].tolist() == [f"rs{j}" for j in range(40, 55)]
    assert results.variants["index"].tolist() == list(range(30, 45))
    np.testing.assert_allclose(results.path["lambda"], expected.path["lambda"], rtol=1e-8)
    assert imputed.run(vcf=file, chr="2").variants["index"].tolist() == list(range(30, 60))
    # An ID outside the region is found by reading everything, which gives the true rows.
    assert imputed.run(vcf=file, region=region, condition="rs3").variants["index"].tolist() == list(range(40, 55))


def test_ids_that_hold_a_position_are_looked_up_in_a_vcfs_index(imputed, caplog):
    bim = imputed.toy.bim
    bim["id"] = [f"chr{chrom}:{pos}:G:A" for chrom, pos in zip(bim["chrom"], bim["pos"], strict=True)]
    bim.loc[50, "id"] = "chr2:77:G:A"
    file = imputed.vcf()
    with caplog.at_level(logging.INFO):
        for rows, is_read_whole in (([2, 3, 27, 44], False), ([2, 50], True)):
            ids = bim["id"][rows].tolist()
            results = imputed.run(vcf=file, extract=imputed.toy.write("ids", " ".join([*ids, "chr9:5:G:A"])))
            assert results.variants["variant_id"].tolist() == ids
            np.testing.assert_allclose(results.variants["eaf"], np.nanmean(imputed.dosages[rows], axis=1) / 2)
            assert ("is read whole" in caplog.text) == is_read_whole


@both_kinds
def test_min_info(imputed, kind):
    p = imputed.probabilities
    variance, frequency = p[:, :, 1] + 4 * p[:, :, 2] - imputed.dosages**2, np.nanmean(imputed.dosages, axis=1) / 2
    info = 1 - np.nanmean(variance, axis=1) / (2 * frequency * (1 - frequency))
    threshold = np.sort(info)[20:22].mean() if kind == "bgen" else 0.9
    poor = np.flatnonzero(info < threshold if kind == "bgen" else np.arange(60) % 5 == 4)
    results = imputed.run(**{kind: getattr(imputed, kind)()}, min_info=threshold, condition=f"rs{poor[0]}")
    dropped = results.excluded[results.excluded["reason"].str.startswith("imputation quality")]
    assert dropped["index"].tolist() == poor[1:].tolist()
    exclude = imputed.toy.write("poor", " ".join(f"rs{j}" for j in poor))
    assert_same_path(results, imputed.run(pgen=imputed.pgen(), exclude=exclude, condition=f"rs{poor[0]}"))


@both_kinds
def test_predict(imputed, kind):
    toy, file = imputed.toy, getattr(imputed, kind)()
    toy.cli()
    invoke("predict", toy.out, pgen=imputed.pgen(), out=toy.folder / "expected")
    assert invoke("predict", toy.out, **{kind: file}, out=toy.folder / "scores").exit_code == 0
    scores, expected = (read_tsv(toy.folder / name / "scores.tsv") for name in ("scores", "expected"))
    pd.testing.assert_frame_equal(scores.drop(columns="FID"), expected.drop(columns="FID"), rtol=1e-9)
    if kind == "bgen":
        rows = pd.read_table(toy.folder / "scores/matches.tsv")["cohort_index"]
        assert rows.tolist() == read_tsv(toy.out / "selected.tsv")["index"].tolist()
    toy.bim["pos"] += 1
    assert_refused(
        invoke("predict", toy.out, **{kind: getattr(imputed, kind)("moved")}, out=toy.folder / "no"), "1:1001"
    )


@both_kinds
def test_the_log_and_run_json_say_what_was_read(imputed, kind):
    file = getattr(imputed, kind)()
    log = imputed.cli(**{kind: file}, covar_name="age").stderr
    assert ("the second allele is counted" if kind == "bgen" else "ALT is counted") in log
    assert ("taken from DS in 60 variants" in log) == (kind == "vcf")
    summary = json.loads((imputed.toy.out / "run.json").read_text())
    assert [entry["path"] for entry in summary["inputs"]][:2] == [str(file), str(imputed.sample)]
    assert summary["covariates"] == ["age"]
    assert "finished already" in imputed.cli(**{kind: file}, covar_name="age", resume=True).stderr
    imputed.dosages[0, 0], imputed.probabilities[0, 0] = 0.5, (0.5, 0.5, 0)
    assert_refused(imputed.cli(**{kind: getattr(imputed, kind)()}, covar_name="age", resume=True), "the genotypes")


def test_samples(imputed):
    toy, file = imputed.toy, imputed.bgen()
    pheno, expected = toy.table("pheno", y=toy.status), imputed.run(bgen=file)
    bare = toy.write("bare.sample", "\n".join(["ID", "0", *toy.iids]))
    for sample in (None, bare):
        assert_same_path(imputed.run(bgen=file, sample=sample, pheno=pheno), expected)
        assert_refused(imputed.cli(bgen=file, sample=sample), "no phenotype", "--pheno")
    assert_same_path(imputed.run(bgen=file, sample=f"{toy.bed}.fam"), expected)
    renamed = toy.write("renamed.sample", imputed.sample.read_text().replace(" i", " x"))
    assert "203 of the IDs" in imputed.run(bgen=file, sample=renamed).summary["warnings"][0]

    lines = imputed.sample.read_text().splitlines(keepends=True)
    faults = {
        "lists 202 samples": lines[:-1],
        "sample 1 is 'i1'": [*lines[:2], lines[3], lines[2], *lines[4:]],
        "not an Oxford .sample": [lines[0], *lines[2:]],
        "line 4: has 2 fields": [*lines[:3], "f1 i1\n", *lines[4:]],
        "also on line 3": [*lines[:3], lines[2], *lines[4:]],
    }
    for clue, faulty in faults.items():
        assert_refused(imputed.cli(bgen=file, sample=toy.write("bad.sample", "".join(faulty))), "bad.sample", clue)
    assert_refused(imputed.cli(bgen=imputed.bgen("nameless", samples=[]), sample=None), "no sample IDs", "--sample")
    reordered = imputed.bgen("reordered", samples=toy.iids[::-1])
    assert_refused(imputed.cli(bgen=[file, reordered], sample=None), "reordered.bgen", "same order")


def test_flags_that_do_not_fit(imputed):
    toy, bgen, vcf = imputed.toy, imputed.bgen(), imputed.vcf()
    assert_refused(toy.cli(min_info=0.3), "--min-info", "--bgen")
    assert_refused(imputed.cli(bgen=bgen, vcf=vcf), "cannot be combined")
    assert_refused(imputed.cli(bgen=[bgen, bgen]), "twice")
    assert_refused(imputed.cli(bgen=vcf), "not a BGEN")
    assert_refused(imputed.cli(vcf=bgen), "not a VCF")
    assert_refused(imputed.cli(vcf=toy.folder / "absent.vcf"), "no such file")
    for files in ({"bgen": bgen}, {"vcf": vcf}):
        assert_refused(result := imputed.cli(**files, region="7:1-100"), "No variant is left", "--region")
        assert "have chromosome '1', '2'" in result.stderr
        assert_refused(imputed.cli(**files, extract=toy.write("ids", "snp1")), "none of its IDs", "'rs0'")
        assert_refused(result := imputed.cli(**files, pheno_name="absent"), "'absent'")
        assert "Decoding" not in result.stderr


def test_the_root_logger_is_left_as_it_was(imputed, monkeypatch):
    file = imputed.bgen()
    monkeypatch.setattr(logging.root, "handlers", [])
    imputed.run(bgen=file)
    assert not logging.root.handlers
