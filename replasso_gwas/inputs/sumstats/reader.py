"""A file of summary statistics as one table, whatever its layout."""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replasso_gwas.arrays import Floats
from replasso_gwas.errors import InputError, counted, examples, file_error, quoted
from replasso_gwas.inputs.sumstats.header import Header, read_header
from replasso_gwas.inputs.sumstats.z_scores import combine, neg_log10_of
from replasso_gwas.inputs.text.frames import frame_from_arrow, release_unused
from replasso_gwas.inputs.text.lines import Dialect, open_text
from replasso_gwas.inputs.text.pieces import Piece, map_pieces
from replasso_gwas.inputs.text.values import LARGEST_POSITION, whole_number

log = logging.getLogger(__name__)

_COUNT = (0, 2e9, "a number of people")
# What each role's numbers must lie within, and what they are then called.
_RANGES: dict[str, tuple[float, float, str]] = {
    **dict.fromkeys(("beta", "z"), (-np.inf, np.inf, "")),
    **dict.fromkeys(("odds_ratio", "hazard_ratio"), (0, np.inf, "a ratio")),
    **dict.fromkeys(("eaf", "maf"), (0, 1, "a frequency")),
    **dict.fromkeys(("n", "half_n", "n_cases", "n_controls"), _COUNT),
    "se": (0, np.inf, "a standard error"),
    "p": (0, 1, "a p-value"),
    "neg_log10_p": (-1e-6, np.inf, "minus log10 of a p-value"),
}
_PLACE_IN_ID = r"^(?P<chrom>(?:chr)?(?:\d{1,2}|X|Y|MT?))[:_](?P<pos>\d{1,10})(?:[:_]|$)"
_ADDITIVE = ("ADD", "ADD-CONDTL")
_CHECKS, _ENOUGH_ROWS = ("ratio", "beside_z", "is_coarse"), 15


@dataclass(frozen=True, eq=False)
class Statistics:
    """`rows` has variant_id, chrom, pos, effect_allele, other_allele, beta, se, z, neg_log10_p, frequency and n.

    What the file lacks is missing, or -1 for pos. `frequency` is the effect allele's unless `is_folded`.
    `family` is None where the file does not say what its betas are. `counts` are its cases and controls.
    """

    path: Path
    layout: str
    columns: dict[str, str]
    trait_name: str
    rows: pd.DataFrame
    is_folded: bool
    family: str | None
    counts: tuple[int, int] | None
    is_score: bool


@dataclass(frozen=True, eq=False)
class _Part:
    rows: Any
    other_tests: Counter[str]
    checks: dict[str, Floats]
    family: str | None
    counts: tuple[float, float]


def read_statistics(path: Path, given: Mapping[str, str], dialect: Dialect, most_rows: float = np.inf) -> Statistics:
    """`given` is what --column says. `most_rows` is what the memory bound leaves room for."""
    with open_text(path, dialect) as text:
        header, parts, count = read_header(text, given), [], 0
        for part in map_pieces(header.table, dialect, partial(_convert, header)):
            parts.append(part)
            if (count := count + len(part.rows)) > most_rows:
                raise file_error(
                    path,
                    f"has more than the {most_rows:,.0f} rows that fit in --memory. Raise it, or cut the file down.",
                )
    if skipped := sum((part.other_tests for part in parts), Counter[str]()):
        log.info("%s: skipped %s of other tests: %s", path, counted(skipped.total(), "row"), examples(skipped))
    if not count:
        raise file_error(path, f"has no rows{' of the additive test, ADD' * bool(skipped)}. Check that it is whole.")
    _check_agreement(header, **{name: np.concatenate([part.checks[name] for part in parts]) for name in _CHECKS})
    family = next((part.family for part in parts if part.family), header.family)
    cases, controls = np.max([part.counts for part in parts], axis=0).astype(int).tolist()
    pieces = [part.rows for part in parts if len(part.rows)]
    parts.clear()
    rows = _joined(pieces)
    if rows["z"].isna().all():
        used = examples((name for role, name in header.names.items() if role in _RANGES), 10)
        raise file_error(path, f"no row gives a z-score, from the columns {used}. Name the right ones with --column.")
    _check_signs(header, rows["beta"].to_numpy())
    log.info("%s has %s", path, counted(len(rows), "row"))
    trait = path.name.partition(".")[0] or path.name if header.trait is None else header.cells[header.trait]
    counts = header.counts or ((cases, controls) if cases and controls else None)
    is_folded = "eaf" not in header.names
    return Statistics(
        path, header.layout.name, header.names, trait, rows, is_folded, family, counts, header.layout.is_score
    )


