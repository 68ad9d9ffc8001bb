"""One phenotype's study: its samples, trait and covariates. All of it is checked before the long work."""

import itertools
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from replasso_gwas.arrays import Bools, Floats
from replasso_gwas.errors import InputError, counted, file_error, quoted
from replasso_gwas.genotypes.files.stored import BLOCK_BYTES, StoredMatrix
from replasso_gwas.genotypes.views.filled import Fill, FilledMatrix
from replasso_gwas.genotypes.views.filling import fill_from_ld
from replasso_gwas.inputs.plink.sample_files import Samples
from replasso_gwas.inputs.samples.column_names import find_names
from replasso_gwas.inputs.samples.covariates import Covariate
from replasso_gwas.inputs.samples.tables import read_sample_list
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.runtime.threads import most_threads, spare_memory, use_threads
from replasso_gwas.settings.samples import RelatednessSettings, SampleFilters, TextSettings, TraitSettings
from replasso_gwas.solver.problem import Response
from replasso_gwas.solver.unpenalised import NoMaximumError
from replasso_gwas.study.attrition import describe_counts, describe_large_loss
from replasso_gwas.study.exclusions import Exclusions
from replasso_gwas.study.people.adjustment import (
    Adjustment,
    build_adjustment,
    check_categories,
    check_size,
    fit_adjustment,
    independent_rows,
)
from replasso_gwas.study.people.ancestry import Components, find_components, genome_for_components
from replasso_gwas.study.people.columns import TRAIT_KINDS, open_phenotypes, read_trait_and_covariates
from replasso_gwas.study.people.follow_up import NO_FOLLOW_UP, check_outcome, family_of, lacks_follow_up
from replasso_gwas.study.people.footprint import CheckMemory, Footprint, sampled_missing_share
from replasso_gwas.study.people.missingness import missing_share
from replasso_gwas.study.people.relatedness import Relatedness, plan_relatedness
from replasso_gwas.study.people.trait_shape import check_shape, rank_normal
from replasso_gwas.study.shared_inputs import SharedInputs
from replasso_gwas.study.variants.catalogue import Catalogue
from replasso_gwas.study.variants.ploidy import ON_Y, Ploidy

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Study:
    """`y` and `adjustment` follow the samples of `matrix`, whose variants have yet to pass the frequency filters.

    `has_odd_trait` if it drew a warning of skew, wild values or missing codes.
    """

    catalogue: Catalogue
    exclusions: Exclusions
    trait_name: str
    y: Floats
    adjustment: Adjustment
    response: Response
    matrix: StoredMatrix
    has_filled_conditions: bool
    has_odd_trait: bool
    relatedness: Relatedness | None
    components: Components | None
    footprint: Footprint

    @cached_property
    def given_sex(self) -> Response | None:
        """The response with sex among its covariates. None if that would add nothing, or cannot be fitted."""
        is_male = np.array(self.catalogue.cohort.samples.is_male, float)[self.matrix.samples]
        columns = np.vstack([self.adjustment.columns, is_male])
        if len(independent_rows(columns)) < len(columns):
            return None
        with suppress(NoMaximumError):
            if (response := Response.build(self.response.family, self.y, columns)).null.deviance:
                return response
        log.warning(
            "Sex almost determines the trait, so variants on X cannot be adjusted for it, and their associations may "
            "only reflect sex. Use --keep to analyse one sex."
        )
        return None

    @property
    def n_cases(self) -> int | None:
        return int(self.y.sum()) if self.response.family.name == "logistic" else None


def _phenotype_names(
    settings: TraitSettings, samples: Samples, dialect: Dialect, inputs: SharedInputs
) -> list[str] | None:
    specs = settings.pheno_name
    if not specs or (len(specs) == 1 and specs[0] != "all" and not any(mark in specs[0] for mark in ",- ")):
        return None
    table = open_phenotypes(settings, samples, dialect, inputs)
    path, names, kinds = table.path, table.names, table.kinds
    if specs == ("all",) and "all" not in names:
        wanted = [] if settings.covar else [*settings.covar_name, *settings.cat_covar_name]
        covariates = find_names(path, names, wanted, "--covar-name")
        if chosen := [name for p, name in enumerate(names) if p not in covariates and kinds[p] in TRAIT_KINDS]:
            return chosen
        raise file_error(path, "has no column left over for --pheno-name all. Add a phenotype column.")
    chosen = [names[place] for place in find_names(path, names, specs, "--pheno-name")]
    return chosen if len(chosen) > 1 else None


