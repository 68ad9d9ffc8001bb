"""The short tables on standard output."""

import math
from collections.abc import Iterator

import pandas as pd

from replasso_gwas.analysis.families import METHODS
from replasso_gwas.analysis.results import Results
from replasso_gwas.errors import printable
from replasso_gwas.outputs import findings, picks

_MOST_ROWS = 30


def aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def selection_table(results: Results) -> str:
    """The model, then the signals. That there is no signal comes first."""
    phenotype, signals, lines = printable(results.summary["phenotype"]), results.signals, []
    if signals is not None and signals.empty:
        caveat = (
            "" if results.selected.empty or picks.is_long(results.selected) else " The picks below are not findings."
        )
        lines.append(f"{phenotype}: no signal. {findings.why_no_signal(results)}{caveat}")
    lines += _model(results, phenotype)
    lines += filter(None, [picks.repeats_note(results), picks.against_lasso(results)])
    if "sumstats" in results.summary:
        lines.append(findings.source_of_statistics(results))
    lines += filter(None, [findings.mixed_model(results), findings.held_out_fit(results)])
    if signals is not None and len(signals):
        lines += ["", *_signals(results, signals, phenotype)]
    if results.peaks is not None and len(results.peaks):
        lines.append(f"{findings.peak_count(results)} See peaks.tsv.")
    if results.summary["genomic_inflation"] > (results.summary.get("inflation_limit") or math.inf):
        lines.append(f"Genomic inflation is {results.summary['genomic_inflation']:.2f}, so many of these may be false.")
    return "\n".join(lines)


def _model(results: Results, phenotype: str) -> Iterator[str]:
    summary, selected = results.summary, results.selected
    heading = f"{phenotype}: {len(selected):,} of {summary['n_variants']:,} variants"
    heading += f" selected at lambda {summary['lambda']:.4g}"
    if selected.empty:
        yield f"{heading} (the penalty). The runners-up are in path.tsv, and --n-snps 10 would select ten."
        return
    has_refit = selected["refit_beta"].notna().any()
    effects = (
        "The refit is a joint fit of the picks with no penalty" if has_refit else "It shrinks each beta towards zero"
    )
    yield f"{heading} (the penalty). {effects}."
    rows = [["rank", "variant_id", "chrom", "pos", "allele", "gene", "refit_beta (se)" if has_refit else "beta"]]
    rows[0].append("p_marginal")
    shown = selected.head(_MOST_ROWS).to_dict("records")
    for row in shown:
        names = [row["rank"], row["variant_id"], row["chrom"], row["pos"], row["effect_allele"]]
        names.append("NA" if pd.isna(row["gene"]) else row["gene"])
        effect = f"{row['refit_beta']: #.3g} ({row['refit_se']:#.2g})" if has_refit else f"{row['beta']: .4g}"
        rows.append([*(printable(name, 28) for name in names), effect, findings.format_p(row["neg_log10_p_marginal"])])
    yield aligned(_with_doubts(_with_column(rows, "repeats", list(map(picks.repeat_label, shown))), selected))
    if len(selected) > _MOST_ROWS:
        yield f"... and {len(selected) - _MOST_ROWS:,} more in selected.tsv"


def _signals(results: Results, signals: pd.DataFrame, phenotype: str) -> Iterator[str]:
    ratio = METHODS[results.summary["family"]].ratio
    yield (
        f"{phenotype}: {findings.signal_count(results)}. "
        "Effects are from a joint fit of the leads, and winner's curse inflates the weak ones."
    )
    effect = f"{ratio or 'effect'} (95% CI)"
    rows = [["signal", "lead", "chrom", "pos", "allele", "gene", effect, "p_marginal", "probability", "set_size"]]
    rows[0].append("top_variant (pip)")
    for row in signals.head(_MOST_ROWS).to_dict("records"):
        names = [row["signal"], row["variant_id"], row["chrom"], row["pos"], row["effect_allele"]]
        names.append(findings.place_by_gene(row, findings.has_genes(results)))
        rows.append(
            [
                *(printable(name, 28) for name in names),
                findings.format_effect(row["beta"], row["se"], bool(ratio)),
                findings.format_p(row["neg_log10_p_marginal"]),
                findings.format_probability(row["probability"]),
                str(row["set_size"]),
                printable(findings.likeliest_variant(row), 40),
            ]
        )
    yield aligned(_with_doubts(rows, signals))
    if len(signals) > _MOST_ROWS:
        yield f"... and {len(signals) - _MOST_ROWS} more in signals.tsv"
    yield from (f"Note on {note}: {explanation}." for note, explanation in findings.notes_on(signals).items())


def _with_doubts(rows: list[list[str]], table: pd.DataFrame) -> list[list[str]]:
    return _with_column(rows, "doubt", list(table["doubt"].fillna("")) if "doubt" in table else [])


def _with_column(rows: list[list[str]], heading: str, cells: list[str]) -> list[list[str]]:
    """The rows with a last column, unless all its cells are empty."""
    return [[*row, cell] for row, cell in zip(rows, [heading, *cells], strict=False)] if any(cells) else rows