def _joined(pieces: list[Any]) -> pd.DataFrame:
    """A column at a time, so that the table is never in memory twice."""
    table, columns = pa.concat_tables(pieces), {}
    pieces.clear()
    for name in table.column_names:
        columns[name] = frame_from_arrow(table.select([name]).combine_chunks())[name]
        table = table.drop_columns([name])
        release_unused()
    return pd.DataFrame(columns, copy=False)


def _convert(header: Header, piece: Piece) -> _Part:
    cells = {role: piece.column(place) for role, place in header.places.items()}
    if header.trait is not None:
        cells |= _unpacked(piece, header.trait, {r: key for r, key in header.names.items() if r not in cells})
    size = len(piece.lines)
    numbers: dict[str, Floats] = defaultdict(lambda: np.full(size, np.nan))
    numbers |= {role: _numbers(header, piece, role, cells[role]) for role in _RANGES if role in cells}
    if "p" in cells:
        logged = numbers["neg_log10_p"]
        numbers["neg_log10_p"] = np.where(np.isnan(logged), neg_log10_of(cells["p"], numbers["p"]), logged)
    statistics, nothing = combine(numbers), pa.nulls(size, pa.large_string())
    if "error" in cells:
        statistics["z"][piece.text(cells["error"]).is_valid().to_numpy(zero_copy_only=False)] = np.nan
    if "ref" in cells and "other_allele" not in cells:
        is_ref = pc.equal(cells["effect_allele"], cells["ref"])
        cells["other_allele"] = pc.if_else(is_ref, cells.get("alt", nothing), cells["ref"])
    ids = piece.text(cells.get("id", nothing))
    chrom, pos = _places(header, piece, cells, ids)
    n = _first_known(numbers["n_cases"] + numbers["n_controls"], numbers["n"], 2 * numbers["half_n"])
    rows = pa.table(
        {
            "variant_id": ids.fill_null("."),
            "chrom": chrom.dictionary_encode(),
            "pos": pos,
            **{
                name: piece.text(cells.get(name, nothing)).dictionary_encode()
                for name in ("effect_allele", "other_allele")
            },
            **{name: statistics[name] for name in ("beta", "se", "z", "neg_log10_p")},
            "frequency": numbers["eaf" if "eaf" in cells else "maf"].astype(np.float32),
            "n": n.astype(np.float32),
        }
    )
    others: Counter[str] = Counter()
    if "test" in cells and not pc.all(is_additive := pc.is_in(cells["test"], pa.array(_ADDITIVE))).as_py():
        rows, others = rows.filter(is_additive), Counter(cells["test"].filter(pc.invert(is_additive)).to_pylist())
    counts = np.nan_to_num([numbers["n_cases"], n - numbers["n_cases"]]).max(axis=1, initial=0)
    # A log hazard ratio must not be shown as an odds ratio.
    kinds = {"odds_ratio": "logistic", "hazard_ratio": "linear"}
    family = next((kind for role, kind in kinds.items() if np.isfinite(numbers[role]).any()), None)
    checks = {name: statistics[name][np.isfinite(statistics[name])][:200].copy() for name in _CHECKS}
    return _Part(rows, others, checks, family, (counts[0], counts[1]))


def _first_known(*columns: Floats) -> Floats:
    known = columns[0]
    for column in columns[1:]:
        known = np.where(np.isnan(known), column, known)
    return known


def _numbers(header: Header, piece: Piece, role: str, cells: Any) -> Floats:
    values, (low, high, kind) = piece.numbers(cells, header.names[role]), _RANGES[role]
    if (wrong := (values < low) | (values > high)).any():
        raise _bad_cell(header, piece, role, cells, int(wrong.argmax()), kind)
    return values if role == "neg_log10_p" else np.where(np.isinf(values), np.nan, values)


