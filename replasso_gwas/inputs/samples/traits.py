"""What a phenotype column means: who is a case, who is a control and who is missing."""

import logging
from dataclasses import dataclass

import numpy as np

from replasso_gwas.arrays import Floats
from replasso_gwas.errors import examples, file_error, quoted
from replasso_gwas.inputs.samples.missing_codes import warn_of_likely_codes
from replasso_gwas.inputs.text.values import Column, looks_numeric

log = logging.getLogger(__name__)

WORDS = dict.fromkeys(["case", "cases", "yes", "y", "true", "t", "affected"], 1.0)
WORDS |= dict.fromkeys(["control", "controls", "ctrl", "no", "n", "false", "f", "unaffected"], 0.0)
_DECLARED_FAMILIES = {"B": "logistic", "P": "linear", "C": "linear"}


@dataclass(frozen=True, eq=False)
class Trait:
    """`values` has NaN for missing. In the logistic `family`, a case is 1 and a control 0.

    For a time to an event, they are 1 for an event and 0 for censoring, and `times` has the entries and the exits.
    """

    name: str
    values: Floats
    family: str
    has_likely_codes: bool = False
    times: tuple[Floats, Floats] | None = None


def read_trait(column: Column, family: str | None, coding: str | None, in_fam: bool) -> Trait:
    cells = column.distinct()
    family = family or _DECLARED_FAMILIES.get(column.kind or "")
    if not cells:
        mend = "Give a phenotype file with --pheno." if in_fam else "Choose another with --pheno-name."
        raise file_error(column.path, f"every value of {quoted(column.name)} is missing. {mend}")
    # A column with a declared type follows Oxford's codes, not PLINK's.
    in_fam = in_fam and column.kind is None
    if cells == ["+"]:
        signs = {sign: value for sign, value in (("+", 1.0), ("-", 0.0)) if sign not in column.coded}
        return Trait(column.name, np.array([signs.get(cell, np.nan) for cell in column.cells]), family or "logistic")
    if not any(map(looks_numeric, cells)) and any(cell.casefold() in WORDS for cell in cells):
        return Trait(column.name, _from_words(column, cells), family or "logistic")

    values = column.numbers("Write numbers, case/control, yes/no or true/false, and NA for missing.")
    seen = set(np.unique(values[~np.isnan(values)]).tolist())
    if coding is None and family == "linear" and not (in_fam and seen == {0, 1, 2}):
        return Trait(column.name, values, "linear", bool(warn_of_likely_codes(column, values)))
    coding = coding or _evident_coding(column, seen, family, in_fam)
    if coding:
        control = 0 if coding == "0/1" else 1
        if strays := seen - {0, control, control + 1}:
            cell = column.cells[int(np.argmax(values == min(strays)))]
            raise column.error(cell, f"does not fit --pheno-coding {coding}. Correct the value or the flag.")
        log.info(
            "%s: %d is a control and %d a case%s",
            column.name,
            control,
            control + 1,
            "; 0 is missing" * (control and 0 in seen),
        )
        return Trait(column.name, np.where(values < control, np.nan, values - control), family or "logistic")
    if len(seen) == 2:
        log.warning(
            "%s has two values, so %g is taken for a control and %g for a case. If it is quantitative, "
            "give --family linear.",
            column.name,
            *sorted(seen),
        )
        return Trait(column.name, np.where(np.isnan(values), np.nan, values == max(seen)), "logistic")
    if family == "logistic":
        cause, mend = ("its type B", "--family linear") if column.kind == "B" else ("--family logistic", "no --family")
        raise file_error(
            column.path,
            f"{quoted(column.name)} has {len(seen)} different values ({examples(f'{v:g}' for v in sorted(seen))}), "
            f"but {cause} needs two. Name those that mean missing in --missing-code, or give {mend}.",
        )
    if column.kind == "D":
        log.warning("%s is declared to hold categories, but is analysed as quantitative", column.name)
    has_codes = bool(warn_of_likely_codes(column, values))
    if not has_codes and len(seen) == 3 and (seen > {0, 1} or seen > {1, 2}):
        log.warning(
            "%s has the values %s, and is analysed as quantitative. If one means missing, give --missing-code.",
            column.name,
            ", ".join(f"{value:g}" for value in sorted(seen)),
        )
    return Trait(column.name, values, "linear", has_codes)


def _evident_coding(column: Column, seen: set[float], family: str | None, in_fam: bool) -> str | None:
    if seen == {0, 1} and in_fam:
        raise file_error(
            column.path,
            "the trait holds only 0 and 1, which to PLINK are missing and control, so there would be no cases. "
            "If 0 is a control and 1 a case, give --pheno-coding 0/1.",
        )
    if seen == {0, 1, 2} and not in_fam and family is None:
        raise file_error(
            column.path,
            f"{quoted(column.name)} holds 0, 1 and 2. If 1 is a control, 2 a case and 0 missing, "
            "give --pheno-coding 1/2. If it is a count or a score, give --family linear.",
        )
    if seen == {0, 1}:
        return "0/1"
    return "1/2" if seen in ({1, 2}, {0, 1, 2}) or (in_fam and seen <= {0, 1, 2}) else None


def _from_words(column: Column, cells: list[str]) -> Floats:
    for cell in cells:
        if cell.casefold() not in WORDS:
            known = examples(cell for cell in cells if cell.casefold() in WORDS)
            raise column.error(cell, f"is neither a case nor a control, unlike {known}. Correct it, or write NA.")
    return np.array([WORDS.get(cell.casefold(), np.nan) for cell in column.cells])
