"""What colocalisation reads from a result, and the table that it prints."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from replasso_gwas.analysis.colocalisation.matching import FineMapped
from replasso_gwas.analysis.colocalisation.pairs import Colocalisation, is_mostly_outside
from replasso_gwas.analysis.results import Results
from replasso_gwas.errors import counted, file_error, printable
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.outputs.findings import format_probability, name_doubts
from replasso_gwas.outputs.result_files import read_summary, read_table, recorded_chromosomes
from replasso_gwas.outputs.terminal import aligned

_TABLES = ("signals", "bayes_factors", "locus_variants", "variants", "gene_spans")
_MOST_ROWS = 15


def read_fine_mapped(result: Path | Results) -> FineMapped:
    """Read no more than is needed, as a folder may be handed on without the tables that name its samples."""
    read: Callable[[str], Any]
    if isinstance(result, Results):
        summary, name, read = result.summary, f"the result for {result.summary['phenotype']}", partial(getattr, result)
    else:
        summary, name = read_summary(result), str(result)
        read = partial(read_table, result, summary)
    if "bayes_factors" not in summary["tables"]:
        cause = (
            "was run with --no-signals" if summary["parameters"].get("no_signals") else "is of a release before 0.3.0"
        )
        raise file_error(name, f"has no Bayes factors, as it {cause}. Run the analysis again, with its signals.")
    chromosomes = recorded_chromosomes(Path(name), summary) or ChromosomeSet()
    tables = {table: read(table) for table in _TABLES}
    if not tables["variants"]["index"].is_monotonic_increasing:  # A user may have sorted it by p.
        tables["variants"] = tables["variants"].sort_values("index", ignore_index=True)
    return FineMapped(name, summary, chromosomes, **tables)


def coloc_text(found: Colocalisation) -> str:
    first, second, pairs = printable(found.first.name), printable(found.second.name), found.pairs
    heading = (
        f"{first} has {counted(len(found.first.signals), 'signal')}, and {second} has {len(found.second.signals):,}."
    )
    if pairs.empty:
        return f"{heading} No pair of them can be compared."
    by_id = "" if found.same_build else " Their positions differ, so variants were matched by ID."
    rows = [["signal1", "lead1", "signal2", "lead2", "gene1", "n_shared", "pp_h3", "pp_h4", "variant_id", "direction"]]
    notes = ["caution"]
    for row, is_outside in zip(pairs.head(_MOST_ROWS).to_dict("records"), is_mostly_outside(pairs), strict=False):
        row |= {name: format_probability(row[name]) for name in ("pp_h3", "pp_h4")}
        rows.append(["NA" if pd.isna(row[name]) else printable(row[name], 28) for name in rows[0]])
        notes.append(name_doubts("mostly outside" if is_outside else None, row["doubt1"], row["doubt2"]))
    if any(notes[1:]):
        rows = [[*row, printable(note)] for row, note in zip(rows, notes, strict=True)]
    lines = [
        f"{heading} {counted(len(pairs), 'pair')} of them can be compared.{by_id}",
        "pp_h4 is the chance that a pair has one causal variant, and pp_h3 that it has two.",
        aligned(rows),
    ]
    if len(pairs) > _MOST_ROWS:
        lines.append(f"... and {len(pairs) - _MOST_ROWS:,} more in coloc.tsv")
    return "\n".join(lines)
