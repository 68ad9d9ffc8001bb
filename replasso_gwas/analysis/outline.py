"""The steps that follow the marginal tests, on people and on summary statistics alike."""

import logging
from typing import Any, Protocol

import numpy as np
import pandas as pd

from replasso_gwas.analysis.finemapping.discover import Discovery, open_loci
from replasso_gwas.analysis.finemapping.evidence import STANDS_FOR, Evidence
from replasso_gwas.analysis.finemapping.tables import SignalTables, warn_of_doubts
from replasso_gwas.analysis.results import Results
from replasso_gwas.analysis.selection import cautions
from replasso_gwas.analysis.selection.choice import (
    EARLY_ENDS,
    STOP_REASONS,
    Selection,
)
from replasso_gwas.analysis.selection.proxies import Linkage, measure_linkage, squared_correlations
from replasso_gwas.analysis.tabulate import Tabulator
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import counted
from replasso_gwas.runtime.timing import timed
from replasso_gwas.settings.analysis import (
    ChoiceSettings,
    ExtraSettings,
    SignalSettings,
)
from replasso_gwas.solver.knots import Knot
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.problem import StopRule

log = logging.getLogger(__name__)


class Fitter(Protocol):
    """What the two kinds of run do differently."""

    def select(self, name: str, penalty: Penalty, deletions: bool, choice: ChoiceSettings, rule: StopRule) -> Selection:
        """`name` is "path", or "lasso" for the comparison."""

    def refit(self, model: Knot) -> tuple[Floats, Floats] | None: ...

    def discover(self, picks: Ints, threshold: float, settings: SignalSettings, seed: int) -> Discovery: ...


