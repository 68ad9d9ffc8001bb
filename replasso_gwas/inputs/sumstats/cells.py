"""From a piece of a file's cells to its variants and their numbers."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from replasso_gwas.arrays import Bools, Floats
from replasso_gwas.errors import InputError, quoted
from replasso_gwas.inputs.sumstats.header import Header
from replasso_gwas.inputs.sumstats.layouts import ALLELES_IN_ID
from replasso_gwas.inputs.sumstats.z_scores import AS_GIVEN, combine, neg_log10_of
from replasso_gwas.inputs.text.pieces import Piece
from replasso_gwas.inputs.text.values import LARGEST_POSITION, whole_number

_COUNT = (0, 2e9, "a number of people")
# What each role's numbers must lie within, and what they are then called.
RANGES: dict[str, tuple[float, float, str]] = {
    **dict.fromkeys(("beta", "z"), (-np.inf, np.inf, "")),
    **dict.fromkeys(("odds_ratio", "hazard_ratio"), (0, np.inf, "a ratio")),
    **dict.fromkeys(("eaf", "maf"), (0, 1, "a frequency")),
    **dict.fromkeys(("n", "half_n", "twice_n", "n_cases", "n_controls"), _COUNT),
    **dict.fromkeys(("se", "score_se"), (0, np.inf, "a standard error")),
    "flip": (0, 1, "0 or 1"),
    "p": (0, 1, "a p-value"),
    "neg_log10_p": (-1e-6, np.inf, "minus log10 of a p-value"),
}
CHECKS = ("ratio", "beside_z", "is_coarse")
_PLACE_IN_ID = r"^(?P<chrom>(?:chr)?(?:\d{1,2}|X|Y|MT?))[:_](?P<pos>\d{1,10})(?:[:_]|$)"
_ADDITIVE = ("ADD", "ADD-CONDTL")


@dataclass(frozen=True, eq=False)
class Part:
    """Some rows of statistics, with `labels` for their variants and `numbers` for their tests, frequency and n.

    `ratio` is the role of an effect that was given as a ratio. `smallest_p` is minus log10 of the smallest above 0.
    `traits` are all that the piece had, chosen or not.
    """

    labels: Any
    numbers: dict[str, Any]
    other_tests: Counter[str]
    traits: list[str]
    checks: dict[str, Floats]
    ratio: str | None
    counts: tuple[float, float]
    smallest_p: float


def convert(header: Header, piece: Piece) -> Part:
    cells = {role: piece.columns[place] for role, place in header.places.items()}
    if header.trait is not None:
        cells |= _unpacked(piece, header.trait, {r: key for r, key in header.names.items() if r not in cells})
    traits, others = [], Counter[str]()
    if "trait_id" in cells:
        traits = pc.unique(piece.text(cells["trait_id"])).drop_null().to_pylist()
        if "trait" in header.given:
            piece, cells = _only(piece, cells, pc.equal(cells["trait_id"], header.given["trait"]))
    if "test" in cells and (is_additive := pc.is_in(cells["test"], pa.array(_ADDITIVE))).false_count:
        others.update(cells["test"].filter(pc.invert(is_additive)).to_pylist())
        piece, cells = _only(piece, cells, is_additive)
    size = len(piece.lines)
    numbers: dict[str, Floats] = defaultdict(lambda: np.full(size, np.nan))
    numbers |= {role: _numbers(header, piece, role, cells[role]) for role in RANGES if role in cells}
    if "p" in cells:
        numbers["neg_log10_p"] = _first_known(numbers["neg_log10_p"], neg_log10_of(cells["p"], numbers["p"]))
    if "score_se" in cells:
        # fastGWA derives SE from P, so both are 0 where P underflows.
        np.divide(1, numbers["score_se"], out=numbers["se"], where=(numbers["se"] == 0) & (numbers["score_se"] > 0))
    tests, labels, failed = combine(numbers), _labels(header, piece, cells), _failed(piece, cells)
    tests["z"][failed], tests["basis"][failed] = np.nan, AS_GIVEN
    frequency = numbers["eaf" if "eaf" in cells else "maf"]
    if "eaf" not in cells and not header.is_folded:
        is_minor = _equal(cells["minor_allele"], labels["effect_allele"]).to_numpy()
        frequency = np.where(is_minor, frequency, 1 - frequency)
    if "flip" in cells:
        is_flipped = numbers["flip"] == 1
        labels = _with_alleles_swapped(labels, is_flipped)
        tests |= {name: np.where(is_flipped, -tests[name], tests[name]) for name in ("beta", "z")}
        frequency = np.where(is_flipped & (not header.is_folded), 1 - frequency, frequency)
    if "ref" in cells:
        tests["is_ref"] = _equal(cells["ref"], labels["effect_allele"]).to_numpy()
    n = _first_known(
        numbers["n_cases"] + numbers["n_controls"], numbers["n"], 2 * numbers["half_n"], numbers["twice_n"] / 2
    )
    counts = np.nan_to_num([numbers["n_cases"], n - numbers["n_cases"]]).max(axis=1, initial=0)
    checks = {name: (values := tests.pop(name))[np.isfinite(values)][:200].copy() for name in CHECKS}
    return Part(
        labels,
        tests | {"frequency": frequency.astype(np.float32), "n": n.astype(np.float32)},
        others,
        traits,
        checks,
        next((role for role in ("odds_ratio", "hazard_ratio") if np.isfinite(numbers[role]).any()), None),
        (counts[0], counts[1]),
        float(numbers["neg_log10_p"].max(where=np.isfinite(numbers["neg_log10_p"]), initial=0)),
    )


def _only(piece: Piece, cells: Mapping[str, Any], wanted: Any) -> tuple[Piece, dict[str, Any]]:
    lines = piece.lines[wanted.to_numpy(zero_copy_only=False)]
    return replace(piece, lines=lines), {role: column.filter(wanted) for role, column in cells.items()}


def _failed(piece: Piece, cells: Mapping[str, Any]) -> Any:
    failed = np.zeros(len(piece.lines), bool)
    if "error" in cells:
        failed |= piece.text(cells["error"]).is_valid().to_numpy(zero_copy_only=False)
    if "remark" in cells:
        failed |= pc.match_substring(cells["remark"], "TEST_FAIL").to_numpy(zero_copy_only=False)
    return failed


def _labels(header: Header, piece: Piece, cells: Mapping[str, Any]) -> Any:
    nothing = pa.nulls(len(piece.lines), pa.large_string())
    ids, effect, other = (piece.text(cells.get(role, nothing)) for role in ("id", "effect_allele", "other_allele"))
    chrom, pos = _places(header, piece, cells, effect if header.has_alleles_in_id else ids)
    if header.has_alleles_in_id:
        other, effect = _alleles_in(effect)
    elif "other_allele" not in cells:
        first, last = (cells["ref"], cells.get("alt", nothing)) if "ref" in cells else _alleles_in(ids)
        # An ID may be on another strand, or of another allele.
        is_known = pc.or_(_equal(effect, last), "ref" in cells)
        other = piece.text(pc.if_else(_equal(effect, first), last, pc.if_else(is_known, first, nothing)))
    texts = {"effect_allele": effect.dictionary_encode(), "other_allele": other.dictionary_encode()}
    return pa.table({"variant_id": ids.fill_null("."), "chrom": chrom.dictionary_encode(), "pos": pos, **texts})


def _with_alleles_swapped(labels: Any, which: Bools) -> Any:
    names = ["effect_allele", "other_allele"]
    effect, other = (labels[name].cast(pa.large_string()) for name in names)
    for name, pair in zip(names, ((other, effect), (effect, other)), strict=True):
        labels = labels.drop_columns(name).append_column(name, pc.if_else(which, *pair).dictionary_encode())
    return labels


def _alleles_in(ids: Any) -> tuple[Any, Any]:
    parts = pc.extract_regex(ids, ALLELES_IN_ID)
    return pc.struct_field(parts, "first"), pc.struct_field(parts, "last")


def _equal(one: Any, other: Any) -> Any:
    return pc.equal(*(pc.ascii_upper(alleles.cast(pa.large_string())) for alleles in (one, other))).fill_null(False)


def _first_known(*columns: Floats) -> Floats:
    return reduce(lambda known, column: np.where(np.isnan(known), column, known), columns)


def _numbers(header: Header, piece: Piece, role: str, cells: Any) -> Floats:
    values, (low, high, kind) = piece.numbers(cells, header.names[role]), RANGES[role]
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
    """Take chromosomes and positions from their columns, or else from IDs such as 5:96124330:T:C."""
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
    """Unpack a GWAS-VCF's values by role. Each row lists its own keys, and may stop short of the last."""
    formats, values = piece.columns[8].dictionary_encode(), pc.split_pattern(piece.columns[trait], ":")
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
