"""Runs on summary statistics, against runs on the people and against the simulated truth."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import replasso_gwas
from replasso_gwas.outputs.findings import source_of_statistics
from replasso_gwas.outputs.places import Place
from replasso_gwas.outputs.plots.regions import regions_figure, stretch_figure
from tests.analysis.sumstats.gwas import PANEL, Gwas, M, N, reasons, sets_hold_the_causal_variants, turned
from tests.helpers import EXAMPLE, assert_refused, invoke

COMPLEMENT = str.maketrans("ACGT", "TGCA")


@pytest.fixture(scope="module")
def gwas(tmp_path_factory):
    return Gwas(tmp_path_factory.mktemp("gwas"))


@pytest.fixture(scope="module")
def plain(gwas):
    return gwas.run()


def test_without_genes_the_path_is_the_lassos(gwas):
    bare, lasso = gwas.run(genes=None, n_snps=6), gwas.run(theta=0, n_snps=6)
    np.testing.assert_allclose(bare.path["lambda"], lasso.path["lambda"])
    assert bare.selected["gene"].isna().all()
    assert sets_hold_the_causal_variants(bare)
    assert ["plain lasso" in source_of_statistics(each) for each in (bare, lasso)] == [True, False]
    assert_refused(invoke("run", **gwas.options(genes=None, theta_step=1, dry_run=True)), "--theta-step", "--genes")


def test_own_ld_gives_the_run_on_the_people(gwas):
    pd.DataFrame({"IID": [f"p{i}" for i in range(N)], "y": gwas.y}).to_csv(gwas.folder / "y.csv", index=False)
    people = replasso_gwas.run(bed=gwas.own, genes=gwas.genes, pheno=gwas.folder / "y.csv", n_snps=12)
    ours = gwas.run(bed=gwas.own, ld="in-sample", n_snps=12, statistic="t")
    pd.testing.assert_frame_equal(ours.path[["event", "index"]], people.path[["event", "index"]])
    np.testing.assert_allclose(ours.path["lambda"] * gwas.y.std(), people.path["lambda"], rtol=1e-7)
    np.testing.assert_allclose(ours.path["deviance"] * gwas.y.var(), people.path["deviance"], rtol=1e-7)
    for table, columns in (
        ("selected", ["beta", "refit_beta", "refit_se"]),
        ("signals", ["index", "beta", "se", "set_size"]),
    ):
        np.testing.assert_allclose(getattr(ours, table)[columns], getattr(people, table)[columns], rtol=1e-5)


def test_a_score_and_a_t_of_one_study_give_one_path(gwas):
    t = gwas.table["BETA"] / gwas.table["SE"]
    score = t * np.sqrt(N / (t**2 + N - 2))
    scores = gwas.table.assign(SE=gwas.table["BETA"] / score, P=2 * stats.norm.sf(score.abs()))
    one, other = (
        gwas.run(table, no_signals=True) for table in (scores, gwas.table.rename(columns={"A1": "effect_allele"}))
    )
    assert [results.summary["sumstats"]["statistic"] for results in (one, other)] == ["score", "t"]
    np.testing.assert_allclose(one.path["lambda"], other.path["lambda"], rtol=1e-7)


def test_a_small_panel_gives_the_true_signals_and_a_whole_folder(gwas, plain, tmp_path):
    assert sets_hold_the_causal_variants(plain)
    assert plain.signals["doubt"].isna().all()
    result = invoke("run", **gwas.options(out=tmp_path, compare_lasso=True, threads=2))
    assert "with LD from a panel of 500" in result.stdout
    assert "shrunk towards the identity by 0.01 " in (tmp_path / "report.html").read_text()
    assert {"manhattan.png", "regions.png", "comparison.png", "score.txt"} <= {file.name for file in tmp_path.iterdir()}
    for table in ("signals", "loci"):
        pd.testing.assert_frame_equal(getattr(replasso_gwas.load_results(tmp_path), table), getattr(plain, table))
    assert invoke("predict", tmp_path, bed=gwas.own, out=tmp_path / "scores").exit_code == 0
    assert "finished already" in invoke("run", config=tmp_path / "run.json", resume=True).stderr
    assert_refused(
        invoke("run", **gwas.options(gwas.table[1:], out=tmp_path, compare_lasso=True, resume=True)), "statistics"
    )


@pytest.mark.parametrize("change", ["swapped", "flipped", "shuffled", "other build", "no positions", "no IDs", "no A2"])
def test_however_variants_are_named_the_result_is_the_same(gwas, plain, change):
    table, odd, options = turned(gwas.table, gwas.table.index % 3 == 0), gwas.table.index % 2 == 1, {}
    if change == "flipped":
        table.loc[odd, ["A1", "A2"]] = table.loc[odd, ["A1", "A2"]].map(
            lambda allele: allele.translate(COMPLEMENT).lower()
        )
    table = {
        "shuffled": table.sample(frac=1, random_state=0),
        "other build": table.assign(POS=table["POS"] + 77_000),
        "no positions": table.assign(POS=np.nan),
        "no IDs": table.assign(SNP=".", CHR="chr1"),
        "no A2": table.assign(A2=np.nan),
    }.get(change, table)
    results = gwas.run(table, **options)
    pd.testing.assert_frame_equal(results.selected, plain.selected, atol=1e-6)
    assert any("Build mismatch" in warning for warning in results.summary["warnings"]) == (change == "other build")


def test_an_ambiguous_strand_is_settled_by_frequency_or_dropped(gwas, plain):
    bed, table = gwas.fileset("ambiguous", gwas.panel, "T"), gwas.table.assign(A2="T")
    table.loc[::2, ["A1", "A2"]] = "T", "A"
    results = gwas.run(table, bed=bed)
    is_clear = (np.abs(gwas.table["AF1"] - 0.5) > 0.08) & (np.abs(gwas.panel.mean(axis=0) / 2 - 0.5) > 0.08)
    np.testing.assert_allclose(results.variants["beta"], gwas.table["BETA"][is_clear])
    assert set(reasons(results).values()) == {"A/T or C/G of unknown strand"}


@pytest.mark.parametrize("strand", ["same", "other"])
def test_on_one_strand_the_ambiguous_variants_are_kept_without_frequencies(gwas, strand):
    other = np.where(np.arange(M) % 3, "G", "T")
    table = turned(gwas.table.assign(A2=other), gwas.table.index % 2 == 0).assign(AF1=np.nan)
    if strand == "other":
        table[["A1", "A2"]] = table[["A1", "A2"]].map(lambda allele: allele.translate(COMPLEMENT))
    results = gwas.run(table, bed=gwas.fileset("ambiguous", gwas.panel, other), no_signals=True)
    np.testing.assert_allclose(results.variants["beta"], gwas.table["BETA"])


def test_every_row_that_is_left_out_has_its_reason(gwas):
    table = gwas.table.copy()
    table.loc[1, "AF1"] = (table["AF1"][1] + 0.5) % 1
    table.loc[2, "N"], table.loc[3, "A2"], table.loc[4, ["BETA", "P"]] = N // 2, "C", np.nan
    extra = table.loc[[5, 6, 15]].assign(
        BETA=[table["BETA"][5], 0.0, 2.0], SNP=["rs5", "rs6", "absent"], POS=[6000, 7000, 16_500]
    )
    extra.loc[[6, 15], "P"] = np.nan
    results = gwas.run(pd.concat([table, extra]))
    assert reasons(results) == {
        "rs1": "frequency far from the panel's",
        "rs2": "sample size far from the usual",
        "rs3": "other alleles than the panel's",
        "rs4": "no usable test",
        "rs5": "repeats an earlier row",
        "rs6": "one of several differing rows for a variant",
        "absent": "not in the panel",
    }
    assert any("missing from the panel" in warning and "'absent'" in warning for warning in results.summary["warnings"])
    assert set(results.signals["doubt"]) == {"lacks_strongest"}


@pytest.mark.parametrize("faulty", [14, 15, 59])
def test_a_wrong_sign_is_dropped_and_makes_no_signal(gwas, faulty):
    results = gwas.run(gwas.table.assign(BETA=gwas.table["BETA"].mask(gwas.table.index == faulty, -gwas.table["BETA"])))
    assert reasons(results) == {f"rs{faulty}": "z-score at odds with the panel's LD"}
    assert len(results.signals) == 2
    assert results.signals["doubt"].str.contains("lacks_strongest", na=False).any() == (faulty == 15)


def test_a_flipped_causal_variant_does_not_split_its_signal_under_own_ld(gwas):
    table = gwas.table.assign(BETA=gwas.table["BETA"].mask(gwas.table.index == 15, -gwas.table["BETA"]))
    results = gwas.run(table, bed=gwas.own, ld="in-sample")
    assert list(reasons(results)) == ["rs15"]
    assert results.signals["index"].tolist() in ([14, 60], [16, 60])


@pytest.mark.parametrize("ld", ["in-sample", "reference"])
def test_variants_that_lack_a_cohort_make_no_signals(gwas, plain, ld):
    table = gwas.table.copy()
    for j in np.flatnonzero(np.random.default_rng(1).random(M) < 0.4):
        tested = np.arange(N) % 5 != j % 5
        fit = stats.linregress(gwas.counts[tested, j], gwas.y[tested])
        table.loc[j, ["BETA", "SE", "P"]] = fit.slope, fit.stderr, fit.pvalue
    results = gwas.run(table, bed=gwas.own if ld == "in-sample" else gwas.bed, ld=ld)
    assert sets_hold_the_causal_variants(results)
    assert results.loci["noise_unshared"][0] > 2 * plain.loci["noise_unshared"][0]


def test_a_panels_error_makes_no_picks_beside_a_strong_signal(gwas):
    """In a study of a million, the panel's chance correlations with the causal variant would each be significant."""
    n, r = 1_000_000, np.corrcoef(gwas.counts.T)[15]
    se = 1 / (gwas.counts.std(axis=0) * np.sqrt(n))
    results = gwas.run(gwas.table.assign(N=n, BETA=200 * r * se, SE=se, P=np.nan))
    assert (r[results.selected["index"]] ** 2 > 0.5).all()
    # Penalised, but on the file's scale.
    assert 0.5 < (results.selected["beta"] * r[results.selected["index"]]).sum() / (200 * se[15]) < 1
    assert results.loci["noise_sampling"][0] == pytest.approx(1 + 200**2 / PANEL, rel=0.15)


