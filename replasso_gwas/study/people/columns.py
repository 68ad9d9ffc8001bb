"""The columns that the settings choose as the trait and the covariates. Each file is parsed once for all of them."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from replasso_gwas.errors import examples, file_error, quoted
from replasso_gwas.inputs.plink.sample_files import Samples
from replasso_gwas.inputs.samples.column_names import find_names
from replasso_gwas.inputs.samples.covariates import Covariate, read_covariate
from replasso_gwas.inputs.samples.follow_up import read_follow_up
from replasso_gwas.inputs.samples.missing_codes import CodeUse
from replasso_gwas.inputs.samples.tables import SampleTable
from replasso_gwas.inputs.samples.traits import Trait, read_trait
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.inputs.text.values import Column
from replasso_gwas.settings.samples import TraitSettings
from replasso_gwas.study.shared_inputs import SharedInputs

log = logging.getLogger(__name__)

# The types of an Oxford .sample that are used unless columns are named. Other files declare none.
TRAIT_KINDS = (None, "B", "P")
_COVARIATE_KINDS = (None, "D", "C")


class _OwnTraits:
    """The phenotype columns of the .fam, .psam or .sample."""

    def __init__(self, samples: Samples) -> None:
        if not samples.traits:
            raise file_error(samples.path, "has no phenotype column. Give a phenotype file with --pheno.")
        self.path, self._columns = samples.path, samples.traits
        self.names, self.kinds = [column.name for column in samples.traits], [column.kind for column in samples.traits]

    def columns(self, wanted: Sequence[int]) -> Iterator[Column]:
        return (self._columns[place] for place in wanted)


_Table = SampleTable | _OwnTraits


def open_phenotypes(settings: TraitSettings, samples: Samples, dialect: Dialect, inputs: SharedInputs) -> _Table:
    if settings.pheno is None:
        return _OwnTraits(samples)
    return inputs.table(settings.pheno, samples, "PHENO", dialect)


def read_trait_and_covariates(
    settings: TraitSettings,
    samples: Samples,
    dialect: Dialect,
    inputs: SharedInputs,
    covariate_codes: tuple[str, ...] = (),
) -> tuple[Trait, list[Covariate]]:
    phenotypes = open_phenotypes(settings, samples, dialect, inputs)
    place = _trait_place(settings, phenotypes)
    tables = _covariate_tables(inputs, settings, phenotypes, samples, dialect)
    chosen, categorical = _covariate_places(settings, tables)
    event, entry = (
        find_names(phenotypes.path, phenotypes.names, specs, flag)[:1]
        for specs, flag in ((settings.event_name, "--event-name"), (settings.entry_name, "--entry-name"))
    )
    if len({place, *event, *entry}) <= len(event + entry):
        raise file_error(phenotypes.path, "--pheno-name, --event-name and --entry-name must name different columns.")
    # The age at entry is a common covariate.
    for both in {place, *event}.intersection(own := chosen.get(phenotypes, [])):
        raise file_error(
            phenotypes.path,
            f"{quoted(phenotypes.names[both])} would be both the phenotype and a covariate. "
            "Tell them apart with --pheno-name and --covar-name.",
        )
    column_at, use = _phenotype_columns(phenotypes, [place, *event, *entry, *own], inputs), CodeUse()
    columns = list(map(column_at, [place, *event, *entry]))
    for column in columns:
        use.note("--missing-code", column)
    if event:
        trait = read_follow_up(columns[0], columns[1], columns[2] if entry else None, settings.pheno_coding)
    else:
        trait = read_trait(columns[0], settings.family, settings.pheno_coding, in_fam=settings.pheno is None)

    def read_covariates() -> tuple[list[tuple[Path, Covariate]], CodeUse]:
        codes = covariate_codes or dialect.missing_codes
        covariate_dialect = replace(dialect, missing_codes=codes, missing_flag="--covar-missing-code")
        found, their_use = [], CodeUse()
        for table, places in chosen.items():
            for column in map(column_at, places) if table is phenotypes else table.columns(places):
                column = replace(column, dialect=covariate_dialect)
                their_use.note("--covar-missing-code" if covariate_codes else "--missing-code", column)
                found.append((table.path, read_covariate(column, column.name in categorical)))
        return found, their_use

    covariates, covariate_use = inputs.once("covariates", read_covariates)
    use.add(covariate_use)
    use.warn_of_unmet()
    if covariate_codes and not covariates:
        log.warning("--covar-missing-code has no effect, as there are no covariates")
    return trait, _each_once(covariates)


def _phenotype_columns(table: _Table, places: list[int], inputs: SharedInputs) -> Callable[[int], Column]:
    """The pass that reads these `places` also reads the command's other phenotypes."""
    if isinstance(table, _OwnTraits):
        return lambda place: next(table.columns([place]))
    wanted = sorted({*places, *(place for place, name in enumerate(table.names) if name in inputs.phenotypes)})
    return inputs.once(("phenotypes", *wanted), lambda: table.pack(wanted, inputs.store()))


