"""A site with several ALTs is one variant: in every format, in a run, a score and a panel."""

import json

import numpy as np
import pandas as pd
import pgenlib
import pytest
from bgen import BgenWriter

from replasso_gwas import load_results
from replasso_gwas.analysis import stages
from replasso_gwas.inputs.imputed import vcf_fields
from replasso_gwas.inputs.plink.filesets import read_cohort
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.study.matching.multiallelic import count_tested_alleles
from replasso_gwas.workflow.folders import writer
from replasso_gwas.workflow.trait import shared
from tests.helpers import assert_same_path, imputed, invoke
from tests.inputs.imputed.files import HEADER, write_vcf

pytestmark = pytest.mark.without_signals
every_kind = pytest.mark.parametrize("kind", ["vcf", "pgen", "bgen"])

# The toy's alleles are A and G. A few copies of G become the third.
ORDERS = [["G", "A", "T"], ["G", "T", "A"], ["A", "G", "*"], ["T", "G", "<NON_REF>", "A"], ["G", "A"]]


class Sites:
    """`haplotypes` (variants, samples, 2) has letters, with "" for missing."""

    def __init__(self, toy):
        self.toy, counts = toy, toy.counts.T[:, :, None]
        self.alleles = [ORDERS[j % 5] for j in range(toy.p)]
        self.haplotypes = np.where(np.isnan(counts), "", np.where(counts > [0, 1], "A", "G")).astype("U9")
        for own, listed in zip(self.haplotypes, self.alleles, strict=True):
            for third in {"T", "*"} & set(listed):
                own[np.flatnonzero(own[:, 1] == "G")[:4], 1] = third

    def copies(self, row, allele):
        return np.where(self.haplotypes[row, :, 0] == "", np.nan, (self.haplotypes[row] == allele).sum(axis=1))

    def write(self, kind):
        toy, path = self.toy, self.toy.folder / f"sites.{kind}"
        codes = np.full(self.haplotypes.shape, -9, np.int32)
        for row, listed in enumerate(self.alleles):
            for number, allele in enumerate(listed):
                codes[row][self.haplotypes[row] == allele] = number
        places = toy.bim[["chrom", "pos", "id"]].to_numpy().tolist()
        sites = [[*place, own[0], ",".join(own[1:])] for place, own in zip(places, self.alleles, strict=True)]
        getattr(self, f"_{kind}")(path, sites, codes)
        return {"bed": None, kind: path} | ({} if kind == "pgen" else {"sample": toy.folder / "study.fam"})

    def _vcf(self, path, sites, codes):
        calls = (" ".join(f"{a}/{b}" for a, b in own.tolist()).replace("-9", ".") for own in codes)
        records = (f"{' '.join(map(str, site))} . GT {own}" for site, own in zip(sites, calls, strict=True))
        write_vcf(path, self.toy.iids, records)

    def _pgen(self, path, sites, codes):
        self.toy.write("sites.pvar", [("#CHROM", "POS", "ID", "REF", "ALT"), *sites])
        self.toy.write("sites.fam", (self.toy.folder / "study.fam").read_text())
        with pgenlib.PgenWriter(bytes(path), self.toy.n, self.toy.p, False, allele_ct_limit=4) as writer:
            for own, listed in zip(codes, self.alleles, strict=True):
                writer.append_alleles(own.ravel(), False, len(listed))

    def _bgen(self, path, sites, codes):
        with BgenWriter(path, self.toy.n, self.toy.iids) as writer:
            for (chrom, pos, name, *_), own, listed in zip(sites, codes, self.alleles, strict=True):
                low, high = np.sort(own.clip(0)).T
                probabilities = np.eye(len(listed) * (len(listed) + 1) // 2)[high * (high + 1) // 2 + low]
                probabilities[own[:, 0] < 0] = np.nan
                writer.add_variant("", name, chrom, pos, listed, probabilities)


@pytest.fixture
def sites(toy):
    return Sites(toy)


@every_kind
def test_the_commonest_minor_allele_is_counted_against_the_rest(toy, sites, kind, caplog):
    results = toy.run(**sites.write(kind), condition="rs1")
    for row, listed in enumerate(sites.alleles):
        minor, major = sorted("GA", key=lambda x: (np.nansum(sites.copies(row, x)), -listed.index(x)))
        toy.bim.loc[row, ["a1", "a2"]] = (minor, major) if len(listed) > 2 else ("A", "G")
        toy.counts[:, row] = sites.copies(row, toy.bim["a1"][row])
    expected = toy.run(bed=toy.write_fileset("counted"), condition="rs1")
    assert_same_path(results, expected)
    columns = ["index", "effect_allele", "other_allele", "eaf", "beta", "n_called"]
    pd.testing.assert_frame_equal(results.variants[columns], expected.variants[columns], rtol=1e-9)
    assert "At 48 multiallelic sites" in caplog.text
    assert results.summary["warnings"] == expected.summary["warnings"]


@every_kind
def test_who_decides_the_allele_and_which_never_count(toy, sites, kind):
    draw = np.random.default_rng(0).choice
    sites.haplotypes[0] = draw(["G", "A", "T"], (toy.n, 2), p=[0.7, 0.2, 0.1])
    sites.haplotypes[0, :50] = "T"
    sites.haplotypes[2] = draw(["A", "G", "*"], (toy.n, 2), p=[0.6, 0.1, 0.3])
    sites.haplotypes[7] = draw(["A", "G", "*"], (toy.n, 2), p=[0.1, 0.3, 0.6])
    for remove, first in ((None, "TG"), (toy.write("remove", "\n".join(toy.iids[:50])), "AG")):
        variants = toy.run(**sites.write(kind), remove=remove).variants.iloc[[0, 2, 7]]
        assert (variants["effect_allele"] + variants["other_allele"]).tolist() == [first, "GA", "GA"]


def test_min_info_goes_by_the_commonest_alt(toy):
    calls = " ".join(np.random.default_rng(0).choice(["0/0", "0/2", "0/1"], toy.n, p=[0.6, 0.35, 0.05]))
    records = [f"1 {1000 + j} rs{j} G A,T DR2={r2} GT {calls}" for j, r2 in enumerate(["0.1,0.9", "0.9,0.1"])]
    header = [*HEADER[:1], *HEADER[2:], '##INFO=<ID=DR2,Number=A,Type=Float,Description="">']
    vcf = write_vcf(toy.folder / "a.vcf", toy.iids, records, header)
    results = toy.run(bed=None, vcf=vcf, sample=toy.folder / "study.fam", min_info=0.5)
    assert results.variants[["variant_id", "effect_allele"]].to_numpy().tolist() == [["rs0", "T"]]


@every_kind
def test_a_score_counts_the_models_own_allele(toy, sites, kind):
    files, out = sites.write(kind), toy.folder / "scores"
    # The model is from split rows, and takes both ALTs of one site.
    toy.bim.loc[1, ["pos", "a1"]] = 1000, "T"
    toy.counts[:, 1] = sites.copies(0, "T")
    pheno = toy.table("y", y=toy.level + 3 * np.nan_to_num(toy.counts[:, 0] + 2 * toy.counts[:, 1]))
    model = toy.run(bed=toy.write_fileset("split"), pheno=pheno, maf=0, n_snps=20, out=toy.out, no_plots=True).selected
    assert {0, 1} <= set(model["index"])
    result = invoke("predict", toy.out, **files, out=out)
    assert "Warning" not in result.stderr
    expected = imputed(toy.counts)[:, model["index"]] @ model["beta"]
    np.testing.assert_allclose(pd.read_table(out / "scores.tsv")["score"], expected, atol=1e-9)


def test_alleles_that_a_deletion_has_lengthened_match_their_short_forms(toy, sites):
    model = toy.run(out=toy.out, no_plots=True).selected
    expected = imputed(toy.counts)[:, model["index"]] @ model["beta"]
    sites.alleles = [["GCC", "G", "ACC"]] * toy.p
    sites.haplotypes = np.select([sites.haplotypes == "", sites.haplotypes == "A"], ["", "ACC"], "GCC")
    files = sites.write("vcf")
    invoke("predict", toy.out, **files, out=toy.folder / "one")
    np.testing.assert_allclose(pd.read_table(toy.folder / "one/scores.tsv")["score"], expected, atol=1e-9)
    toy.run(**files, out=toy.out, force=True, no_plots=True)
    for name, cohort in (("long", files), ("short", {"bed": toy.bed})):
        assert "Warning" not in invoke("predict", toy.out, **cohort, out=toy.folder / name).stderr
    scores = [pd.read_table(toy.folder / name / "scores.tsv")["score"] for name in ("long", "short")]
    np.testing.assert_allclose(*scores, atol=1e-9)


def begin_as_release_0_2(toy, monkeypatch, **options):
    """Leaves a checkpoint with all the work in it."""
    with monkeypatch.context() as patch:
        patch.setattr(shared, "is_biallelic_only", lambda output: True)
        patch.setattr(writer, "write_report", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            toy.cli(threads=1, **options)
    (manifest,) = toy.out.rglob("checkpoint.json")
    assert "the multiallelic sites" not in json.loads(manifest.read_text())["fingerprint"]


@pytest.mark.parametrize("kind", ["vcf", "pgen"])
def test_a_run_that_was_begun_without_them_is_finished_without(toy, sites, kind, monkeypatch):
    files = sites.write(kind)
    expected = toy.run(extract=toy.write("plain", " ".join(toy.bim["id"][4::5])))
    begin_as_release_0_2(toy, monkeypatch, **files)
    monkeypatch.delattr(stages, "follow_path")
    assert "leaves out multiallelic sites" in toy.cli(**files, resume=True).stderr
    assert_same_path(load_results(toy.out), expected)
    assert "finished already" in toy.cli(**files, resume=True).stderr


def test_several_phenotypes_are_finished_as_they_were_begun(toy, sites, monkeypatch):
    options = sites.write("pgen") | {"pheno": toy.table("y", a=toy.level, b=toy.status), "pheno_name": "a,b"}
    begin_as_release_0_2(toy, monkeypatch, **options)
    assert toy.cli(**options, resume=True).exit_code == 0
    assert [load_results(toy.out / name).summary["n_variants"] for name in "ab"] == [12, 60], "b was not begun"


def test_work_on_misread_dosages_is_done_again(toy, sites, monkeypatch):
    files = sites.write("vcf")
    expected = toy.run(extract=toy.write("plain", " ".join(toy.bim["id"][4::5])))
    with monkeypatch.context() as patch:
        patch.setattr(vcf_fields, "_has_no_reads", lambda record: np.arange(toy.n) < 9)
        begin_as_release_0_2(toy, monkeypatch, **files)
    assert "its work is done again" in toy.cli(**files, resume=True).stderr
    assert_same_path(load_results(toy.out), expected)


def test_sites_in_a_later_fileset_and_among_dosages(toy, sites):
    expected = toy.run(**sites.write("pgen"))
    before = toy.write_fileset("before", variants=slice(2))
    with pgenlib.PgenWriter(bytes(before) + b".pgen", toy.n, 2, False, dosage_present=True) as writer:
        writer.append_dosages_batch(np.full((2, toy.n), 0.5))
    results = toy.run(bed=None, pgen=[before, toy.folder / "sites"])
    columns = ["effect_allele", "other_allele", "eaf", "beta"]
    pd.testing.assert_frame_equal(results.variants[columns], expected.variants[columns], rtol=1e-9)


@pytest.mark.parametrize(
    ("listed", "rows", "expected"),
    [
        ("G A,T", ["T G 2"], "T G"),
        ("G A,T", ["G T 2"], "T G"),
        ("G A,T", ["A G 2", "t g -5", "C G 9"], "T G"),
        ("G A,T", ["C A 2"], "T G"),
        ("G A,T", ["A T 2"], "A T"),
        ("G A,T", ["T - 2"], "T G"),
        ("G A,T", ["G A,T 2"], "G A,T"),
        ("G A,C", ["A C 2"], "A C"),
        ("T C,A", ["G T 2"], "C,A T"),
        ("G A,*", ["* G 2"], "A,* G"),
        ("GC G,TC", ["T G 2"], "T G"),
        ("GC G,GCC", ["G GC 2"], "G,GCC GC"),
    ],
)
def test_which_allele_a_statistic_asks_for(toy, sites, listed, rows, expected):
    sites.alleles[0] = listed.replace(",", " ").split()
    sites.haplotypes[0] = np.random.default_rng(0).choice(sites.alleles[0], (toy.n, 2))
    panel = read_cohort([], [sites.write("pgen")["pgen"]], Dialect())
    cells = [["rs0", "chr1", 1000, *row.split()] for row in rows]
    table = pd.DataFrame(cells, columns=["variant_id", "chrom", "pos", "effect_allele", "other_allele", "z"])
    table = table.assign(
        other_allele=table["other_allele"].mask(table["other_allele"] == "-"), z=table["z"].astype(float)
    )
    table = table.astype(dict.fromkeys(["chrom", "effect_allele", "other_allele"], "category"))
    for statistics in (table.assign(variant_id="."), table.assign(pos=-1)):
        chosen = count_tested_alleles(panel, statistics)
        effect, other = chosen.variants[["effect_allele", "other_allele"]].iloc[0]
        assert f"{effect} {other}" == expected
        if "," not in effect:
            calls = chosen.sources[0].load(np.arange(1), everyone := np.arange(toy.n), None).calls([0], everyone)
            np.testing.assert_array_equal(calls[0], sites.copies(0, effect + "C" * ("TC" in listed)))


@every_kind
def test_a_panel_gives_what_its_split_form_does(toy, sites, kind):
    names = {"variant_id": "rsid", "chrom": "chromosome", "pos": "base_pair_location", "se": "standard_error"}
    table = toy.run().variants[[*names, "effect_allele", "other_allele", "beta"]].rename(columns=names)
    table.to_csv(path := toy.folder / "statistics.tsv", sep="\t", index=False)
    # Where A is REF, it is the ALT that a split row counts.
    toy.bim.loc[2::5, ["a1", "a2"]] = "G", "A"
    toy.counts[:, 2::5] = np.transpose([sites.copies(row, "G") for row in range(2, toy.p, 5)])
    options = {"sumstats": path, "n": toy.n, "ld": "in-sample", "chr": "1"}
    results, expected = toy.run(**sites.write(kind), **options), toy.run(bed=toy.write_fileset("split"), **options)
    assert len(results.variants) == 30
    assert_same_path(results, expected, rtol=1e-5)
    columns = ["effect_allele", "other_allele", "beta"]
    pd.testing.assert_frame_equal(results.variants[columns], expected.variants[columns])
