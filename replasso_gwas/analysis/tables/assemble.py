"""What the steps of a run made, put together as its tables and summary."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.finemapping.tables import SignalReport
from replasso_gwas.analysis.results import REPEAT_R2, Results
from replasso_gwas.analysis.selection.choice import Model
from replasso_gwas.analysis.selection.cross_validation import CrossValidation
from replasso_gwas.analysis.selection.proxies import Linkage
from replasso_gwas.analysis.tables.candidate_genes import candidate_genes
from replasso_gwas.analysis.tables.tabulate import Tabulator
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.solver.penalty import Penalty


@dataclass(frozen=True, eq=False)
class Findings:
    """What RepLasso's steps found, with None for a step not asked for. `halves` has each half-sample's picks."""

    inflation_limit: float | None
    validation: CrossValidation | None
    model: Model
    linkage: Linkage
    halves: list[Ints] | None


def path_results(findings: Findings, tabulator: Tabulator, penalty: Penalty, about: dict[str, Any]) -> Results:
    """The path's tables, of which only `selected` and the summary are not complete. `about` describes the data."""
    path, optional = findings.model.selection.path, tabulator.components()
    selected = tabulator.selected(findings.model).assign(**_stability(findings))
    if validation := findings.validation:
        optional["cv"] = validation.table
        if validation.folds is not None:
            optional["cv_folds"] = tabulator.folds(validation.folds)
    return Results(
        summary=about | _summary(findings, tabulator),
        selected=selected,
        path=tabulator.path(path),
        coefficients=tabulator.coefficients(path),
        variants=tabulator.variants,
        excluded=tabulator.excluded(),
        dropped=tabulator.dropped,
        proxies=tabulator.proxies(findings.linkage),
        genes=tabulator.genes(penalty, path, selected, findings.halves),
        gene_spans=tabulator.gene_spans(),
        ld=tabulator.ld(findings.linkage),
        **optional,
    )


def completed(
    results: Results,
    model: Model,
    signals: SignalReport | None,
    lasso: Model | None,
    quality: pd.DataFrame,
    tabulator: Tabulator,
) -> Results:
    """Add the signals and the lasso to the path's results. `quality` has a row for the first picks and each lead."""

    def in_context(selected: pd.DataFrame, model: Model) -> pd.DataFrame:
        picks = model.selection.picks
        tagged = signals.tagged_by(picks) if signals else pd.array([None] * len(picks), dtype="Int64")
        context = tabulator.context(picks, tagged, model.r2)
        checks = quality.loc[model.selection.first_picks].reset_index(drop=True)
        table = pd.concat([selected, context, checks], axis=1)
        return table.assign(repeats=pd.Series(_repeated_ranks(model.r2)))

    summary, tables = dict(results.summary), {"selected": in_context(results.selected, model)}
    if signals:
        summary |= signals.summary
        tables |= signals.tables | {"signals": _with_quality(signals.tables["signals"], quality.loc[signals.leads])}
        if len(results.gene_spans):
            tables["candidate_genes"] = candidate_genes(tables, tabulator)
    if lasso:
        summary["lasso"] = lasso.selection.summary()
        tables |= {
            "lasso_selected": in_context(tabulator.selected(lasso), lasso),
            "lasso_path": tabulator.path(lasso.selection.path),
            "lasso_coefficients": tabulator.coefficients(lasso.selection.path),
        }
    return replace(results, summary=summary, **tables)


def _repeated_ranks(r2: Floats) -> Any:
    """For each pick that repeats an earlier one, the rank of the one with which its `r2` is highest."""
    earlier = np.pad(np.tril(r2, -1), ((0, 0), (1, 0)))
    return pd.arrays.IntegerArray(earlier.argmax(axis=1), earlier.max(axis=1) < REPEAT_R2)


def _with_quality(signals: pd.DataFrame, quality: pd.DataFrame) -> pd.DataFrame:
    """A signal has its locus's doubts and its lead's."""
    pairs = zip(signals["doubt"].fillna(""), quality["doubt"].fillna(""), strict=True)
    doubts = pd.array([",".join(filter(None, pair)) or None for pair in pairs], dtype=TEXT)
    return pd.concat([signals.assign(doubt=doubts), quality.drop(columns="doubt").reset_index(drop=True)], axis=1)


def _stability(findings: Findings) -> dict[str, Any]:
    """The share of the half-samples that picked each pick or one of its proxies."""
    if (halves := findings.halves) is None:
        return {}
    proxies = findings.linkage.proxies
    alike = [[pick, *proxies["column"][proxies["lead"] == pick]] for pick in findings.model.selection.first_picks]
    return {
        "stability": pd.Series([np.mean([np.isin(some, half).any() for half in halves]) for some in alike], dtype=float)
    }


def _summary(findings: Findings, tabulator: Tabulator) -> dict[str, Any]:
    scan, selection = tabulator.scan, findings.model.selection
    path = selection.path
    return {
        "n_variants": scan.matrix.n_variants,
        "excluded": tabulator.excluded_counts(),
        "genomic_inflation": scan.inflation,
        **scan.recorded,
        "inflation_limit": findings.inflation_limit,
        "n_selected": len(selection.picks),
        **selection.summary(),
        "last_lambda": path.last.lam,
        "n_knots": len(path.events),
        "passes": path.passes,
        "rollbacks": path.rollbacks,
    }
