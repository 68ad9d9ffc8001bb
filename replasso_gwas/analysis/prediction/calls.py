"""Check that a cohort's calls mean what a score takes them to mean."""

import logging
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from replasso_gwas.arrays import Ints
from replasso_gwas.errors import counted, examples
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.study.variants.ploidy import ON_X, Ploidy

log = logging.getLogger(__name__)

# Sound genotypes miss at most the first share of calls. The others draw a warning, unless chance explains them.
_SOUND_RATE, _COHORT_RATE, _SAMPLE_RATE = 0.05, 0.1, 0.2
_BY_CHANCE = 1e-3
_FEWEST_EXPECTED = 4.0  # Calls of 0/0, for their absence to mean anything.
_FEWEST_HETEROZYGOTES, _HETEROZYGOTES_PER_HOMOZYGOTE = 5, 50

VARIANT_ONLY = (
    "No call is 0/0, as in a VCF that lists only where each person differs from the reference. Give genotypes that "
    "were called at all sites, or merge the files with bcftools merge -0."
)


def lists_only_variants(matches: pd.DataFrame) -> bool:
    """Whether nobody is homozygous for REF, where the training data's frequencies say that some would be."""
    known = matches[matches["n_reference"].notna()]
    reference = known["eaf"].where(known["effect"] == 0, 1 - known["eaf"])
    return bool(not known["n_reference"].any() and (known["n_called"] * reference**2).sum() >= _FEWEST_EXPECTED)


def warn_of_missing_calls(missing: Ints, possible: Ints, is_variant_only: bool, name_of: Callable[[int], str]) -> None:
    """Warn of a cohort, and of samples, that lack many of the calls that they could have."""
    rate = missing.sum() / max(possible.sum(), 1)
    is_beyond_chance = special.bdtrc(missing.sum() - 1, int(possible.sum()), _SOUND_RATE) < _BY_CHANCE
    if (rate > _COHORT_RATE and is_beyond_chance) or (rate and is_variant_only):
        log.warning(
            "Of the calls at the model's variants, %.0f%% are missing, and were filled with a mean. %s",
            100 * rate,
            VARIANT_ONLY if is_variant_only else "That weakens the score, so impute the genotypes first.",
        )
        if len(missing) == 1:
            return
    chance = special.bdtrc(missing - 1, possible, max(rate, _SOUND_RATE))
    if len(poor := np.flatnonzero((missing > _SAMPLE_RATE * possible) & (chance < _BY_CHANCE / len(missing)))):
        log.warning(
            "Over %.0f%% of the model's calls are missing in %s: %s. Their scores are drawn towards the mean, or are "
            "NA if they have no call. See n_missing in scores.tsv, and leave them out with --remove.",
            100 * _SAMPLE_RATE,
            counted(len(poor), "sample"),
            examples(map(name_of, poor[np.argsort(-missing[poor], kind="stable")])),
        )


def warn_if_males_count_half(matrix: StoredMatrix, ploidy: Ploidy) -> None:
    """Warn of males coded 0/1 on X. A pseudo-autosomal variant has heterozygous males too, but both homozygotes."""
    on_x, males = ploidy.kinds[matrix.rows] == ON_X, ploidy.is_male[matrix.samples]
    if not (on_x.any() and males.any()):
        return
    parts = matrix.select(on_x).with_samples(males).map_blocks(lambda block, _: block.genotype_counts())
    counts = np.concatenate(list(parts))
    heterozygous, rarer = int(counts[:, 1].sum()), np.minimum(counts[:, 0], counts[:, 2]).sum()
    if heterozygous >= max(_FEWEST_HETEROZYGOTES, _HETEROZYGOTES_PER_HOMOZYGOTE * rarer):
        log.warning(
            "Males are heterozygous on X in %s, so they seem to be coded 0/1 there. The model takes a male's allele "
            "for two copies, so their X counts half. Code them 0/2 or as haploid, or check the samples' sex.",
            counted(heterozygous, "call"),
        )
