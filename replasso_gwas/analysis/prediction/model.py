"""The weights with which a finished run scores other people."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Floats
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.plink.sample_files import NO_FAMILY
from replasso_gwas.study.matching.finder import are_ambiguous

DESCRIBING = ["variant_id", "chrom", "pos", "effect_allele", "other_allele", "eaf"]
# The first two are columns of scores.tsv. The rest have no weight.
PARTS = SCORE, BACKGROUND, FURTHER = "score", "background", "further"
_MOST_FURTHER_SNPS = 200


@dataclass(frozen=True, eq=False)
class ScoringModel:
    """The `variants` to look for, each with its `part` and `beta`, and what is known of the data behind them.

    A result of release 0.1.0 has no `chromosomes`, and its betas count every call as diploid. `training_samples` is
    None for summary statistics and before release 0.4.0. With `is_from_vcf`, an indel's other allele is REF.
    """

    variants: pd.DataFrame
    lam: float
    family: str
    chromosomes: ChromosomeSet | None
    training_samples: pd.DataFrame | None
    is_from_vcf: bool

    def was_fitted_on(self, ids: list[tuple[str, str]]) -> Bools | None:
        """Mark the training samples among these. A VCF or BGEN has no FID, and may join it to the IID."""
        if self.training_samples is None:
            return None
        own = set(zip(self.training_samples["FID"].tolist(), self.training_samples["IID"].tolist(), strict=True))
        single = {name for fid, iid in own for name in (iid, f"{fid}_{iid}")}
        # PLINK fills in a missing FID with the IID.
        bare = {iid for fid, iid in own if fid in (NO_FAMILY, iid)}
        return np.array(
            [
                iid in single if fid in (NO_FAMILY, iid) else (fid, iid) in own or iid in bare or f"{fid}_{iid}" in bare
                for fid, iid in ids
            ],
            bool,
        )


def joined_parts(picks: pd.DataFrame, background: pd.DataFrame | None, further: pd.DataFrame | None) -> pd.DataFrame:
    tables = {SCORE: picks, BACKGROUND: background, FURTHER: further}
    parts = [
        table[[*DESCRIBING, "beta"]].assign(part=pd.Categorical.from_codes(np.full(len(table), code), pd.Index(PARTS)))
        for code, table in enumerate(tables.values())
        if table is not None
    ]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def further_snps(picks: pd.DataFrame, analysed: pd.DataFrame, chromosomes: ChromosomeSet) -> pd.DataFrame:
    """Choose more of the run's SNPs, as a small model has too few to show a cohort's strand and coding."""
    is_snp = analysed[["effect_allele", "other_allele"]].isin(list("ACGT")).all(axis=1)
    # Reading X or Y takes the samples' sex, which a model without them should not ask for.
    sexed = {label for label in analysed["chrom"].unique() if chromosomes.exact_name(label) in ("X", "Y")}
    is_needless = analysed["chrom"].isin(sexed - set(picks["chrom"].unique())) | analysed["pos"].isin(picks["pos"])
    usable = analysed[is_snp & ~are_ambiguous(analysed) & ~is_needless & analysed["eaf"].notna()]
    return usable[DESCRIBING].iloc[:: 1 + len(usable) // _MOST_FURTHER_SNPS].assign(beta=0.0)


def variance_shares(weights: pd.DataFrame) -> Floats:
    """Each variant's share of the score's variance in the training data, if the variants were independent."""
    eaf = weights["eaf"].to_numpy(float)
    variances = weights["beta"].to_numpy(float) ** 2 * eaf * (1 - eaf)
    return variances / total if (total := variances.sum()) else np.full(len(eaf), 1 / max(len(eaf), 1))
