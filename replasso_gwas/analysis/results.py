"""What a run finds."""

from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from replasso_gwas.inputs.text.frames import with_text_columns

REPEAT_R2 = 0.5  # From this r-squared with an earlier pick, a pick repeats it.


@dataclass(frozen=True, eq=False, kw_only=True)
class Results:
    """The tables of a run. Each data frame is the .tsv file of the same name, and `summary` is run.json.

    Start with `signals` and `credible_sets` for the fine-mapping, `selected` for the variants that RepLasso picked,
    and `variants` for the single-variant tests. Join tables on their column `index`, as variant IDs can repeat.

    An optional frame is None if the run did not do that step. Folders of release 0.1.0 have no signals, and
    those of 0.2.0 no peaks, dropped variants or Bayes factors. Before 0.4.0 there were no training samples,
    background or candidate genes.
    """

    summary: dict[str, Any]
    selected: pd.DataFrame
    path: pd.DataFrame
    coefficients: pd.DataFrame
    variants: pd.DataFrame
    excluded: pd.DataFrame
    proxies: pd.DataFrame
    genes: pd.DataFrame
    gene_spans: pd.DataFrame
    ld: pd.DataFrame
    signals: pd.DataFrame | None = None
    credible_sets: pd.DataFrame | None = None
    loci: pd.DataFrame | None = None
    locus_variants: pd.DataFrame | None = None
    peaks: pd.DataFrame | None = None
    dropped: pd.DataFrame | None = None
    pcs: pd.DataFrame | None = None
    pcs_variants: pd.DataFrame | None = None
    cv: pd.DataFrame | None = None
    cv_folds: pd.DataFrame | None = None
    lasso_selected: pd.DataFrame | None = None
    lasso_path: pd.DataFrame | None = None
    lasso_coefficients: pd.DataFrame | None = None
    bayes_factors: pd.DataFrame | None = None
    training_samples: pd.DataFrame | None = None
    background: pd.DataFrame | None = None
    candidate_genes: pd.DataFrame | None = None
    kaplan_meier: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        for name in TABLE_NAMES:
            if (table := getattr(self, name)) is not None:
                object.__setattr__(self, name, with_text_columns(table))

    def __repr__(self) -> str:
        return (
            f"<Results: {len(self.selected)} of {len(self.variants)} variants selected for {self.summary['phenotype']}>"
        )


TABLE_NAMES = tuple(field.name for field in fields(Results) if field.name != "summary")
