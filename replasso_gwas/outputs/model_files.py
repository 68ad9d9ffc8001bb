"""Read from a result folder the model that scores other people."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.prediction.model import DESCRIBING, ScoringModel, further_snps, joined_parts
from replasso_gwas.errors import counted, file_error
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.outputs.result_files import read_summary, read_table, recorded_chromosomes
from replasso_gwas.outputs.tsv import read_tsv

log = logging.getLogger(__name__)

_ROWS_FOR_FURTHER_SNPS = 50_000
_AS_PRINTED = 1e-3  # The console gives lambda to four digits.


def read_model(result: Path, lam: float | None) -> ScoringModel:
    """Read the reported model, or with `lam` the nearest that the path stores."""
    summary = read_summary(result)
    chromosomes = recorded_chromosomes(result, summary)
    is_reported = lam is None or abs(lam - summary["lambda"]) <= _AS_PRINTED * lam
    if lam is not None and not is_reported:
        lam, picks = _stored_model(result, summary, lam)
        is_reported = lam == summary["lambda"]
    background = None
    if is_reported:
        lam, picks = summary["lambda"], _weights(result, summary, "selected")
        if _is_there(result, summary, "background", "the scores lack the polygenic background", logging.WARNING):
            background = _weights(result, summary, "background")
    elif "background" in summary["tables"]:
        log.warning(
            "The background was fitted beside the reported model, so with this --lambda there is none. For a total "
            "at that lambda, give it to run."
        )
    further, samples = None, None
    if background is None:
        # There are none if the model was handed on without its variants.tsv.
        with suppress(OSError, ValueError, KeyError):
            analysed = read_tsv(result / "variants.tsv", _ROWS_FOR_FURTHER_SNPS)
            further = further_snps(picks, analysed, chromosomes or ChromosomeSet())
    if _is_there(result, summary, "training_samples", "the training samples cannot be recognised", logging.INFO):
        samples = read_table(result, summary, "training_samples")
    assert lam is not None
    variants, is_from_vcf = joined_parts(picks, background, further), bool(summary["parameters"].get("vcf"))
    return ScoringModel(variants, lam, summary["family"], chromosomes, samples, is_from_vcf)


def _is_there(result: Path, summary: dict[str, Any], name: str, consequence: str, level: int) -> bool:
    """Whether the folder still has a table that a model may be shared without."""
    if name not in summary["tables"]:
        return False
    if not (exists := (path := result / f"{name}.tsv").exists()):
        log.log(level, "%s is not there, so %s", path, consequence)
    return exists


def _weights(result: Path, summary: dict[str, Any], name: str) -> pd.DataFrame:
    return _checked(read_table(result, summary, name, may_be_cut=True), result / f"{name}.tsv")


def _checked(weights: pd.DataFrame, path: Path) -> pd.DataFrame:
    if not np.isfinite(weights[["pos", "eaf", "beta"]].to_numpy(float)).all():
        raise file_error(path, "a pos, eaf or beta is missing. Restore it, or remove the row.")
    return weights


def _stored_model(result: Path, summary: dict[str, Any], lam: float) -> tuple[float, pd.DataFrame]:
    """The stored lambda that is nearest to `lam` in ratio, and its coefficients. The reported lambda counts too."""
    coefficients, path = read_table(result, summary, "coefficients"), result / "coefficients.tsv"
    stored = np.append(summary["lambda"], coefficients["lambda"].unique())
    first = read_table(result, summary, "path")["lambda"].max()
    if lam < stored.min() * (1 - _AS_PRINTED) or lam > max(first, stored.max()):
        raise file_error(
            path,
            f"has models from lambda {first:.4g}, which is empty, down to {stored.min():.4g}, so none for --lambda "
            f"{lam:g}. Choose one in that range, or give this one to run.",
        )
    nearest = float(stored[np.abs(np.log(np.maximum(stored, 1e-300) / lam)).argmin()])
    if nearest == summary["lambda"]:
        log.info("The nearest stored model is the reported one, at lambda %.6g", nearest)
        return nearest, coefficients[:0]
    rows = coefficients[coefficients["lambda"] == nearest]
    rows = rows[rows["knot"] == rows["knot"].max()]
    log.info("The nearest stored model is at lambda %.6g, with %s", nearest, counted(len(rows), "variant"))
    variants = read_table(result, summary, "variants")[["index", *DESCRIBING]]
    return nearest, _checked(rows[["index", "beta"]].merge(variants, on="index", how="left"), path)
