"""The tables of signals, credible sets and loci."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from replasso_gwas.analysis.finemapping.discover import Discovery
from replasso_gwas.analysis.finemapping.evidence import STANDS_FOR, Evidence
from replasso_gwas.analysis.finemapping.loci import Locus
from replasso_gwas.analysis.tabulate import PLACING, Tabulator
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import counted
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.runtime.threads import parallel_map
from replasso_gwas.sampler.credible_sets import Signal

log = logging.getLogger(__name__)

_FAR_R2 = 0.2
DOUBTS = {
    "chains_disagree": "the sampler's chains disagree, so the probabilities and sets there are unreliable. "
    "Compare another --seed",
    "max_signals": "the signals reached --max-signals, so there may be more. Raise it",
    "unsettled": "the leads were still changing when the search stopped, so the number of signals is uncertain. "
    "Compare another --seed",
    "separated": "a lead separates cases from controls, so its effect is infinite and the probabilities are rough",
    "rival": "a significant variant on another chromosome is nearly a copy of a lead, and could be the causal one. "
    "Check where both are mapped",
    "ld_mismatch": "the statistics disagree with the panel's LD, so signals there may be false or missed. "
    "Check the panel's ancestry, or use the study's own LD",
    "lacks_strongest": "a variant stronger than any that was analysed is in excluded.tsv, so the credible sets may "
    "lack the causal one, and one signal may look like two",
    "large_effect": "an odds ratio is so large that z-scores no longer follow LD, so the lead and any further signals "
    "are uncertain. Only a run on the people can settle them",
    "peak_unplaced": "the strongest variant is far in LD from every lead, so a signal may be too diffuse to report. "
    "Lower --min-probability, or see the pips in locus_variants.tsv",
    "no_signal": "a variant passes the threshold, but no signal reaches --min-probability. "
    "Lower it to see the likeliest",
}


@dataclass(frozen=True, eq=False)
class _Found:
    """A reported signal. `r2` is between the genotypes of its lead and of each variant of its locus."""

    locus_number: int
    locus: Locus
    signal: Signal
    r2: Floats

    @property
    def lead(self) -> int:
        return int(self.locus.columns[self.signal.lead])

    @property
    def members(self) -> Ints:
        return self.locus.columns[self.signal.members]


class SignalTables:
    def __init__(self, discovery: Discovery, evidence: Evidence, tabulator: Tabulator, min_probability: float) -> None:
        self.loci, self._evidence, self._tabulator = discovery.loci, evidence, tabulator

        def found_in(numbered: tuple[int, Locus]) -> list[_Found]:
            number, locus = numbered
            assert locus.posterior
            genotypes, found = evidence.genotypes(locus.columns), []
            for signal in locus.posterior.signals:
                if signal.probability >= min_probability:
                    lead = Vectors(genotypes.decode(np.array([signal.lead])))
                    r = genotypes.products(lead)[:, 0] / evidence.matrix.n_samples
                    found.append(_Found(number, locus, signal, np.square(r).clip(max=1).round(12)))
            return found

        found = [one for some in parallel_map(found_in, enumerate(self.loci, 1)) for one in some]
        leads = np.array([one.lead for one in found], np.int64)
        beta, se = (values[np.searchsorted(discovery.leads, leads)] for values in (discovery.beta, discovery.se))
        order = np.argsort(np.where(np.isinf(beta), -np.inf, -np.abs(beta / se)), kind="stable")
        self._found, self._leads = [found[place] for place in order], leads[order]
        self._beta, self._se = beta[order], se[order]
        self._by_locus: dict[int, list[int]] = {}
        for number, one in enumerate(self._found, 1):
            self._by_locus.setdefault(one.locus_number, []).append(number)

    def tables(self) -> dict[str, pd.DataFrame]:
        loci = self._loci_table()
        return {
            "signals": self._signals(loci),
            "credible_sets": self._credible_sets(),
            "loci": loci,
            "locus_variants": self._locus_variants(),
        }

    def stood_for(self, picks: Ints) -> pd.api.extensions.ExtensionArray:
        """The signal whose set holds each pick, or whose lead it is close to."""
        numbers, closeness = np.zeros(len(picks), np.int64), np.zeros(len(picks))
        for number, one in enumerate(self._found, 1):
            places = np.searchsorted(one.locus.columns, picks).clip(max=len(one.r2) - 1)
            r2 = np.where(one.locus.columns[places] == picks, one.r2[places], 0.0)
            closer = ((r2 >= STANDS_FOR) | np.isin(picks, one.members)) & (r2 > closeness)
            numbers[closer], closeness[closer] = number, r2[closer]
        return pd.arrays.IntegerArray(numbers, numbers == 0)

    def _signals(self, loci: pd.DataFrame) -> pd.DataFrame:
        found, tabulator = self._found, self._tabulator
        locus_numbers = np.array([one.locus_number for one in found], np.int64)
        start = pd.DataFrame({"signal": np.arange(1, len(found) + 1), "locus": locus_numbers})
        start["probability"] = np.array([one.signal.probability for one in found], float)
        top_genes = [self._top_gene(one) for one in found]
        table = pd.concat(
            [start, tabulator.describe(self._leads, PLACING), tabulator.nearest_genes(self._leads)], axis=1
        )
        return table.assign(
            beta=self._beta,
            se=self._se,
            neg_log10_p_marginal=tabulator.variants["neg_log10_p"].to_numpy()[self._leads],
            pip=np.array([_pip(one.locus)[one.signal.lead] for one in found], float),
            set_size=np.array([len(one.members) for one in found], np.int64),
            set_min_r2=np.array([one.r2[one.signal.members].min() for one in found], float),
            top_gene=pd.array([gene for gene, _ in top_genes], dtype=TEXT),
            top_gene_probability=np.array([share for _, share in top_genes], float),
            doubt=loci["doubt"].array.take(locus_numbers - 1),
        )

    def _top_gene(self, one: _Found) -> tuple[str | None, float]:
        groups = self._evidence.groups[one.members]
        shares = np.bincount(groups + 1, one.signal.shares)[1:] / one.signal.shares.sum()
        if not len(shares):
            return None, np.nan
        return self._tabulator.variants["gene"].cat.categories[shares.argmax()], min(shares.max(), 1.0)

    def _credible_sets(self) -> pd.DataFrame:
        found = self._found
        members = _joined([one.members for one in found], np.int64)
        table = self._tabulator.describe(members, ["index", "variant_id", "chrom", "pos", "gene"])
        table.insert(0, "signal", np.repeat(np.arange(1, len(found) + 1), [len(one.members) for one in found] or 0))
        return table.assign(
            pip=_joined([_pip(one.locus)[one.signal.members] for one in found]),
            r2=_joined([one.r2[one.signal.members] for one in found]),
            share=_joined([one.signal.shares for one in found]),
        )

    def _loci_table(self) -> pd.DataFrame:
        positions, loci = self._tabulator.variants["pos"].to_numpy(), self.loci
        tops = self._tabulator.describe(
            np.array([locus.top for locus in loci], np.int64), ["chrom", "index", "variant_id", "neg_log10_p"]
        )
        counts = np.array([len(self._by_locus.get(number, [])) for number in range(1, len(loci) + 1)], np.int64)
        doubts = []
        for number, locus in enumerate(loci, 1):
            own = [signal - 1 for signal in self._by_locus.get(number, [])]
            found = _doubts(locus, [self._found[place] for place in own], bool(np.isinf(self._beta[own]).any()))
            doubts.append(",".join(found) or None)
        columns = {
            "locus": np.arange(1, len(loci) + 1),
            "chrom": tops.pop("chrom"),
            "start": np.array([positions[locus.columns].min() for locus in loci], np.int64),
            "end": np.array([positions[locus.columns].max() for locus in loci], np.int64),
            "n_variants": np.array([len(locus.columns) for locus in loci], np.int64),
            "n_signals": counts,
            "expected_signals": np.array([_pip(locus).sum() for locus in loci], float),
        }
        return pd.concat([pd.DataFrame(columns), tops], axis=1).assign(doubt=pd.array(doubts, dtype=TEXT))

    def _locus_variants(self) -> pd.DataFrame:
        signals, closeness = [], []
        for number, locus in enumerate(self.loci, 1):
            own = self._by_locus.get(number, [])
            r2 = np.array([self._found[signal - 1].r2 for signal in own] or [np.full(len(locus.columns), np.nan)])
            signals.append(np.array(own or [0])[r2.argmax(axis=0)])
            closeness.append(r2.max(axis=0))
        closest, sizes = _joined(signals, np.int64), [len(locus.columns) for locus in self.loci]
        return pd.DataFrame(
            {
                "locus": np.repeat(np.arange(1, len(sizes) + 1), sizes or 0),
                "index": self._evidence.variants["index"].to_numpy()[_joined([x.columns for x in self.loci], np.int64)],
                "pip": _joined([_pip(locus) for locus in self.loci]),
                "signal": pd.arrays.IntegerArray(closest, closest == 0),
                "r2": _joined(closeness),
            }
        )


def warn_of_doubts(loci: pd.DataFrame) -> None:
    for doubt, explanation in DOUBTS.items():
        doubted = loci[loci["doubt"].str.contains(doubt, na=False)]
        if len(doubted):
            log.warning("In %s, %s.", name_loci(doubted), explanation)


def name_loci(loci: pd.DataFrame, most: int = 4) -> str:
    names = [f"locus {row.locus} ({row.chrom}:{row.start}-{row.end})" for row in loci.head(most).itertuples()]
    return ", ".join(names) + (f" and {counted(len(loci) - most, 'other')} in loci.tsv" if len(loci) > most else "")


def _doubts(locus: Locus, signals: list[_Found], separated: bool) -> list[str]:
    assert locus.posterior
    holds = (
        not locus.posterior.chains_agree,
        locus.posterior.is_full,
        not locus.is_settled,
        separated,
        locus.has_rival,
        locus.disagrees_with_panel,
        locus.lacks_strongest,
        locus.is_distorted,
        bool(signals) and max(one.r2[np.searchsorted(locus.columns, locus.top)] for one in signals) < _FAR_R2,
        not signals,
    )
    return [doubt for doubt, is_true in zip(DOUBTS, holds, strict=True) if is_true]


def _pip(locus: Locus) -> Floats:
    assert locus.posterior
    # Digits beyond these are rounding, and would only swell the file.
    return locus.posterior.pip.round(9)


def _joined(parts: list[np.ndarray], kind: type = float) -> np.ndarray:
    return np.concatenate([np.zeros(0, kind), *parts])
