import numpy as np
import pandas as pd
import pytest

import replasso_gwas
from replasso_gwas.errors import InputError
from replasso_gwas.inputs.plink.sample_files import read_samples
from replasso_gwas.inputs.plink.variant_files import read_variants
from replasso_gwas.inputs.text.lines import Dialect
from tests.helpers import assert_refused, assert_same_path, invoke, standardised
from tests.inputs.forms import RESAVED
from tests.inputs.plink.files import edit, write_pgen


@pytest.mark.parametrize(
    ("suffix", "change"),
    [
        (".bim", lambda cells: ["  ".join(cells)]),
        (".bim", lambda cells: cells[:2] + cells[3:]),
        (".bim", lambda cells: [cells[0], ".", *cells[2:]]),
        (".bim", lambda cells: [*cells[:3], f"{int(cells[3]):.1e}", *cells[4:]]),
        (".bim", lambda cells: [*cells[:4], "ACGT" * 5000, cells[5]]),
        (".bim", lambda cells: [cells[0], f'"{cells[1]}"', *cells[2:]]),
        (".fam", lambda cells: [*cells[:4], "MF"[len(cells[0]) % 2], cells[5], "extra", "columns"]),
        (".fam", lambda cells: [*cells[:4], "NA", cells[5]]),
    ],
)
def test_ordinary_oddities_change_nothing(toy, plain_run, suffix, change):
    edit(toy.bed.with_suffix(suffix), change)
    assert_same_path(toy.run(), plain_run)


@pytest.mark.parametrize("form", RESAVED)
def test_resaved_companions(toy, plain_run, form):
    for name in ("study.bim", "study.fam"):
        toy.write(name, RESAVED[form]((toy.folder / name).read_text()))
    assert_same_path(toy.run(), plain_run)


def test_a_five_column_fam_needs_a_phenotype_file(toy):
    expected = toy.run()
    edit(toy.folder / "study.fam", lambda cells: cells[:5])
    assert_refused(toy.cli(), "study.fam", "--pheno")
    assert_same_path(toy.run(pheno=toy.table("status.txt", status=toy.status)), expected)


def test_other_layouts_of_the_same_genotypes(toy):
    expected = toy.run()
    odd = toy.write_fileset("my study.v1.2", major="individual")
    assert_same_path(toy.run(bed=odd), expected)
    assert_same_path(toy.run(bed=f"{odd}.bed"), expected)
    parts = [toy.write_fileset("one", variants=slice(30)), toy.write_fileset("two", variants=slice(30, None))]
    assert_same_path(toy.run(bed=parts), expected)
    shuffled = toy.run(bed=toy.write_fileset("unsorted", variants=np.random.default_rng(0).permutation(toy.p)))
    assert shuffled.selected[["variant_id", "gene"]].equals(expected.selected[["variant_id", "gene"]])
    assert set(shuffled.proxies["variant_id"]) == set(expected.proxies["variant_id"])


def test_negative_positions_are_skipped_but_keep_their_row(toy):
    toy.bim.loc[2, "pos"] = -3000
    results = toy.run(bed=toy.write_fileset("skip"))
    assert results.excluded[["id", "reason"]].to_numpy().tolist() == [["rs2", "negative position"]]
    assert results.variants["index"].tolist()[:3] == [0, 1, 3]
    np.testing.assert_allclose(results.variants["eaf"], np.delete(np.nanmean(toy.counts, axis=0) / 2, 2))


def test_refusals(toy):
    size = (toy.folder / "study.bed").stat().st_size
    reordered = toy.write_fileset("reordered", samples=slice(None, None, -1))
    assert_refused(toy.cli(bed=[toy.bed, reordered]), "reordered.fam", "same order")
    assert_refused(toy.cli(bed=[toy.bed, toy.bed]), "twice")
    assert_refused(toy.cli(bed=toy.folder / "absent"), "absent.bed", "no such file")
    assert_refused(toy.cli(bed=toy.folder / "a.bgen"), "Give it with --bgen")
    assert_refused(toy.cli(bed=toy.folder / "a.vcf.gz"), "Give it with --vcf")
    assert_refused(toy.cli(bed=toy.folder / "a.ped"), "plink2", "--make-pgen")
    toy.write("study.bed", (toy.folder / "study.bed").read_bytes()[:-7])
    assert_refused(toy.cli(), size, size - 7, "truncated")
    edit(toy.folder / "study.bim", lambda cells: [*cells[:3], "1.5" if cells[1] == "rs4" else cells[3], *cells[4:]])
    assert_refused(toy.cli(), "study.bim, line 5", "'1.5'")
    edit(toy.folder / "study.fam", lambda cells: ["a", "b", *cells[2:]])
    assert_refused(toy.cli(), "study.fam, line 2", "line 1")


