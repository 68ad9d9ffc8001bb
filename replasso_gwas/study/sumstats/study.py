"""A study known by its summary statistics, laid over the panel that gives their LD."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import InputError, counted, examples, file_error, quoted
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.ld import Panel
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.inputs.sumstats.facts import Facts, Stated
from replasso_gwas.inputs.sumstats.layouts import Statistic
from replasso_gwas.inputs.sumstats.reader import Statistics, read_statistics
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.settings.samples import SampleFilters
from replasso_gwas.settings.sumstats import SumstatsSettings
from replasso_gwas.study.exclusions import Exclusions
from replasso_gwas.study.matching.finder import ALLELE_MISMATCH, MISSING, Matches
from replasso_gwas.study.matching.multiallelic import count_tested_alleles
from replasso_gwas.study.people.study import choose_samples
from replasso_gwas.study.shared_inputs import SharedInputs
from replasso_gwas.study.sumstats.alignment import align
from replasso_gwas.study.variants.catalogue import Catalogue
from replasso_gwas.study.variants.ld_panel import LdPanel

log = logging.getLogger(__name__)

_SMALLEST_PANEL, _SMALLEST_FOR_CV, _SMALL_PANEL = 20, 150, 200
_SAME_PEOPLE = 0.9
# Where this share of the rows, and this many, differ from another of their variant, the file is not of one test.
_OFTEN_REPEATED, _MANY_ROWS = 0.25, 20
_VALUES = ("beta", "se", "z", "neg_log10_p", "frequency", "n")


@dataclass(frozen=True, eq=False)
class SummaryStudy:
    """Statistics aligned to a panel. `values` has beta, se, z, neg_log10_p, frequency and n for `matrix`'s variants.

    They are for the panel's effect allele, taking A/T and C/G to be on its strand. With LD matrices, is_swapped says
    where that is not the file's, and any is_ref where the file's is REF. `is_flipped` marks those that matched on the
    other strand. `unused` is the file's other rows, as in excluded.tsv. `lost` has the variant_id, chrom, pos,
    neg_log10_p and reason of those that may matter. `is_never_major` says that no frequency in the file passes a half.
    `spans` are the stretches that LD matrices cover, and None with genotypes.
    """

    catalogue: Catalogue
    samples: Exclusions
    variants: Exclusions
    matrix: Panel
    spans: pd.DataFrame | None
    values: dict[str, Any]
    is_flipped: Bools
    unused: pd.DataFrame
    lost: pd.DataFrame
    trait_name: str
    facts: Facts
    n: int
    is_in_sample: bool
    is_folded: bool
    is_never_major: bool
    may_be_munged: bool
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
    panel: Panel
    if isinstance(cohort := catalogue.cohort, LdPanel):
        samples, statistics, panel, spans = Exclusions.none("sample", 0), cohort.statistics, cohort.matrix, cohort.spans
    else:
        samples, spans = choose_samples(cohort.samples, filters, dialect, inputs), None
        statistics = statistics_of(settings, family, dialect, most_rows, len(samples.kept))
        if not catalogue.is_biallelic_only:
            catalogue = replace(catalogue, cohort=(cohort := count_tested_alleles(cohort, statistics.rows)))
        # A panel is read once and then locus by locus, so its pages need not stay mapped.
        panel = StoredMatrix(cohort.sources, samples.kept, np.arange(len(cohort.variants))).with_mapping(False)
    facts = statistics.facts
    if not facts.n:
        raise file_error(statistics.name, "has no sample size. Give --n, or --n-cases and --n-controls.")
    _check_panel(settings, facts.n, panel.n_samples)

    matches = align(statistics, cohort)
    _check_floored(statistics, matches, catalogue)
    rows = _usable_rows(statistics, matches, cohort.variants["variant_id"])
    used = rows.kept[np.argsort(matches.rows[rows.kept], kind="stable")]
    variants, is_covered = catalogue.exclusions.copy(), np.zeros(len(cohort.variants), bool)
    is_covered[matches.rows[used]] = True
    variants.drop(~is_covered, "no statistic in --sumstats")
    used = used[variants.codes[matches.rows[used]] == 0]

    values = {name: statistics.rows[name].to_numpy()[used] for name in _VALUES}
    turn(values, matches.is_swapped[used], statistics.is_folded)
    if settings.ld_matrix:
        values["is_swapped"] = matches.is_swapped[used]
        if "is_ref" in statistics.rows:
            values["is_ref"] = statistics.rows["is_ref"].to_numpy()[used]
    _check_strongest(statistics, used[np.abs(values["z"]).argmax()], facts.n)
    source = {"layout": statistics.layout, "columns": statistics.columns, "n_rows": len(statistics.rows)}
    return SummaryStudy(
        catalogue,
        samples,
        variants,
        panel.select(variants.kept),
        spans,
        values,
        matches.is_flipped[used],
        rows.table(statistics.rows["variant_id"]).assign(id=_names(statistics.rows, rows.codes != 0)),
        _lost(statistics, cohort, matches, rows, is_covered),
        statistics.trait_name,
        facts,
        facts.n,
        settings.is_in_sample,
        statistics.is_folded,
        not (statistics.rows["frequency"] > 0.5).any(),
        statistics.may_be_munged,
        source | {"statistic": facts.statistic},
    )


def statistics_of(
    settings: SumstatsSettings, family: str | None, dialect: Dialect, most_rows: float, n_panel: int | None
) -> Statistics:
    """Read the statistics. With an LD matrix they may lack alleles, as its signs are checked against the z-scores."""
    stated = Stated(settings.n, settings.counts, family, settings.statistic, n_panel if settings.is_in_sample else None)
    return read_statistics(settings.sumstats, settings.columns(), dialect, stated, most_rows, not settings.ld_matrix)


def trait_correlations(z: Floats, n: Floats | float, statistic: Statistic) -> Floats:
    """Convert z to each variant's correlation with the trait. A Wald z is below the score, so is shrunk no more."""
    if statistic == "t":
        return np.asarray(z / np.sqrt(z**2 + np.maximum(n - 2, 1)))
    # A row whose own n is too small for its z must still give a correlation below 1.
    return np.asarray(z / np.sqrt(np.maximum(n, z**2 + 1)))


