"""From checked summary statistics to their back end."""

import logging
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.scan import Scan, genomic_inflation
from replasso_gwas.analysis.sumstats.checks import Checked, check_against_panel
from replasso_gwas.analysis.sumstats.evidence import PanelEvidence
from replasso_gwas.analysis.sumstats.fitter import PanelBackend
from replasso_gwas.analysis.sumstats.log_odds import implied_frequency, share_of_cases
from replasso_gwas.analysis.sumstats.long_ld import check_long_ld
from replasso_gwas.analysis.sumstats.matrix_checks import check_against_matrices
from replasso_gwas.analysis.sumstats.noise_fits import NoiseFit, fit_loci
from replasso_gwas.analysis.tables.tabulate import Tabulator
from replasso_gwas.arrays import Floats
from replasso_gwas.errors import examples
from replasso_gwas.genotypes.files.ld_matrix import LdMatrix
from replasso_gwas.genotypes.ld import Panel
from replasso_gwas.inputs.text.frames import release_unused
from replasso_gwas.runtime.timing import timed
from replasso_gwas.settings.analysis import ChoiceSettings, PenaltySettings, SignalSettings
from replasso_gwas.settings.variants import VariantFilters
from replasso_gwas.study.sumstats.lost_variants import report_significant
from replasso_gwas.study.sumstats.study import SummaryStudy, trait_correlations
from replasso_gwas.study.variants.ploidy import Ploidy

log = logging.getLogger(__name__)

_SCALES = {
    "logistic": "log odds ratios per allele",
    "linear": "per allele, in the units of the file's betas",
    "standardised": "per allele, in standard deviations of the trait, as the file has no betas",
    "unitless": "in standard deviations of both trait and genotype, as the file has no betas or frequencies",
}


def statistics_backend(
    study: SummaryStudy,
    filters: VariantFilters,
    weighting: PenaltySettings,
    choice: ChoiceSettings,
    signals: SignalSettings,
    locus_room: int,
    timings: dict[str, float],
) -> PanelBackend:
    with timed(timings, "scan"):
        if isinstance(study.matrix, LdMatrix):
            checked = check_against_matrices(study, study.matrix, filters)
        else:
            checked = check_against_panel(study, study.matrix, filters)
        lost = [study.lost, checked.newly_lost(study)]
        checked = checked.remaining()
    with timed(timings, "consistency"):
        fits = _drop_outliers(study, checked, choice.threshold, signals, locus_room)
        lost.append(checked.newly_lost(study))
        checked = checked.remaining()
    is_significant = checked.values["neg_log10_p"] > -np.log10(choice.threshold)
    checked.check_loci(checked.matrix.rows[is_significant], 1000 * signals.locus_kb)
    left_out = pd.concat(lost, ignore_index=True)
    dropped = report_significant(study, left_out, filters, choice.threshold)

    scan = _scan(study, checked)
    tabulator = Tabulator(study.catalogue, study.samples, scan, unused=study.unused, dropped=dropped)
    release_unused()
    evidence = _evidence(study, checked, tabulator.variants, scan.null_gradient, locus_room)
    check_long_ld(evidence, study.source["layout"])
    summary = _summary(study, checked, evidence)
    return PanelBackend(evidence, tabulator, weighting, summary, study.n, signals.locus_kb, fits, left_out)


def _correlations(study: SummaryStudy, values: dict[str, Any]) -> Floats:
    n = np.where(np.isnan(values["n"]), values["usual_n"], values["n"]).astype(float)
    return trait_correlations(values["z"], n, study.facts.statistic)


def _evidence(study: SummaryStudy, checked: Checked, variants: pd.DataFrame, r: Floats, room: int) -> PanelEvidence:
    values, groups = checked.values, study.catalogue.partition.groups[checked.matrix.rows]
    n, frequency, share = values["usual_n"], values["panel_frequency"], None
    if study.facts.may_be_logistic:
        share = (
            study.facts.counts[0] / sum(study.facts.counts)
            if study.facts.counts
            else share_of_cases(values["se"], n, frequency)
        )
        frequency = np.where(np.isnan(frequency), implied_frequency(values["se"], n, share), frequency)
    # A Wald z is converted by way of the effect allele's own frequency.
    is_wald = study.facts.statistic == "wald" and not np.isnan(values["known_frequency"]).all()
    about = values["n"], n, frequency, study.is_in_sample, share, is_wald
    priors = study.catalogue.priors_of(checked.matrix.rows)
    return PanelEvidence(checked.matrix, variants, groups, room, r, *about, priors=priors)


