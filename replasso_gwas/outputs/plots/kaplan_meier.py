"""Kaplan-Meier curves by genotype, for the leads of the strongest signals."""

import numpy as np
from matplotlib.figure import Figure

from replasso_gwas.analysis.results import Results
from replasso_gwas.errors import counted, printable
from replasso_gwas.outputs.findings import format_effect
from replasso_gwas.outputs.plots.style import BLUE, GREEN, RED, WIDTH

_ACROSS = 3
_FEWEST_AT_RISK = 5  # With fewer, one event takes a step so long that it would flatten the other curves.


def kaplan_meier_figure(results: Results) -> Figure:
    assert results.kaplan_meier is not None
    assert results.signals is not None
    by_signal, leads = results.kaplan_meier.groupby("signal"), results.signals.set_index("signal").to_dict("index")
    across = 2 if len(by_signal) == 4 else min(len(by_signal), _ACROSS)
    down = -(-len(by_signal) // across)
    figure = Figure((min(4.5 * across, WIDTH), 0.4 + 3.4 * down), layout="constrained")
    for number, (signal, curves) in enumerate(by_signal, 1):
        axes, lead, lowest = figure.add_subplot(down, across, number), leads[signal], 1.0
        for count, curve in curves.groupby("n_alleles"):
            samples, events = curve["n_samples"].iloc[-1], curve["n_events"].iloc[-1]
            label = f"{count} \u00d7 {printable(lead['effect_allele'], 8)}: "
            label += f"{counted(events, 'event')} in {counted(samples, 'sample')}"
            colour = (BLUE, GREEN, RED)[curve["n_alleles"].iloc[0]]
            axes.step(curve["time"], curve["survival"], where="post", color=colour, linewidth=1.2, label=label)
            lowest = np.fmin(lowest, curve["survival"][curve["n_at_risk"] >= _FEWEST_AT_RISK].min())
        span, ratio = max(1 - lowest, 0.01), format_effect(lead["beta"], lead["se"], as_ratio=True)
        axes.set(
            title=f"Signal {signal}: {printable(lead['variant_id'], 22)}\nHR {ratio}",
            xlabel=printable(results.summary["phenotype"], 30),
            ylabel="Share free of the event" if (number - 1) % across == 0 else "",
            ylim=(max(1 - 1.08 * span, 0), 1 + 0.03 * span),
        )
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.24))
    figure.suptitle("Kaplan-Meier curves by genotype, with no covariates")
    return figure