def _bad_cell(header: Header, piece: Piece, role: str, cells: Any, row: int, kind: str) -> InputError:
    return header.table.text.error(
        f"{quoted(cells[row])} in column {quoted(header.names[role])} is not {kind}. Correct it, name it with "
        f"--missing-code, or say what the column is with --column ({role}=none leaves it out).",
        int(piece.lines[row]),
    )


def _places(header: Header, piece: Piece, cells: Mapping[str, Any], ids: Any) -> tuple[Any, Any]:
    """From their columns, or else from IDs such as 5:96124330:T:C."""
    if not {"chrom", "pos"} <= cells.keys():
        parts = pc.extract_regex(ids, _PLACE_IN_ID)
        return pc.struct_field(parts, "chrom"), pc.struct_field(parts, "pos").cast(pa.int64()).fill_null(-1)
    words = piece.text(cells["pos"])
    try:
        positions = words.cast(pa.int64())
    except pa.ArrowInvalid:
        positions = pa.array([word and whole_number(word) for word in words.to_pylist()], pa.int64())
    is_wrong = pc.and_(words.is_valid(), pc.greater_equal(pc.abs(positions), LARGEST_POSITION).fill_null(True))
    if is_wrong.true_count:
        raise _bad_cell(header, piece, "pos", words, pc.index(is_wrong, True).as_py(), "a position")
    # PLINK's position for an unmapped variant is 0.
    return piece.text(cells["chrom"]), pc.if_else(pc.equal(positions, 0), None, positions).fill_null(-1)


def _unpacked(piece: Piece, trait: int, keys: Mapping[str, str]) -> dict[str, Any]:
    """A GWAS-VCF's values by role. Each row lists its own keys, and may stop short of the last."""
    formats, values = piece.column(8).dictionary_encode(), pc.split_pattern(piece.column(trait), ":")
    starts, lengths = values.offsets.to_numpy()[:-1], pc.list_value_length(values).to_numpy()
    orders, columns = [text.split(":") for text in formats.dictionary.to_pylist()], {}
    for role, key in keys.items():
        places = np.array([order.index(key) if key in order else -1 for order in orders], int)[
            formats.indices.to_numpy()
        ]
        cells = values.flatten().take(pa.array(starts + places, mask=(places < 0) | (places >= lengths)))
        # A row with several ALT alleles has a value for each, and is no single variant.
        columns[role] = pc.if_else(pc.match_substring(cells, ","), None, cells)
    return columns


def _check_agreement(header: Header, ratio: Floats, beside_z: Floats, is_coarse: Floats) -> None:
    text, roles = header.table.text, ("beta", "odds_ratio", "se", "z", "p", "neg_log10_p")
    names = examples((header.names[role] for role in roles if role in header.names), len(roles))
    for ratios, compared in ((ratio, "effect over its standard error and p"), (beside_z, "effect and z")):
        if len(ratios) >= _ENOUGH_ROWS and (share := np.mean((ratios < 2 / 3) | (ratios > 1.5))) > 0.25:
            raise text.error(
                f"the columns {names} contradict each other: the {compared} are far apart in {share:.0%} of the rows "
                "that were compared. Say what they are with --column, such as odds_ratio=NAME, or leave one out, as "
                "with --column se=none or z=none."
            )
    if len(is_coarse) >= _ENOUGH_ROWS and is_coarse.mean() > 0.1:
        log.warning(
            "The statistics in %s have too few decimals in %s to give z well, which makes false signals. "
            "Use a file with more, or with p.",
            text.path,
            names,
        )


def _check_signs(header: Header, beta: Floats) -> None:
    known = beta[np.isfinite(beta)][:100_000]
    if "beta" in header.names and len(known) >= _ENOUGH_ROWS and known.min() > 0 and 0.9 < np.median(known) < 1.1:
        name = header.names["beta"]
        raise header.table.text.error(
            f"column {quoted(name)} is taken for betas, but its values lie around 1 and none is negative. "
            f"If they are odds ratios, give --column odds_ratio={name}."
        )
