"""The checks of leads and picks, the saddlepoint that some rest on, and duplicate samples. All data are simulated."""

import numpy as np
import pytest
from scipy import stats

from replasso_gwas import load_results
from replasso_gwas.analysis.association.saddlepoint import ResidualTails
from tests.analysis.traits import cases, run
from tests.helpers import Toy, draw_genotypes
from tests.inputs.plink.files import write_pgen


@pytest.mark.parametrize("carriers", [6, 40])
def test_the_saddlepoint_is_the_tail_of_a_permutation(carriers):
    rng = np.random.default_rng(0)
    residual = rng.lognormal(size=3000)
    sums = np.sort(rng.choice(residual, (400_000, carriers)).sum(axis=1))
    genotype, order = np.zeros(len(residual)), np.argsort(-residual)
    # The carriers of the highest values whose sum is still short of one in a thousand.
    start = next(k for k in range(len(order)) if residual[order[k : k + carriers]].sum() < sums[-400])
    genotype[order[start : start + carriers]] = 1
    simulated = (sums >= genotype @ residual).mean()
    assert stats.norm.sf(np.corrcoef(genotype, residual)[0, 1] * np.sqrt(len(residual))) < simulated / 5
    for sign in (1, -1):
        assert stats.chi2.sf(ResidualTails(residual).chi2(sign * genotype), 1) / 2 == pytest.approx(simulated, rel=0.3)


@pytest.mark.parametrize("z", [1, 6, 25])
def test_the_saddlepoint_of_normal_residuals_is_the_score_test(z):
    rng = np.random.default_rng(z)
    genotype = rng.binomial(2, 0.3, 20_000)
    residual = rng.normal(size=len(genotype)) + z * genotype / genotype.std() / np.sqrt(len(genotype))
    expected = len(genotype) * np.corrcoef(genotype, residual)[0, 1] ** 2
    assert ResidualTails(residual).chi2(genotype) == pytest.approx(expected, rel=0.03)


@pytest.fixture
def study(tmp_path):
    toy = Toy(tmp_path, n=3000, missing=0.01)
    toy.y = cases(np.random.default_rng(0), np.nan_to_num(toy.counts[:, 12]), 0.4)
    return toy


def lose_calls(toy):
    toy.counts[:450, 12] = np.nan


def lose_calls_in_cases(toy):
    toy.counts[np.flatnonzero(toy.y)[:90], 12] = np.nan


def miscall_heterozygotes(toy):
    toy.counts[np.flatnonzero(toy.counts[:, 12] == 1)[::3], 12] = 2


@pytest.mark.parametrize(
    ("fault", "doubt"),
    [
        (lambda toy: None, None),
        (lose_calls, "low_call_rate"),
        (lose_calls_in_cases, "differential_missingness"),
        (miscall_heterozygotes, "hardy_weinberg"),
    ],
)
def test_a_fault_gives_the_lead_and_the_pick_its_doubt_and_one_warning(study, fault, doubt):
    fault(study)
    results = run(study, study.y, geno=0.2, n_snps=1, out=study.out, no_plots=True)
    is_missing = np.isnan(study.counts[:, 12])
    fisher = stats.fisher_exact(stats.contingency.crosstab(is_missing, study.y).count).pvalue
    for table in (results.selected, results.signals, load_results(study.out).signals):
        row = table.set_index("index").loc[12]
        assert (row["doubt"] if isinstance(row["doubt"], str) else None) == doubt
        assert row["call_rate"] == pytest.approx(1 - is_missing.mean())
        assert row["neg_log10_p_missing"] == pytest.approx(-np.log10(fisher), rel=0.1, abs=0.15)
    assert ["'rs12'" in warning for warning in results.summary["warnings"]] == [True] * bool(doubt)
    assert ("In doubt: " in (study.out / "report.html").read_text()) == bool(doubt)


