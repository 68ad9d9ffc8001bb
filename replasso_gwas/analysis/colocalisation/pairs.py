"""The table coloc.tsv: each pair of signals, one from each trait, that has variants in common."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.colocalisation.hypotheses import likeliest_shared, posterior, probability_outside
from replasso_gwas.analysis.colocalisation.matching import FineMapped, shared_variants, why_none_is_shared
from replasso_gwas.errors import counted
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.settings.coloc import ColocPriors

log = logging.getLogger(__name__)

MOST_OUTSIDE = 0.5  # Beyond this, coloc.bf_bf gives no answer.
_NOISE_Z = 3.0  # What chance may add to a z-score.
_HYPOTHESES = [f"pp_h{number}" for number in range(5)]
_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("signal1", "signal2"), np.int64),
    **dict.fromkeys(("lead1", "lead2", "gene1", "gene2"), TEXT),
    "n_shared": np.int64,
    **dict.fromkeys(_HYPOTHESES, float),
    **dict.fromkeys(("variant_id", "chrom"), TEXT),
    "pos": np.int64,
    "variant_probability": float,
    "direction": TEXT,
    **dict.fromkeys(("outside1", "outside2"), float),
    **dict.fromkeys(("doubt1", "doubt2"), TEXT),
    **dict.fromkeys(("index1", "index2"), np.int64),
}


@dataclass(frozen=True, eq=False)
class Colocalisation:
    """The `pairs` of coloc.tsv, and the `shared` variants as `shared_variants` gives them."""

    first: FineMapped
    second: FineMapped
    pairs: pd.DataFrame
    shared: pd.DataFrame
    same_build: bool


def colocalise(first: FineMapped, second: FineMapped, priors: ColocPriors) -> Colocalisation:
    shared, same_build = shared_variants(first, second)
    if not same_build:
        log.info("The positions of the two results differ, as on two genome builds, so variants are matched by ID")
    in_loci = shared
    for number, trait in enumerate((first, second), 1):
        in_loci = in_loci.merge(trait.locus_variants[["index", "locus"]].add_suffix(str(number)))
    ours, theirs = _signals_by_locus(first), _signals_by_locus(second)
    rows = [
        _pair(one, two, common, priors)
        for (locus1, locus2), common in in_loci.groupby(["locus1", "locus2"])
        for one in ours.get(locus1, [])
        for two in theirs.get(locus2, [])
    ]
    pairs = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    pairs = pairs.sort_values(["pp_h4", "signal1", "signal2"], ascending=[False, True, True], ignore_index=True)
    if pairs.empty:
        log.warning("No two signals share a variant. %s", why_none_is_shared(first, second))
    elif len(partial := pairs[is_mostly_outside(pairs)]):
        log.warning(
            "In %s (%s), most of a signal's probability lies outside the shared variants, so pp_h4 may mislead. "
            "One study lacks the likeliest variants or has its locus elsewhere, or the genome builds differ.",
            counted(len(partial), "pair"),
            ", ".join(f"signals {a} and {b}" for a, b in partial[["signal1", "signal2"]].to_numpy()[:4])
            + ", ..." * (len(partial) > 4),
        )
    return Colocalisation(first, second, pairs, shared, same_build)


def is_mostly_outside(pairs: pd.DataFrame) -> pd.Series:
    return pairs[["outside1", "outside2"]].max(axis=1) > MOST_OUTSIDE


@dataclass(frozen=True, eq=False)
class _Signal:
    """A `row` of signals.tsv, with its Bayes factors by `index`."""

    trait: FineMapped
    row: dict[Any, Any]
    log_bf: pd.Series

    def sign_at(self, index: int) -> float:
        """The sign of this signal's effect for a variant's effect allele, or NaN if it cannot be told.

        The variant's own test may owe its sign to another signal. So take the lead's joint effect, and the sign of
        their LD. Their two z-scores show that, unless chance or the other signals could have turned the variant's.
        """
        row, signals = self.row, self.trait.signals
        if index == row["index"]:
            return float(np.sign(row["beta"]))
        tests = self.trait.rows([index, row["index"]])
        z, lead_z = tests["beta"].to_numpy(float) / tests["se"].to_numpy(float)
        others = signals[(signals["locus"] == row["locus"]) & (signals["signal"] != row["signal"])]
        apart = _NOISE_Z + np.linalg.norm(others["beta"] / others["se"])
        r2 = self.trait.r2_with_lead(row["signal"]).get(index, 0.0)
        return float(np.sign(row["beta"] * z * lead_z)) if abs(z) > np.sqrt(1 - r2) * apart else np.nan


def _signals_by_locus(trait: FineMapped) -> dict[Any, list[_Signal]]:
    factors = dict(iter(trait.bayes_factors.set_index("index").groupby("signal")["log_bf"]))
    found: dict[Any, list[_Signal]] = {}
    for row in trait.signals.to_dict("records"):
        found.setdefault(row["locus"], []).append(_Signal(trait, row, factors[row["signal"]]))
    return found


def _pair(one: _Signal, two: _Signal, common: pd.DataFrame, priors: ColocPriors) -> dict[str, Any]:
    row: dict[Any, Any] = {"n_shared": len(common)}
    factors = []
    for number, signal in enumerate((one, two), 1):
        places = signal.log_bf.index.get_indexer(pd.Index(common[f"index{number}"]))
        factors.append(signal.log_bf.to_numpy()[places])
        names = {"signal": "signal", "lead": "variant_id", "gene": "nearest_gene", "doubt": "doubt"}
        row |= {f"{name}{number}": signal.row[column] for name, column in names.items()}
        row[f"outside{number}"] = probability_outside(signal.log_bf.to_numpy(), places)
    best, row["variant_probability"] = likeliest_shared(*factors)
    row["index1"], row["index2"] = common[["index1", "index2"]].iloc[best]
    row |= one.trait.rows([row["index1"]])[["variant_id", "chrom", "pos"]].to_dict("records")[0]
    sign = common["sign"].iloc[best] * one.sign_at(row["index1"]) * two.sign_at(row["index2"])
    row["direction"] = {1: "same", -1: "opposite"}.get(sign)
    return row | dict(zip(_HYPOTHESES, posterior(factors[0], factors[1], priors), strict=True))