def each_phenotype(
    settings: TraitSettings, samples: Samples, dialect: Dialect, inputs: SharedInputs
) -> list[TraitSettings] | None:
    """The settings of each phenotype that gets a folder, or None for a run of just one. Events pair up in order."""
    names = _phenotype_names(settings, samples, dialect, inputs)
    if not settings.event_name:
        return [replace(settings, pheno_name=(name,)) for name in names] if names else None
    table, count = open_phenotypes(settings, samples, dialect, inputs), len(names) if names else 1
    events, entries = (
        [(table.names[place],) for place in find_names(table.path, table.names, specs, flag)]
        for specs, flag in ((settings.event_name, "--event-name"), (settings.entry_name, "--entry-name"))
    )
    if len(events) != count or len(entries) not in (0, 1, count):
        raise InputError(
            f"--pheno-name covers {counted(count, 'column')} of times, --event-name {len(events)} and --entry-name "
            f"{len(entries)}. Give each its own column of events, in the same order, and one entry for all or for each."
        )
    paired = zip(names or (), events, itertools.cycle(entries or [()]), strict=False)
    return [
        replace(settings, pheno_name=(name,), event_name=event, entry_name=entry) for name, event, entry in paired
    ] or None


def single_phenotype(
    settings: TraitSettings, samples: Samples, dialect: Dialect, inputs: SharedInputs
) -> TraitSettings:
    """The settings for a command that takes only one phenotype."""
    each = each_phenotype(settings, samples, dialect, inputs) or [settings]
    if len(each) > 1:
        raise InputError(f"--pheno-name covers {len(each)} phenotypes, but this takes one at a time. Name just one.")
    return each[0]


def assemble_study(
    catalogue: Catalogue,
    settings: TraitSettings,
    related: RelatednessSettings,
    filters: SampleFilters,
    text: TextSettings,
    inputs: SharedInputs,
    memory: int | None = None,
    fill_conditions: bool = True,
    *,
    check_memory: CheckMemory = lambda _: most_threads(),
    dry_run: bool = False,
    leave_out: bool = True,
) -> Study:
    """`memory` is the user's bound in bytes. Covariates that cannot fit in it are refused before they are built.

    Without `fill_conditions`, a --condition variant has its mean for a missing call, as it had up to release 0.2.0.
    A `dry_run` spares itself the passes that principal components take, and `leave_out` is passed on to them.
    """
    samples, dialect = catalogue.cohort.samples, text.dialect
    trait, covariates = read_trait_and_covariates(settings, samples, dialect, inputs, text.covar_missing_code)

    exclusions = choose_samples(samples, filters, dialect, inputs)
    listed = exclusions.kept

    source, absent = settings.pheno or samples.path, np.isnan(trait.values)
    causes = {f"lack {quoted(trait.name)}": absent}
    losses = [describe_large_loss(trait, exclusions.codes == 0, causes, f"Check its values and the IDs in {source}.")]
    exclusions.drop(absent, "missing phenotype")
    causes = {"exit no later than they enter": (is_unseen := lacks_follow_up(trait))}
    losses.append(
        describe_large_loss(trait, exclusions.codes == 0, causes, "Check that the times have one unit and origin.")
    )
    exclusions.drop(is_unseen, NO_FOLLOW_UP)
    causes = {f"lack {quoted(covariate.name)}": np.isnan(covariate.values) for covariate in covariates}
    mend = "Check that covariate's values and IDs, or leave it out with --covar-name."
    losses.append(describe_large_loss(trait, exclusions.codes == 0, causes, mend))
    for covariate in covariates:
        exclusions.drop(np.isnan(covariate.values), f"missing covariate {covariate.name}")
    matrix = StoredMatrix(catalogue.cohort.sources, exclusions.kept, catalogue.exclusions.kept)
    if filters.mind is not None:
        too_many = np.zeros(len(samples.ids), bool)
        # A sample's share does not depend on who else is kept, so one pass serves every phenotype.
        among = listed if inputs.phenotypes or related.mixed else matrix.samples
        shares = inputs.once("--mind", partial(missing_share, catalogue.cohort, replace(matrix, samples=among)))
        too_many[among] = shares > filters.mind
        causes = {"have too many missing calls": too_many}
        losses.append(describe_large_loss(trait, exclusions.codes == 0, causes, "Check --mind."))
        exclusions.drop(too_many, f"missing calls (--mind {filters.mind:g})")
        matrix, listed = replace(matrix, samples=exclusions.kept), listed[~too_many[listed]]

    y, family = trait.values[matrix.samples], family_of(trait, matrix.samples)
    log.info(
        "Phenotype %s (%s): %s, %s missing",
        trait.name,
        trait.family,
        describe_counts(family.counts(y)) or f"{len(y):,} samples",
        f"{absent.sum():,}",
    )
    check_outcome(source, trait, y, family, exclusions)
    for loss in filter(None, losses):
        log.warning("%s", loss)
    if family.dispersion:
        check_categories(covariates, matrix.samples, y, family)
        if settings.rank_normal:
            log.info("--rank-normal leaves %s as it is, since it is not quantitative", trait.name)
    elif settings.rank_normal:
        y = rank_normal(y)
    if memory is not None:
        check_size(covariates, matrix.samples, memory)
    conditions, are_filled = _conditions(catalogue, matrix, fill_conditions)
    adjustment = build_adjustment([*covariates, *conditions], matrix.samples)
    response = fit_adjustment(family, y, adjustment)
    sizes = len(adjustment.names), response.null_variance, sampled_missing_share(matrix), related.pcs or 0
    footprint = Footprint(catalogue, matrix, *sizes)
    relatedness = plan_relatedness(related, footprint, listed, dialect, inputs, check_memory)
    footprint, components = replace(footprint, kinship=relatedness.memory if relatedness else None), None
    if related.pcs:
        with use_threads(check_memory(footprint), spare_memory()):
            if dry_run:
                genome_for_components(catalogue, matrix.samples)
            else:
                components = find_components(related.pcs, catalogue, matrix.samples, inputs, leave_out)
    if components:
        adjustment = components.added_to(adjustment, covariates)
        response = fit_adjustment(family, y, adjustment)
    if len(adjustment.names) > 1:
        log.info("Covariates: %s", ", ".join(adjustment.names[1:]))
    is_odd = trait.has_likely_codes
    if trait.family == "linear" and not is_odd:
        is_odd = check_shape(
            trait.name, y, response.null.residual, lambda n: samples.full_names[matrix.samples[n]], settings.rank_normal
        )
    kin = relatedness, components, footprint
    return Study(catalogue, exclusions, trait.name, y, adjustment, response, matrix, are_filled, is_odd, *kin)


