"""The tables of signals, credible sets, Bayes factors, loci and peaks."""

import logging
from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

from replasso_gwas.analysis.finemapping.associations import PROXY_R2
from replasso_gwas.analysis.finemapping.doubts import DOUBTS, NOTES, warn_of_doubts, warn_of_peaks_left
from replasso_gwas.analysis.finemapping.loci import FineMapping, Locus
from replasso_gwas.analysis.finemapping.peaks import columns_of
from replasso_gwas.analysis.finemapping.priors import report_priors
from replasso_gwas.analysis.tables.tabulate import PLACING, Tabulator
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.runtime.threads import parallel_map
from replasso_gwas.sampler.credible_sets import Signal
from replasso_gwas.settings.analysis import SignalSettings

log = logging.getLogger(__name__)

_SAME_SHARE = 0.02  # Monte Carlo error alone parts two copies' shares by this fraction.
_LOG_BF_DECIMALS = 3  # A thousandth of a Bayes factor. More would only swell the file.
_ALLELES = ["effect_allele", "other_allele"]
_NOISE = ["noise_sampling", "noise_polygenic", "noise_unshared"]


@dataclass(frozen=True, eq=False)
class _Reported:
    """A reported signal. `r2` is between the genotypes of its lead and of each variant of its locus.

    `log_bf` follows those variants too.
    """

    locus_number: int
    locus: Locus
    signal: Signal
    r2: Floats
    log_bf: Floats

    @property
    def lead(self) -> int:
        return int(self.locus.columns[self.signal.lead])

    @property
    def members(self) -> Ints:
        return self.locus.columns[self.signal.members]

    @property
    def likeliest(self) -> int:
        """The member with the largest share, as a PIP may come of another signal. Among copies that is the lead."""
        members, shares = self.signal.members, self.signal.shares
        is_lead = (shares[members == self.signal.lead] >= (1 - _SAME_SHARE) * shares.max()).any()
        return self.lead if is_lead else int(self.members[shares.argmax()])


def report_signals(
    fine_mapping: FineMapping, tabulator: Tabulator, threshold: float, settings: SignalSettings
) -> "SignalReport":
    """Build the tables of signals, credible sets, loci and peaks, and warn of their doubts."""
    report = SignalReport(fine_mapping, tabulator, threshold, settings.min_probability)
    log.info("Signals: %d; loci that pass p < %g: %d", report.summary["n_signals"], threshold, report.summary["n_loci"])
    report.summary |= report_priors(fine_mapping)
    warn_of_doubts(report.tables["loci"])
    warn_of_peaks_left(report.tables["peaks"], threshold)
    return report


