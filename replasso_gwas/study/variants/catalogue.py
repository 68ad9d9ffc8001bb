"""The part of a study that all its phenotypes share: genotype files, chosen variants and their genes."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import InputError, counted, examples, file_error, quoted
from replasso_gwas.inputs.chromosomes import bare_name, unlike_human
from replasso_gwas.inputs.genes.annotation import GeneRanges
from replasso_gwas.inputs.genes.builds import evident_build
from replasso_gwas.inputs.genes.reader import Annotation, read_annotation
from replasso_gwas.inputs.genes.thetas import read_thetas
from replasso_gwas.inputs.imputed.filesets import ListedCohort
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.inputs.plink.sample_files import Samples
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.inputs.variant_lists import read_variant_ids, with_parts
from replasso_gwas.runtime.scratch import Scratch
from replasso_gwas.settings.analysis import DEFAULT_THETA, PenaltySettings
from replasso_gwas.settings.samples import TraitSettings
from replasso_gwas.settings.variants import AnnotationSettings, GenotypeSettings, VariantFilters
from replasso_gwas.solver.penalty import UNGROUPED
from replasso_gwas.study.exclusions import Exclusions
from replasso_gwas.study.matching.multiallelic import count_minor_alleles
from replasso_gwas.study.variants.filters import by_chromosome, choose_variants, excluded_rows
from replasso_gwas.study.variants.genotype_files import decode_kept, open_genotypes, wanted_by
from replasso_gwas.study.variants.partition import Partition, partition_variants, without_genes

log = logging.getLogger(__name__)

_GENOME_VARIANTS = 200_000  # Several for each independent stretch of a human genome. More would only cost time.


@dataclass(frozen=True, eq=False)
class Catalogue:
    """A study's variants and genes. `thetas` follows the genes, and `conditions` are the rows used as covariates.

    `genome` has the rows for a relationship matrix or principal components, if needed. No filter applies to it,
    but the components leave out the rows that the user `excluded`.
    `is_biallelic_only` if multiallelic sites and those with a polyploid call are left out, as in release 0.2.0.
    `priors` has each variant's weight in --priors, or NaN.
    """

    cohort: Cohort
    exclusions: Exclusions
    partition: Partition
    thetas: Floats
    conditions: Ints
    genome: Ints
    is_biallelic_only: bool = False
    priors: Floats | None = None
    excluded: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def priors_of(self, rows: Ints) -> Floats | None:
        return None if self.priors is None else self.priors[rows]


def read_catalogue(
    genotypes: GenotypeSettings,
    genes: AnnotationSettings,
    filters: VariantFilters,
    trait: TraitSettings,
    penalty: PenaltySettings,
    dialect: Dialect,
    scratch: Scratch | None = None,
    choose_samples: Callable[[Samples], Ints] = lambda samples: np.arange(len(samples.ids)),
    needs_genome: bool = False,
    is_panel: bool = False,
    biallelic_only: bool = False,
    read_matrices: Callable[[], Cohort] | None = None,
) -> Catalogue:
    """Read and filter the variants, and group them by gene. A BGEN or VCF can be loaded while `scratch` is open.

    `choose_samples` gives those who have a say in how a variant is read. A panel's multiallelic sites are left for
    the statistics to settle, and it needs no genes. `read_matrices` stands in for the genotypes.
    """
    if genes.genes is None:
        _check_without_genes(genes, penalty, is_panel)
    # A list may be a pipe, which can be read only once.
    read_ids = cache(partial(read_variant_ids, dialect=dialect))
    condition_ids = _condition_ids(trait, dialect)
    if read_matrices:
        cohort = read_matrices()
    elif is_panel and not (genotypes.bed or genotypes.pgen or genotypes.is_imputed):
        raise InputError("--sumstats needs LD. Give --ld-matrix, or genotypes with --bed, --pgen, --bgen or --vcf.")
    else:
        wanted = wanted_by(filters, condition_ids, read_ids) if genotypes.is_imputed and not needs_genome else None
        cohort = open_genotypes(genotypes, dialect, wanted, scratch)
        log.info("Genotypes: %s samples, %s variants", f"{len(cohort.samples.ids):,}", f"{len(cohort.variants):,}")
    variants = cohort.variants
    if cohort.samples.sids and (repeats := len(cohort.samples.ids) - len(cohort.samples.by_full_id)):
        log.warning(
            "%s: the FID and IID of %s repeat an earlier one's, with another SID. They are analysed as unrelated "
            "people; to use one sample a person, give --remove a list with the columns #FID, IID and SID.",
            cohort.samples.path,
            counted(repeats, "sample"),
        )
    conditions = _condition_rows(condition_ids, variants)
    annotation = None
    if genes.genes:
        annotation = read_annotation(
            genes.genes, genes.genes_format, genes.gene_type, dialect, variants, cohort.chromosomes
        )
        cohort = replace(cohort, chromosomes=cohort.chromosomes.given(annotation.genes.chroms))
    _check_blank_chromosomes(cohort, annotation)
    if cohort.chromosomes.is_assumed_human:
        _warn_unless_human(cohort, annotation)
    else:
        log.info("Chromosomes: %s", cohort.chromosomes)
    exclusions = choose_variants(filters, cohort, read_ids, biallelic_only)
    exclusions.drop(conditions, "used as a covariate (--condition)")

    if annotation:
        _check_build(annotation, genes.build, variants)
        window, nearest = round(1000 * genes.window_kb), genes.intergenic == "nearest"
        partition = partition_variants(variants, exclusions.kept, annotation, window, nearest, cohort.chromosomes)
    else:
        partition = without_genes(len(variants))
    if genes.intergenic == "drop":
        exclusions.drop(partition.groups == UNGROUPED, "intergenic (--intergenic drop)")
    thetas = _thetas(penalty, partition.genes, dialect)
    genome = genome_rows(cohort) if needs_genome else conditions[:0]
    excluded = excluded_rows(filters, cohort, read_ids) if needs_genome else conditions[:0]
    is_counted = not (is_panel or biallelic_only) and cohort.is_multiallelic.any()
    samples = choose_samples(cohort.samples) if is_counted or (genotypes.is_imputed and not biallelic_only) else None
    if isinstance(cohort, ListedCohort):
        assert scratch is not None
        cohort, genome = decode_kept(cohort, exclusions, conditions, genome, filters.min_info, scratch, samples)
    if is_counted and samples is not None:
        cohort = count_minor_alleles(cohort, np.union1d(exclusions.kept, conditions), samples)
    return Catalogue(cohort, exclusions, partition, thetas, conditions, genome, biallelic_only, excluded=excluded)


def _check_without_genes(genes: AnnotationSettings, penalty: PenaltySettings, is_panel: bool) -> None:
    if not is_panel and penalty.theta != 0 and penalty.theta_ld is None:
        raise InputError(
            "--genes is missing. Give a gene annotation, such as a GTF or a table of variant and gene. Or do without "
            "genes: --theta-ld 0.3 penalises pairs in LD instead, and --theta 0 gives the plain lasso."
        )
    given = {
        "--genes-format": genes.genes_format,
        "--gene-type": genes.gene_type,
        "--window-kb": genes.window_kb,
        "--intergenic": genes.intergenic != "single",
        "--theta": penalty.theta and not (is_panel and penalty.theta == DEFAULT_THETA),
        "--theta-step": penalty.theta_step,
        "--theta-file": penalty.theta_file,
    }
    if flag := next(filter(given.get, given), None):
        raise InputError(f"{flag} has no effect without --genes. Add that, or drop it.")
    if not penalty.theta_ld:
        log.info("Without --genes no variants are grouped, so the path is the plain lasso's")


def _check_build(annotation: Annotation, stated: str | None, variants: pd.DataFrame) -> None:
    if annotation.build and (build := stated or evident_build(variants)) not in (None, annotation.build):
        log.warning(
            "Build mismatch: %s states %s, but the variants are on %s. Many will be put in the wrong gene; "
            "use an annotation for %s.",
            annotation.path,
            annotation.build,
            build,
            build,
        )


def _check_blank_chromosomes(cohort: Cohort, annotation: Annotation | None) -> None:
    """Report variants with no chromosome, which some programs leave out of a BGEN."""
    if n_blank := int(by_chromosome(cohort.variants, lambda label: not label.strip()).sum()):
        problem = (
            f"The chromosome is blank for {counted(n_blank, 'variant')} of the genotypes. Write the file again with "
            "it, as by qctool -assume-chromosome, or set it in the .bgi."
        )
        if n_blank == len(cohort.variants) and annotation and isinstance(annotation.genes, GeneRanges):
            raise InputError(problem)
        log.warning("%s", problem)


def genome_rows(cohort: Cohort, most: int = _GENOME_VARIANTS, among: Bools | bool = True) -> Ints:
    """Choose the biallelic variants off X, Y and MT, thinned evenly."""
    is_usable = by_chromosome(
        cohort.variants, lambda label: cohort.chromosomes.exact_name(label) not in ("X", "Y", "MT")
    )
    is_usable &= cohort.variants["pos"].to_numpy() >= 0
    rows = np.flatnonzero(is_usable & among & ~cohort.is_multiallelic)
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(np.int64)]


def _warn_unless_human(cohort: Cohort, annotation: Annotation | None) -> None:
    places = {"the genotypes": (cohort.variants["chrom"], cohort.variants["pos"])}
    is_numbered = any(bare_name(label) in ("23", "24", "25", "26") for label in places["the genotypes"][0].unique())
    if is_numbered and annotation and isinstance(annotation.genes, GeneRanges):
        places[str(annotation.path)] = (annotation.genes.rows["chrom"], annotation.genes.rows["start"])
    for where, (chroms, positions) in places.items():
        if labels := unlike_human(chroms, positions):
            log.warning(
                "Chromosomes 23 to 26 are read as human X, Y, XY and MT, but the positions on %s in %s do not look "
                "human. For another species, give --chr-set with its number of autosomes, or genes and allele "
                "counts will be wrong.",
                examples(labels),
                where,
            )
            return


def _condition_ids(trait: TraitSettings, dialect: Dialect) -> list[str]:
    ids = list(trait.condition)
    if trait.condition_list:
        ids += (listed := read_variant_ids(trait.condition_list, dialect))
        if not listed:
            log.warning("%s lists no variants, so --condition-list has no effect", trait.condition_list)
    return ids


def _condition_rows(ids: list[str], variants: pd.DataFrame) -> Ints:
    if not ids:
        return np.zeros(0, np.int64)
    found = variants["variant_id"][variants["variant_id"].isin(with_parts(ids))]
    counts = found.value_counts()
    for name in (part for word in ids for part in ([word] if word in counts else with_parts([word])[1:] or [word])):
        if name not in counts:
            raise InputError(
                f"--condition: no variant has the ID {quoted(name)}. The genotypes have IDs such as "
                f"{examples(variants['variant_id'])}."
            )
        if counts[name] > 1:
            raise InputError(
                f"--condition: {counts[name]} variants have the ID {quoted(name)}. Give each its own ID, "
                "as plink2 --set-all-var-ids does."
            )
    return found.index.to_numpy(np.int64)


def _thetas(penalty: PenaltySettings, genes: pd.DataFrame, dialect: Dialect) -> Floats:
    default = penalty.gene_theta
    if penalty.theta_file is None:
        return np.full(len(genes), default)
    given = read_thetas(penalty.theta_file, dialect)
    known = {*genes["gene"], *genes["name"]}
    unknown = [name for name in given if name not in known]
    if len(unknown) == len(given):
        problem = (
            f"none of its genes is in the study. It has {examples(given) or 'none'}; "
            f"the annotation has {examples(genes['gene'])}."
        )
        raise file_error(penalty.theta_file, f"{problem} Use the same names in both.")
    if unknown:
        log.warning(
            "%s: ignored %d genes that are not in the study: %s", penalty.theta_file, len(unknown), examples(unknown)
        )
    return np.array(
        [given.get(label, given.get(name, default)) for label, name in zip(genes["gene"], genes["name"], strict=True)]
    )