def _trait_place(settings: TraitSettings, table: _Table) -> int:
    names = table.names
    if settings.pheno_name:
        return find_names(table.path, names, settings.pheno_name, "--pheno-name")[0]
    if settings.pheno_col:
        if settings.pheno_col > len(names):
            raise file_error(
                table.path,
                f"has only {len(names)} phenotype columns: {examples(names, 10)}. "
                f"Lower --pheno-col {settings.pheno_col}.",
            )
        return settings.pheno_col - 1
    places = [place for place, kind in enumerate(table.kinds) if kind in TRAIT_KINDS]
    if not places:
        mend = "Give a phenotype file with --pheno, or" if settings.pheno is None else "Give"
        raise file_error(table.path, f"has no column of type B or P. {mend} --pheno-name one of {examples(names, 10)}.")
    if len(places) == 1:
        return places[0]
    # A .psam puts SEX before its phenotypes.
    first = places[names[places[0]].upper() == "SEX"]
    log.warning(
        "%s has several columns, and %s is taken as the phenotype. Choose with --pheno-name: %s",
        table.path,
        names[first],
        examples((names[place] for place in places), 10),
    )
    return first


def _covariate_tables(
    inputs: SharedInputs, settings: TraitSettings, phenotypes: _Table, samples: Samples, dialect: Dialect
) -> list[_Table]:
    if not settings.covar:
        return [phenotypes] if settings.covar_name or settings.cat_covar_name else []
    tables: list[_Table] = []
    numbered = 0
    for path in dict.fromkeys(settings.covar):
        if path == settings.pheno and isinstance(phenotypes, SampleTable) and phenotypes.has_header:
            tables.append(phenotypes)
            continue
        # Files without a header number their columns on from one another.
        table = inputs.table(path, samples, "COVAR", dialect, numbered + 1)
        numbered += 0 if table.has_header else len(table.names)
        tables.append(table)
    return tables


def _covariate_places(settings: TraitSettings, tables: list[_Table]) -> tuple[dict[_Table, list[int]], set[str]]:
    """The places to read in each table, and the names that were declared to hold categories."""
    names: list[str] = []
    for table in tables:
        earlier = set(names)
        names += [name for name in table.names if name not in earlier]
    paths = " with ".join(str(table.path) for table in tables)
    categorical = {names[place] for place in find_names(paths, names, settings.cat_covar_name, "--cat-covar-name")}
    named = categorical | {names[place] for place in find_names(paths, names, settings.covar_name, "--covar-name")}
    kinds = _COVARIATE_KINDS if settings.covar and not settings.covar_name else ()
    chosen = {}
    for table in tables:
        if places := [place for place, name in enumerate(table.names) if name in named or table.kinds[place] in kinds]:
            chosen[table] = places
        else:
            log.warning("%s is not used, as none of its columns is a covariate. Name some in --covar-name.", table.path)
    return chosen, categorical


def _each_once(covariates: list[tuple[Path, Covariate]]) -> list[Covariate]:
    """Two files may both have a column such as sex, if they agree on it."""
    first: dict[str, tuple[Path, Covariate]] = {}
    kept = []
    for path, covariate in covariates:
        earlier_path, earlier = first.setdefault(covariate.name, (path, covariate))
        if earlier_path == path:
            kept.append(covariate)
        elif not np.array_equal(earlier.values, covariate.values, equal_nan=True):
            problem = f"column {quoted(covariate.name)} is also in {earlier_path}, with other values or samples."
            raise file_error(path, f"{problem} Rename one, or join the two files into one.")
    return kept
