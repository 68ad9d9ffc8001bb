"""The doubts that come of the leads themselves: an untyped variant, a background, and effects that cannot be."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replasso_gwas
from replasso_gwas.analysis.finemapping import conditional
from replasso_gwas.analysis.finemapping.untyped import closest_count
from tests.analysis.traits import cases, run
from tests.helpers import Toy, standardised


@pytest.fixture
def tagged(tmp_path):
    """rs5 and rs15 each mark most of an untyped allele's haplotypes, and many others too."""
    toy, rng = Toy(tmp_path, n=6000, p=40, missing=0), np.random.default_rng(1)
    allele = rng.random((2, toy.n)) < 0.2
    for tag in (5, 15):
        toy.counts[:, tag] = (rng.random(allele.shape) < np.where(allele, 0.95, 0.15)).sum(axis=0)
    toy.untyped = allele.sum(axis=0)
    return toy


def pedigree(toy):
    toy.write("k.grm.id", list(zip(toy.fids, toy.iids, strict=True)))
    return toy.write("k.grm.sp", [(i, j, 1 if i == j else 0.1) for i in range(toy.n) for j in range(i - i % 2, i + 1)])


@pytest.mark.parametrize(("is_binary", "is_mixed"), list(itertools.product([False, True], repeat=2)))
def test_tags_of_one_untyped_variant_are_named_and_causal_variants_are_not(tagged, is_binary, is_mixed):
    rng, options = np.random.default_rng(0), {"kinship": pedigree(tagged)} if is_mixed else {}
    for effects, doubt in ((tagged.untyped, "untyped_variant"), (tagged.counts[:, [5, 15]] @ [0.6, 0.4], "")):
        y = cases(rng, 2 * effects, 0.4) if is_binary else effects + rng.normal(size=tagged.n)
        results = run(tagged, y, n_snps=1, **options)
        assert sorted(results.signals["index"]) == [5, 15]
        assert set(results.signals["doubt"].fillna("")) == set(results.loci["doubt"].fillna("")) == {doubt}
        assert not any("untyped" in warning for warning in results.summary["warnings"])


@pytest.mark.parametrize("bend", [lambda f, x: f + 0.8 * (x == 1), lambda f, x: f + f**2 / 3])
def test_dominance_and_the_scale_are_not_taken_for_an_untyped_variant(tagged, bend):
    y = bend(tagged.counts[:, [5, 15]] @ [0.6, 0.4], tagged.counts[:, 5])
    results = run(tagged, y + np.random.default_rng(0).normal(size=tagged.n), n_snps=1)
    assert sorted(results.signals["index"]) == [5, 15]
    assert results.signals["doubt"].isna().all()


def test_a_note_is_explained_beside_the_signals(tagged):
    y = tagged.untyped + np.random.default_rng(0).normal(size=tagged.n)
    result = tagged.cli(bed=tagged.write_fileset("edited"), pheno=tagged.table("y.txt", y=y), n_snps=1)
    for text in (result.stdout, (tagged.out / "report.html").read_text()):
        assert "one variant that was not typed may explain" in text
    assert "Warning" not in result.stderr


@settings(max_examples=25)
@given(st.lists(st.integers(-9, 9), min_size=3, max_size=30).filter(lambda values: len(set(values)) > 1))
def test_the_count_is_the_best_of_all_cuts(values):
    f = np.array(values, float)
    counts = [1.0 * (f > low) + (f > high) for low, high in itertools.combinations(np.unique(f), 2)]
    best = max(np.corrcoef(f, count)[0, 1] for count in counts)
    assert np.corrcoef(f, closest_count(f))[0, 1] == pytest.approx(best)


def test_signals_of_a_background_that_was_missed_are_named_but_not_the_true_one(tmp_path, monkeypatch):
    toy, rng = Toy(tmp_path, n=3000, p=300), np.random.default_rng(0)
    X = standardised(toy.counts)
    y = X[:, 100] / 2 + X[:, :150] @ rng.normal(size=150) / 25 + rng.normal(size=toy.n)
    monkeypatch.setattr(conditional, "may_be_polygenic", lambda *_: False)
    results = run(toy, y, n_snps=1)
    doubts = results.signals.set_index("index")["doubt"].fillna("")
    assert len(doubts) > 2
    assert "polygenic_background" not in doubts.pop(100)
    assert doubts.str.contains("polygenic_background").all()
    assert not any("polygenic_background" in warning for warning in results.summary["warnings"])


def test_effects_that_no_trait_could_have_are_doubted(tmp_path):
    """Two near copies differ in a few people, whose trait is far out."""
    toy, rng = Toy(tmp_path, n=3000, p=40, missing=0), np.random.default_rng(0)
    toy.counts[:, 11] = toy.counts[:, 10]
    toy.counts[:40, 11] = 2 - toy.counts[:40, 10]
    y = 0.5 * toy.counts[:, 10] + 5 * (toy.counts[:, 10] - toy.counts[:, 11]) + rng.normal(size=toy.n)
    results = run(toy, y, n_snps=1)
    assert sorted(results.signals["index"]) == [10, 11]
    assert results.signals["doubt"].str.contains("impossible_effects").all()
    assert any("more than all of the trait's variance" in warning for warning in results.summary["warnings"])


@pytest.mark.parametrize(("n", "is_doubted"), [(150, True), (2000, False)])
def test_statistics_that_explain_more_than_everything_are_doubted(tmp_path, n, is_doubted):
    toy = Toy(tmp_path, n=2000, p=40, missing=0)
    X, effects = standardised(toy.counts), np.bincount([3, 10, 17], [12, 12, 12], toy.p)
    z = X.T @ X @ effects / toy.n
    table = toy.bim.rename(columns={"id": "SNP", "chrom": "CHR", "pos": "BP"}).drop(columns="cm").assign(Z=z, N=n)
    pd.DataFrame(table).to_csv(tmp_path / "z.tsv", sep="\t", index=False)
    results = replasso_gwas.run(sumstats=tmp_path / "z.tsv", bed=toy.bed, genes=toy.genes, ld="in-sample", n_snps=1)
    assert len(results.signals) > 1
    assert results.signals["doubt"].str.contains("impossible_effects", na=False).all() == is_doubted
