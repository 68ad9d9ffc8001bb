"""Colocalisation against R's coloc, and on real studies."""

import io
import os
import subprocess

import numpy as np
import pandas as pd
import pytest

import replasso_gwas
from tests.helpers import ROOT

pytestmark = pytest.mark.validation

# R pairs the variants itself. Without the last entry, `null`, coloc can pair them by their order.
BF_BF = """
arguments <- commandArgs(TRUE)
signals <- function(folder) {
  rows <- read.delim(file.path(folder, "bayes_factors.tsv"), colClasses = "character")
  rows$name <- with(rows, paste(pos, pmin(effect_allele, other_allele), pmax(effect_allele, other_allele)))
  lapply(split(rows, rows$signal), function(s) c(setNames(as.numeric(s$log_bf), s$name), null = 0))
}
one <- signals(arguments[1]); two <- signals(arguments[2]); p <- as.numeric(arguments[3:5]); pairs <- NULL
for (i in names(one)) for (j in names(two)) if (sum(names(one[[i]]) %in% names(two[[j]])) > 1) {
  fit <- coloc::coloc.bf_bf(one[[i]], two[[j]], p[1], p[2], p[3], trim_by_posterior = FALSE)
  pairs <- rbind(pairs, cbind(signal1 = i, signal2 = j, fit$summary, best = max(fit$results$SNP.PP.H4.abf)))
}
cat("@"); write.csv(pairs)
"""
TO_GRCH37 = 864_723  # At CTLA4.
HYPOTHESES = [f"pp_h{number}" for number in range(5)]


@pytest.fixture(scope="module")
def studies(outside, tmp_path_factory):
    folder, eqtl, gwas = tmp_path_factory.mktemp("coloc"), *(outside / f"data/real/ctla4_{x}" for x in ("eqtl", "ra"))
    variants = pd.read_table(eqtl / "onek1k.pvar", comment="#", names=["#CHROM", "POS", "ID", "REF", "ALT"])
    variants.assign(POS=variants["POS"] + TO_GRCH37).to_csv(folder / "moved.pvar", sep="\t", index=False)
    for suffix in ("pgen", "psam"):
        (folder / f"moved.{suffix}").symlink_to(eqtl / f"onek1k.{suffix}")
    every = {"theta": 0, "no_plots": True, "threads": 1}
    trait = {"pheno": eqtl / "pheno.tsv.gz", "pheno_name": "ctla4", "covar_name": "sex"}
    replasso_gwas.run(pgen=folder / "moved", **trait, **every, out=folder / "eqtl")
    replasso_gwas.run(pgen=eqtl / "onek1k", **trait, **every, out=folder / "eqtl_grch38")
    replasso_gwas.run(sumstats=gwas / "sumstats.tsv.gz", bed=gwas / "panel", n=1_000_000, **every, out=folder / "gwas")
    for name in ("finished", "from_matrix"):
        (folder / name).symlink_to(ROOT / "tests/stored/v1-bayes-factors" / name)
    return folder


@pytest.mark.parametrize(
    ("names", "priors"),
    [
        (("eqtl", "gwas"), (1e-4, 1e-4, 5e-6)),
        (("gwas", "eqtl"), (1e-17, 1e-50, 1e-66)),
        (("finished", "from_matrix"), (1e-3, 1e-5, 1e-7)),
    ],
)
def test_the_probabilities_are_those_of_coloc_bf_bf(studies, names, priors):
    """The second priors are so small that no hypothesis is negligible."""
    (studies / "bf_bf.R").write_text(BF_BF)
    command = [os.environ.get("COLOC_RSCRIPT", "Rscript"), "bf_bf.R", *names, *map(str, priors)]
    done = subprocess.run(command, cwd=studies, capture_output=True, text=True)
    assert done.returncode == 0, f"R's coloc is needed, and make validate installs it. {done.stderr}"
    theirs = pd.read_csv(io.StringIO(done.stdout.partition("@")[2])).sort_values(["signal1", "signal2"])
    ours = replasso_gwas.coloc(*(studies / name for name in names), p1=priors[0], p2=priors[1], p12=priors[2])
    assert len(ours)
    np.testing.assert_allclose(
        ours.sort_values(["signal1", "signal2"])[
            ["signal1", "signal2", "n_shared", *HYPOTHESES, "variant_probability"]
        ],
        theirs[["signal1", "signal2", "nsnps", *(f"PP.H{number}.abf" for number in range(5)), "best"]],
        rtol=0,
        atol=1e-9,
    )


def test_the_allele_that_raises_ctla4_protects_from_arthritis(studies):
    (pair,) = replasso_gwas.coloc(studies / "gwas", studies / "eqtl").to_dict("records")
    assert (pair["variant_id"], pair["direction"]) == ("rs3087243", "opposite")
    assert pair["pp_h4"] > 0.95


def test_another_build_is_matched_by_id_or_else_named(studies, caplog):
    same, moved = (replasso_gwas.coloc(studies / "eqtl", studies / name) for name in ("eqtl", "eqtl_grch38"))
    pd.testing.assert_frame_equal(same, moved, atol=0.01)
    assert same["n_shared"].item() > 1000
    assert replasso_gwas.coloc(studies / "gwas", studies / "eqtl_grch38").empty
    assert "genome builds differ" in caplog.text


def test_chr_x_and_23_are_one_chromosome(outside):
    case = outside / "cases/sources/coloc_chromosome_x"
    eqtl, gwas = (
        replasso_gwas.run(sumstats=case / f"{name}.tsv", ld_matrix=case / "locus.ld", ld="in-sample")
        for name in ("eqtl", "gwas")
    )
    assert replasso_gwas.coloc(eqtl, gwas)["pp_h4"].max() == pytest.approx(0.996, abs=0.002)
