"""All the sections together. Flags, config keys and Python keywords are flat, and find their section here."""

import difflib
import shlex
from collections.abc import Mapping
from dataclasses import Field, dataclass, fields
from pathlib import Path
from typing import Any, get_type_hints

from replasso_gwas.errors import InputError, quoted
from replasso_gwas.settings.analysis import (
    DEFAULT_P_ENTER,
    ChoiceSettings,
    ExtraSettings,
    PenaltySettings,
    SignalSettings,
)
from replasso_gwas.settings.job import ClusterSettings, ComputeSettings, OutputSettings
from replasso_gwas.settings.options import convert_field, flag_name, public_name
from replasso_gwas.settings.samples import (
    NOT_FOR_EVENTS,
    RelatednessSettings,
    SampleFilters,
    TextSettings,
    TraitSettings,
)
from replasso_gwas.settings.sumstats import NEED_GENOTYPES, NEED_PEOPLE, SumstatsSettings
from replasso_gwas.settings.variants import AnnotationSettings, GenotypeSettings, VariantFilters

# At most one setting of each of these may be given.
EXCLUSIVE = (
    ("bed", "pgen", "bgen", "vcf", "ld_matrix"),
    ("pheno_name", "pheno_col"),
    ("theta", "theta_step"),
    ("theta_step", "theta_file"),
    ("p_enter", "n_snps", "lambda_", "cv"),
    ("priors", "no_signals"),
    ("cluster", "scheduler"),
    ("n", "n_cases"),
)
# Each of these has no effect unless one of its companions is given.
_NEEDS = {
    **dict.fromkeys(("ld_matrix", "ld", "column", "statistic", "n", "n_cases", "n_controls"), ("sumstats",)),
    **dict.fromkeys(("ld_variants", "n_panel"), ("ld_matrix",)),
    "cv_rule": ("cv",),
    "event_name": ("pheno_name",),
    "entry_name": ("event_name",),
    "covar_name": ("covar", "pheno", "pgen", "sample"),
    "cat_covar_name": ("covar", "pheno", "pgen", "sample"),
    "resume": ("out",),
    **dict.fromkeys(("sample", "min_info"), ("bgen", "vcf")),
    "scratch": ("bgen", "vcf", "ld_matrix"),
    **dict.fromkeys(("workers", "worker_threads"), ("cluster", "scheduler")),
    **dict.fromkeys(("queue", "walltime", "worker_memory"), ("cluster",)),
}
_REFUSED = {"sumstats": NEED_PEOPLE, "ld_matrix": NEED_GENOTYPES, "event_name": NOT_FOR_EVENTS}
# These say how to treat the output folder this once, so a replay does not inherit them.
_NOT_RECORDED = ("force", "resume", "dry_run")


@dataclass(frozen=True)
class Settings:
    """For the code that orders a job's steps. A step takes just the sections that it uses."""

    genotypes: GenotypeSettings
    annotation: AnnotationSettings
    trait: TraitSettings
    relatedness: RelatednessSettings
    statistics: SumstatsSettings
    filters: VariantFilters
    sample_filters: SampleFilters
    penalty: PenaltySettings
    choice: ChoiceSettings
    signals: SignalSettings
    extras: ExtraSettings
    text: TextSettings
    output: OutputSettings
    compute: ComputeSettings
    dask: ClusterSettings

    @classmethod
    def create(cls, values: Mapping[str, Any]) -> "Settings":
        """From untyped values, under the names of the fields or of the flags."""
        return cls._from_flat(convert_values(values))

    @classmethod
    def _from_flat(cls, values: Mapping[str, Any]) -> "Settings":
        sections = {
            name: kind(**{field.name: values[field.name] for field in fields(kind) if field.name in values})
            for name, kind in _SECTIONS.items()
        }
        return cls(**sections)

    def __post_init__(self) -> None:
        given = self._given()
        for source, refused in _REFUSED.items():
            for name, reason in refused.items():
                if name in given and source in given:
                    raise InputError(f"{flag_name(name)} cannot be used with {flag_name(source)}. {reason}. Drop it.")
        for names in EXCLUSIVE:
            if len(flags := [flag_name(name) for name in names if name in given]) > 1:
                raise InputError(f"{' and '.join(flags)} cannot be combined. Give only one of them.")
        for name, others in _NEEDS.items():
            if name in given and given.keys().isdisjoint(others):
                raise InputError(
                    f"{flag_name(name)} has no effect without {flag_name(others[0])}. Add that, or drop it."
                )

    def changed(self, **values: Any) -> "Settings":
        """A copy with some typed values replaced, whichever sections they are in."""
        assert values.keys() <= OPTIONS.keys()
        return self._from_flat(self._flat() | values)

    def text_files(self) -> list[Path]:
        """Every input but the genotype filesets."""
        others = {"out", *vars(self.genotypes)}
        values = (item for name, value in self._flat().items() if name not in others for item in _items(value))
        return list(dict.fromkeys(value for value in values if isinstance(value, Path)))

    def recorded(self) -> dict[str, Any]:
        """The settings as JSON values, with absolute paths and the defaults that are in force."""

        def plain(name: str, value: Any) -> Any:
            items = [str(item.absolute()) if isinstance(item, Path) else item for item in _items(value)]
            is_list = isinstance(value, tuple) and (len(items) > 1 or not OPTIONS[name].metadata["option"].was_single)
            return items if is_list else next(iter(items), None)

        flat = self._flat()
        values = {public_name(name): plain(name, flat[name]) for name in flat if name not in _NOT_RECORDED}
        if self.penalty.theta_step is None:
            values["theta"] = self.penalty.gene_theta
        if self._given().keys().isdisjoint(("p_enter", "n_snps", "lambda_", "cv")):
            values["p_enter"] = DEFAULT_P_ENTER
        return values

    def command(self) -> str:
        """The shell command that does this run."""
        words = ["replasso-gwas", "run"]
        for name, value in self._given().items():
            if name not in _NOT_RECORDED:
                for item in _items(value):
                    words += [flag_name(name)] if item is True else [flag_name(name), str(item)]
        return shlex.join(words)

    def _flat(self) -> dict[str, Any]:
        return {name: value for section in _SECTIONS for name, value in vars(getattr(self, section)).items()}

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in self._flat().items() if value != OPTIONS[name].default}


_SECTIONS = get_type_hints(Settings)
OPTIONS: dict[str, Field[Any]] = {field.name: field for kind in _SECTIONS.values() for field in fields(kind)}


def _items(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def convert_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Checked and typed `values` under the names of the fields, less those that are None."""
    known = {public_name(field.name): field for field in OPTIONS.values()}
    converted: dict[str, Any] = {}
    for key, value in values.items():
        name = key.replace("-", "_").strip("_")
        if name not in known:
            guess = difflib.get_close_matches(name, known, n=1)
            mend = f"Did you mean {quoted(guess[0])}?" if guess else "See replasso-gwas run --help."
            raise InputError(f"There is no setting {quoted(key)}. {mend}")
        if value is not None:
            typed = convert_field(known[name], value)
            if converted.setdefault(known[name].name, typed) != typed:
                raise InputError(f"{quoted(key)} is also set under another spelling. Keep one of the two.")
    return converted
