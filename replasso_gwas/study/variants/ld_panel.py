"""The files of --ld-matrix as a panel. The statistics say what the matrices do not of their variants."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools
from replasso_gwas.errors import InputError, counted, examples, file_error
from replasso_gwas.genotypes.files.ld_matrix import LdMatrix
from replasso_gwas.inputs.chromosomes import bare_name
from replasso_gwas.inputs.ld.reader import LdFile, read_ld_file
from replasso_gwas.inputs.plink.filesets import Cohort, settle_chromosomes
from replasso_gwas.inputs.plink.sample_files import Samples
from replasso_gwas.inputs.sumstats.reader import Statistics
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.runtime.scratch import Scratch
from replasso_gwas.settings.sumstats import SumstatsSettings

log = logging.getLogger(__name__)

MISSING_LD = "missing (NaN) in --ld-matrix"
_USUAL_PANEL = 500  # One ancestry of 1000 Genomes.
_UNKNOWN = "."
_ALLELES = ["effect_allele", "other_allele"]
_COLUMNS = ["variant_id", "chrom", "pos", *_ALLELES]


@dataclass(frozen=True, eq=False, kw_only=True)
class LdPanel(Cohort):
    """LD matrices in place of genotypes. `variants` count on through them, with a pos of -1 if that is unknown.

    `names_alleles` marks those whose alleles come with the matrix. The others have the statistics' own.
    `spans` has each matrix's number, chrom, min and max.
    """

    matrices: tuple[LdFile, ...]
    statistics: Statistics
    matrix: LdMatrix
    names_alleles: Bools
    spans: pd.DataFrame
    why_unplaced = "no statistic with a position in --sumstats"


def read_ld_panel(
    settings: SumstatsSettings,
    read_statistics: Callable[[int | None], Statistics],
    chr_set: int | None,
    dialect: Dialect,
    scratch: Scratch,
) -> LdPanel:
    """Read the LD matrices and the statistics. `read_statistics` takes the panel's size, if that is known."""
    lists = settings.ld_variants or (None,) * len(settings.ld_matrix)
    matrices = tuple(read_ld_file(*pair, dialect, scratch) for pair in zip(settings.ld_matrix, lists, strict=True))
    stated = settings.n_panel or min((each.n_people for each in matrices if each.n_people), default=None)
    statistics = read_statistics(stated)
    listed, numbers = _listed(matrices, statistics), np.repeat(range(len(matrices)), [m.size for m in matrices])
    if "effect_allele" not in statistics.columns:
        log.info(
            "No column of %s is known to hold the effect allele, so the results name none. If one does, give "
            "--column effect_allele=NAME",
            statistics.name,
        )
        unknown = dict.fromkeys(_ALLELES, pd.Series(_UNKNOWN, statistics.rows.index, TEXT))
        statistics = replace(statistics, rows=statistics.rows.assign(**unknown))
        listed.loc[:, _ALLELES] = None
    variants = _completed(listed, statistics)
    for number, matrix in enumerate(matrices):
        _check_matrix(matrix, variants[numbers == number], statistics)
    squares, n_people = tuple(m.square.file for m in matrices), stated or _unstated_size(settings, statistics)
    return LdPanel(
        Samples(matrices[0].path, [], [], [], []),
        variants,
        (),
        tuple(m.listed_in for m in matrices if m.listed_in and m.listed_in not in (m.path, *settings.ld_variants)),
        settle_chromosomes(chr_set, {}, list(variants["chrom"].cat.categories)),
        matrices=matrices,
        statistics=statistics,
        matrix=LdMatrix(squares, np.arange(len(variants)), n_people, np.ones(len(variants))),
        digests=tuple(m.square.digest for m in matrices),
        names_alleles=listed["effect_allele"].notna().to_numpy() & any(m.listed_in for m in matrices),
        spans=_spans([each.path for each in matrices], variants.assign(number=numbers)),
    )


def _listed(matrices: tuple[LdFile, ...], statistics: Statistics) -> pd.DataFrame:
    tables, total = [each.variants for each in matrices if each.variants is not None], sum(m.size for m in matrices)
    if len(tables) == len(matrices):
        return pd.concat(tables, ignore_index=True)
    bare = next(each for each in matrices if each.variants is None)
    if tables:
        raise file_error(bare.path, "names no variants, although another matrix does. Give each its --ld-variants.")
    if total != len(statistics.rows):
        size = f"has {total:,} rows" if len(matrices) == 1 else f"with the other matrices it has {total:,} rows"
        raise file_error(
            bare.path,
            f"{size} and names no variants, but {statistics.name} has {counted(len(statistics.rows), 'row')}. Give "
            "--ld-variants with the matrix's variants in its order, such as the .bim that it was computed from.",
        )
    return _as_text(statistics.rows)