def test_a_peak_that_a_small_panel_hides_is_in_doubt(gwas):
    R, se = np.corrcoef(gwas.panel.T), 1 / (gwas.counts.std(axis=0) * 1000)
    z = 60 * R[15] + 12.5 * R[75]
    table = gwas.table.assign(N=1_000_000, BETA=z * se, SE=se, P=np.nan)
    assert gwas.run(table, min_probability=0.99).signals["doubt"].tolist() == ["small_panel"]


def test_a_weak_peak_beside_a_very_strong_one_shares_its_locus(gwas):
    """LD too weak for the panel to show induces it. Alone in its locus, it would be a signal."""
    panel = np.hstack([gwas.panel[:, :40], gwas.panel[::-1, 40:]])
    R, se = np.corrcoef(panel.T), 1 / (gwas.counts.std(axis=0) * 1000)
    z = np.where(np.arange(M) < 40, 90 * R[15], 7 * R[75])
    positions = gwas.table["POS"] + 900_000 * (gwas.table.index >= 40)
    table = gwas.table.assign(N=1_000_000, BETA=z * se, SE=se, P=np.nan, POS=positions)
    bed = gwas.fileset("near", panel, positions=positions)
    assert [len(gwas.run(table, bed=bed, locus_kb=kb).signals) for kb in (500, 100)] == [1, 2]