def turn(values: dict[str, Floats], which: Bools | Ints, is_folded: bool = False) -> None:
    """Restate these variants' effects and frequencies for the other allele, in place."""
    for name in ("beta", "z"):
        values[name][which] *= -1
    if not is_folded:
        values["frequency"][which] = 1 - values["frequency"][which]


def _check_floored(statistics: Statistics, matches: Matches, catalogue: Catalogue) -> None:
    """Stop if floored p-values cost the strongest variants their z, as one signal would then split into many."""
    found = matches.rows[statistics.floored]
    wanted = found[(found >= 0) & (catalogue.exclusions.codes[found] == 0)]
    if len(wanted) and statistics.columns.keys().isdisjoint(("se", "z")):
        raise file_error(
            statistics.name,
            f"the p-values are floored, and there is no standard error, so the z of {counted(len(wanted), 'variant')} "
            f"is lost: {examples(catalogue.cohort.variants['variant_id'].iloc[wanted], 10)}. Their neighbours would "
            "pass for several signals. Use a file with se or z, or leave these out with --exclude or --region.",
        )


def _check_strongest(statistics: Statistics, row: int, n: int) -> None:
    """Stop if a z passes the root of the sample size, which only a t statistic can."""
    if statistics.facts.statistic != "t" and (z := abs(statistics.rows["z"].iloc[row])) ** 2 >= n:
        (name,) = _names(statistics.rows.iloc[[row]], np.ones(1, bool))
        raise file_error(
            statistics.name,
            f"{quoted(name)} has a z of {z:.1f}, which no {statistics.facts.statistic} test of {n:,} people can reach. "
            "Give the whole sample size with --n, or --statistic t if the tests are linear regression's.",
        )


