"""A study known by its summary statistics, laid over the panel that gives their LD."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import InputError, counted, file_error
from replasso_gwas.genotypes.stored import StoredMatrix
from replasso_gwas.inputs.sumstats.layouts import Statistic
from replasso_gwas.inputs.sumstats.reader import Statistics, read_statistics
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.settings.samples import SampleFilters
from replasso_gwas.settings.sumstats import SumstatsSettings
from replasso_gwas.study.alignment import align, are_flipped
from replasso_gwas.study.catalogue import Catalogue
from replasso_gwas.study.exclusions import Exclusions
from replasso_gwas.study.matching import ALLELE_MISMATCH, MISSING, Matches
from replasso_gwas.study.shared_inputs import SharedInputs
from replasso_gwas.study.study import choose_samples

log = logging.getLogger(__name__)

_SMALLEST_PANEL, _SMALL_PANEL = 20, 200
_SAME_PEOPLE = 0.9
_VALUES = ("beta", "se", "z", "neg_log10_p", "frequency", "n")


@dataclass(frozen=True, eq=False)
class SummaryStudy:
    """`values` follows the variants of `matrix`, and holds beta, se, z, neg_log10_p, frequency and n.

    They are for the panel's effect allele, taking A/T and C/G to be on its strand. `is_flipped` marks those that
    matched on the other. `unused` is the file's other rows, as in excluded.tsv. `lost` has the variant_id, chrom, pos
    and neg_log10_p of those that may matter.
    """

    catalogue: Catalogue
    samples: Exclusions
    variants: Exclusions
    matrix: StoredMatrix
    values: dict[str, Any]
    is_flipped: Bools
    unused: pd.DataFrame
    lost: pd.DataFrame
    trait_name: str
    family: str
    may_be_logistic: bool
    statistic: Statistic
    n: int
    counts: tuple[int, int] | None
    is_in_sample: bool
    is_folded: bool
    source: dict[str, Any]


def assemble_summary_study(
    catalogue: Catalogue,
    settings: SumstatsSettings,
    filters: SampleFilters,
    family: str | None,
    dialect: Dialect,
    inputs: SharedInputs,
    most_rows: float = np.inf,
) -> SummaryStudy:
    assert settings.sumstats
    samples = choose_samples(catalogue.cohort.samples, filters, dialect, inputs)
    statistics = read_statistics(settings.sumstats, settings.columns(), dialect, most_rows)
    counts = (settings.n_cases, settings.n_controls) if settings.n_cases and settings.n_controls else statistics.counts
    n = _sample_size(statistics, settings, counts, len(samples.kept))
    _check_panel(settings, n, len(samples.kept))
    family = _family(statistics, family, bool(settings.n_cases))
    may_be_logistic = family == "logistic" or (counts is not None and statistics.family is None)
    statistic = settings.statistic or ("score" if statistics.is_score else "wald" if may_be_logistic else "t")

    matches, same_build = align(statistics, catalogue.cohort)
    rows = _usable_rows(statistics, matches, catalogue.cohort.variants["variant_id"])
    used = rows.kept[np.argsort(matches.rows[rows.kept], kind="stable")]
    variants, is_covered = catalogue.exclusions.copy(), np.zeros(len(catalogue.cohort.variants), bool)
    is_covered[matches.rows[used]] = True
    variants.drop(~is_covered, "no statistic in --sumstats")
    used = used[variants.codes[matches.rows[used]] == 0]

    values = {name: statistics.rows[name].to_numpy()[used] for name in _VALUES}
    turn(values, matches.is_swapped[used], statistics.is_folded)
    source = {"layout": statistics.layout, "columns": statistics.columns, "n_rows": len(statistics.rows)}
    source["statistic"] = statistic
    return SummaryStudy(
        catalogue,
        samples,
        variants,
        StoredMatrix(catalogue.cohort.sources, samples.kept, variants.kept),
        values,
        are_flipped(matches)[used],
        rows.table(statistics.rows["variant_id"]).assign(id=_names(statistics.rows, rows.codes != 0)),
        _lost(statistics, catalogue, matches, rows.codes != 0, is_covered, same_build),
        statistics.trait_name,
        family,
        may_be_logistic,
        statistic,
        n,
        counts,
        settings.is_in_sample,
        statistics.is_folded,
        source,
    )


def trait_correlations(z: Floats, n: Floats | float, statistic: Statistic) -> Floats:
    """Each variant's correlation with the trait. A Wald z falls short of the score, so it is shrunk no further."""
    if statistic == "t":
        return np.asarray(z / np.sqrt(z**2 + np.maximum(n - 2, 1)))
    # A row whose own n is too small for its z must still give a correlation below 1.
    return np.asarray(z / np.sqrt(np.maximum(n, z**2 + 1)))


def turn(values: dict[str, Floats], which: Bools | Ints, is_folded: bool) -> None:
    """Count the other allele, in place."""
    for name in ("beta", "z"):
        values[name][which] *= -1
    if not is_folded:
        values["frequency"][which] = 1 - values["frequency"][which]


