"""The statistics' allele frequencies beside the panel's: whose they are, the strand, and the ancestry."""

import logging

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import InputError
from replasso_gwas.study.exclusions import Exclusions
from replasso_gwas.study.matching.finder import are_ambiguous
from replasso_gwas.study.matching.strand import settle_strands
from replasso_gwas.study.sumstats.study import SummaryStudy, turn

log = logging.getLogger(__name__)

_FAR_FREQUENCY = 0.2  # COJO's limit on the difference.
# Within a continent Fst is under 0.01, and between two it is about 0.1.
_OTHER_ANCESTRY = 0.03
_ENOUGH_FOR_FST, _ENOUGH_FOR_ALLELE, _MOST_COMPARED = 50, 10, 100_000
# Shares of the variants whose frequency mirrors the panel's. Another ancestry gives a few by chance.
_FEW_MIRRORED, _MANY_MIRRORED, _ALL_MIRRORED = 0.02, 0.15, 0.9


def check_frequencies(study: SummaryStudy, panel: Floats, exclusions: Exclusions) -> None:
    """Compare frequencies with the panel's. In place, flip or drop variants, and forget minor-allele frequencies."""
    variants, rows, theirs = study.catalogue.cohort.variants, study.matrix.rows, study.values["frequency"]
    usable = (exclusions.codes[rows] == 0) & np.isfinite(theirs)
    # The study's own genotypes are on its strand.
    some = np.flatnonzero(usable if study.is_in_sample else usable & ~are_ambiguous(variants)[rows])
    some = some[:: 1 + len(some) // _MOST_COMPARED]
    is_folded = study.is_folded or _is_minor_frequency(study, theirs[some], panel[some])
    if study.may_be_munged and (is_folded or len(some) < _ENOUGH_FOR_ALLELE):
        log.warning(
            "A1 is taken as the effect allele, as for LDSC. But MungeSumstats writes the same header with A2 as the "
            "effect allele, which would reverse every effect. Say which it is, with --column effect_allele=A1 or A2."
        )
    if not study.is_in_sample:
        check_strands(study, np.broadcast_to(np.nan, len(rows)) if is_folded else theirs, panel, exclusions)
    if is_folded:
        theirs, panel = np.minimum(theirs, 1 - theirs), np.minimum(panel, 1 - panel)
        study.values["frequency"][:] = np.nan
    _check_ancestry(theirs[some], panel[some], study.matrix.n_samples)
    exclusions.drop(rows[np.abs(theirs - panel) > _FAR_FREQUENCY], "frequency far from the panel's")


def check_strands(
    study: SummaryStudy, theirs: Floats, panel: Floats, exclusions: Exclusions, some: Ints | slice = slice(None)
) -> None:
    """Flip or drop the A/T and C/G variants among `some` in place, given the frequencies of all."""
    variants, rows = study.catalogue.cohort.variants, study.matrix.rows[some]
    mend = "Put them on one strand, or give --column eaf=none if it is the frequencies that are wrong."
    strands = settle_strands(variants, study.is_flipped[some], theirs[some], panel[some], "--sumstats", mend, rows)
    is_turned = np.zeros(len(theirs), bool)
    is_turned[some] = strands.is_turned
    turn(study.values, is_turned)
    exclusions.drop(rows[strands.is_unknown], "A/T or C/G of unknown strand")
    exclusions.drop(rows[strands.is_contradicted], "A/T or C/G whose frequency fits the other strand")


def _is_minor_frequency(study: SummaryStudy, theirs: Floats, panel: Floats) -> bool:
    """Tell whether the frequencies are the minor allele's. Stop if they fit the other allele for another reason."""
    is_telling = np.abs(panel - 0.5) > _FAR_FREQUENCY / 2
    if is_telling.sum() < _ENOUGH_FOR_ALLELE:
        return False
    theirs, panel = theirs[is_telling], panel[is_telling]
    mirrored = np.mean(np.abs(1 - theirs - panel) < np.abs(theirs - panel) / 3)
    columns = study.source["columns"]
    column = columns.get("eaf") or columns["maf"]
    if study.is_never_major and _FEW_MIRRORED < mirrored < _ALL_MIRRORED:
        log.info("Column %s never passes one half, and is taken as the minor allele's frequency", column)
        return True
    if mirrored > max(_MANY_MIRRORED, _ENOUGH_FOR_ALLELE / 2 / len(panel)):
        raise InputError(
            f"For {mirrored:.0%} of the variants, the frequencies in column {column} fit the panel's other allele, not "
            f"{columns['effect_allele']}. So that may not be the effect allele"
            f"{': MungeSumstats writes it as A2' * study.may_be_munged}. Look it up, and give --column "
            f"effect_allele=NAME eaf={column}, or --column maf={column} if only the frequency is of the other allele."
        )
    return False


def _check_ancestry(theirs: Floats, panel: Floats, n_panel: int) -> None:
    if len(theirs) < _ENOUGH_FOR_FST:
        return
    middle = (theirs + panel) / 2
    fst = np.square(theirs - panel).sum() / (2 * middle * (1 - middle)).sum() - 1 / (4 * n_panel)
    if fst > _OTHER_ANCESTRY:
        log.warning(
            "The panel's allele frequencies differ from the study's as another ancestry's would (Fst about %.2f). Its "
            "LD will differ too, which makes false signals. Use --keep to choose people of the study's ancestry, or "
            "check the frequency column.",
            fst,
        )