def test_of_copies_in_the_panel_the_one_with_the_best_test_leads(gwas):
    panel = gwas.panel.copy()
    panel[:, 14] = panel[:, 15]
    results = gwas.run(bed=gwas.fileset("copies", panel))
    assert (results.signals["index"][0], {14, 15} <= set(results.credible_sets["index"])) == (15, True)


def test_the_number_of_signals_asked_for_does_not_change_the_picks(gwas, plain):
    pd.testing.assert_frame_equal(gwas.run(max_signals=1).path, plain.path)


def test_missing_calls_in_the_studys_own_ld_leave_no_peak_unplaced(gwas):
    rng, counts = np.random.default_rng(0), gwas.counts.astype(float)
    y = -2 * counts[:, 15] / counts[:, 15].std() + rng.normal(size=N)
    counts[rng.random(N) < 0.08, 15] = np.nan
    fits = [stats.linregress(x[np.isfinite(x)], y[np.isfinite(x)]) for x in counts.T]
    table = gwas.table.assign(N=np.isfinite(counts).sum(axis=0), P=np.nan)
    table[["BETA", "SE"]] = [(fit.slope, fit.stderr) for fit in fits]
    results = gwas.run(table, bed=gwas.fileset("gaps", counts), ld="in-sample", statistic="t")
    assert (results.signals["index"].tolist(), results.loci["doubt"].notna().any()) == ([15], False)