class SignalReport:
    """The `tables` of the signals that reach `min_probability`, and their part of the run's `summary`."""

    def __init__(
        self, fine_mapping: FineMapping, tabulator: Tabulator, threshold: float, min_probability: float
    ) -> None:
        associations, self._peak_tests = fine_mapping.associations, fine_mapping.peak_tests
        self.loci, self._associations, self._tabulator = fine_mapping.loci, associations, tabulator

        def found_in(numbered: tuple[int, Locus]) -> list[_Reported]:
            number, locus = numbered
            assert locus.posterior
            ld, found = associations.ld(locus.columns), []
            for signal, log_bf in zip(locus.posterior.signals, locus.posterior.log_bf, strict=True):
                if signal.probability >= min_probability:
                    r = ld.rows(np.array([signal.lead]))[0]
                    found.append(_Reported(number, locus, signal, np.square(r).clip(max=1).round(12), log_bf))
            return found

        found = [one for some in parallel_map(found_in, enumerate(self.loci, 1)) for one in some]
        leads = np.array([one.lead for one in found], np.int64)
        places = np.searchsorted(fine_mapping.leads, leads)
        beta, se = fine_mapping.beta[places], fine_mapping.se[places]
        order = np.argsort(np.where(np.isinf(beta), -np.inf, -np.abs(beta / se)), kind="stable")
        self._found, self.leads = [found[place] for place in order], leads[order]
        self._beta, self._se, self._explained = beta[order], se[order], fine_mapping.variance_explained[places[order]]
        self._alone = fine_mapping.variance_alone[places[order]]
        self._by_locus: dict[int, list[int]] = {}
        for number, one in enumerate(self._found, 1):
            self._by_locus.setdefault(one.locus_number, []).append(number)
        peaks = self._peaks()
        self._with_peak_left = set(peaks["locus"][peaks["neg_log10_p_conditional"] > -np.log10(threshold)].dropna())
        loci = self._loci_table()
        self.tables = {
            "signals": self._signals(),
            "credible_sets": self._credible_sets(),
            "bayes_factors": self._bayes_factors(),
            "loci": loci,
            "locus_variants": self._locus_variants(),
            "peaks": peaks,
        }
        self.summary = {"n_signals": len(found), "n_loci": len(loci), "signal_threshold": threshold}
        self.summary |= {"n_peaks": len(peaks), "signals_given_sex": fine_mapping.is_given_sex}

    def __getstate__(self) -> dict[str, object]:
        """It leaves a forked process without the whole study, which only the making of the tables needs."""
        return {name: value for name, value in vars(self).items() if name not in ("_associations", "_tabulator")}

    def tagged_by(self, picks: Ints) -> pd.api.extensions.ExtensionArray:
        """The signal whose set holds each pick, or whose lead it is close to."""
        numbers, closeness = np.zeros(len(picks), np.int64), np.zeros(len(picks))
        size = 1 + max([picks.max(initial=0), *(one.locus.columns[-1] for one in self._found)])
        rank_of = np.full(size, -1, np.int32)
        rank_of[picks] = np.arange(len(picks))
        for number, one in enumerate(self._found, 1):
            ranks = rank_of[one.locus.columns]
            closer = (ranks >= 0) & ((one.r2 >= PROXY_R2) | np.isin(one.locus.columns, one.members))
            closer[closer] = one.r2[closer] > closeness[ranks[closer]]
            numbers[ranks[closer]], closeness[ranks[closer]] = number, one.r2[closer]
        return pd.arrays.IntegerArray(numbers, numbers == 0)

    def _signals(self) -> pd.DataFrame:
        found, tabulator = self._found, self._tabulator
        locus_numbers = np.array([one.locus_number for one in found], np.int64)
        start = pd.DataFrame({"signal": np.arange(1, len(found) + 1), "locus": locus_numbers})
        start["probability"] = np.array([one.signal.probability for one in found], float)
        likeliest = np.array([one.likeliest for one in found], np.int64)
        top_genes = [self._top_gene(one) for one in found]
        table = pd.concat([start, tabulator.describe(self.leads, PLACING), tabulator.nearest_genes(self.leads)], axis=1)
        return table.assign(
            beta=self._beta,
            se=self._se,
            neg_log10_p_marginal=tabulator.variants["neg_log10_p"].to_numpy()[self.leads],
            pip=np.array([_pip(one.locus)[one.signal.lead] for one in found], float),
            set_size=np.array([len(one.members) for one in found], np.int64),
            set_min_r2=np.array([one.r2[one.signal.members].min() for one in found], float),
            top_gene=pd.array([gene for gene, _ in top_genes], dtype=TEXT),
            top_gene_probability=np.array([share for _, share in top_genes], float),
            doubt=pd.array([self._doubts(one.locus_number, [one.lead]) for one in found], dtype=TEXT),
            top_variant=tabulator.describe(likeliest, ["variant_id"])["variant_id"],
            top_pip=np.array([_pip(one.locus)[one.locus.columns == one.likeliest][0] for one in found], float),
            variance_explained=self._explained,
        )

    def _peaks(self) -> pd.DataFrame:
        tests, columns = self._peak_tests, columns_of(self._peak_tests.peaks)
        loci, signals = np.zeros(len(columns), np.int64), {lead: n for n, lead in enumerate(self.leads.tolist(), 1)}
        for number, locus in enumerate(self.loci, 1):
            loci[np.isin(columns, locus.columns)] = number
        table = self._tabulator.describe(columns, ["index", "variant_id", "chrom", "pos", "neg_log10_p"]).assign(
            n_variants=np.array([peak.size for peak in tests.peaks], np.int64),
            locus=pd.arrays.IntegerArray(loci, loci == 0),
            signal=pd.array([signals.get(lead) for lead in tests.leads.tolist()], dtype="Int64"),
            neg_log10_p_conditional=tests.neg_log10_p,
        )
        genes = self._tabulator.describe(columns, ["gene"]), self._tabulator.nearest_genes(columns)
        table = pd.concat([table, *genes], axis=1)
        return table.sort_values("neg_log10_p", ascending=False, kind="stable", ignore_index=True)

    def _top_gene(self, one: _Reported) -> tuple[str | None, float]:
        groups = self._associations.groups[one.members]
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

    def _bayes_factors(self) -> pd.DataFrame:
        """In order of position, as coloc can take two results' variants to be in one order without looking."""
        found = self._found
        orders = [np.argsort(self._associations.places[one.locus.columns], kind="stable") for one in found]
        columns = _joined([one.locus.columns[order] for one, order in zip(found, orders, strict=True)], np.int64)
        log_bf = _joined([one.log_bf[order] for one, order in zip(found, orders, strict=True)])
        table = self._tabulator.describe(columns, ["index", "variant_id", "chrom", "pos", *_ALLELES])
        table.insert(0, "signal", np.repeat(np.arange(1, len(found) + 1), [len(order) for order in orders] or 0))
        # Adding zero turns -0 into 0.
        table.insert(5, "log_bf", log_bf.round(_LOG_BF_DECIMALS) + 0.0)
        return table

    def _doubts(self, number: int, leads: Ints | list[int]) -> str | None:
        """Name the doubts of a locus, with the notes that concern some of its leads."""
        locus, own = self.loci[number - 1], [signal - 1 for signal in self._by_locus.get(number, [])]
        assert locus.posterior
        holds = {
            "chains_disagree": not locus.posterior.chains_agree,
            "max_signals": locus.posterior.is_full,
            "separated": np.isinf(self._beta[own]).any(),
            "impossible_effects": len(own) > 1 and (self._alone[own] > 1).any(),
            "peak_unplaced": bool(own) and number in self._with_peak_left,
            "no_signal": not own,
        }
        holds |= {note: np.isin(leads, concerned).any() for note, concerned in locus.notes.items()}
        return ",".join(doubt for doubt in DOUBTS | NOTES if doubt in locus.doubts or holds.get(doubt)) or None

    def _loci_table(self) -> pd.DataFrame:
        positions, loci = self._tabulator.variants["pos"].to_numpy(), self.loci
        tops = self._tabulator.describe(
            np.array([locus.top for locus in loci], np.int64), ["chrom", "index", "variant_id", "neg_log10_p"]
        )
        counts = np.array([len(self._by_locus.get(number, [])) for number in range(1, len(loci) + 1)], np.int64)
        doubts = [self._doubts(number, self.leads) for number in range(1, len(loci) + 1)]
        columns = {
            "locus": np.arange(1, len(loci) + 1),
            "chrom": tops.pop("chrom"),
            "start": np.array([positions[locus.columns].min() for locus in loci], np.int64),
            "end": np.array([positions[locus.columns].max() for locus in loci], np.int64),
            "n_variants": np.array([len(locus.columns) for locus in loci], np.int64),
            "n_signals": counts,
            "expected_signals": np.array([_pip(locus).sum() for locus in loci], float),
        }
        table = pd.concat([pd.DataFrame(columns), tops], axis=1).assign(doubt=pd.array(doubts, dtype=TEXT))
        terms = [astuple(locus.noise) if locus.noise else (np.nan,) * len(_NOISE) for locus in loci]
        return pd.concat([table, pd.DataFrame(terms, columns=_NOISE, dtype=float)], axis=1)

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
                "index": self._associations.variants["index"].to_numpy()[
                    _joined([x.columns for x in self.loci], np.int64)
                ],
                "pip": _joined([_pip(locus) for locus in self.loci]),
                "signal": pd.arrays.IntegerArray(closest, closest == 0),
                "r2": _joined(closeness),
            }
        )


def _pip(locus: Locus) -> Floats:
    assert locus.posterior
    # Digits beyond these are rounding, and would only swell the file.
    return locus.posterior.pip.round(9)


def _joined(parts: list[np.ndarray], kind: type = float) -> np.ndarray:
    return np.concatenate([np.zeros(0, kind), *parts])
