"""report.html: one offline page. It is built from summaries alone, so it holds no sample IDs or genotypes."""

import base64
import math
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from replasso_gwas.analysis.families import METHODS
from replasso_gwas.analysis.results import Results
from replasso_gwas.analysis.selection.choice import STOP_REASONS
from replasso_gwas.errors import counted, printable
from replasso_gwas.outputs import findings, picks
from replasso_gwas.study.attrition import describe_counts
from replasso_gwas.version import __version__

_CAPTIONS = {
    "manhattan": "The top panel has each variant's own test, as in a GWAS. The lower one has the size of each pick's "
    "shrunken RepLasso coefficient. A pick tags a signal if it is in the credible set or has an r\u00b2 of 0.5 or more "
    "with the lead. Where there are many, only the strongest are named.",
    "regions": "The strongest loci. Each has its p-values, its PIPs if it was fine-mapped, and its genes. Arrows give "
    "the strand, where the annotation has it.",
    "comparison": "The lasso and RepLasso on the same data. Picks are solid. Those that share a gene are boxed, and "
    "an orange cross marks one that repeats an earlier pick (r\u00b2 of 0.5 or more).",
    "path": "Each line is one variant's coefficient as the penalty falls. The vertical line marks the reported model. "
    "Variants that are not in it are dashed.",
    "kaplan_meier": "The share of samples who have not yet had the event, by their count of each lead's effect allele. "
    "The curves have no covariates, but the hazard ratios (HR) have them, and the other leads.",
    "cv": "Held-out performance, with standard errors over the folds.",
    "pcs": "The samples on the principal components that served as covariates, coloured by the trait.",
    "qq": "Marginal p-values against what chance alone would give.",
}
_LONG_CAPTIONS = {
    "manhattan": "The top panel has each variant's own test, as in a GWAS. The lower one has the size of each pick's "
    "weight in the score. A pick tags a signal if it is in the credible set or has an r\u00b2 of 0.5 or more with the "
    "lead. Only the strongest signals are named.",
    "comparison": "The weights of the lasso's score and of RepLasso's, on the same data.",
    "path": "The largest coefficients as the penalty falls, and below them the size of the model.",
}
_MEMBERS_SHOWN, _PICKS_OF_A_SCORE = 12, 100
_LEAST_GENE_PROBABILITY = 0.1
# These bear on whether the findings are true, and so come before the warnings about files.
_GRAVEST = (
    "Genomic inflation",
    "Identical genotypes",
    "The trait",
    "The mixed model",
    "Sex almost",
    "A1 is taken",
    "In locus",
    "In doubt",
    "Outside the loci",
    "The panel",
    "The statistics",
    "The study has",
    "Build mismatch",
    "RepLasso picked nothing",
    "The path",
)


def write_report(results: Results, pictures: dict[str, bytes], path: Path) -> None:
    """`pictures` holds each plot as PNG."""
    proxies = results.proxies["selected_index"].value_counts()
    selected, is_long = results.selected, picks.is_long(results.selected)
    shown = selected.head(_PICKS_OF_A_SCORE) if is_long else selected
    entries = results.path[(results.path["event"] == "enter") & ~results.path["index"].isin(selected["index"])]
    captions = _CAPTIONS | _LONG_CAPTIONS if is_long else _CAPTIONS
    page = template().render(
        run=results.summary,
        results=results,
        findings=findings,
        picks=picks,
        warnings=sorted(results.summary["warnings"], key=_gravity),
        signals=None if results.signals is None else _signal_rows(results),
        peaks=[] if results.peaks is None else results.peaks.to_dict("records"),
        settings=results.summary["parameters"],
        selected=shown.assign(n_proxies=[proxies.get(index, 0) for index in shown["index"]]).to_dict("records"),
        is_long=is_long,
        has_stability="stability" in selected,
        genes=list(selected["gene"].dropna().unique()),
        runners_up=entries[entries["lambda"] <= results.summary["lambda"]]
        .drop_duplicates("index")
        .head(0 if is_long else 10)
        .to_dict("records"),
        figures={name: (captions[name], base64.b64encode(picture).decode()) for name, picture in pictures.items()},
        candidates=_likely_genes(results),
        ratio=METHODS[results.summary["family"]].ratio,
        regression=METHODS[results.summary["family"]].regression,
        counts=describe_counts(results.summary),
        stop_reason=STOP_REASONS[results.summary["stop_reason"]],
        version=results.summary.get("version", __version__),
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


@cache
def template(name: str = "report") -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        finalize=_visible,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "p": findings.format_p,
        "probability": findings.format_probability,
        "doubts": findings.name_doubts,
        "shown": _shown,
        "count": "{:,}".format,
        "counted": counted,
        "key": _sort_key,
        "squared": lambda text: (text or "").replace("r2 ", "r\u00b2 "),
    }
    return environment.get_template(f"{name}.html.j2")


def _signal_rows(results: Results) -> list[dict[Any, Any]]:
    assert results.signals is not None
    assert results.credible_sets is not None
    members: dict[int, list[dict[Any, Any]]] = {}
    for member in results.credible_sets.groupby("signal").head(_MEMBERS_SHOWN).to_dict("records"):
        members.setdefault(member["signal"], []).append(member)
    return [row | {"members": members[row["signal"]]} for row in results.signals.to_dict("records")]


def _likely_genes(results: Results) -> list[dict[Any, Any]]:
    """By `probability_nearest` as it is shown, so that genes beside a signal count. Then by the strongest signal."""
    rows = [] if results.candidate_genes is None else results.candidate_genes.to_dict("records")
    likely = (row for row in rows if row["probability_nearest"] >= _LEAST_GENE_PROBABILITY)
    return sorted(
        likely, key=lambda row: (-math.ceil(100 * row["probability_nearest"]), int(row["signals"].split(",")[0]))
    )


def _gravity(warning: str) -> int:
    return next((rank for rank, start in enumerate(_GRAVEST) if warning.startswith(start)), len(_GRAVEST))


def _visible(value: Any) -> Any:
    """Escaping leaves control and direction characters, which could reorder the text around a name."""
    is_plain = not isinstance(value, str) or isinstance(value, Markup) or value.isprintable()
    return value if is_plain else printable(value)


def _shown(value: Any, pattern: str = "") -> str:
    return "\u2013" if pd.isna(value) else format(value, pattern)


def _sort_key(value: float) -> str:
    return "" if pd.isna(value) else repr(float(value))
