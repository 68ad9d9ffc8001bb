"""Files of summary statistics as one table, whatever their layout."""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import counted, examples, file_error, name_of_files, quoted
from replasso_gwas.inputs.sumstats.cells import CHECKS, RANGES, Part, convert
from replasso_gwas.inputs.sumstats.facts import Facts, Stated, settle_facts
from replasso_gwas.inputs.sumstats.header import Header, read_header
from replasso_gwas.inputs.sumstats.p_values import settle_tests
from replasso_gwas.inputs.sumstats.z_scores import FLOORED
from replasso_gwas.inputs.text.frames import frame_from_arrow, release_unused
from replasso_gwas.inputs.text.lines import Dialect, open_text
from replasso_gwas.inputs.text.pieces import map_pieces

log = logging.getLogger(__name__)

_ENOUGH_ROWS = 15
_MITOCHONDRIAL_BASES = 16_571
# PLINK's terms beside which ADD is not the variant's marginal effect.
_JOINT_TERM = re.compile(r"ADDx.+|DOMDEV")
_NOTHING_STATED = Stated()


@dataclass(frozen=True, eq=False)
class Statistics:
    """`rows` has variant_id, chrom, pos, effect_allele, other_allele, beta, se, z, neg_log10_p, frequency and n.

    What the files lack is missing, or -1 for pos. `frequency` is the effect allele's unless `is_folded`. `floored` are
    the rows that a floored p left without a z. `name` stands for the files in a message. If the files have a column of
    reference alleles, `rows` also has is_ref, for the effect allele.
    """

    name: str
    layout: str
    columns: dict[str, str]
    trait_name: str
    rows: pd.DataFrame
    floored: Ints
    is_folded: bool
    may_be_munged: bool
    facts: Facts


def read_statistics(
    paths: Sequence[Path],
    given: Mapping[str, str],
    dialect: Dialect,
    stated: Stated = _NOTHING_STATED,
    most_rows: float = np.inf,
    needs_alleles: bool = True,
) -> Statistics:
    """`given` is what --column says. `most_rows` is what the memory bound leaves room for."""
    headers: list[Header] = []
    parts: list[Part] = []
    traits: dict[str, None] = {}
    for path in paths:
        with open_text(path, dialect) as text:
            headers.append(header := read_header(text, given, not headers, needs_alleles))
            _check_alike(headers[0], header)
            parts += _read_parts(header, dialect, traits, most_rows, sum(len(part.labels) for part in parts))
    header, name = headers[0], name_of_files(paths)
    if not parts:
        raise file_error(name, f"has no trait {quoted(given['trait'])}. Choose one of {examples(traits, 10)}.")
    facts = settle_facts(headers, parts, stated)
    settle_tests(header, parts, facts)
    floored = np.flatnonzero(np.concatenate([part.numbers.pop("basis") for part in parts]) == FLOORED)
    rows = _joined(parts)
    if rows["z"].isna().all():
        used = examples((column for role, column in header.names.items() if role in RANGES), 10)
        raise file_error(name, f"no row gives a z-score, from the columns {used}. Name the right ones with --column.")
    _check_signs(header, rows["beta"].to_numpy())
    if header.layout.name.startswith(("GWAS-SSF", "GWAS Catalog")):
        _name_mitochondrion(rows)
    trait = given.get("trait") or next(iter(traits), None) or _trait_name(header, paths)
    about = header.is_folded, header.may_be_munged, facts
    return Statistics(name, header.layout.name, header.names, trait, rows, floored, *about)


def _read_parts(header: Header, dialect: Dialect, traits: dict[str, None], most_rows: float, before: int) -> list[Part]:
    """One file's. `traits` gathers those that are met, and `before` counts the earlier files' rows."""
    text, parts, count, skipped = header.table.text, [], 0, Counter[str]()
    for part in map_pieces(header.table, dialect, partial(convert, header)):
        traits |= dict.fromkeys(part.traits)
        skipped += part.other_tests
        if len(traits) > 1 and "trait" not in header.given:
            raise text.error(
                f"column {quoted(header.names['trait_id'])} has several traits: {examples(traits)}. Choose one with "
                "--column trait=NAME, or give --column trait_id=none if the rows are all of one trait."
            )
        if before + (count := count + len(part.labels)) > most_rows:
            raise text.error(
                f"has more than the {most_rows:,.0f} rows that fit in --memory. Raise it, or cut the file down."
            )
        parts += [part] * bool(len(part.labels))
    if joint := [test for test in skipped if _JOINT_TERM.fullmatch(test)]:
        raise text.error(
            f"has rows of the test {examples(joint)}. Beside such a term, ADD is not the marginal test. "
            "Run the GWAS again without `interaction` or `genotypic`."
        )
    if skipped:
        log.info("%s: skipped %s of other tests: %s", text.path, counted(skipped.total(), "row"), examples(skipped))
    if parts:
        _check_agreement(header, **{name: np.concatenate([part.checks[name] for part in parts]) for name in CHECKS})
    elif skipped or not (traits and "trait" in header.given):
        raise text.error(f"has no rows{' of the additive test, ADD' * bool(skipped)}. Check that it is whole.")
    log.info("%s has %s", text.path, counted(count, "row"))
    return parts


def _check_alike(first: Header, header: Header) -> None:
    if (first.layout.name, first.names.keys()) != (header.layout.name, header.names.keys()):
        theirs, ours = (f"{each.layout.name} ({', '.join(each.names.values())})" for each in (first, header))
        raise header.table.text.error(
            f"is read as {ours}, but {first.table.text.path} as {theirs}. The files of --sumstats must be parts of "
            "one GWAS, with the same columns."
        )


def _joined(parts: list[Part]) -> pd.DataFrame:
    """A column at a time, so that the table is never in memory twice."""
    pieces = [pa.table(dict(zip(p.labels.column_names, p.labels.columns, strict=True)) | p.numbers) for p in parts]
    table, columns = pa.concat_tables(pieces), {}
    pieces.clear()
    parts.clear()
    for name in table.column_names:
        columns[name] = frame_from_arrow(table.select([name]).combine_chunks())[name]
        table = table.drop_columns([name])
        release_unused()
    return pd.DataFrame(columns, copy=False)


def _name_mitochondrion(rows: pd.DataFrame) -> None:
    """The GWAS Catalog's 25 is MT. Under its header others write PLINK's 25, or an autosome, with larger positions."""
    labels = rows["chrom"].cat.categories
    if "25" in labels and "MT" not in labels and rows["pos"][rows["chrom"] == "25"].max() <= _MITOCHONDRIAL_BASES:
        rows["chrom"] = rows["chrom"].cat.rename_categories({"25": "MT"})


def _trait_name(header: Header, paths: Sequence[Path]) -> str:
    if header.trait is not None:
        return header.cells[header.trait]
    stems = [path.name.partition(".")[0] or path.name for path in paths]
    # The parts of one GWAS differ by their chromosome.
    names = {re.sub(r"(?i)[_-]?(chr(om)?_?(\d+|X|Y|MT?)|\d+$)", "", stem).strip("_-") for stem in stems}
    return (len(set(stems)) > 1 and len(names) == 1 and names.pop()) or stems[0]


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
            "The statistics in %s have too few decimals in %s to give an accurate z, which can make false signals. "
            "Use a file with more decimals, or with p-values.",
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
