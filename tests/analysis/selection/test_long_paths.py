"""Whole runs with more than a thousand picks, checked with dense arrays against the tables that they write."""

import signal

import numpy as np
import pandas as pd
import pytest

from replasso_gwas import load_results
from replasso_gwas.analysis.selection import choice
from replasso_gwas.solver.grid import descent
from tests import forked
from tests.helpers import Toy, draw_trait, invoke, standardised
from tests.inputs.plink.files import write_pgen
from tests.mixed.reference import Siblings, linear_covariance, scaled
from tests.reference import breaches_of_tables, pair_gains

N, P, PICKS = 3200, 1800, 1050
GROUPS = np.where(np.arange(P) % 10 < 8, np.arange(P) // 10, -1)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    toy, rng = Toy(tmp_path_factory.mktemp("long"), n=N, p=P), np.random.default_rng(0)
    toy.counts[:, 1::50] = toy.counts[:, ::50]
    toy.X, toy.Z = standardised(toy.counts), np.column_stack([np.ones(N), toy.age])
    toy.traits = {family: draw_trait(rng, toy.X, family, effects=900, size=0.06) for family in ("linear", "logistic")}
    toy.write_fileset("study")
    toy.defaults = {"pheno": toy.table("y.txt", **toy.traits), "covar": toy.table("age.txt", age=toy.age)}
    toy.defaults |= {"pheno_name": "linear", "n_snps": PICKS, "no_signals": True, "theta": 1}
    return toy


@pytest.fixture
def early_grid(monkeypatch):
    """Small models take the grid too."""
    monkeypatch.setattr(choice, "MOST_EXACT", 30)
    monkeypatch.setattr(choice, "EXACT_BEFORE_GRID", 10)


def by_gene(j):
    return ((GROUPS[j] == GROUPS) & (GROUPS >= 0)) / 7


def assert_optimal(results, *arrays, **options):
    breaches = breaches_of_tables(results, *arrays, **options)
    assert len(breaches) > 5
    assert 1e-4 < breaches.max() <= results.summary["kkt_violation"] + 1e-6 <= 0.01 + 1e-6


@pytest.mark.parametrize("family", ["linear", "logistic"])
def test_every_stored_model_is_within_a_hundredth_of_optimal(study, family):
    results = study.run(pheno_name=family, theta_ld=0.3)
    pairs = pair_gains(study.X, 0.3, np.equal.outer(np.arange(P) < P // 2, np.arange(P) < P // 2))
    assert_optimal(results, study.X, study.traits[family], study.Z, family, lambda j: by_gene(j) + pairs[j])
    path, selected = results.path, results.selected
    assert (len(selected), results.summary["stop_reason"]) == (PICKS, "n_snps")
    assert (path["exact"].is_monotonic_decreasing, path["n_active"][path["exact"] == 1].max()) == (True, 100)
    last_rows = path[path["exact"] == 0].groupby("lambda")["knot"].max()
    assert set(results.coefficients["knot"]) - set(path["knot"][path["exact"] == 1]) == set(last_rows)
    entries = path[path["event"] == "enter"].drop_duplicates("index", keep="last").set_index("index")
    assert selected["entry_lambda"].tolist() == entries["lambda"][selected["index"]].tolist()
    assert entries["knot"][selected["index"]].is_monotonic_increasing


def test_replars_dosages_and_the_adjusted_scale(study, early_grid):
    y, options = study.traits["linear"], {"n_snps": 200}
    replars = study.run(method="replars", n_snps=500)
    assert_optimal(replars, study.X, y, study.Z, "linear", by_gene, check_signs=False)
    assert "leave" not in set(replars.path["event"])
    dosages = (study.counts * 0.75).round(2)
    pgen = write_pgen(study, dosages, dosage_present=True)
    pgen |= {"pheno": study.write("iid.txt", [("IID", "linear"), *zip(study.iids, y, strict=True)]), "covar": None}
    assert_optimal(study.run(**pgen, **options), standardised(dosages), y, study.Z[:, :1], "linear", by_gene)
    left = study.X - study.Z @ np.linalg.lstsq(study.Z, study.X)[0]
    assert_optimal(study.run(scale="adjusted", **options), study.X / left.std(axis=0), y, study.Z, "linear", by_gene)


@pytest.mark.parametrize("is_dense", [True, False])
def test_the_mixed_model(tmp_path, is_dense, early_grid, monkeypatch):
    monkeypatch.setattr("replasso_gwas.solver.grid.local_ld.SAMPLES", 200)
    study = Siblings(tmp_path)
    K, flags = (
        (study.K, {"mixed": True}) if is_dense else (study.pedigree, {"kinship": study.write_sparse(study.pedigree)})
    )
    results = study.run(theta=0, n_snps=120, no_signals=True, **flags)
    W = np.linalg.inv(np.linalg.cholesky(linear_covariance(scaled(K), results.summary["mixed"]["heritability"])))
    X, Z = W @ study.X, W @ study.Z
    X /= np.sqrt(np.mean(np.square(X - Z @ np.linalg.lstsq(Z, X)[0]), axis=0))
    breaches = breaches_of_tables(results, X, W @ study.level, Z, "linear", lambda j: 0)
    assert (len(breaches) > 5, breaches.max() <= 0.01 + 1e-4, len(results.selected)) == (True, True, 120)


def test_a_path_is_exact_unless_it_is_known_to_be_long(study, early_grid):
    def most_exact(**options):
        path = study.run(**{"n_snps": None} | options).path
        return path["n_active"][path["exact"] == 1].max(), bool(path["exact"].all())

    assert most_exact(n_snps=30) == (30, True)
    assert most_exact(n_snps=31) == (10, False)
    assert most_exact(n_snps=10**6, max_snps=30) == (30, True)
    assert most_exact(lambda_=0.1) == (30, False)
    assert most_exact(cv=2, max_snps=60) == (10, False)


def test_what_a_long_model_reports(study):
    result = study.cli(stability=1, compare_lasso=True, no_plots=None, no_signals=None, force=True)
    assert result.exit_code == 0, result.output
    found, page = load_results(study.out), (study.out / "report.html").read_text()
    selected = found.selected
    assert selected["refit_beta"].isna().all()
    for column in ("stability", "call_rate", "r2_earlier"):
        assert (selected[column][1:1000].notna().all(), selected[column][1000:].isna().all()) == (True, True)
    assert set(found.proxies["selected_index"]) <= set(selected["index"][:1000])
    assert ("first 1,000 picks" in result.stderr, "optimality" in result.stderr) == (True, False)
    assert ("a score of 1,050 variants" in page, "Refit beta" in page, page.count('data-label="Rank"')) == (
        True,
        False,
        100,
    )
    assert invoke("plot", study.out).exit_code == 0
    assert invoke("predict", study.out, bed=study.bed, out=study.folder / "scores", force=True).exit_code == 0


def test_a_step_that_does_not_converge_is_named(study, monkeypatch):
    monkeypatch.setattr(descent, "MOST_ITERATIONS", 2)
    results = study.run()
    assert (results.summary["stop_reason"], 100 <= len(results.selected) < PICKS) == ("no_convergence", True)
    assert any("did not converge" in warning for warning in results.summary["warnings"])
    assert breaches_of_tables(results, study.X, study.traits["linear"], study.Z, "linear", by_gene).max() <= 0.01
    assert any("did not converge" in warning for warning in study.run(n_snps=None, cv=2).summary["warnings"])


DIES = """
import os, sys
from replasso_gwas.analysis.selection import choice
from replasso_gwas.cli.main import main
from replasso_gwas.workflow.folders.checkpoint import Checkpoint

offer, choice.MOST_EXACT, choice.EXACT_BEFORE_GRID = Checkpoint.offer, 30, 10

def offer_then_die(self, name, arrays):
    offer(self, name, arrays)
    if name == sys.argv[2] and len(arrays().get("step_lam", ())) >= 2:
        os.kill(os.getpid(), int(sys.argv[1]))

Checkpoint.offer = offer_then_die
main(sys.argv[3:])
"""


def test_threads_resuming_and_workers_give_the_same_tables(study, early_grid):
    options = {"n_snps": None, "cv": 2, "theta_ld": 0.3, "max_snps": 250}
    whole, out = study.run(threads=1, **options), study.folder / "resumed"
    for stage in ("fold-1", "path"):
        process = forked.start(
            study, DIES, int(signal.SIGTERM), stage, out=out, resume=True, **options | {"threads": 1}
        )
        assert "Saved a checkpoint" in process.communicate()[1]
    with forked.dask_workers():
        others = [study.run(cluster="local", workers=2, **options)]
    others += [study.run(threads=2, **options), study.run(out=out, resume=True, no_plots=True, **options)]
    for other in others:
        for name in ("cv", "path", "coefficients", "selected"):
            pd.testing.assert_frame_equal(getattr(other, name), getattr(whole, name), check_exact=True)