class Steps:
    """Each step adds its own `tables`, and its own part of the `summary`."""

    def __init__(
        self,
        fitter: Fitter,
        tabulator: Tabulator,
        evidence: Evidence,
        summary: dict[str, Any],
        timings: dict[str, float],
    ) -> None:
        self._fitter, self._tabulator, self._evidence, self._timings = fitter, tabulator, evidence, timings
        self._scan = scan = tabulator.scan
        self.summary: dict[str, Any] = summary | {
            "n_variants": scan.matrix.n_variants,
            "excluded": {"samples": tabulator.samples.counts(), "variants": scan.exclusions.counts()},
            "genomic_inflation": scan.inflation,
            **scan.recorded,
        }
        self.tables: dict[str, pd.DataFrame] = {}

    def check_inflation(self, mend: str) -> None:
        unplaced, summary = int((self._tabulator.variants["pos"] == 0).sum()), self.summary
        plausible = cautions.plausible_inflation(
            self._evidence.places, unplaced, summary["n_samples"], summary["n_cases"]
        )
        cautions.check_inflation(self._scan.inflation, plausible, mend)
        summary["inflation_limit"] = float(plausible) if np.isfinite(plausible) else None

    def select(self, penalty: Penalty, deletions: bool, choice: ChoiceSettings, rule: StopRule) -> Selection:
        with timed(self._timings, "path"):
            selection = self._fitter.select("path", penalty, deletions, choice, rule)
        path = selection.path
        log.info(
            "Selected %s at lambda %.6g. The path stopped after %s, because %s",
            counted(len(selection.picks), "variant"),
            selection.model.lam,
            counted(len(path.knots), "knot"),
            STOP_REASONS[selection.stop_reason],
        )
        self.summary |= {
            "n_selected": len(selection.picks),
            **selection.summary(),
            "last_lambda": path.knots[-1].lam,
            "n_knots": len(path.knots),
            "passes": path.passes,
            "rollbacks": path.rollbacks,
        }
        with timed(self._timings, "refit"):
            self.tables["selected"] = self._tabulator.selected(path, selection.model, self._fitter.refit)
        return selection

    def find_proxies(self, extras: ExtraSettings, selection: Selection) -> Linkage:
        with timed(self._timings, "proxies"):
            return measure_linkage(extras, self._scan.matrix, self._tabulator.variants, selection.picks)

    def find_signals(
        self, settings: SignalSettings, choice: ChoiceSettings, seed: int, selection: Selection
    ) -> SignalTables:
        evidence, threshold = self._evidence, choice.threshold
        with timed(self._timings, "signals"):
            discovery = self._fitter.discover(selection.picks, threshold, settings, seed)
            signals = SignalTables(discovery, evidence, self._tabulator, settings.min_probability)
            self.tables |= signals.tables()
        counts = {"n_signals": len(self.tables["signals"]), "n_loci": len(self.tables["loci"])}
        self.summary |= counts | {"signal_threshold": threshold}
        log.info("Signals: %d; loci that pass p < %g: %d", counts["n_signals"], threshold, counts["n_loci"])
        warn_of_doubts(self.tables["loci"])
        return signals

    def put_picks_in_context(self, penalty: Penalty, selection: Selection, signals: SignalTables | None) -> None:
        self.tables["selected"], r2 = self._with_context(self.tables["selected"], selection.picks, signals)
        cautions.check_redundancy(self._tabulator.catalogue.partition.genes["gene"], penalty, selection.picks, r2)

    def check_unpicked(
        self, settings: SignalSettings, choice: ChoiceSettings, selection: Selection, signals: SignalTables | None
    ) -> None:
        evidence, picks, threshold = self._evidence, np.sort(selection.picks), choice.threshold
        if selection.stop_reason in EARLY_ENDS and selection.model.lam == selection.path.knots[-1].lam:
            return
        loci = signals.loci if signals else open_loci(evidence, picks[:0], threshold, settings.locus_kb)
        tops = np.sort(np.array([locus.top for locus in loci if not np.isin(picks, locus.columns).any()], np.int64))
        left = self._scan.left_by_covariates[tops] if self._tabulator.factors is None else np.ones(len(tops))
        missed = evidence.marginal[tops] > -np.log10(threshold)
        if choice.n_snps or choice.lambda_:
            # A model of a chosen size leaves loci out on purpose, but not those that outdo one of its picks.
            missed &= (left < cautions.HIDDEN) & (
                evidence.marginal[tops] > evidence.marginal[picks].min(initial=np.inf)
            )
        missed[missed] = (evidence.r2(picks, tops[missed]) < STANDS_FOR).all(axis=0)
        cautions.check_unpicked(evidence.variants, tops[missed], left[missed])

    def compare_with_lasso(self, choice: ChoiceSettings, rule: StopRule, signals: SignalTables | None) -> None:
        with timed(self._timings, "lasso"):
            selection = self._fitter.select("lasso", Penalty.from_step(self._evidence.groups, 0.0), True, choice, rule)
        path = selection.path
        self.summary["lasso"] = selection.summary()
        selected = self._tabulator.selected(path, selection.model, self._fitter.refit)
        self.tables |= {
            "lasso_selected": self._with_context(selected, selection.picks, signals)[0],
            "lasso_path": self._tabulator.path(path),
            "lasso_coefficients": self._tabulator.coefficients(path),
        }

    def results(
        self, penalty: Penalty, selection: Selection, linkage: Linkage, halves: list[Ints] | None = None
    ) -> Results:
        tabulator, path = self._tabulator, selection.path
        with timed(self._timings, "tables"):
            return Results(
                summary=self.summary,
                path=tabulator.path(path),
                coefficients=tabulator.coefficients(path),
                variants=tabulator.variants,
                excluded=tabulator.excluded(),
                proxies=tabulator.proxies(linkage),
                genes=tabulator.genes(penalty, path, self.tables["selected"], halves),
                gene_spans=tabulator.gene_spans(),
                ld=tabulator.ld(linkage),
                **self.tables,
            )

    def _with_context(
        self, selected: pd.DataFrame, picks: Ints, signals: SignalTables | None
    ) -> tuple[pd.DataFrame, Floats]:
        """The longer table, and the r-squared between the picks."""
        with timed(self._timings, "proxies"):
            r2 = squared_correlations(self._scan.matrix, picks)
        stood_for = signals.stood_for(picks) if signals else pd.array([None] * len(picks), dtype="Int64")
        return pd.concat([selected, self._tabulator.context(picks, stood_for, r2)], axis=1), r2