def test_inbred_lines_are_not_doubted_for_lacking_heterozygotes(study):
    study.counts[study.counts == 1] = 2
    results = run(study, study.y)
    assert results.signals["neg_log10_p_hwe"][0] > 100
    assert results.summary["warnings"] == []


def test_dosages_that_hardly_vary_have_low_info(study):
    dosages = np.nan_to_num(study.counts, nan=1)
    dosages[:, 12] = (dosages[:, 12] + dosages[:, 12].mean()) / 2
    lead = study.run(
        pheno=study.table("y.txt", y=study.y), **write_pgen(study, dosages, dosage_present=True)
    ).signals.iloc[0]
    assert (lead["index"], lead["doubt"], lead["info"]) == (12, "low_info", pytest.approx(0.25, abs=0.02))


def test_a_handful_of_carriers(study):
    y = np.random.default_rng(0).normal(size=study.n)
    study.counts[:, 7] = np.isin(np.arange(study.n), np.argsort(-y)[:5])
    lead = run(study, y, maf=0, n_snps=1).signals.iloc[0]
    assert (lead["index"], lead["doubt"], lead["n_supporting"]) == (7, "few_people", 4)


@pytest.mark.parametrize("kind", ["pgen", "vcf"])
def test_a_failed_filter_is_named_and_var_filter_drops_it(study, kind):
    calls, filters = np.nan_to_num(study.counts, nan=0), ["PASS", "."] * 6 + ["LowQual;q10"] + ["PASS"] * 47
    header = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO"]
    rows = [[v.chrom, v.pos, v.id, "G", "A", ".", filters[v.Index], "."] for v in study.bim.itertuples()]
    if kind == "pgen":
        options = write_pgen(study, calls)
        study.write("two.pvar", [header, *rows])
    else:
        start = [["##fileformat=VCFv4.2"], ['##FORMAT=<ID=GT,Number=1,Type=String,Description="">']]
        genotypes = np.array(["0/0", "0/1", "1/1"])[calls.T.astype(int)]
        records = [[*row, "GT", *some] for row, some in zip(rows, genotypes, strict=True)]
        options = {"bed": None, "vcf": study.write("s.vcf", [*start, [*header, "FORMAT", *study.iids], *records])}
    options["pheno"] = study.write("y.txt", [("IID", "y"), *zip(study.iids, study.y, strict=True)])
    results = study.run(**options)
    assert results.signals[["index", "failed_filter", "doubt"]].iloc[0].tolist() == [12, "LowQual;q10", "failed_filter"]
    assert any("'LowQual;q10'" in text and "--var-filter" in text for text in results.summary["warnings"])
    excluded = study.run(var_filter=True, **options).excluded
    assert excluded[["id", "reason"]].to_numpy().tolist() == [["rs12", "failed FILTER (--var-filter)"]]


@pytest.fixture
def genome(tmp_path):
    toy = Toy(tmp_path, n=600, p=400)
    toy.defaults = {"no_signals": True}
    return toy


def test_a_sample_typed_twice_is_named_in_the_log(genome):
    assert not any("Identical" in text for text in genome.run().summary["warnings"])
    rng = np.random.default_rng(0)
    genome.counts[500] = np.where(rng.random(genome.p) < 0.02, np.nan, genome.counts[3])
    result = genome.cli(bed=genome.write_fileset("twice"))
    assert ("Identical genotypes: 2 samples" in result.stderr, "'f3 i3' and 'f500 i500'" in result.stderr) == (
        True,
        True,
    )
    assert "i500" not in (genome.out / "report.html").read_text()


def test_people_who_share_their_few_haplotypes_are_not_duplicates(genome):
    rng = np.random.default_rng(0)
    blocks = [draw_genotypes(rng, 12, 100, missing=0)[rng.integers(12, size=genome.n)] for _ in range(4)]
    genome.counts = np.hstack(blocks)
    assert len(np.unique(genome.counts, axis=0)) < genome.n
    assert not any("Identical" in text for text in genome.run(bed=genome.write_fileset("few")).summary["warnings"])
