"""What can make a locus's signals untrustworthy, and the warnings that say so."""

import logging

import numpy as np
import pandas as pd

from replasso_gwas.errors import counted, examples

log = logging.getLogger(__name__)

DOUBTS = {
    "chains_disagree": "the sampler's chains disagree, so the probabilities and sets there are unreliable. "
    "Compare another --seed",
    "max_signals": "the signals reached --max-signals, so there may be more. If the samples are unrelated, raise it",
    "unsettled": "the leads were still changing when the search stopped, so the number of signals is uncertain. "
    "Compare another --seed",
    "separated": "a lead separates cases from controls, so its effect is infinite and the probabilities are rough",
    "rival": "a significant variant on another chromosome is nearly a copy of a lead, and could be the causal one. "
    "Check where both are mapped",
    "ld_mismatch": "the statistics disagree with the panel's LD, so signals there may be false or missed. "
    "Check the panel's ancestry, or use the study's own LD",
    "small_panel": "a significant peak has no signal, as the panel is too small to tell it from LD with a stronger "
    "one. A larger panel, or the study's own LD, can settle it",
    "lacks_strongest": "one of the likeliest causal variants is in excluded.tsv, so the credible sets may "
    "lack the causal one, and one signal may look like two",
    "large_effect": "an odds ratio is so large that z-scores no longer follow LD, so the lead and any further signals "
    "are uncertain. Only a run on the people can settle them",
    "peak_unplaced": "a peak of peaks.tsv is still significant given all the leads, so a signal may be too diffuse to "
    "report. Lower --min-probability, or see the PIPs in locus_variants.tsv",
    "no_signal": "a variant passes the threshold, but no signal reaches --min-probability. "
    "Lower it to see the likeliest",
}


def warn_of_doubts(loci: pd.DataFrame) -> None:
    for doubt, explanation in DOUBTS.items():
        doubted = loci[loci["doubt"].str.contains(doubt, na=False)]
        if len(doubted):
            log.warning("In %s, %s.", name_loci(doubted), explanation)


def warn_of_peaks_left(peaks: pd.DataFrame, threshold: float) -> None:
    left = peaks[peaks["locus"].isna() & (peaks["neg_log10_p_conditional"] > -np.log10(threshold))]
    if len(left):
        log.warning(
            "Outside the loci, %s of peaks.tsv (%s) passed the threshold given all the leads. The search for signals "
            "did not settle there, as can happen with relatives or long LD. Raise --locus-kb.",
            counted(len(left), "peak"),
            examples(left["variant_id"]),
        )


def name_loci(loci: pd.DataFrame, most: int = 4) -> str:
    names = [f"locus {row.locus} ({row.chrom}:{row.start}-{row.end})" for row in loci.head(most).itertuples()]
    return ", ".join(names) + (f" and {counted(len(loci) - most, 'other')} in loci.tsv" if len(loci) > most else "")
