"""Scores from statistics: the split, the blocks, and the path, on a simulated polygenic trait."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from sklearn.linear_model import ElasticNet

import replasso_gwas
from replasso_gwas import load_results
from replasso_gwas.analysis.sumstats.blocks import Blocks
from replasso_gwas.analysis.windows import Axis
from tests.genotypes.matrices import build
from tests.helpers import Toy, assert_refused, draw_genotypes, invoke, standardised
from tests.reference import pair_gains

N, PANEL, HELD_OUT, P, LD_BLOCK = 3000, 450, 3000, 1200, 150


def in_blocks(rng, n, sizes):
    return np.hstack([draw_genotypes(rng, n, size, missing=0, linkage=0.9) for size in sizes])


@pytest.fixture(scope="module")
def gwas(tmp_path_factory):
    toy, rng = Toy(tmp_path_factory.mktemp("scores"), n=PANEL, p=P), np.random.default_rng(0)
    toy.counts, people, toy.others = np.split(in_blocks(rng, PANEL + N + HELD_OUT, [LD_BLOCK] * 8), [PANEL, PANEL + N])
    genetic = standardised(np.vstack([people, toy.others])) @ (rng.normal(size=P) * (rng.random(P) < 0.3))
    y, toy.their_y = np.split(genetic / genetic.std() + 1.5 * rng.normal(size=N + HELD_OUT), [N])
    toy.r, se = standardised(people).T @ (y - y.mean()) / y.std() / N, y.std() / people.std(axis=0) / np.sqrt(N)
    names = {"CHR": toy.bim["chrom"], "SNP": toy.bim["id"], "POS": toy.bim["pos"], "A1": "A", "A2": "G"}
    toy.tests = pd.DataFrame(
        names | {"N": N, "AF1": people.mean(axis=0) / 2, "BETA": toy.r * np.sqrt(N) * se, "SE": se}
    )
    toy.write_fileset("study")
    toy.defaults = {
        "sumstats": saved(toy, toy.tests),
        "statistic": "score",
        "cv": 3,
        "n_snps": None,
        "no_signals": True,
    }
    return toy


def saved(toy, table, name="tests.tsv"):
    table.to_csv(toy.folder / name, sep="\t", index=False)
    return toy.folder / name


def held_out_r2(gwas, results):
    return np.corrcoef(gwas.others[:, results.selected["index"]] @ results.selected["beta"], gwas.their_y)[0, 1] ** 2


def blocks_of(gwas, tmp_path):
    places = (np.arange(P) // (P // 2) << 42) + np.arange(P)
    edges = Blocks.cut(build("bed", gwas.counts, np.arange(PANEL), tmp_path), Axis(places)).edges
    return block_diag(*(X.T @ X / PANEL for X in np.split(standardised(gwas.counts), edges[1:-1], axis=1)))


@pytest.mark.parametrize("is_sorted", [True, False])
def test_blocks_end_where_ld_does_and_at_chromosomes(tmp_path, is_sorted):
    rng, sizes = np.random.default_rng(1), [220, 260, 180, 40, 210, 120]
    counts, ranks = in_blocks(rng, 400, sizes), np.arange(1030) if is_sorted else rng.permutation(1030)
    places = ((ranks >= 660).astype(int) + (ranks >= 700) << 42) + ranks
    blocks = Blocks.cut(build("bed", counts[:, ranks], np.arange(400), tmp_path), Axis(places))
    assert blocks.edges.tolist() == [0, *np.cumsum(sizes)]
    for start, stop in zip(blocks.edges, blocks.edges[1:], strict=False):
        assert sorted(ranks[blocks.columns[start:stop]]) == list(range(start, stop))


def test_the_noise_has_the_panels_ld_even_across_a_cut(tmp_path):
    counts = draw_genotypes(np.random.default_rng(0), 300, 200, linkage=0.95)
    counts[:, 50] = 1
    panel, blocks = build("bed", counts, np.arange(300), tmp_path), Blocks(np.arange(200), np.array([0, 100, 200]))
    draws = np.array([blocks.noise(panel, np.array([0.6, 0.8]), np.random.default_rng(seed)) for seed in range(600)])
    R = standardised(counts).T @ standardised(counts) / 300
    R[50, 50] = 1
    is_near = np.abs(np.subtract.outer(np.arange(200), np.arange(200))) <= 5
    assert np.abs(draws.T @ draws / 600 - R)[is_near].max() < 0.25
    assert np.mean(draws**2) == pytest.approx(1, abs=0.04)
    assert np.mean(draws[:, 99] * draws[:, 100]) > 0.8 * R[99, 100] > 0.25


def test_with_theta_zero_the_model_is_scikit_learns_elastic_net(gwas, tmp_path):
    results = gwas.run(theta=0)
    lam, ridge = results.summary["lambda"], results.summary["sumstats"]["ridge"]
    root = np.linalg.cholesky(blocks_of(gwas, tmp_path) + ridge / 2 * np.eye(P))
    peer = ElasticNet((lam + ridge / 2) / P, l1_ratio=lam / (lam + ridge / 2), fit_intercept=False, tol=1e-8)
    expected = peer.fit(root.T, np.linalg.solve(root, gwas.r)).coef_
    found = np.bincount(results.selected["index"], results.selected["beta_std"], P)
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize("method", ["replasso", "replars"])
def test_every_model_is_optimal_with_genes_pairs_and_unequal_sizes(gwas, tmp_path, method):
    shares = np.random.default_rng(0).choice([0.7, 0.85, 1, 1], P)
    table = gwas.tests.assign(N=N * shares, SE=gwas.tests["SE"] / np.sqrt(shares))
    results = gwas.run(sumstats=saved(gwas, table, "meta.tsv"), theta=0.7, theta_ld=0.3, method=method)
    groups, scales, R = (
        np.where(np.arange(P) % 10 < 8, np.arange(P) // 10, -1),
        np.sqrt(shares),
        blocks_of(gwas, tmp_path),
    )
    gains = pair_gains(gwas.counts, 0.3, np.equal.outer(np.arange(P) < 600, np.arange(P) < 600))
    gains += 0.1 * np.equal.outer(groups, groups) * (groups >= 0)
    weights, active, models = np.ones(P), np.zeros(P, bool), dict(list(results.coefficients.groupby("knot")))
    for knot, lam, event, j in results.path[["knot", "lambda", "event", "index"]].to_numpy().tolist():
        if event != "stop":
            active[j] = event == "enter"
            weights += gains[j] * ~active * active[j]
        if knot in models:
            beta = np.bincount(models[knot]["index"], models[knot]["beta_std"], P)
            gradient = (scales * (gwas.r - R @ beta) - results.summary["sumstats"]["ridge"] * beta / scales) / lam
            signs = np.sign(beta if method == "replasso" else gradient)
            assert np.where(beta != 0, np.abs(gradient - signs * weights), np.abs(gradient) - weights).max() <= 0.01
    assert (len(models) > 20, len(results.selected) > 100) == (True, True)


def test_the_choice_predicts_new_people_and_no_thread_changes_it(gwas):
    result = gwas.cli(theta=0, no_plots=None, threads=2, compare_lasso=True)
    found, again = load_results(gwas.out), gwas.run(theta=0, threads=1)
    assert (result.exit_code, again.summary["warnings"], found.cv_folds) == (0, [], None)
    for name in ("cv", "coefficients"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(again, name), check_exact=True)
    r2, printed = held_out_r2(gwas, found), found.cv["r2"][found.cv["chosen"] == 1].item()
    others = [held_out_r2(gwas, gwas.run(cv=None, theta=0, n_snps=size)) for size in (20, 100)]
    assert r2 > max(others) + 0.02
    assert printed == pytest.approx(r2, abs=0.06)
    assert "ridge" in result.stdout
    assert "blocks of up to 300" in (gwas.out / "report.html").read_text()
    assert len(gwas.run(theta=0, cv_rule="1se").selected) < len(found.selected)
    assert invoke("predict", gwas.out, bed=gwas.bed, out=gwas.folder / "scores").exit_code == 0


def test_noise_is_not_taken_for_a_prediction(gwas):
    """Without the noise that splits them, these statistics would seem to explain a third of the trait."""
    rng = np.random.default_rng(2)
    z = standardised(gwas.others).T @ rng.normal(size=HELD_OUT) / np.sqrt(HELD_OUT)
    results = gwas.run(sumstats=saved(gwas, gwas.tests.assign(BETA=z * gwas.tests["SE"]), "null.tsv"), theta=0)
    assert results.cv["r2"].max() < 0.01


def test_a_panel_whose_ld_is_wrong_gets_the_largest_ridge_and_a_warning(gwas, monkeypatch):
    rng = np.random.default_rng(0)
    bottlenecked = [part[rng.choice(rng.choice(PANEL, 15), PANEL)] for part in np.split(gwas.counts, 8, axis=1)]
    monkeypatch.setattr(gwas, "counts", np.hstack(bottlenecked))
    summary = gwas.run(bed=gwas.write_fileset("drifted"), theta=0).summary
    assert any("no trait can have" in warning for warning in summary["warnings"])
    assert summary["sumstats"]["ridge"] == 2


def test_a_limit_on_the_size_is_kept_and_named(gwas):
    results = gwas.run(max_snps=60)
    assert 0 < len(results.selected) <= 60
    assert results.selected["refit_se"].notna().all()
    assert any("--max-snps" in warning for warning in results.summary["warnings"])


def test_a_matrix_or_a_small_panel_is_refused(gwas):
    np.save(gwas.folder / "r.npy", np.eye(P))
    with pytest.raises(replasso_gwas.InputError, match=r"--cv cannot be used with --ld-matrix.*in three"):
        gwas.run(bed=None, ld_matrix=gwas.folder / "r.npy", n_panel=500)
    few = gwas.write("few.txt", list(zip(gwas.fids[:149], gwas.iids, strict=False)))
    assert_refused(gwas.cli(keep=few, dry_run=True, force=True), "149 people", "at least 150")
