"""What can make a locus's signals untrustworthy, and the warnings that say so."""

import logging

import numpy as np
import pandas as pd

from replasso_gwas.errors import counted, examples

log = logging.getLogger(__name__)

DOUBTS = {
    "chains_disagree": "the sampler's chains disagree, so the PIPs and credible sets there are unreliable. Run again "
    "with another --seed, and trust only what both runs find",
    "max_signals": "the signals reached --max-signals, so there may be more. If the samples are unrelated, raise it",
    "unsettled": "the leads were still changing when the search stopped, so the number of signals is uncertain. Run "
    "again with another --seed, and trust only what both runs find",
    "separated": "all of a lead's carriers are cases or controls, or none of them has an event. Its effect is then "
    "infinite, and the probabilities are rough. Check its carriers' genotypes",
    "rival": "a significant variant on another chromosome is in strong LD with a lead, and could be the causal one. "
    "Check where both are mapped",
    "ld_mismatch": "the statistics disagree with the panel's LD, so signals there may be false or missed. Check the "
    "panel's ancestry, or use the study's own LD",
    "small_panel": "a significant peak has no signal. It may be a further signal or just LD with a stronger one, and "
    "the panel is too small to tell which. Use a larger panel, or the study's own LD",
    "lacks_strongest": "one of the likeliest causal variants was dropped, so the credible sets may lack the causal "
    "one, and one signal may look like two. See excluded.tsv for the reason",
    "large_effect": "an odds ratio is so large that z-scores no longer follow LD, so the lead and any further signals "
    "are uncertain. To settle them, run on the study's own genotypes and trait",
    "impossible_effects": "the leads' joint effects would explain more than all of the trait's variance, so the "
    "signals are false. With statistics, check the LD's alleles and the sample size. With genotypes, look for outliers "
    "among the few people in whom the leads differ",
    "peak_unplaced": "a peak is still significant after conditioning on all the leads, so a signal is probably "
    "missing. Lower --min-probability, or see peaks.tsv and the PIPs in locus_variants.tsv",
    "no_signal": "a variant is significant, but no signal reaches --min-probability. Lower it to see the likeliest",
}
# A sound study has these too, so they stand beside the signals that they concern, and draw no warning.
NOTES = {
    "untyped_variant": "one variant that was not typed may explain these signals of a locus, so they may be fewer. "
    "Impute or sequence the locus to tell",
    "polygenic_background": "many small effects in the locus may explain this signal, in place of one causal variant",
}


def warn_of_doubts(loci: pd.DataFrame) -> None:
    if loci["doubt"].isna().all():
        return
    for doubt, explanation in DOUBTS.items():
        doubted = loci[loci["doubt"].str.contains(doubt, na=False)]
        if len(doubted):
            log.warning("In %s, %s. (Doubt: %s)", name_loci(doubted), explanation, doubt)


def warn_of_peaks_left(peaks: pd.DataFrame, threshold: float) -> None:
    left = peaks[peaks["locus"].isna() & (peaks["neg_log10_p_conditional"] > -np.log10(threshold))]
    if len(left):
        log.warning(
            "Outside the loci, %s of peaks.tsv (%s) stayed significant after conditioning on all the leads, so a "
            "signal may be missing. That can happen with relatives or long-range LD. Raise --locus-kb.",
            counted(len(left), "peak"),
            examples(left["variant_id"]),
        )


def name_loci(loci: pd.DataFrame, most: int = 4) -> str:
    names = [f"locus {row.locus} ({row.chrom}:{row.start}-{row.end})" for row in loci.head(most).itertuples()]
    return ", ".join(names) + (f" and {counted(len(loci) - most, 'other')} in loci.tsv" if len(loci) > most else "")