def check_panel_for_cv(study: SummaryStudy) -> None:
    if (n_panel := study.matrix.n_samples) < _SMALLEST_FOR_CV:
        raise InputError(
            f"--cv splits the panel in three, to draw noise, to fit and to judge, and {n_panel:,} people are too "
            f"few for that. Give a panel of at least {_SMALLEST_FOR_CV}, or choose the model with --p-enter."
        )


def _check_panel(settings: SumstatsSettings, n: int, n_panel: int) -> None:
    log.info("The study has %s people, and the %s panel %s", f"{n:,}", settings.ld, f"{n_panel:,}")
    if n_panel < _SMALLEST_PANEL:
        flag = "--n-panel" if settings.ld_matrix else "--keep"
        raise InputError(
            f"The panel has {counted(n_panel, 'sample')}, which cannot show LD. Use some hundreds, or check {flag}."
        )
    if settings.is_in_sample and _SAME_PEOPLE * n > n_panel:
        raise InputError(
            f"--ld in-sample says that the panel is the study's own people, but the study has {n:,} and the panel "
            f"{n_panel:,}. Drop it, so that the panel's size is allowed for."
        )
    if settings.is_in_sample and n < _SAME_PEOPLE * n_panel:
        log.warning(
            "The study has %s people, but the in-sample panel %s. %s those who were analysed, or drop "
            "--ld in-sample; the difference in LD can make false signals.",
            f"{n:,}",
            f"{n_panel:,}",
            "Compute the matrix from" if settings.ld_matrix else "Give --keep with",
        )
    elif not settings.is_in_sample and n_panel < _SMALL_PANEL:
        log.warning(
            "A panel of %d gives only rough LD, so signals beside a strong one will be missed. Use a larger panel if "
            "you can.",
            n_panel,
        )


def _usable_rows(statistics: Statistics, matches: Matches, ids: pd.Series) -> Exclusions:
    z, rows = statistics.rows["z"].to_numpy(), Exclusions.none("statistic", len(statistics.rows))
    rows.drop(statistics.floored, "p is floored, and there is no standard error")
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
    differing = shared[tests.transform("nunique").to_numpy() > 1]
    if len(differing) >= max(_OFTEN_REPEATED * len(rows.kept), _MANY_ROWS):
        raise file_error(
            statistics.name,
            f"{len(differing):,} of the {len(rows.kept):,} rows that match the panel give a variant that another row "
            "gives with a different result. Keep one trait and one test. If a column names the trait or gene, choose "
            "with --column trait_id=COLUMN trait=NAME.",
        )
    rows.drop(differing, "one of several differing rows for a variant")
    rows.drop(shared[tests.cumcount().to_numpy() > 0], "repeats an earlier row")
    return rows


def _names(rows: pd.DataFrame, which: Bools) -> Any:
    """Name the chosen rows by their IDs, or else by their positions."""
    names = rows["variant_id"][which]
    unnamed = rows.loc[names.index[names == "."], ["chrom", "pos"]].dropna()
    if len(unnamed):
        names = names.copy()
        names.loc[unnamed.index] = unnamed["chrom"].astype(TEXT) + ":" + unnamed["pos"].astype(TEXT)
    return names.array


def _lost(statistics: Statistics, cohort: Cohort, matches: Matches, rows: Exclusions, covered: Bools) -> pd.DataFrame:
    """List the unused rows with p under 0.01, with the panel's chromosome labels. An unknown place is missing."""
    panel, name = cohort.variants, cohort.chromosomes.common_name
    is_lost = (rows.codes != 0) & (statistics.rows["neg_log10_p"].to_numpy() > 2)
    is_lost[is_lost] = (matches.rows[is_lost] < 0) | ~covered[matches.rows[is_lost]]
    lost, labels = statistics.rows[is_lost], {name(label): label for label in panel["chrom"].cat.categories}
    chroms = [labels.get(name(x), x) if matches.same_build and isinstance(x, str) else None for x in lost["chrom"]]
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
            "reason": rows.reasons_of(is_lost),
        }
    )
