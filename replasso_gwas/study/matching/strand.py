"""Which strand another file's A/T and C/G variants are on, as their letters fit the genotypes either way.

There are two kinds of evidence. The letters of the other SNPs show whether the whole file is on one strand, and a
variant's own frequency shows its strand unless that is near one half. Summary statistics and scores share this rule.
"""

import logging
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import InputError
from replasso_gwas.study.matching.finder import are_ambiguous

log = logging.getLogger(__name__)

Strand = Literal["same", "other", "mixed", "unknown"]

# On mixed strands, as Illumina's TOP is, this many SNPs agree by chance once in 128 times.
_FEWEST_SNPS = 8
# A site with a third allele can pass for a flip, so this share of flips is let pass.
_STRAY_FLIPS = 0.005
# Nearer one half than this, a frequency does not show the strand.
_CLEAR_OF_HALF = 0.08
# The share of A/T and C/G variants that a lift-over or a harmoniser may have got wrong singly.
_STRAY_AMBIGUOUS = 0.02
_BY_CHANCE, _WHOLESALE = 1e-3, 0.8
_BASES = list("ACGTacgt")


@dataclass(frozen=True, eq=False)
class Strands:
    """The file's `common` strand, and masks over the matched variants that mark only A/T and C/G ones.

    `is_turned`: on the other strand, so the allele that matches by its letter is the other one.
    `is_unknown`: no evidence settles it. `is_contradicted`: its frequency is against the common strand.
    No variant is in two of those three.
    """

    common: Strand
    is_ambiguous: Bools
    is_turned: Bools
    is_unknown: Bools
    is_contradicted: Bools


def settle_strands(
    variants: pd.DataFrame,
    is_flipped: Bools,
    theirs: Floats,
    ours: Floats,
    source: str,
    mend: str,
    rows: Ints | slice = slice(None),
) -> Strands:
    """Decide the strand of each matched A/T and C/G variant. The arrays follow `rows` of the table `variants`.

    `is_flipped` marks those that matched on the other strand. `theirs` and `ours` are the frequencies of one allele, as
    matched by letters, in the file and in the genotypes, with NaN for unknown. Where letters and frequencies clash
    wholesale, the error names the file as `source`, and ends with `mend`.
    """
    is_ambiguous = are_ambiguous(variants)[rows]
    is_snp = (variants["effect_allele"].isin(_BASES) & variants["other_allele"].isin(_BASES)).to_numpy()[rows]
    common = _common_strand(is_flipped[is_snp & ~is_ambiguous])
    is_clear = (np.abs(theirs - 0.5) > _CLEAR_OF_HALF) & (np.abs(ours - 0.5) > _CLEAR_OF_HALF)
    is_opposite, nobody = is_clear & ((theirs > 0.5) != (ours > 0.5)), np.zeros(len(is_ambiguous), bool)
    if common in ("same", "other"):
        is_against = is_ambiguous & is_clear & (is_opposite != (common == "other"))
        against, clear = int(is_against.sum()), int((is_ambiguous & is_clear).sum())
        # The other variants show how often frequencies mislead, as they do between ancestries.
        misleading = (is_opposite & ~is_ambiguous).sum() / max((is_clear & ~is_ambiguous).sum(), 1)
        if not against or special.bdtrc(against - 1, clear, min(misleading + _STRAY_AMBIGUOUS, 1)) > _BY_CHANCE:
            is_turned = is_ambiguous & ~is_against if common == "other" else nobody
            return _logged(Strands(common, is_ambiguous, is_turned, nobody, is_against), source)
        if against > _WHOLESALE * clear:
            raise InputError(
                f"The strand of the A/T and C/G variants in {source} cannot be told. Its other SNPs are on "
                f"{'the same strand as' if common == 'same' else 'the opposite strand to'} the genotypes, but the "
                f"frequencies of {against:,} of {clear:,} such variants say that these are not. {mend}"
            )
        common = "mixed"
    return _logged(Strands(common, is_ambiguous, is_ambiguous & is_opposite, is_ambiguous & ~is_clear, nobody), source)


def _common_strand(is_flipped: Bools) -> Strand:
    flipped, total = int(is_flipped.sum()), len(is_flipped)
    if min(flipped, total - flipped) > _STRAY_FLIPS * total:
        return "mixed"
    if total < _FEWEST_SNPS:
        return "unknown"
    return "other" if 2 * flipped > total else "same"


def _logged(strands: Strands, source: str) -> Strands:
    if total := int(strands.is_ambiguous.sum()):
        finding = {
            "same": "share the genotypes' strand",
            "other": "are all on the other strand",
            "mixed": "are on both strands, so frequencies decide",
            "unknown": "are too few to show a strand, so frequencies decide",
        }[strands.common]
        settled = total - int(strands.is_unknown.sum() + strands.is_contradicted.sum())
        counts = (f"{count:,}" for count in (settled, total, strands.is_turned.sum()))
        log.info(
            "The SNPs of %s %s. Resolved the strand of %s of %s A/T and C/G variants, and flipped %s",
            source,
            finding,
            *counts,
        )
    return strands