def test_a_panel_with_other_ld_is_flagged(gwas, tmp_path):
    is_turned = np.random.default_rng(0).random(M) < 0.4
    bed = gwas.fileset("other", np.where(is_turned, 2 - gwas.panel, gwas.panel))
    result = invoke("run", **gwas.options(bed=bed, column="eaf=none", out=tmp_path, no_plots=True))
    assert replasso_gwas.load_results(tmp_path).signals["doubt"].str.contains("ld_mismatch").mean() == 1
    assert "disagree with the panel's LD" in result.stderr
    assert "In doubt:" in (tmp_path / "report.html").read_text()


def test_a_frequency_says_whose_the_effects_are(gwas):
    table = turned(gwas.table, gwas.table.index % 2 == 0).assign(Z=lambda t: t["BETA"] / t["SE"])
    table = table.rename(columns={"POS": "BP", "AF1": "FRQ"})[["SNP", "CHR", "BP", "A1", "A2", "FRQ", "Z", "N"]]
    munged, options = table.assign(A1=table["A2"], A2=table["A1"]), {"no_signals": True}
    with pytest.raises(replasso_gwas.InputError, match=r"MungeSumstats.*--column effect_allele"):
        gwas.run(munged)
    plain, told = gwas.run(table, **options), gwas.run(munged, column="effect_allele=A2", **options)
    minor = gwas.run(table.assign(FRQ=np.minimum(table["FRQ"], 1 - table["FRQ"])), **options)
    for results in (told, minor):
        np.testing.assert_allclose(results.selected["beta"], plain.selected["beta"])
    assert [results.summary["sumstats"]["frequencies"] for results in (told, minor)] == ["file", "panel"]
    warned = [any("MungeSumstats" in text for text in each.summary["warnings"]) for each in (plain, told, minor)]
    assert warned == [False, False, True]


def test_floored_p_values_with_no_standard_error_stop_the_run_unless_left_out(gwas, tmp_path):
    table = gwas.table.rename(columns={"A1": "EA"}).drop(columns="SE").assign(P=gwas.table["P"].clip(1e-100))
    with pytest.raises(replasso_gwas.InputError, match=r"floored.*z of 3 variants is lost: 'rs14', 'rs15', 'rs16'"):
        gwas.run(table)
    (tmp_path / "floored.txt").write_text("rs14\nrs15\nrs16\n")
    assert len(gwas.run(table, exclude=tmp_path / "floored.txt", no_signals=True).dropped) >= 3


