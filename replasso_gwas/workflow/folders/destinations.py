"""Where a run's results go, and whether they may go there."""

import logging
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from replasso_gwas.analysis.results import Results
from replasso_gwas.errors import InputError, file_error
from replasso_gwas.inputs.plink.sample_files import Samples
from replasso_gwas.outputs.result_files import (
    ACROSS_TRAITS,
    RUN_MARKER,
    TEXT_OUTPUTS,
    TRAITS_MARKER,
    read_results,
    read_summary,
)
from replasso_gwas.settings.job import OutputSettings
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.people.study import each_phenotype
from replasso_gwas.study.shared_inputs import SharedInputs
from replasso_gwas.workflow.folders.fingerprint import changes
from replasso_gwas.workflow.folders.folder import OutputFolder, check_writable, refuse_to_replace

log = logging.getLogger(__name__)


def check_destination(output: OutputSettings, inputs: list[Path]) -> None:
    if output.out is None:
        return
    check_writable(output.out)
    if (output.out / RUN_MARKER).exists() and not (output.force or output.resume):
        raise refuse_to_replace(output.out / RUN_MARKER)
    _protect(inputs, output.out, TEXT_OUTPUTS)


def _protect(inputs: list[Path], out: Path, names: Iterable[str]) -> None:
    outputs = {out.resolve() / name for name in names}
    for path in inputs:
        if path.resolve() in outputs or path.parent.resolve() / path.name in outputs:
            raise file_error(
                path, "is an input, but has the name of a result in --out. Rename it, or choose another --out."
            )


def one_for_each_phenotype(settings: Settings, samples: Samples, inputs: SharedInputs) -> list[Settings]:
    traits = each_phenotype(settings.trait, samples, settings.text.dialect, inputs)
    if traits is None:
        return [settings]
    if settings.output.out and (settings.output.out / RUN_MARKER).exists():
        raise file_error(
            settings.output.out,
            "holds the result of a single run, which subfolders would not replace. Choose another --out.",
        )
    if settings.output.out:
        _protect(settings.text_files(), settings.output.out, ACROSS_TRAITS)
    jobs, taken = [], {*ACROSS_TRAITS, TRAITS_MARKER, OutputFolder(Path(), TRAITS_MARKER).work.name}
    for trait in traits:
        folder = re.sub(r"[^\w.+-]|^[.-]", "_", trait.pheno_name[0])[:60]
        while folder.casefold() in taken:
            folder += "_"
        taken.add(folder.casefold())
        jobs.append(replace(settings, trait=trait).changed(out=settings.output.out and settings.output.out / folder))
        check_destination(jobs[-1].output, settings.text_files())
    return jobs


def finished_result(folder: Path, identity: dict[str, Any], force: bool) -> Results | None:
    """Return the folder's result if it has this fingerprint. Any other is an error, unless `force` may replace it."""
    if not (folder / RUN_MARKER).exists():
        return None
    try:
        if changed := changes(read_summary(folder)["fingerprint"], identity):
            problem = f"holds a finished result, but {changed} changed since."
            raise file_error(folder, f"{problem} Choose another --out, or give --force to replace it.")
        results = read_results(folder)
    except InputError:
        if force:
            return None
        raise
    log.info("%s is finished already, so there is nothing to resume. For other plots, use replasso-gwas plot.", folder)
    return results