def _sample_size(
    statistics: Statistics, settings: SumstatsSettings, counts: tuple[int, int] | None, n_panel: int
) -> int:
    """That of the better covered variants."""
    known = statistics.rows["n"].to_numpy()
    if len(known := known[known > 0]):
        n = round(float(np.quantile(known, 0.9, method="higher")))
        if settings.n:
            log.warning("%s has its own sample sizes, about %s, so --n is not used", statistics.path, f"{n:,}")
        return max(n, 3)
    if given := settings.n or (counts and sum(counts)) or (settings.is_in_sample and n_panel):
        return given
    raise file_error(statistics.path, "has no sample size. Give --n, or --n-cases and --n-controls.")


def _check_panel(settings: SumstatsSettings, n: int, n_panel: int) -> None:
    log.info("The study has %s people, and the %s panel %s", f"{n:,}", settings.ld, f"{n_panel:,}")
    if n_panel < _SMALLEST_PANEL:
        raise InputError(
            f"The panel has {counted(n_panel, 'sample')}, which cannot show LD. Use some hundreds, or check --keep."
        )
    if settings.is_in_sample and _SAME_PEOPLE * n > n_panel:
        raise InputError(
            f"--ld in-sample says that the panel is the study's own people, but the study has {n:,} and the panel "
            f"{n_panel:,}. Drop it, so that the panel's size is allowed for."
        )
    if settings.is_in_sample and n < _SAME_PEOPLE * n_panel:
        log.warning(
            "The study has %s people, but the in-sample panel %s. Give --keep with those who were analysed, or drop "
            "--ld in-sample; the difference in LD can make false signals.",
            f"{n:,}",
            f"{n_panel:,}",
        )
    elif not settings.is_in_sample and n_panel < _SMALL_PANEL:
        log.warning("A panel of %d gives only rough LD, so signals beside a strong one will be missed", n_panel)


def _family(statistics: Statistics, given: str | None, has_cases: bool) -> str:
    """Logistic only where the betas are known to be log odds ratios."""
    if given and statistics.family not in (None, given):
        log.warning(
            "%s looks like %s regression, but --family %s is followed", statistics.path, statistics.family, given
        )
    return given or statistics.family or ("logistic" if has_cases else "linear")


def _usable_rows(statistics: Statistics, matches: Matches, ids: pd.Series) -> Exclusions:
    z, rows = statistics.rows["z"].to_numpy(), Exclusions.none("statistic", len(statistics.rows))
    rows.drop(np.isnan(z), "no usable test")
    rows.drop(matches.status == MISSING, "not in the panel")
    rows.drop(matches.status == ALLELE_MISMATCH, "other alleles than the panel's")
    rows.drop(matches.is_mirrored, "an indel that could be either of two in the panel")
    claims = np.bincount(matches.rows[rows.kept])
    shared = rows.kept[claims[matches.rows[rows.kept]] > 1]
    is_named = statistics.rows["variant_id"].iloc[shared].to_numpy() == ids.iloc[matches.rows[shared]].to_numpy()
    is_other = ~is_named & np.isin(matches.rows[shared], matches.rows[shared[is_named]])
    rows.drop(shared[is_other], "another row has the ID of the panel's variant")
    shared = shared[~is_other]
    tests = pd.Series(np.where(matches.is_swapped[shared], -z[shared], z[shared])).groupby(matches.rows[shared])
    rows.drop(shared[tests.transform("nunique").to_numpy() > 1], "one of several differing rows for a variant")
    rows.drop(shared[tests.cumcount().to_numpy() > 0], "repeats an earlier row")
    return rows


def _names(rows: pd.DataFrame, which: Bools) -> Any:
    """The ID, or else the position."""
    names = rows["variant_id"][which]
    unnamed = rows.loc[names.index[names == "."], ["chrom", "pos"]].dropna()
    if len(unnamed):
        names = names.copy()
        names.loc[unnamed.index] = unnamed["chrom"].astype(TEXT) + ":" + unnamed["pos"].astype(TEXT)
    return names.array


def _lost(
    statistics: Statistics, catalogue: Catalogue, matches: Matches, unused: Bools, is_covered: Bools, same_build: bool
) -> pd.DataFrame:
    """The unused rows of some strength, with the panel's chromosome labels. A place that is not known is missing."""
    panel, name = catalogue.cohort.variants, catalogue.cohort.chromosomes.common_name
    is_lost = unused & (statistics.rows["neg_log10_p"].to_numpy() > 2)
    is_lost[is_lost] = (matches.rows[is_lost] < 0) | ~is_covered[matches.rows[is_lost]]
    lost, labels = statistics.rows[is_lost], {name(label): label for label in panel["chrom"].cat.categories}
    chroms = [
        labels.get(name(label), label) if same_build and isinstance(label, str) else None for label in lost["chrom"]
    ]
    places, positions = pd.array(chroms, dtype=TEXT), lost["pos"].to_numpy(copy=True)
    if len(unplaced := np.flatnonzero(pd.isna(places) | (positions < 0))):
        asked = lost["variant_id"].iloc[unplaced]
        named = panel[panel["variant_id"].isin(asked[asked != "."])].drop_duplicates("variant_id")
        found = pd.Index(named["variant_id"]).get_indexer(pd.Index(asked))
        places[unplaced[found >= 0]] = named["chrom"].astype(TEXT).to_numpy()[found[found >= 0]]
        positions[unplaced[found >= 0]] = named["pos"].to_numpy()[found[found >= 0]]
    return pd.DataFrame(
        {
            "variant_id": _names(statistics.rows, is_lost),
            "chrom": places,
            "pos": positions,
            "neg_log10_p": lost["neg_log10_p"].to_numpy(),
        }
    )
