"""Tab-separated tables: NA for missing, numbers that read back exactly, and text that stays text."""

import io
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replasso_gwas.inputs.text.frames import arrow_strings, frame_from_arrow
from replasso_gwas.runtime.threads import slices, stream_map

_ROWS_AT_ONCE = 25_000
# What a spreadsheet would run as a formula. A lone '-' is an allele, and harmless.
_FORMULA = r"'*(=|[-+@].)"
_NEEDS_CARE = np.zeros(256, bool)
_NEEDS_CARE[list(b'\t\n\r"=+-@')] = True
_WITH_NA = pc.JoinOptions("replace", "NA")

_NEVER_MISSING = (
    "variant_id",
    "selected_id",
    "top_variant",
    "chrom",
    "effect_allele",
    "other_allele",
    "id",
    "FID",
    "IID",
)
_OTHER_TEXT = (
    "gene",
    "representatives",
    "kind",
    "reason",
    "event",
    "test",
    "nearest_gene",
    "top_gene",
    "doubt",
    "strand",
    "failed_filter",
    "signals",
    "picks",
)
# So are the counts, whose names begin with n_. Other numbers are real, even where all are written without a point.
_WHOLE = (
    *("index", "selected_index", "rank", "knot", "fold", "chosen", "exact", "signal", "locus", "set_size"),
    *("pos", "start", "end", "distance", "gene_distance"),
)


def write_tsv(table: pd.DataFrame, path: Path, header: bool = True) -> None:
    def render(rows: slice) -> Any:
        cells = [_cells(column) for _, column in table.iloc[rows].items()]
        cells[-1] = pc.binary_join_element_wise(cells[-1], "\n", "", options=_WITH_NA)
        return characters(pc.binary_join_element_wise(*cells, "\t", options=_WITH_NA))

    with open(path, "wb") as stream:
        if header:
            stream.write(("\t".join(table.columns) + "\n").encode())
        stream.writelines(stream_map(render, slices(len(table), _ROWS_AT_ONCE)))


def _cells(column: pd.Series) -> Any:
    text = arrow_strings(column, pa.string())
    if not pd.api.types.is_numeric_dtype(column) and _NEEDS_CARE[characters(text)].any():
        text = pc.replace_substring_regex(text, f"^({_FORMULA})", r"'\1")
        for character, spelled in (("\t", r"\t"), ("\n", r"\n"), ("\r", r"\r")):
            text = pc.replace_substring(text, character, spelled)
        enclosed = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
        text = pc.if_else(pc.match_substring(text, '"'), enclosed, text)
    return text


def characters(strings: Any) -> Any:
    """The bytes of all the strings, end to end, without a copy."""
    _, offsets, data = strings.buffers()
    edges = np.frombuffer(offsets, np.int64 if pa.types.is_large_string(strings.type) else np.int32)
    return np.frombuffer(data or b"", np.uint8)[edges[strings.offset] : edges[strings.offset + len(strings)]]


def read_tsv(path: Path, most_rows: int | None = None) -> pd.DataFrame:
    from pyarrow import csv

    with open(path, "rb") as stream:
        table = csv.read_csv(
            stream if most_rows is None else io.BytesIO(b"".join(islice(stream, 1 + most_rows))),
            read_options=csv.ReadOptions(use_threads=False),
            parse_options=csv.ParseOptions(delimiter="\t"),
            convert_options=csv.ConvertOptions(
                column_types=dict.fromkeys(_NEVER_MISSING + _OTHER_TEXT, pa.string()), null_values=["NA"]
            ),
        )
    columns = {}
    for name, values in zip(table.column_names, table.columns, strict=True):
        if name in _OTHER_TEXT:
            values = pc.if_else(pc.equal(values, "NA"), None, values)
        if name not in _NEVER_MISSING + _OTHER_TEXT and values.type not in (pa.int64(), pa.float64(), pa.null()):
            raise ValueError(f"column {name} holds something other than numbers")
        if pa.types.is_string(values.type):
            values = pc.replace_substring_regex(values, f"^'({_FORMULA})", r"\1")
        elif not (name in _WHOLE or name.startswith("n_")):
            values = values.cast(pa.float64(), safe=False)
        elif pa.types.is_null(values.type):
            values = values.cast(pa.float64() if len(values) else pa.int64())
        columns[name] = values
    return frame_from_arrow(pa.table(columns))
