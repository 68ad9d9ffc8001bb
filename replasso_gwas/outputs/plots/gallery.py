"""All the plots of a run."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from replasso_gwas.analysis.results import Results
from replasso_gwas.outputs.plots.coefficient_path import path_figure
from replasso_gwas.outputs.plots.components import components_figure
from replasso_gwas.outputs.plots.diagnostics import cv_figure, qq_figure
from replasso_gwas.outputs.plots.genome import Genome
from replasso_gwas.outputs.plots.manhattan import comparison_figure, manhattan_figure
from replasso_gwas.outputs.plots.regions import regions_figure, stretch_figure
from replasso_gwas.outputs.plots.style import house_style, render
from replasso_gwas.runtime.processes import forked_map

# Each process that draws makes arrays as long as the variants.
_MOST_VARIANTS_TO_FORK = 2_000_000


def figure_makers(results: Results) -> dict[str, Callable[[], Figure | None]]:
    genome = Genome(results)
    # The slowest come first.
    return {
        "regions": lambda: regions_figure(results),
        "manhattan": lambda: manhattan_figure(results, genome),
        "comparison": lambda: None if results.lasso_selected is None else comparison_figure(results, genome),
        "path": lambda: path_figure(results, genome),
        "qq": lambda: qq_figure(results),
        "pcs": lambda: None if results.pcs is None else components_figure(results),
        "cv": lambda: None if results.cv is None else cv_figure(results),
    }


def write_plots(results: Results, folder: Path, file_type: str) -> dict[str, bytes]:
    """Returns each plot as PNG, for the report."""
    makers = figure_makers(results)

    def draw(name: str) -> dict[str, bytes]:
        figure = makers[name]()
        return {kind: render(figure, kind) for kind in dict.fromkeys(("png", file_type))} if figure else {}

    pictures, names = {}, list(makers)
    with house_style():
        is_small = len(results.variants) <= _MOST_VARIANTS_TO_FORK
        drawn: list[dict[str, bytes]] = list(forked_map(draw, names, map) if is_small else map(draw, names))
        for name, files in zip(names, drawn, strict=True):
            if files:
                pictures[name] = files["png"]
                (folder / f"{name}.{file_type}").write_bytes(files[file_type])
    return pictures


def write_stretch(results: Results, variants: pd.DataFrame, span: tuple[int, int], path: Path) -> None:
    with house_style():
        path.write_bytes(render(stretch_figure(results, variants, span), path.suffix[1:]))
