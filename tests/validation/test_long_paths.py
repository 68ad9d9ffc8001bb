"""Long paths on real genotypes, whose relatives and long LD are what local LD describes worst."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed

import replasso_gwas
from tests.helpers import standardised
from tests.reference import breaches_of_tables

pytestmark = pytest.mark.validation


@pytest.mark.parametrize(
    ("study", "trait", "picks", "reason"),
    [("mice_hs/mice", "ALP", 1100, "n_snps"), ("rice44k/rice", "amylose", 5000, "saturated")],
)
def test_every_model_is_within_a_hundredth_of_optimal(outside, study, trait, picks, reason, monkeypatch):
    # There are too few rice for a thousand picks.
    monkeypatch.setattr("replasso_gwas.analysis.selection.choice.MOST_EXACT", 200)
    prefix = outside / "data/real" / study
    pheno = prefix.with_name("pheno.tsv.gz")
    results = replasso_gwas.run(bed=prefix, pheno=pheno, pheno_name=trait, theta=0, n_snps=picks, no_signals=True)
    bed = open_bed(f"{prefix}.bed")
    y = pd.read_table(pheno, dtype={"IID": str}).set_index("IID")[trait].reindex(bed.iid).to_numpy()
    X = standardised(bed.read(np.s_[~np.isnan(y), results.variants["index"]], dtype="float64"))
    breaches = breaches_of_tables(results, X, y[~np.isnan(y)], np.ones((len(X), 1)), "linear", lambda j: 0)
    assert (results.summary["stop_reason"], len(breaches) > 40, breaches.max() <= 0.01) == (reason, True, True)
