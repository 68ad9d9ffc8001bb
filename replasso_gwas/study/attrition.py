"""Say which column or filter is to blame when many samples or variants are lost."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import InputError, counted, file_error, quoted
from replasso_gwas.inputs.samples.traits import Trait
from replasso_gwas.study.exclusions import Exclusions

log = logging.getLogger(__name__)

_LARGE_SHARE = 0.2
# Shares of the variants. Most of a sound sequenced or imputed study's are rare, so filters of those get the second.
MOST, NEARLY_ALL = 0.5, 0.9
_FEW_VARIANTS = 10


def drop_by_filter(
    exclusions: Exclusions, which: Bools | Ints, reason: str, cause: str | Callable[[], str], share: float = MOST
) -> None:
    """Warns of the likely `cause` if that takes more than this `share` of the variants that were left."""
    lost, left = np.count_nonzero(exclusions.codes[which] == 0), np.count_nonzero(exclusions.codes == 0)
    if lost > max(share * left, _FEW_VARIANTS):
        likely = cause if isinstance(cause, str) else cause()
        log.warning("%s of %s variants are dropped for %s. %s", f"{lost:,}", f"{left:,}", reason, likely)
    exclusions.drop(which, reason)


def describe_large_loss(trait: Trait, among: Bools, causes: Mapping[str, Bools], mend: str) -> str | None:
    """A warning if the `causes` together take a large share of the samples `among`, or of their cases or controls."""
    groups = {"samples": among}
    if trait.family == "logistic":
        groups |= {"cases": among & (trait.values == 1), "controls": among & (trait.values == 0)}
    if trait.times:
        groups["events"] = among & (trait.values == 1)
    lost = np.any([np.zeros_like(among), *causes.values()], axis=0)
    for noun, group in groups.items():
        if (count := (lost & group).sum()) > _LARGE_SHARE * group.sum():
            worst = (+Counter({cause: int((mask & group).sum()) for cause, mask in causes.items()})).most_common(3)
            blame = ", ".join(f"{number:,} {cause}" for cause, number in worst)
            return f"{count:,} of {group.sum():,} {noun} are dropped: {blame}. {mend}"
    return None


def check_trait_varies(path: Path, trait: Trait, y: Floats, exclusions: Exclusions) -> None:
    if y.min() != y.max():
        return
    others = exclusions.codes[~np.isnan(trait.values) & (trait.values != y[0])]
    if not len(others):
        problem = f"{quoted(trait.name)} has the same value in all {len(y):,} analysed samples. Check its coding."
        raise file_error(path, problem)
    noun = "sample with another value" if trait.family != "logistic" else "control" if y[0] else "case"
    causes = Counter(exclusions.reasons[code - 1] for code in others.tolist()).most_common()
    raise InputError(
        f"{quoted(trait.name)} has the same value in the {counted(len(y), 'sample')} left, as every {noun} was "
        f"dropped: {'; '.join(f'{count:,} for {reason}' for reason, count in causes)}. "
        "Leave that covariate out with --covar-name, or loosen that filter."
    )


def describe_counts(counts: Mapping[str, Any]) -> str:
    """Give the cases or the events of a family's counts, or of a run's summary. A quantitative trait has neither."""
    if counts.get("n_events"):
        person_time = np.format_float_positional(counts["person_time"], 6, fractional=False, trim="-")
        return f"{counted(counts['n_events'], 'event')} in a person-time of {person_time}"
    return f"{counts['n_cases']:,} cases, {counts['n_controls']:,} controls" if counts.get("n_cases") else ""