def test_several_files_are_one_study(gwas, plain, tmp_path):
    files = [tmp_path / f"height_chr{number}.tsv" for number in (1, 2)]
    for file, part in zip(files, (gwas.table[:50], gwas.table[50:]), strict=True):
        part.to_csv(file, sep="\t", index=False)
    results = gwas.run(sumstats=files, no_signals=True)
    pd.testing.assert_frame_equal(results.variants, plain.variants)
    assert (results.summary["phenotype"], results.summary["parameters"]["sumstats"]) == ("height", [*map(str, files)])
    assert plain.summary["parameters"]["sumstats"] == str(gwas.folder / "gwas.tsv")


def test_significant_variants_that_were_dropped_are_listed_and_drawn(gwas, tmp_path):
    table = gwas.table.copy()
    table.loc[14, "AF1"], table.loc[[1, 16], "A2"] = (table["AF1"][14] + 0.5) % 1, "C"
    table.loc[[1, 16], ["BETA", "SE", "P"]] = [(0.01, 0.1, np.nan), (1.0, np.nan, 0.0)]
    table.loc[M] = table.loc[15].to_dict() | {"SNP": "beyond", "POS": 90_000}
    gwas.run(table, out=tmp_path, no_plots=True)
    results = replasso_gwas.load_results(tmp_path)
    assert dict(zip(results.dropped["variant_id"], results.dropped["reason"], strict=True)) == {
        "rs16": "p is floored, and there is no standard error",
        "beyond": "not in the panel",
        "rs14": "frequency far from the panel's",
    }
    for figure, positions in (
        (regions_figure(results), [17_000, 90_000, 15_000]),
        (stretch_figure(results, Place("", (0, 16_000), results.variants[:14])), [15_000]),
    ):
        (crosses,) = (line for line in figure.axes[0].lines if line.get_marker() == "X")
        np.testing.assert_allclose(crosses.get_xdata() * 1e6, positions)
        assert crosses.get_xdata().max() < figure.axes[0].get_xlim()[1]
        assert crosses.get_ydata().max() < figure.axes[0].get_ylim()[1]


def test_z_alone_gives_betas_in_standard_deviations(gwas, plain):
    table = gwas.table.assign(Z=gwas.table["BETA"] / gwas.table["SE"])[["SNP", "A1", "A2", "Z", "N"]]
    results = gwas.run(table)
    assert results.variants[["beta", "se"]].isna().all().all()
    assert "standard deviations" in results.summary["sumstats"]["scale"]
    np.testing.assert_allclose(results.signals["beta"] * gwas.y.std(), plain.signals["beta"], rtol=0.08)


def test_loci_are_apart_unless_a_gene_joins_them(gwas, tmp_path):
    positions = gwas.table["POS"] + 5_000_000 * (gwas.table.index >= 40)
    options = {"bed": gwas.fileset("apart", gwas.panel, positions=positions), "theta_step": 9, "n_snps": 2}
    for genes, picks in (("1\t0\t50000\tA\n1\t5000000\t6000000\tB\n", 1), ("1\t0\t6000000\tA\n", 10)):
        (tmp_path / "genes.bed").write_text(genes)
        results = gwas.run(gwas.table.assign(POS=positions), genes=tmp_path / "genes.bed", **options)
        assert results.coefficients.groupby("index")["weight"].max().max() == picks


def test_nothing_significant_is_no_signal(gwas):
    results = gwas.run(gwas.table.assign(BETA=gwas.table["BETA"] / 20, P=np.nan))
    assert (len(results.selected), len(results.signals), results.summary["stop_reason"]) == (0, 0, "runners_up")


