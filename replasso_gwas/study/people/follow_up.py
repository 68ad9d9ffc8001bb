"""A trait's family in some samples, and the checks that a time to an event needs."""

import logging
from pathlib import Path

import numpy as np

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import file_error, quoted
from replasso_gwas.inputs.samples.traits import Trait
from replasso_gwas.solver.families.cox import Cox
from replasso_gwas.solver.families.family import Family
from replasso_gwas.solver.families.glm import FAMILIES
from replasso_gwas.study.attrition import check_trait_varies
from replasso_gwas.study.exclusions import Exclusions

log = logging.getLogger(__name__)

NO_FOLLOW_UP = "exit is not after entry"
_HEAVY_TIES = 0.1  # The share of its risk set that is tied with the average event. Effects shrink by about half that.


def lacks_follow_up(trait: Trait) -> Bools:
    return trait.times[1] <= trait.times[0] if trait.times else np.zeros(len(trait.values), bool)


def family_of(trait: Trait, samples: Ints) -> Family:
    if not trait.times:
        return FAMILIES[trait.family]
    return Cox(trait.times[0][samples], trait.times[1][samples], trait.values[samples])


def check_outcome(path: Path, trait: Trait, y: Floats, family: Family, exclusions: Exclusions) -> None:
    """Refuse a trait whose analysed samples, with the values `y`, can tell nothing."""
    if isinstance(family, Cox):
        _check_events(path, trait.name, family)
    else:
        check_trait_varies(path, trait, y, exclusions)


def _check_events(path: Path, name: str, cox: Cox) -> None:
    at_risk = cox.at_risk()
    if not len(cox.cases):
        raise file_error(
            path,
            f"every event of {quoted(name)} is in a sample that was dropped, as the log lists. Check the times, the "
            "covariates and the filters.",
        )
    if (at_risk == cox.events).all():
        problem = f"no event of {quoted(name)} comes while a sample without it is at risk."
        raise file_error(path, f"{problem} Check that the times and the events are the right columns.")
    if (tied := float(cox.events @ ((cox.events - 1) / at_risk)) / len(cox.cases)) > _HEAVY_TIES:
        log.warning(
            "The times in %s are heavily tied: the average event shares its time with %.0f%% of those at risk. "
            "Breslow's method then shrinks log hazard ratios by roughly %.0f%%, and loses power. Give finer times.",
            name,
            100 * tied,
            50 * tied,
        )
