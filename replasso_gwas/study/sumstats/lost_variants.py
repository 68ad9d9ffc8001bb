"""The associated variants that a run on summary statistics had to leave out."""

import logging

import numpy as np
import pandas as pd

from replasso_gwas.errors import counted, examples
from replasso_gwas.settings.variants import VariantFilters
from replasso_gwas.study.sumstats.study import SummaryStudy
from replasso_gwas.study.variants.ld_panel import MISSING_LD

log = logging.getLogger(__name__)

_NEAR_THE_PANEL = 100_000


def _near_the_matrices(lost: pd.DataFrame, spans: pd.DataFrame) -> pd.DataFrame:
    """Keep the variants near an LD matrix, which is of one locus while the statistics may be genome-wide."""
    is_near = lost["chrom"].isna().to_numpy() | (lost["pos"] < 0).to_numpy()
    for chrom, low, high in spans[["chrom", "min", "max"]].itertuples(index=False):
        is_near |= ((lost["chrom"] == chrom) & lost["pos"].between(low - _NEAR_THE_PANEL, high + _NEAR_THE_PANEL)).array
    if beyond := int((~is_near).sum()):
        log.info("Not analysed, as no matrix covers their loci: %s", counted(beyond, "significant variant"))
    return lost[is_near]


def report_significant(
    study: SummaryStudy, lost: pd.DataFrame, filters: VariantFilters, threshold: float
) -> pd.DataFrame:
    """Warn of significant variants left out, and return dropped.tsv. `lost` has `study.lost` first, indexed from 0."""
    lost = lost[lost["neg_log10_p"] > -np.log10(threshold)].sort_values("neg_log10_p", ascending=False, kind="stable")
    if filters.chr or filters.not_chr or filters.autosome or filters.region or filters.extract:
        # Those beyond what was asked for were not wanted.
        asked = study.catalogue.cohort.variants[["chrom", "pos"]].iloc[study.catalogue.exclusions.kept]
        extent = asked.groupby("chrom", observed=True)["pos"].agg(["min", "max"])
        low, high = (lost["chrom"].map(dict(extent[end].items())).astype(float) for end in ("min", "max"))
        lost = lost[lost["pos"].between(low - _NEAR_THE_PANEL, high + _NEAR_THE_PANEL) | lost["chrom"].isna()]
    if study.spans is not None:
        lost = _near_the_matrices(lost, study.spans)
    absent = lost.index < len(study.lost)
    # A matrix's missing rows were warned of as it was read.
    checked = ~absent & (lost["reason"] != MISSING_LD).to_numpy()
    for which, cause in ((absent, "missing from the panel, or unusable in the file"), (checked, "dropped by a check")):
        if which.any():
            log.warning(
                "%s %s %s (%s). If one of them is causal, its signal is missed or misplaced. See excluded.tsv for the "
                "reasons.",
                counted(int(which.sum()), "significant variant"),
                "was" if which.sum() == 1 else "were",
                cause,
                examples(lost["variant_id"][which], 3),
            )
    is_placed = lost["chrom"].notna() & (lost["pos"] >= 0)
    places = {"chrom": lost["chrom"].where(is_placed, "0"), "pos": lost["pos"].where(is_placed, 0)}
    return lost.assign(**places).reset_index(drop=True)