def test_a_pgen_gives_the_path_of_its_bed(toy):
    covar = toy.table("age.txt", age=["NA", *toy.age[1:]])
    assert_same_path(toy.run(covar=covar, **write_pgen(toy, toy.counts)), toy.run(covar=covar))
    assert_refused(toy.cli(bed=toy.folder / "two.pgen"), "--pgen")


def test_dosages_equal_the_dense_solver(toy):
    blurred = (toy.counts + np.random.default_rng(0).normal(0, 0.3, toy.counts.shape)).clip(0, 2)
    dosages = np.round(blurred * 16384) / 16384
    results = toy.run(**write_pgen(toy, dosages, dosage_present=True))
    groups = [j // 10 if j % 10 < 8 else None for j in range(toy.p)]
    dense = replasso_gwas.replasso_path(standardised(dosages), toy.status, groups, family="logistic", max_active=8)
    assert results.path["index"].fillna(-1).tolist() == dense.variables.tolist()
    np.testing.assert_allclose(results.path["lambda"], dense.lambdas, rtol=1e-8)


@pytest.mark.parametrize("row", ["96 124 330\trs1", "8 000\trs1", "8 000\t."])
def test_a_space_inside_a_pvars_position_is_refused(toy, row):
    path = toy.write("a.pvar", f"#CHROM\tPOS\tID\tREF\tALT\n1\t5\t100\tG\tA\n1\t{row}\tG\tA\n")
    with pytest.raises(InputError, match="line 3: has a space inside its position"):
        read_variants(path, Dialect())


def test_further_fields_of_a_bim_are_ignored_unless_they_shift_the_others(toy):
    expected = toy.run()
    edit(toy.folder / "study.bim", lambda cells: cells + ["extra"] * (int(cells[3]) // 1000 % 3))
    assert_same_path(toy.run(), expected)
    edit(toy.folder / "study.bim", lambda cells: [cells[0], cells[1].replace("rs7", "rs 7"), *cells[2:]])
    assert_refused(toy.cli(), "study.bim, line 8", "'8000'", "space")


def test_samples_of_one_person_differ_in_sid(toy):
    options, iids, sids = write_pgen(toy, toy.counts), ["i0", *toy.iids[:-1]], ["b"] + ["a"] * (toy.n - 1)
    toy.write("two.psam", [("#IID", "SID", "PHENO1"), *zip(iids, sids, toy.status + 1, strict=True)])
    results = toy.run(**options, out=toy.out, no_plots=True)
    assert_same_path(results, toy.run())
    assert "1 sample" in results.summary["warnings"][0]
    assert invoke("predict", toy.out, **options, out=toy.folder / "scores").exit_code == 0
    assert pd.read_csv(toy.folder / "scores/scores.tsv", sep="\t")["SID"].tolist() == sids
    samples = read_samples(toy.folder / "two.psam", Dialect())
    assert [samples.rows_like(*samples.by_iid["i0"], sid) for sid in (None, "a", "c")] == [[0, 1], [1], []]
    edit(toy.folder / "two.psam", lambda cells: [cells[0], cells[1].replace("b", "a"), cells[2]])
    assert_refused(toy.cli(**options, force=True), "two.psam, line 3", "line 2")


def test_sex_and_parents_as_pandas_writes_them(toy):
    rows = [("f", i, 0.0, i // 4 * 1.0, sex) for i, sex in enumerate([1.0, "m", "male", 2.0, "NA"])]
    samples = read_samples(toy.write("floats.fam", rows), Dialect())
    assert (samples.is_male, samples.is_founder) == ([True] * 3 + [False] * 2, [True] * 4 + [False])


def test_a_row_covers_every_sample_of_a_person_unless_it_has_an_sid(toy):
    options, iids, sids = write_pgen(toy, toy.counts), ["i0", *toy.iids[:-1]], ["b"] + ["a"] * (toy.n - 1)
    toy.write("two.psam", [("#IID", "SID", "PHENO1"), *zip(iids, sids, toy.status + 1, strict=True)])
    for text, removed in (("i0\n", ["0 i0 b", "0 i0 a"]), ("#IID SID\ni0 a\n", ["0 i0 a"])):
        assert toy.run(**options, remove=toy.write("remove.txt", text)).excluded["id"].tolist() == removed
    assert toy.run(
        **options, pheno=toy.write("y.txt", [("IID", "y"), *zip(toy.iids, toy.level, strict=True)])
    ).excluded.empty