def _drop_outliers(
    study: SummaryStudy, checked: Checked, threshold: float, settings: SignalSettings, room: int
) -> list[NoiseFit]:
    """Exclude the statistics that their neighbours contradict, and return the loci that are still significant."""
    rows = checked.matrix.rows
    variants = study.catalogue.cohort.variants[["chrom", "pos"]].iloc[rows].reset_index(drop=True)
    variants["neg_log10_p"] = checked.values["neg_log10_p"]
    evidence = _evidence(study, checked, variants, _correlations(study, checked.values), room)
    fits, tops = [], []
    for fit in fit_loci(evidence, threshold, settings):
        checked.exclusions.drop(fit.matrix.rows[fit.noise.gross], "z-score at odds with the panel's LD")
        top = evidence.strongest(np.searchsorted(rows, fit.matrix.rows[fit.kept]))
        if evidence.neg_log10_p[top] > -np.log10(threshold):
            ids = study.catalogue.cohort.variants["variant_id"]
            fits.append(replace(fit, has_suspects=checked.warn_of_suspects(fit.matrix.rows[fit.kept], ids)))
            tops += [rows[top]] * fit.is_mismatched
    if tops and settings.no_signals:
        names = examples(study.catalogue.cohort.variants["variant_id"].iloc[tops])
        log.warning(
            "The statistics disagree with the panel's LD around %s, so picks there may be false. Check the panel's "
            "ancestry, or use the study's own LD.",
            names,
        )
    return fits


def _scan(study: SummaryStudy, checked: Checked) -> Scan[Panel]:
    """Make the table of marginal tests, taking from `checked` the values that no later step needs."""
    values, cohort = checked.values, study.catalogue.cohort
    r, strength = _correlations(study, values), values["neg_log10_p"]
    columns = {"beta": values["beta"], "se": values["se"], "p": 10**-strength, "neg_log10_p": strength}
    test = pd.Categorical.from_codes(np.zeros(len(r), np.int8), pd.Index(["given"]))
    allele_sd = _alleles_per_unit(values.pop("z"), r, values["se"], values["usual_n"], values.pop("allele_sd"))
    n_called: Any = pd.arrays.IntegerArray(np.nan_to_num(values["n"]).round().astype(np.int32), np.isnan(values["n"]))
    return Scan(
        checked.matrix,
        checked.exclusions,
        pd.DataFrame(columns | {"test": test}, copy=False),
        r,
        genomic_inflation(strength),
        allele_sd,
        values["known_frequency"].astype(float).round(6),
        n_called,
        {"chromosome_set": asdict(cohort.chromosomes)},
        np.broadcast_to(1.0, len(r)),
        Ploidy.of(cohort, cohort.chromosomes),
    )


def _alleles_per_unit(z: Floats, r: Floats, se: Floats, n: Any, in_panel: Any) -> Floats:
    """Return r over beta, which puts a coefficient in the file's units. The panel stands in for a missing beta."""
    ratio = np.divide(r, z, out=n.astype(float) ** -0.5, where=z != 0) / se
    if not (known := np.isfinite(ratio)).all():
        if (lacks := np.isnan(in_panel)).any():
            in_panel = np.where(lacks, 1.0 if lacks.all() else np.nanmedian(in_panel), in_panel)
        per_trait_unit = np.median(ratio[known] / in_panel[known]) if known.any() else 1.0
        ratio[~known] = per_trait_unit * in_panel[~known]
    return np.asarray(ratio)


def _summary(study: SummaryStudy, checked: Checked, evidence: PanelEvidence) -> dict[str, Any]:
    scale = study.facts.family if np.isfinite(checked.values["se"]).any() else "standardised"
    if scale == "standardised" and np.isnan(checked.values["panel_frequency"]).all():
        scale = "unitless"
    stand_in = "none" if np.isnan(checked.values["known_frequency"]).all() else "panel"
    shrinkage, (cases, controls) = evidence.shrinkage, study.facts.counts or (None, None)
    log.info("Betas are %s", _SCALES[scale])
    return {
        "phenotype": study.trait_name,
        "family": "logistic" if scale == "logistic" else "linear",
        "covariates": [],
        "n_samples": study.n if study.facts.counts is None else max(study.n, sum(study.facts.counts)),
        "n_cases": cases,
        "n_controls": controls,
        "sumstats": {
            **study.source,
            "n_panel": checked.matrix.n_samples,
            "shrinkage": shrinkage,
            "noise": "fitted in each significant locus",
            "scale": _SCALES[scale],
            "frequencies": stand_in if np.isnan(checked.values["frequency"]).all() else "file",
        },
    }
