"""All that decides a result, so that work on other inputs or settings is never taken for this run's.

Fingerprints are stored with checkpoints and results. An existing key must keep its way of being computed.
"""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replasso_gwas.inputs.text.frames import arrow_strings
from replasso_gwas.outputs.tsv import characters
from replasso_gwas.runtime.watched import unchanged
from replasso_gwas.settings.options import flag_name, public_name
from replasso_gwas.settings.settings import OPTIONS, Settings
from replasso_gwas.study.people.study import Study
from replasso_gwas.study.sumstats.study import SummaryStudy
from replasso_gwas.study.variants.catalogue import Catalogue

KINSHIP = "the matrix of --kinship"
PRIORS = "the weights of --priors"
FILLED_CONDITIONS = "the missing calls of --condition"
LEFT_OUT_OF_PCS = "the variants of --pcs"
MULTIALLELIC = "the multiallelic sites"
_PROBES, _PROBE_BYTES = 16, 2**20


def fingerprint(settings: Settings, study: Study | SummaryStudy, of_catalogue: dict[str, Any]) -> dict[str, Any]:
    """Return the flags that change a result, and digests of the data. Files count by content, so they may move."""
    recorded = settings.recorded()
    options = {name: field.metadata["option"] for name, field in OPTIONS.items()}
    flags = {
        flag_name(name): recorded[public_name(name)]
        for name, option in options.items()
        if option.changes_result and option.kind is not Path
    }
    of_study = people_fingerprint(study) if isinstance(study, Study) else statistics_fingerprint(study)
    thetas = _digest(study.catalogue.thetas) if settings.penalty.theta_file else None
    return flags | of_catalogue | of_study | {"the thetas of --theta-file": thetas}


def statistics_fingerprint(study: SummaryStudy) -> dict[str, Any]:
    return {
        "the samples or the phenotype": _digest(study.samples.kept),
        "the summary statistics": _digest(study.matrix.rows, *study.values.values()),
    }


def people_fingerprint(study: Study) -> dict[str, Any]:
    # Principal components follow from the genotypes and --pcs, and their last digits from the CPU.
    given = study.adjustment.columns[: -len(study.components.values) if study.components else None]
    filed = study.relatedness.digested if study.relatedness else ()
    return {
        "the samples or the phenotype": _digest(study.matrix.samples, study.y, *study.response.family.per_sample),
        "the covariates": _digest(given.astype(np.float32)),
        KINSHIP: _digest(*filed) if filed else None,
        **({FILLED_CONDITIONS: "from LD"} if study.has_filled_conditions else {}),
        **({LEFT_OUT_OF_PCS: "some are left out"} if study.components and study.components.leaves_out else {}),
    }


def catalogue_fingerprint(catalogue: Catalogue) -> dict[str, Any]:
    """Digest the genotypes, variants and genes, which is slow and the same for every phenotype."""
    with unchanged(origins := [source.origin for source in catalogue.cohort.sources]):
        genotypes = [_file_digest(origin.path) for origin in origins]
    return {
        "the genotypes": genotypes,
        **({"the LD matrices": list(catalogue.cohort.digests)} if catalogue.cohort.digests else {}),
        "the variants": _digest(catalogue.exclusions.kept, *_columns(catalogue.cohort.variants)),
        "the genes": _digest(catalogue.partition.groups, *_columns(catalogue.partition.genes.drop(columns="strand"))),
        PRIORS: None if catalogue.priors is None else _digest(catalogue.priors),
        **({} if catalogue.is_biallelic_only else {MULTIALLELIC: "analysed"}),
    }


def changes(before: dict[str, Any], now: dict[str, Any], data_only: bool = False) -> str:
    """Name the keys in which two fingerprints differ. A flag that an earlier release lacked counts as its default."""
    defaults = {flag_name(name): value for name, value in Settings.create({}).recorded().items()}
    before = defaults | {KINSHIP: None, PRIORS: None} | before if before else {}
    keys = (key for key in now if key in before and not (data_only and key.startswith("--")))
    return ", ".join(key for key in keys if before[key] != now[key])


def _columns(table: pd.DataFrame) -> list[Any]:
    arrays = []
    for _, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            arrays.append(column.to_numpy(np.int64))
        else:
            text = arrow_strings(column, pa.large_string())
            arrays += [characters(text), pc.binary_length(text).to_numpy()]
    return arrays


def _digest(*arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:32]


def _file_digest(path: Path) -> str:
    """Digest a small file's content, or a large one's size, modification time and samples of its content."""
    status = path.stat()
    if status.st_size <= _PROBES * _PROBE_BYTES:
        return _digest(np.fromfile(path, np.uint8))
    offsets = np.linspace(0, status.st_size - _PROBE_BYTES, _PROBES).astype(int).tolist()
    probes = (np.fromfile(path, np.uint8, _PROBE_BYTES, offset=offset) for offset in offsets)
    return _digest(np.array([status.st_size, int(status.st_mtime)]), *probes)