def choose_samples(samples: Samples, filters: SampleFilters, dialect: Dialect, inputs: SharedInputs) -> Exclusions:
    exclusions = Exclusions.none("sample", len(samples.ids))
    if filters.keep:
        kept = inputs.once(
            "--keep", partial(_listed, filters.keep, samples, dialect, must_match=len(filters.keep) == 1)
        )
        exclusions.drop(~kept, "not in --keep")
    removed = inputs.once("--remove", partial(_listed, filters.remove, samples, dialect, must_match=False))
    exclusions.drop(removed, "in --remove")
    return exclusions


def _listed(paths: tuple[Path, ...], samples: Samples, dialect: Dialect, must_match: bool) -> Bools:
    """Those in any of the lists, as in PLINK 2."""
    listed = np.zeros(len(samples.ids), bool)
    for path in dict.fromkeys(paths):
        rows = read_sample_list(path, samples, dialect, must_match)
        log.info("%s lists %s", path, counted(len(set(rows)), "genotyped sample"))
        listed[rows] = True
    return listed


def _conditions(catalogue: Catalogue, matrix: StoredMatrix, fill: bool) -> tuple[list[Covariate], bool]:
    """The variants of --condition, and whether any missing call was filled from LD."""
    rows, cohort = catalogue.conditions, catalogue.cohort
    if not len(rows):
        return [], False
    ploidy, known = Ploidy.of(cohort, cohort.chromosomes), np.union1d(matrix.rows, rows)
    chosen, columns = ploidy.masked(replace(matrix, rows=rows)), np.arange(len(rows))
    chromosomes, positions = cohort.variants["chrom"].cat.codes.to_numpy(), cohort.variants["pos"].to_numpy()
    # On Y, the gaps are those who have no Y.
    gapped = rows[(chosen.take(columns).moments.missing > 0) & (ploidy.kinds[rows] != ON_Y)] if fill else rows[:0]
    fills: dict[int, Fill] = {}
    for chromosome in np.unique(chromosomes[gapped]):
        near = replace(matrix, rows=known[chromosomes[known] == chromosome])
        stretch = np.argsort(positions[near.rows], kind="stable")
        fills |= fill_from_ld(near, stretch, np.flatnonzero(np.isin(near.rows, gapped)), BLOCK_BYTES)
    values = np.zeros((len(rows), len(cohort.samples.ids)))
    values[:, matrix.samples] = FilledMatrix(chosen, fills).take(columns).decode(columns)
    return list(map(Covariate, cohort.variants["variant_id"].iloc[rows], values)), bool(fills)
