"""The outline of a run, for every kind of data."""

from typing import Any, Protocol

import numpy as np
import pandas as pd

from replasso_gwas.analysis.assemble import Findings, assemble_results
from replasso_gwas.analysis.association.inflation import check_inflation
from replasso_gwas.analysis.association.variant_quality import warn_of_quality
from replasso_gwas.analysis.finemapping.associations import Associations
from replasso_gwas.analysis.finemapping.loci import FineMapping
from replasso_gwas.analysis.finemapping.tables import report_signals
from replasso_gwas.analysis.results import Results
from replasso_gwas.analysis.selection.cautions import check_redundancy, check_unpicked
from replasso_gwas.analysis.selection.choice import Model, Selection, log_selection, refit_picks, stop_rule
from replasso_gwas.analysis.selection.cross_validation import cross_validate
from replasso_gwas.analysis.selection.proxies import measure_linkage, squared_correlations
from replasso_gwas.analysis.selection.resampling import Resampler
from replasso_gwas.analysis.tabulate import Tabulator
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.runtime.timing import Timer
from replasso_gwas.settings.analysis import ChoiceSettings, ExtraSettings, SignalSettings
from replasso_gwas.solver.knots import Knot
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.problem import StopRule


class Backend(Protocol):
    """One kind of data, with its marginal tests done. `summary` describes it in run.json.

    `known_doubts` are those of a variant's quality whose cause the user has been warned of already.
    """

    tabulator: Tabulator
    penalty: Penalty
    deletions: bool
    summary: dict[str, Any]
    inflation_advice: str
    known_doubts: tuple[str, ...]

    @property
    def associations(self) -> Associations: ...

    @property
    def resampler(self) -> Resampler | None:
        """None where there are no people to resample. The settings then refuse --cv and --stability."""

    def p_enter_lambda(self, threshold: float) -> float:
        """The lambda at which a null variant enters with this probability."""

    def select(self, name: str, penalty: Penalty, deletions: bool, choice: ChoiceSettings, rule: StopRule) -> Selection:
        """Follow a path, and choose a model on it. `name` is "path", or "lasso" for the comparison."""

    def refit(self, model: Knot) -> tuple[Floats, Floats] | None:
        """The unpenalised coefficients of a model of the latest path, and their errors. None under separation."""

    def fine_map(self, threshold: float, settings: SignalSettings, seed: int) -> FineMapping:
        """Open a locus around each peak, and sample those that hold a signal of their own."""

    def quality(self, columns: Ints, threshold: float) -> pd.DataFrame:
        """The figures by which ascending variants' genotyping is judged, and each one's `doubt`."""


def analyse(
    backend: Backend, choice: ChoiceSettings, signals: SignalSettings, extras: ExtraSettings, timings: dict[str, float]
) -> Results:
    """Choose a RepLasso model, fine-map the significant loci, and report both."""
    step = Timer(timings)
    tabulator, associations, resampler = backend.tabulator, backend.associations, backend.resampler
    limit = check_inflation(tabulator.scan.inflation, tabulator.variants, backend.summary, backend.inflation_advice)

    validation = step("cv", cross_validate, choice, resampler, extras.seed) if resampler and choice.cv else None
    rule = stop_rule(choice, validation.lam if validation else backend.p_enter_lambda(choice.threshold))
    selection = step("path", backend.select, "path", backend.penalty, backend.deletions, choice, rule)
    log_selection(selection)
    model = step("refit", _refitted, backend, selection)
    linkage = step("proxies", measure_linkage, extras, tabulator.scan.matrix, tabulator.variants, selection.picks)

    halves = found = lasso = None
    if resampler and extras.stability:
        halves = step("stability", resampler.half_sample_picks, extras.stability, len(selection.picks), extras.seed)
    if not signals.no_signals:
        fine_mapping = step("signals", backend.fine_map, choice.threshold, signals, extras.seed)
        found = step("signals", report_signals, fine_mapping, tabulator, choice.threshold, signals)
    check_redundancy(tabulator.catalogue.partition.genes["gene"], backend.penalty, model)
    check_unpicked(selection, found.loci if found else None, associations, tabulator, choice, signals.locus_kb)
    if extras.compare_lasso:
        equal_weights = Penalty.from_step(associations.groups, 0.0)
        lasso = _refitted(backend, step("lasso", backend.select, "lasso", equal_weights, True, choice, rule))

    reported = np.union1d(selection.picks, found.leads if found else selection.picks)
    checked = np.union1d(reported, lasso.selection.picks) if lasso else reported
    quality = step("quality", backend.quality, checked, choice.threshold)
    warn_of_quality(quality.loc[reported], tabulator.variants, backend.known_doubts)
    findings = Findings(limit, validation, model, linkage, halves, found, lasso, quality)
    return step("tables", assemble_results, findings, tabulator, backend.penalty, backend.summary)


def _refitted(backend: Backend, selection: Selection) -> Model:
    r2 = squared_correlations(backend.tabulator.scan.matrix, selection.picks)
    return Model(selection, *refit_picks(selection.model, backend.refit), r2)
