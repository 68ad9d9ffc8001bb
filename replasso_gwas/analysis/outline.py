"""The outline of a run, for every kind of data."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.inflation import check_inflation
from replasso_gwas.analysis.association.variant_quality import warn_of_quality
from replasso_gwas.analysis.finemapping.associations import Associations
from replasso_gwas.analysis.finemapping.loci import FineMapping
from replasso_gwas.analysis.finemapping.tables import SignalReport, report_signals
from replasso_gwas.analysis.results import Results
from replasso_gwas.analysis.selection.cautions import check_unpicked
from replasso_gwas.analysis.selection.choice import Model, Selection, log_selection, refit_picks, stop_rule
from replasso_gwas.analysis.selection.cross_validation import CrossValidation
from replasso_gwas.analysis.selection.proxies import Linkage, measure_linkage, squared_correlations
from replasso_gwas.analysis.selection.resampling import Resampler
from replasso_gwas.analysis.stages import Stages
from replasso_gwas.analysis.tables.assemble import Findings, completed, path_results
from replasso_gwas.analysis.tables.tabulate import Tabulator
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.runtime.pool import Output, alongside
from replasso_gwas.runtime.timing import Timer
from replasso_gwas.settings.analysis import ChoiceSettings, ExtraSettings, SignalSettings
from replasso_gwas.solver.knots import Fit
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
        """What fits subsamples. With no people it is None, and the settings refuse --stability."""

    def cross_validate(self, choice: ChoiceSettings, seed: int) -> CrossValidation:
        """Choose lambda by how well the model predicts."""

    def p_enter_lambda(self, threshold: float) -> float:
        """The lambda at which a null variant enters with this probability."""

    def select(self, name: str, penalty: Penalty, deletions: bool, choice: ChoiceSettings, rule: StopRule) -> Selection:
        """Follow a path, and choose a model on it. `name` is "path", or "lasso" for the comparison."""

    def refit(self, model: Fit) -> tuple[Floats, Floats] | None:
        """The unpenalised coefficients of a model of the latest path, and their errors. None under separation."""

    def fine_map(self, threshold: float, settings: SignalSettings, seed: int) -> FineMapping:
        """Open a locus around each peak, and sample those that hold a signal of their own."""

    def quality(self, columns: Ints, threshold: float) -> pd.DataFrame:
        """The figures by which ascending variants' genotyping is judged, and each one's `doubt`."""

    def scoring_tables(self, model: Fit) -> dict[str, Any]:
        """The tables that `predict` needs besides the picks."""

    def lead_tables(self, leads: Ints) -> dict[str, Any]:
        """Any tables that show the trait by the genotypes of the signals' leads, which come strongest first."""


def analyse(
    backend: Backend,
    stages: Stages,
    choice: ChoiceSettings,
    signals: SignalSettings,
    extras: ExtraSettings,
    timings: dict[str, float],
    meanwhile: Callable[[Results], None],
) -> Results:
    """Choose a RepLasso model, fine-map the significant loci, and report both.

    The signals and the lasso's path do not depend on RepLasso's, so they run beside it. `meanwhile` gets the path's
    results without waiting for them.
    """
    step = Timer(timings)
    tabulator, associations = backend.tabulator, backend.associations
    limit = check_inflation(tabulator.scan.inflation, tabulator.variants, backend.summary, backend.inflation_advice)

    def find_signals() -> SignalReport:
        fine_mapping = backend.fine_map(choice.threshold, signals, extras.seed)
        return report_signals(fine_mapping, tabulator, choice.threshold, signals)

    def follow_lasso() -> Model:
        equal_weights = Penalty.from_step(associations.groups, 0.0)
        return _refitted(backend, backend.select("lasso", equal_weights, True, choice, rule))

    validation = step("cv", backend.cross_validate, choice, extras.seed) if choice.cv else None
    lam, size = (validation.lam, validation.size) if validation else (backend.p_enter_lambda(choice.threshold), 0.0)
    rule = stop_rule(choice, lam, min(len(tabulator.variants), backend.summary["n_samples"]), size)
    apart = partial(alongside, memory=stages.path_memory)
    signals_step, lasso_step = (
        None if signals.no_signals else find_signals,
        follow_lasso if extras.compare_lasso else None,
    )
    with _started(apart, signals_step, "signals", timings) as await_signals:
        with _started(stages.alongside, lasso_step, "lasso", timings) as await_lasso:
            findings = Findings(limit, validation, *_pick(backend, choice, rule, extras, step))
            meanwhile(results := step("tables", path_results, findings, tabulator, backend.penalty, backend.summary))
            lasso = await_lasso()
        found = await_signals()
    model, picks = findings.model, findings.model.selection.first_picks
    check_unpicked(model.selection, found.loci if found else None, associations, tabulator, choice, signals.locus_kb)

    reported = np.union1d(picks, found.leads if found else picks)
    checked = np.union1d(reported, lasso.selection.first_picks) if lasso else reported
    quality = step("quality", backend.quality, checked, choice.threshold)
    warn_of_quality(quality.loc[reported], tabulator.variants, backend.known_doubts)
    results = replace(results, **step("tables", backend.scoring_tables, model.selection.model))
    results = replace(results, **backend.lead_tables(found.leads)) if found else results
    return step("tables", completed, results, model, found, lasso, quality, tabulator)


@contextmanager
def _started(
    start: Callable[..., Any], step: Callable[[], Output] | None, name: str, timings: dict[str, float]
) -> Iterator[Callable[[], Output | None]]:
    """Start a step beside this one, and yield a call that waits for its result. With no step, that gives None."""
    if step is None:
        yield lambda: None
        return
    # Another process must hand back its timing.
    own: dict[str, float] = {}
    with start(lambda: (Timer(own)(name, step), own)) as wait:

        def result() -> Output:
            output, seconds = wait()
            timings.update(seconds)
            return output

        yield result


def _pick(
    backend: Backend, choice: ChoiceSettings, rule: StopRule, extras: ExtraSettings, step: Timer
) -> tuple[Model, Linkage, list[Ints] | None]:
    """RepLasso's model, its picks' proxies, and the picks of any half-samples."""
    selection = step("path", backend.select, "path", backend.penalty, backend.deletions, choice, rule)
    log_selection(selection)
    model, picks, tabulator = step("refit", _refitted, backend, selection), selection.first_picks, backend.tabulator
    linkage = step("proxies", measure_linkage, extras, tabulator.scan.matrix, tabulator.variants, picks)
    if not (backend.resampler and extras.stability):
        return model, linkage, None
    half_samples = partial(backend.resampler.half_sample_picks, extras.stability, len(picks), rule.most_exact)
    return model, linkage, step("stability", half_samples, extras.seed)


def _refitted(backend: Backend, selection: Selection) -> Model:
    r2 = squared_correlations(backend.tabulator.scan.matrix, selection.first_picks)
    return Model(selection, *refit_picks(selection.model, backend.refit), r2)
