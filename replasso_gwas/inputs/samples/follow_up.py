"""A time to an event: when each sample's follow-up began and ended, and whether it ended in the event."""

import logging
import re

import numpy as np

from replasso_gwas.arrays import Floats
from replasso_gwas.errors import file_error, quoted
from replasso_gwas.inputs.samples.missing_codes import warn_of_likely_codes
from replasso_gwas.inputs.samples.traits import WORDS, Trait
from replasso_gwas.inputs.text.values import Column, looks_numeric

log = logging.getLogger(__name__)

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(rf"\d{{1,4}}([-/.])\d\d?\1\d{{2,4}}\b.*|\d{{4}}-\d\d|.*{_MONTH}.*\d.*", re.IGNORECASE)
_DIGITS_OF_A_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\.0+)?")
_CALENDARS = {"calendar years": (1900, 2100), "a spreadsheet's dates": (30_000, 60_000)}
_EVENT_WORDS = WORDS | {"event": 1.0, "dead": 1.0, "died": 1.0, "censored": 0.0, "alive": 0.0}
_USE_A_TIME = "Write the time since a start, such as days since entry, or the age with --entry-name."


def read_follow_up(exit: Column, event: Column, entry: Column | None, coding: str | None) -> Trait:
    """Read the three columns as one trait, which is missing wherever one of them is."""
    ends, events = _times(exit), _events(event, coding)
    starts = _times(entry) if entry else np.zeros(len(ends))
    for calendar, (first, last) in _CALENDARS.items():
        if not entry and first <= np.nanmin(ends) and np.nanmax(ends) <= last:
            log.warning(
                "The times in %s look like %s, which ignore when follow-up began. %s", exit.name, calendar, _USE_A_TIME
            )
    values = np.where(np.isnan(ends + starts), np.nan, events)
    if not (values == 1).any():
        problem = f"{quoted(event.name)} has no event among the samples that have a time."
        raise file_error(event.path, f"{problem} Code an event as 1 and censoring as 0, or check --pheno-coding.")
    return Trait(exit.name, values, "cox", times=(starts, ends))


def _times(column: Column) -> Floats:
    if not (cells := column.distinct()):
        raise file_error(column.path, f"every value of {quoted(column.name)} is missing. Name another column.")
    dates = (cell for cell in ([] if column.is_plain else cells) if _DATE.fullmatch(cell) and not looks_numeric(cell))
    if date := cells[0] if all(map(_DIGITS_OF_A_DATE.fullmatch, cells)) else next(dates, None):
        raise column.error(date, f"is a date. {_USE_A_TIME}")
    times = column.numbers("Write a time, or NA if it is missing.")
    if (times < 0).any():
        mend = "Correct it, or write NA if the event came before follow-up. If it means missing, give --missing-code."
        raise column.error(column.cells[(times < 0).argmax()], f"is a negative time. {mend}")
    warn_of_likely_codes(column, times)
    return times


def _events(column: Column, coding: str | None) -> Floats:
    cells, advice = column.distinct(), "Write 1 for an event and 0 for censoring, or NA if it is missing."
    if not any(map(looks_numeric, cells)):
        if stray := next((cell for cell in cells if cell.casefold() not in _EVENT_WORDS), None):
            raise column.error(stray, f"is neither an event nor censoring. {advice}")
        return np.array([_EVENT_WORDS.get(cell.casefold(), np.nan) for cell in column.cells])
    values = column.numbers(advice)
    if coding == "1/2":
        values[values == 0] = np.nan
    censored = int(coding == "1/2" if coding else not (values == 0).any() and (values == 2).any())
    if (is_third := ~np.isin(values, (censored, censored + 1)) & ~np.isnan(values)).any():
        raise column.error(
            column.cells[is_third.argmax()],
            f"is a third code, beside {censored} for censoring and {censored + 1} for the event. Code a competing "
            "event as censoring, or name a code for missing in --missing-code.",
        )
    if not coding and np.nanmin(values, initial=2) == np.nanmax(values, initial=0) == 1:
        log.warning(
            "%s is 1 throughout, so everyone is taken to have the event. If so, give --pheno-coding 0/1.", column.name
        )
    log.info("%s: %d is censored and %d an event", column.name, censored, censored + 1)
    return values - censored