@pytest.mark.parametrize(
    ("change", "options", "clues"),
    [
        ({}, {"stability": 3}, ["--stability", "resamples"]),
        ({}, {"stability": 3}, ["--stability"]),
        ({}, {"pheno": "y.csv"}, ["--pheno", "only the LD"]),
        ({}, {"covar": "y.csv"}, ["--covar"]),
        ({}, {"n_cases": 30}, ["--n-controls"]),
        ({}, {"column": "effect=BETA"}, ["ROLE=NAME"]),
        ({}, {"column": "beta=B"}, ["no column 'B'"]),
        ({}, {"ld": "in-sample"}, ["6,000", "500"]),
        ({}, {"memory": "380MB"}, ["--memory"]),
        ({"N": np.nan}, {}, ["--n-cases"]),
        ({"SNP": "x", "POS": 7}, {}, ["only 0 of its 80 rows", "another genome build"]),
        ({"SNP": "x", "CHR": 9}, {}, ["chromosome '9'"]),
        ({"A1": "1", "A2": "2"}, {}, ["other alleles", "'1/2'"]),
        ({"A1": "G", "A2": "A"}, {}, ["fit the panel's other allele"]),
        ({}, {"n": 300}, ["'rs15'", "no score test of 300", "--statistic t"]),
        ({"SNP": "rs1", "POS": 2000}, {}, ["80 of the 80 rows", "--column trait_id=COLUMN"]),
    ],
)
def test_what_cannot_work_is_refused(gwas, change, options, clues):
    assert_refused(
        invoke("run", **gwas.options(gwas.table.assign(**change), out=gwas.folder / "no", **options)), *clues
    )


def test_keep_picks_the_panels_people_and_sizes_may_be_given(gwas):
    (gwas.folder / "keep.txt").write_text("".join(f"p{i} p{i}\n" for i in range(300)))
    table = gwas.table.rename(columns={"A1": "effect_allele"}).drop(columns="N")
    summary = gwas.run(table, keep=gwas.folder / "keep.txt", n_cases=2000, n_controls=4000).summary
    assert (summary["sumstats"]["n_panel"], summary["n_samples"], summary["family"]) == (300, N, "logistic")


def test_the_papers_figure_from_the_examples_statistics(tmp_path):
    files = {"sumstats": EXAMPLE / "statistics.tsv", "bed": EXAMPLE / "study", "genes": EXAMPLE / "genes.bed"}
    assert invoke("reproduce", "ankylosing-spondylitis", out=tmp_path, **files).exit_code == 0
    lasso, replasso = json.loads((tmp_path / "figure.json").read_text())["picks"]
    assert (lasso["repeats_gene"], replasso["repeats_gene"], replasso["variants"][:7]) == (1, 0, "rs30187")
    assert {"excluded.tsv", "dropped.tsv"} <= {file.name for file in tmp_path.iterdir()}


def test_mirrored_indels_go_by_their_ids_or_are_dropped(gwas, plain):
    bed, table = gwas.fileset("indels", gwas.panel), gwas.table.copy()
    bim = pd.read_csv(f"{bed}.bim", sep="\t", header=None)
    bim.loc[[60, 61], [3, 4, 5]] = table.loc[[60, 61], ["POS", "A1", "A2"]] = [[61_000, "AT", "A"], [61_000, "A", "AT"]]
    bim.to_csv(f"{bed}.bim", sep="\t", header=False, index=False)
    table = turned(table, [60, 61])
    np.testing.assert_allclose(gwas.run(table, bed=bed).signals["beta"], plain.signals["beta"], rtol=1e-5)
    assert {60, 61}.isdisjoint(gwas.run(table.assign(SNP="."), bed=bed).variants["index"])


@pytest.mark.parametrize("shift", [777, np.nan])
def test_a_lost_lead_is_placed_by_its_id(gwas, shift):
    table = gwas.table.assign(POS=gwas.table["POS"] + shift)
    table.loc[15, "A2"] = "C"
    assert gwas.run(table).signals["doubt"].str.contains("lacks_strongest").all()
