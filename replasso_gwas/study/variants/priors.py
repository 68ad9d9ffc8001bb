"""The prior weight of each of the study's variants, from the rows of --priors."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import InputError, examples, file_error, name_of_files, quoted
from replasso_gwas.inputs.priors import read_priors
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.study.matching.finder import Matches
from replasso_gwas.study.matching.matcher import Rules, match
from replasso_gwas.study.variants.catalogue import Catalogue

log = logging.getLogger(__name__)

_RULES = Rules(build_test="shared_ids", shares_rows=True, needs_alleles=False)


def with_priors(catalogue: Catalogue, paths: Sequence[Path], dialect: Dialect) -> Catalogue:
    if not paths:
        return catalogue
    name = name_of_files(paths)
    cohort = catalogue.cohort
    rows = read_priors(paths, dialect, cohort.variants)
    matches = match(rows, cohort.variants, _RULES, cohort.chromosomes)
    if not matches.same_build:
        log.info("The positions in %s are not the study's, so its variants are matched by ID", name)
    weights = _weights(rows, matches, cohort.variants, paths)
    if np.isnan(weights[catalogue.exclusions.kept]).all():
        raise file_error(
            name,
            f"none of its variants is among those analysed. It has {_described(rows)}, and the study "
            f"{_described(cohort.variants.iloc[catalogue.exclusions.kept[:3]])}. Use the study's IDs, or positions on "
            "its genome build, with the same alleles.",
        )
    return replace(catalogue, priors=weights)


def _weights(rows: pd.DataFrame, matches: Matches, variants: pd.DataFrame, paths: Sequence[Path]) -> Floats:
    """Return each variant's weight, or NaN. Of the rows that fit one variant, those that fit best must agree."""
    found = np.flatnonzero(matches.rows >= 0)
    given, targets = rows["weight"].to_numpy(), matches.rows
    rivals = found[np.bincount(targets[found])[targets[found]] > 1]
    misfit = pd.Series(_misfit(rows.iloc[rivals], variants.iloc[targets[rivals]], matches.status[rivals]))
    found = np.setdiff1d(found, rivals[misfit > misfit.groupby(targets[rivals]).transform("min")], assume_unique=True)
    weights, (own, first) = np.full(len(variants), np.nan), np.unique(targets[found], return_index=True)
    weights[own] = given[found[first]]
    if len(clashes := found[given[found] != weights[targets[found]]]):
        twice = rows.iloc[found[targets[found] == targets[clashes[0]]][0]], rows.iloc[clashes[0]]
        raise _clash_error(*twice, variants["variant_id"].iloc[targets[clashes[0]]], paths)
    return weights


def _misfit(rows: pd.DataFrame, variants: pd.DataFrame, status: Ints) -> Ints:
    """Rank how badly rows fit: another strand is worst, then another ID, then an indel with its alleles swapped."""
    is_renamed = rows["variant_id"].to_numpy(object) != variants["variant_id"].to_numpy(object)
    lengths = [rows[name].astype(object).fillna("").map(len).to_numpy() for name in ("effect_allele", "other_allele")]
    return np.asarray(4 * (status // 2) + 2 * is_renamed + status % 2 * (lengths[0] != lengths[1]), np.int64)


def _clash_error(first: pd.Series, second: pd.Series, variant: str, paths: Sequence[Path]) -> InputError:
    earlier = f"line {first['line']}" + f" of {paths[first['file']]}" * bool(first["file"] != second["file"])
    return file_error(
        paths[second["file"]],
        f"gives {quoted(variant)} the weight {second['weight']}, but {earlier} gave it {first['weight']}. "
        "Keep one of the two, or if they are different variants, give their alleles in columns A1 and A2.",
        second["line"],
    )


def _described(variants: pd.DataFrame) -> str:
    def words(row: dict[Any, Any]) -> list[str]:
        alleles = "/".join(str(row[name]) for name in ("effect_allele", "other_allele") if pd.notna(row[name]))
        return [row["variant_id"].strip("."), f"{row['chrom']}:{row['pos']}" * (row["pos"] > 0), alleles]

    return examples((" ".join(filter(None, words(row))) for row in variants.head(3).to_dict("records")), 2)
