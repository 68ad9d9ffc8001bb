"""The docs' very lines of R, with the real coloc."""

import io
import re
import shutil
import subprocess

import pandas as pd
import pytest

import replasso_gwas
from tests.helpers import ROOT

pytestmark = pytest.mark.validation

(LINES,) = re.findall(r"```r\n(.*?)```", (ROOT / "docs/signals.md").read_text(), re.DOTALL)
TO_GRCH37 = 864_723  # At CTLA4.


@pytest.fixture(scope="module")
def ctla4(outside, tmp_path_factory):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(coloc)"], capture_output=True).returncode
    ):
        pytest.skip("Rscript has no coloc")
    folder, eqtl, gwas = tmp_path_factory.mktemp("coloc"), *(outside / f"data/real/ctla4_{x}" for x in ("eqtl", "ra"))
    variants = pd.read_table(eqtl / "onek1k.pvar", comment="#", names=["#CHROM", "POS", "ID", "REF", "ALT"])
    variants.assign(POS=variants["POS"] + TO_GRCH37).to_csv(folder / "moved.pvar", sep="\t", index=False)
    for suffix in ("pgen", "psam"):
        (folder / f"moved.{suffix}").symlink_to(eqtl / f"onek1k.{suffix}")
    both = {"genes": outside / "data/genes/glist-hg19", "no_plots": True, "threads": 1}
    trait = {"pheno": eqtl / "pheno.tsv.gz", "pheno_name": "ctla4", "covar_name": "sex"}
    replasso_gwas.run(pgen=folder / "moved", **trait, **both, out=folder / "eqtl")
    replasso_gwas.run(sumstats=gwas / "sumstats.tsv.gz", bed=gwas / "panel", n=1_000_000, **both, out=folder / "gwas")
    return folder


def colocalised(folder):
    (folder / "lines.R").write_text(f"{LINES}\ncat('@'); write.csv(pairs)")
    printed = subprocess.run(["Rscript", "lines.R"], cwd=folder, check=True, capture_output=True, text=True).stdout
    return pd.read_csv(io.StringIO(printed.partition("@")[2]))


def test_the_ctla4_eqtl_shares_its_variant_with_arthritis(ctla4):
    best = colocalised(ctla4).nlargest(1, "PP.H4.abf").iloc[0]
    assert (best["hit1"], best["hit2"]) == ("2:204738919:A:G", "2:204738919:A:G")
    assert best["PP.H4.abf"] > 0.95


@pytest.mark.parametrize("names", [("eqtl", "gwas"), ("gwas", "eqtl")])
def test_a_subset_in_another_order_is_paired_by_name(ctla4, tmp_path, names):
    whole = pd.read_table(ctla4 / "eqtl/bayes_factors.tsv")
    some = whole[(whole["log_bf"] > 50) | (whole.index % 2 == 0)].sample(frac=1, random_state=0)
    for name, table in zip(names, (whole, some.assign(chrom="chr2")), strict=True):
        (tmp_path / name).mkdir()
        table.to_csv(tmp_path / name / "bayes_factors.tsv", sep="\t", index=False)
    ((count, first, second, shared),) = colocalised(tmp_path)[["nsnps", "hit1", "hit2", "PP.H4.abf"]].to_numpy()
    assert (count, first, shared > 0.95) == (len(some), second, True)
