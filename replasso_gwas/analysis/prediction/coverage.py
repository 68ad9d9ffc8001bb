"""How much of a score the matched variants carry, and why the rest was lost."""

import logging

import numpy as np
import pandas as pd

from replasso_gwas.analysis.prediction.calls import VARIANT_ONLY
from replasso_gwas.analysis.prediction.model import SCORE
from replasso_gwas.analysis.prediction.sites import placed_by_id
from replasso_gwas.arrays import Bools
from replasso_gwas.errors import InputError, counted, examples
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.inputs.text.frames import TEXT

log = logging.getLogger(__name__)

_SLIGHT_LOSS = 0.05  # Of a score's variance. Less is logged, with no warning.
_ABSENT = ["missing", "allele_mismatch"]
_ONE_BUILD = "Variants are matched by position and alleles, so both must be on one genome build, or give --by-id."


def are_used(matches: pd.DataFrame) -> Bools:
    return ~matches["status"].isin([*_ABSENT, "dropped_ambiguous", "uncalled"]).to_numpy()


def matched_share(matches: pd.DataFrame) -> float:
    return float(max(1 - matches["variance_share"].to_numpy()[~are_used(matches)].sum(), 0))


def check_coverage(
    picks: pd.DataFrame,
    cohort: Cohort,
    chromosomes: ChromosomeSet,
    least: float,
    drop_ambiguous: bool,
    is_variant_only: bool,
) -> None:
    """Refuse genotypes with under the `least` share of both the score's variants and its variance.

    One large effect that was not typed makes a score weaker, but not wrong. Nor does what the user dropped.
    """
    is_dropped = picks["status"] == "dropped_ambiguous"
    counted_picks = picks[~is_dropped] if drop_ambiguous else picks
    share = max(matched_share(counted_picks), 1 - (~are_used(counted_picks)).sum() / max(len(picks), 1))
    files = cohort.files[0]
    if (moved := _moved_ids(picks, cohort)) > (picks["cohort_index"] >= 0).sum():
        # Any position that still fits may do so by chance.
        raise InputError(
            f"{files}: {moved:,} of the model's IDs are at other positions here, so it is on another genome build. "
            "Give --by-id to match by ID and alleles."
        )
    if picks.empty or (share >= least and (picks["cohort_index"] >= 0).any()):
        return
    causes = _causes(picks, cohort, chromosomes, is_variant_only)
    if (picks["cohort_index"] >= 0).any():
        raise InputError(
            f"{files}: only {are_used(picks).sum():,} of the model's {len(picks):,} variants can be used, with "
            f"{matched_share(picks):.0%} of the score's variance. {causes or _ONE_BUILD} To score with so few, give "
            "--min-matched 0; matches.tsv then lists the others."
        )
    ours, theirs = (
        t["chrom"].head(3).astype(TEXT) + ":" + t["pos"].head(3).astype(TEXT) for t in (picks, cohort.variants)
    )
    cause = f"It has {examples(ours)}; they begin {examples(theirs)}. {causes or _ONE_BUILD}"
    if is_dropped.any():
        cause = "Those that are there are A/T or C/G, and were left out as their strand is in doubt."
    raise InputError(f"{files}: None of the model's {len(picks)} variants can be used in these genotypes. {cause}")


def report_matches(
    part: str,
    matches: pd.DataFrame,
    cohort: Cohort,
    chromosomes: ChromosomeSet,
    drop_ambiguous: bool,
    is_variant_only: bool,
) -> None:
    """Log what became of the variants of the score, or of the background."""
    used, status, share = are_used(matches), matches["status"], matched_share(matches)
    log.info(
        "Scoring%s with %d of %d variants, %d of them with swapped alleles. They carry %.1f%% of its variance",
        "" if part == SCORE else f" the {part}",
        used.sum(),
        len(matches),
        status.str.endswith("swapped").sum(),
        100 * share,
    )
    if n_sites := int(cohort.is_multiallelic[matches["cohort_index"][used].unique()].sum()) + matches["is_split"].sum():
        log.info("At %s, the effect allele is counted against the rest", counted(n_sites, "multiallelic site"))
    is_low = share < 1 - _SLIGHT_LOSS or (is_variant_only and share < 1)
    if is_low:
        log.warning(
            "The variants that can be used carry only %.0f%% of the %s's variance, so it will predict less well. %s",
            100 * share,
            part,
            _causes(matches, cohort, chromosomes, is_variant_only) or "Imputation may supply the others.",
        )
    is_absent, is_flipped = status.isin(_ABSENT) & ~matches["is_reversed"], status.str.startswith("flipped")
    assumed = "other" if (is_flipped & matches["is_assumed"]).any() else "same"
    ambiguous, why = "are strand-ambiguous (A/T or C/G), and were", " as their frequencies do not settle the strand"
    # A doubt about a pick always matters. The background has so many variants that some are always in doubt.
    for which, problem, is_doubt in (
        (is_absent, "are missing from the genotypes or have other alleles, and were left out", False),
        (status == "uncalled", "have no call in any sample, so all get the training data's mean", False),
        (status == "dropped_ambiguous", f"{ambiguous} left out{why * (not drop_ambiguous)}", not drop_ambiguous),
        (matches["is_reversed"], "are indels that the genotypes have only in reverse, and were left out", True),
        (is_flipped, "are on the other strand, and were flipped", True),
        (
            matches["is_mirrored"] & used,
            "are indels that fit two alleles of their site, so check their cohort_eaf",
            True,
        ),
        (matches["is_repeated"] & used, "have several rows in the genotypes, and the best called was used", True),
        (
            matches["is_assumed"],
            f"{ambiguous} taken to be on the {assumed} strand; --drop-ambiguous leaves them out",
            True,
        ),
    ):
        if which.any():
            is_weighty = part == SCORE or matches["variance_share"][which].sum() > _SLIGHT_LOSS
            log.log(
                logging.WARNING if (is_weighty if is_doubt else is_low) else logging.INFO,
                "%d variants %s%s: %s",
                which.sum(),
                "" if part == SCORE else f"of the {part} ",
                problem,
                examples(matches["variant_id"][which]),
            )


def _moved_ids(matches: pd.DataFrame, cohort: Cohort) -> int:
    """Count the absent variants whose IDs the cohort has at other positions."""
    absent = matches[matches["status"].isin(_ABSENT)]
    positions = placed_by_id(absent, cohort)["pos"].to_numpy()
    return int(np.count_nonzero((positions >= 0) & (positions != absent["pos"].to_numpy())))


def _causes(matches: pd.DataFrame, cohort: Cohort, chromosomes: ChromosomeSet, is_variant_only: bool) -> str:
    """Say why variants are absent, where the genotypes show it."""
    absent, causes = matches[matches["status"].isin(_ABSENT)], []
    present = {chromosomes.common_name(label) for label in cohort.variants["chrom"].cat.categories}
    if moved := _moved_ids(absent, cohort):
        causes.append(
            f"The genotypes have {moved:,} of the missing IDs at other positions, as on another genome build. Give "
            "--by-id to match by ID and alleles."
        )
    if labels := [label for label in absent["chrom"].unique() if chromosomes.common_name(label) not in present]:
        causes.append(f"The genotypes lack chromosome {examples(labels, 30)}. Give the files of all chromosomes.")
    return " ".join(causes + [VARIANT_ONLY] * is_variant_only)
