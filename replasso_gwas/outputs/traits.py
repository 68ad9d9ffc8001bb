"""What stands above several traits' folders: traits.tsv, all_signals.tsv and index.html."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from replasso_gwas.errors import InputError, quoted
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.outputs import findings
from replasso_gwas.outputs.report import template
from replasso_gwas.outputs.result_files import RUN_MARKER, read_summary, read_table
from replasso_gwas.outputs.tsv import write_tsv
from replasso_gwas.version import __version__

log = logging.getLogger(__name__)

_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("trait", "status"), TEXT),
    **dict.fromkeys(("n_samples", "n_cases"), "Int64"),
    "genomic_inflation": float,
    **dict.fromkeys(("n_selected", "n_signals", "n_warnings"), "Int64"),
    **dict.fromkeys(("folder", "error"), TEXT),
    "n_events": "Int64",
}


@dataclass(frozen=True, eq=False)
class TraitFolder:
    """What a trait's folder holds. One that failed has an `error`, and a `summary` if an earlier result is there."""

    trait: str
    folder: str
    error: str | None
    summary: dict[str, Any] = field(default_factory=dict)
    signals: pd.DataFrame | None = None

    @property
    def row(self) -> dict[str, Any]:
        status = "finished" if not self.error else "earlier_result" if self.summary else "failed"
        own: dict[str, Any] = {"trait": self.trait, "status": status, "folder": self.folder, "error": self.error}
        own |= {"n_warnings": len(self.summary["warnings"])} if self.summary else {}
        return {name: own.get(name, self.summary.get(name)) for name in _COLUMNS}

    @property
    def strongest(self) -> dict[Any, Any] | None:
        return None if self.signals is None or self.signals.empty else self.signals.head(1).to_dict("records")[0]


def read_trait_folder(out: Path, trait: str, folder: str, error: str | None) -> TraitFolder:
    error = error and error.removeprefix(f"Phenotype {quoted(trait)}: ")
    if error and not (out / folder / RUN_MARKER).exists():
        return TraitFolder(trait, folder, error)
    try:
        summary = read_summary(out / folder)
        signals = read_table(out / folder, summary, "signals") if "signals" in summary["tables"] else None
    except InputError as damage:
        log.warning("Phenotype %s is listed as failed in traits.tsv. %s", quoted(trait), damage)
        return TraitFolder(trait, folder, error or str(damage))
    return TraitFolder(trait, folder, error, summary, signals)


def write_across_traits(traits: list[TraitFolder], folder: Path) -> None:
    write_tsv(pd.DataFrame([one.row for one in traits]).astype(_COLUMNS), folder / "traits.tsv")
    if parts := [one.signals.assign(trait=one.trait) for one in traits if one.signals is not None]:
        signals = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        signals.insert(0, "trait", signals.pop("trait").astype(TEXT))
        write_tsv(signals, folder / "all_signals.tsv")
    page = template("index").render(traits=traits, has_signals=bool(parts), findings=findings, version=__version__)
    (folder / "index.html").write_text(page, encoding="utf-8", errors="backslashreplace")
