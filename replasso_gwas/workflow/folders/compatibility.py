"""Resume a trait by the rules of the release that began it. The keys of its own saved fingerprint tell which."""

import json
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from replasso_gwas.analysis.association.scan import is_scan_current
from replasso_gwas.outputs.result_files import RUN_MARKER
from replasso_gwas.runtime.log import collecting
from replasso_gwas.settings.analysis import DEFAULT_MAX_SNPS
from replasso_gwas.settings.job import OutputSettings
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.people.study import Study
from replasso_gwas.study.variants.catalogue import Catalogue
from replasso_gwas.workflow.folders.checkpoint import Checkpoint
from replasso_gwas.workflow.folders.fingerprint import (
    FILLED_CONDITIONS,
    LEFT_OUT_OF_PCS,
    MULTIALLELIC,
    changes,
    people_fingerprint,
)
from replasso_gwas.workflow.folders.folder import OutputFolder

log = logging.getLogger(__name__)

_OLD_MAX_SNPS = 1000  # The default until 0.3.0, the last release without --theta-ld.


def _saved(output: OutputSettings) -> dict[str, Any]:
    """The fingerprint that --resume will meet. A finished result's counts only if no new run can replace it."""
    if output.resume and output.out:
        folder = OutputFolder(output.out, RUN_MARKER)
        for path in [folder.manifest] + [folder.marker] * (not output.force):
            with suppress(OSError, ValueError, KeyError, TypeError):
                return dict(json.loads(path.read_bytes())["fingerprint"])
    return {}


def settings_as_begun(settings: Settings) -> Settings:
    """The settings, with the earlier default of --max-snps if the folder's run was begun under it."""
    saved = _saved(settings.output)
    had_old_default = "--theta-ld" not in saved and saved.get("--max-snps") == _OLD_MAX_SNPS
    is_default = settings.choice.max_snps == DEFAULT_MAX_SNPS
    return settings.changed(max_snps=_OLD_MAX_SNPS) if had_old_default and is_default else settings


def is_biallelic_only(output: OutputSettings) -> bool:
    """Whether the folder's run leaves out multiallelic sites and those with a polyploid call, as 0.2.0 did."""
    return bool(saved := _saved(output)) and MULTIALLELIC not in saved


def can_share(output: OutputSettings, catalogue: Catalogue, fingerprint: dict[str, Any], is_imputed: bool) -> bool:
    """Whether the folder's run can use this catalogue: it has the same rules, or they made no difference."""
    if is_biallelic_only(output) == catalogue.is_biallelic_only:
        return True
    return not is_imputed and bool(saved := _saved(output)) and not changes(saved, fingerprint)


def warn_of_left_out_sites(catalogue: Catalogue) -> None:
    left_out = {"multiallelic", "more than two copies in a sample"}.intersection(catalogue.exclusions.reasons)
    if catalogue.is_biallelic_only and left_out:
        log.warning(
            "This run was begun by a release that leaves out multiallelic sites and those with a polyploid call, "
            "and is finished that way. To analyse them, run again without --resume."
        )


def study_as_begun(output: OutputSettings, assemble: Callable[..., Study]) -> Study:
    """Assemble the study, with the missing calls of --condition and the variants of --pcs as its run was begun."""
    study, saved = assemble(), _saved(output)
    if saved and study.components and study.components.leaves_out and LEFT_OUT_OF_PCS not in saved:
        with collecting(exclusive=True):
            as_begun = assemble(leave_out=False)
        if not changes(saved, people_fingerprint(as_begun)):
            log.warning(
                "This run was begun by a release that keeps inversions and excluded variants in the principal "
                "components, and is finished that way. That can hide a signal, so run again without --resume."
            )
            study, assemble = as_begun, partial(assemble, leave_out=False)
    if not study.has_filled_conditions or not saved or FILLED_CONDITIONS in saved:
        return study
    with collecting(exclusive=True):
        as_begun = assemble(fill_conditions=False)
    if changes(saved, people_fingerprint(as_begun)):
        return study
    log.warning(
        "This run was begun by a release that gives --condition variants their mean for a missing call, "
        "and is finished that way. To fill those calls from LD, run again without --resume."
    )
    return as_begun


def discard_misread_dosages(checkpoint: Checkpoint, study: Study) -> None:
    if study.catalogue.is_biallelic_only and not is_scan_current(study, checkpoint):
        log.warning("The release that began this run misread some of the dosages, so its work is done again.")
        checkpoint.discard()
