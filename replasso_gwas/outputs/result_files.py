"""A result folder's files, written from `Results` and read back into them."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from replasso_gwas.analysis.results import TABLE_NAMES, Results
from replasso_gwas.errors import examples, file_error
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.outputs.marker import FORMAT_VERSION, read_marker
from replasso_gwas.outputs.tsv import read_tsv, write_tsv

log = logging.getLogger(__name__)

RUN_MARKER = "run.json"
TRAITS_MARKER = "traits.json"
ACROSS_TRAITS = ("traits.tsv", "all_signals.tsv", "index.html")
PGS_CATALOG = "pgs_catalog.txt"
TEXT_OUTPUTS = (*(f"{name}.tsv" for name in TABLE_NAMES), "score.txt", PGS_CATALOG, "pcs.eigenvec", "run.log")


def table_shapes(results: Results) -> dict[str, Any]:
    tables = {name: table for name in TABLE_NAMES if (table := getattr(results, name)) is not None}
    return {name: {"rows": len(table), "columns": list(table)} for name, table in tables.items()}


def write_tables(results: Results, names: Iterable[str], folder: Path) -> None:
    for name in names:
        write_tsv(getattr(results, name), folder / f"{name}.tsv")


def write_plink_files(results: Results, folder: Path) -> None:
    """Write the files for PLINK, which matches IDs to the letter and knows no quoting. So these alone are verbatim."""
    if results.pcs is not None:
        table = results.pcs.drop(columns="trait")
        with open(folder / "pcs.eigenvec", "w", encoding="utf-8") as stream:
            stream.write("#" + "\t".join(table.columns) + "\n")
            stream.writelines("\t".join(map(str, row)) + "\n" for row in table.itertuples(index=False))
    rows = results.selected[["variant_id", "effect_allele", "beta"]].itertuples(index=False)
    lines = ["variant_id\teffect_allele\tbeta", *(f"{name}\t{allele}\t{beta!r}" for name, allele, beta in rows)]
    (folder / "score.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")


def warn_of_unusable_ids(selected: pd.DataFrame, all_ids: pd.Series) -> None:
    same = all_ids[all_ids.isin(selected["variant_id"])]
    if unusable := list(dict.fromkeys(same[same.duplicated() | (same == ".")])):
        log.warning(
            "Some selected IDs are not unique (%s), so plink2 --score cannot use score.txt. "
            "Use replasso-gwas predict, which matches by position.",
            examples(unusable),
        )


def read_summary(folder: Path) -> dict[str, Any]:
    summary = read_marker(folder / RUN_MARKER)
    if summary is None and (folder / TRAITS_MARKER).exists():
        raise file_error(folder, "holds the results of several traits. Give the folder of one, which is inside it.")
    if summary is None:
        raise file_error(
            folder, f"is not a finished result: it has no readable {RUN_MARKER}. Give the --out folder of a run."
        )
    if summary.get("format_version") != FORMAT_VERSION:
        raise file_error(
            folder / RUN_MARKER,
            f"has format {summary.get('format_version')}, from a later replasso-gwas. Upgrade to read it.",
        )
    return summary


def read_table(folder: Path, summary: dict[str, Any], name: str, may_be_cut: bool = False) -> pd.DataFrame:
    """Checked against the shape that run.json records. With `may_be_cut`, a user may have picked out rows."""
    path, shape = folder / f"{name}.tsv", summary["tables"][name]
    try:
        table = read_tsv(path)
        if lost := [column for column in shape["columns"] if column not in table]:
            raise ValueError(f"it has no column {examples(lost)}")
        if len(table) != shape["rows"]:
            if not may_be_cut:
                raise ValueError(f"it has {len(table)} rows, not {shape['rows']}")
            log.warning("%s has %d rows, but the run wrote %d. It is used as it is.", path, len(table), shape["rows"])
    except (OSError, ValueError) as error:
        problem = f"is missing or damaged: {str(error)[:100]}. Restore it, or run the analysis again with --force."
        raise file_error(path, problem) from None
    return table


def read_results(folder: Path) -> Results:
    summary = read_summary(folder)
    tables = {}
    for name in summary["tables"]:
        table = read_table(folder, summary, name)
        nullable = dict.fromkeys(("gene_distance", "n_supporting", "repeats"), "Int64")
        if name not in ("signals", "credible_sets", "bayes_factors", "kaplan_meier"):
            nullable["signal"] = "Int64"
        if name in ("path", "lasso_path"):
            nullable["index"], table["variant_id"] = "Int64", table["variant_id"].mask(table["index"].isna())
        elif name == "peaks":
            nullable["locus"] = "Int64"
        elif name == "variants" and summary["parameters"].get("sumstats"):
            nullable["n_called"] = "Int32"
        tables[name] = table.astype({column: kind for column, kind in nullable.items() if column in table})
    return Results(summary=summary, **tables)


def recorded_chromosomes(result: Path, summary: dict[str, Any]) -> ChromosomeSet | None:
    """Release 0.1.0 recorded none."""
    match summary.get("chromosome_set"):
        case None:
            return None
        case {"autosomes": int() | None as autosomes, "haploid": bool(haploid), "stated": bool(stated)}:
            return ChromosomeSet(autosomes, haploid, stated)
    raise file_error(result / RUN_MARKER, "its chromosome_set is damaged. Restore it, or run the analysis again.")