def _as_text(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[_COLUMNS].astype(dict.fromkeys(("chrom", *_ALLELES), TEXT)).reset_index(drop=True)


def _completed(listed: pd.DataFrame, statistics: Statistics) -> pd.DataFrame:
    """Fill in the places and alleles that the list lacks, from the one statistic with that ID, or that place."""
    rows, ids = statistics.rows, listed["variant_id"]
    # What looked like an ID and its alleles may be the statistics' whole ID.
    whole = ids + "_" + listed["effect_allele"].astype(TEXT) + "_" + listed["other_allele"].astype(TEXT)
    is_whole = whole.isin(rows["variant_id"][rows["variant_id"].isin(whole.dropna())])
    variants = listed = listed.assign(variant_id=ids.mask(is_whole, whole))
    if not (len(rows) == len(listed) and (rows["variant_id"] == listed["variant_id"]).all()):
        rows = rows[rows["variant_id"].isin(listed["variant_id"]) | rows["pos"].isin(listed["pos"])]
        rows, found = _as_text(rows).drop_duplicates(), np.full(len(listed), -1)
        for key in (_place, lambda table: table["variant_id"].mask(table["variant_id"] == _UNKNOWN)):
            ours, theirs = (keys.mask(keys.duplicated(keep=False)) for keys in (key(listed), key(rows)))
            places = pd.Index(theirs.dropna()).get_indexer(pd.Index(ours))
            found[places >= 0] = theirs.dropna().index[places[places >= 0]]
        rows = rows.reindex(found).fillna({"pos": -1})
    rows = _as_text(rows)
    for names, lacks in ((["chrom", "pos"], _place(listed).isna()), (_ALLELES, listed["effect_allele"].isna())):
        variants = variants.assign(**{name: listed[name].mask(lacks, rows[name]) for name in names})
    # One chromosome may be spelled in two ways by two files.
    labels: dict[str, str] = {}
    spelling = {label: labels.setdefault(bare_name(label), label) for label in variants["chrom"].dropna().unique()}
    return variants.fillna(dict.fromkeys(_ALLELES, _UNKNOWN)).assign(
        pos=variants["pos"].where(variants["chrom"].notna(), -1).astype(np.int64),
        chrom=variants["chrom"].map(spelling).astype(TEXT).fillna("0").astype("category"),
    )


def _place(table: pd.DataFrame) -> pd.Series:
    names = table["chrom"].map({label: bare_name(label) for label in table["chrom"].dropna().unique()}).astype(TEXT)
    return (names + ":" + table["pos"].astype(TEXT)).where(table["pos"] >= 0)


def _check_matrix(matrix: LdFile, variants: pd.DataFrame, statistics: Statistics) -> None:
    ids, rows, is_placed = variants["variant_id"], statistics.rows, variants["pos"].to_numpy() >= 0
    if not is_placed.any() and (rows["pos"] < 0).all():
        raise file_error(
            matrix.path,
            f"neither it nor {statistics.name} gives the variants' positions. Give --ld-variants with a .bim or a "
            "table that has them, or --column chrom=NAME pos=NAME.",
        )
    if not is_placed.any():
        raise file_error(
            matrix.listed_in or matrix.path,
            f"none of its variants is in {statistics.name}. It has IDs such as {examples(ids, 2)}, and the statistics "
            f"{examples(rows['variant_id'], 2)}. Give --ld-variants with a .bim or a table that has their positions.",
        )
    if not is_placed.all() and len(lost := ids[~is_placed & ids.isin(rows["variant_id"])]):
        log.warning(
            "%s: left out %s with no position, or with an ID that several share (%s). A .bim as --ld-variants would "
            "place them.",
            *(matrix.path, counted(len(lost), "variant"), examples(lost, 3)),
        )
    if 2 * (is_missing := matrix.square.is_missing).sum() > matrix.size:
        raise file_error(
            matrix.path,
            f"the correlations of {is_missing.sum():,} of its {matrix.size:,} variants are missing (NaN). Write the "
            "whole matrix, with no window or threshold, from variants that vary (--maf 0.01 in PLINK).",
        )
    if is_missing.any():
        log.warning(
            "%s: left out %s with missing (NaN) correlations (%s), which a variant gets where it does not vary in the "
            "panel. If one of them is causal, its signal is missed or misplaced.",
            *(matrix.path, counted(int(is_missing.sum()), "variant"), examples(ids[is_missing], 3)),
        )


def _unstated_size(settings: SumstatsSettings, statistics: Statistics) -> int:
    if settings.is_in_sample:
        return statistics.facts.n or 0
    log.warning(
        "The panel behind --ld-matrix is of unknown size, and is taken as %d people. Give their number with "
        "--n-panel, or --ld in-sample if they are the study's own. It decides how weak a second signal can be found.",
        _USUAL_PANEL,
    )
    return _USUAL_PANEL


def _spans(paths: list[Path], variants: pd.DataFrame) -> pd.DataFrame:
    spans = variants[variants["pos"] >= 0].groupby(["chrom", "number"], observed=True)["pos"].agg(["min", "max"])
    spans = spans.reset_index().sort_values(["chrom", "min"], ignore_index=True)
    for one, other in pairwise(spans.to_dict("records")):
        if one["chrom"] == other["chrom"] and other["min"] <= one["max"]:
            raise InputError(
                f"{paths[one['number']]} and {paths[other['number']]} overlap at {one['chrom']}:{other['min']}-"
                f"{min(one['max'], other['max'])}, so a signal there would be counted twice. Give one matrix for each "
                "locus, or run them one at a time."
            )
    return spans
