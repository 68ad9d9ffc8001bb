"""A simulated genome-wide study of any size, streamed to disk."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Ints
from replasso_gwas.errors import InputError
from replasso_gwas.experiments.designs import GenomeDesign
from replasso_gwas.experiments.families import Families, sibships
from replasso_gwas.experiments.population import Population
from replasso_gwas.experiments.study_files import (
    draw_alleles,
    draw_cases,
    draw_covariates,
    draw_follow_up,
    start_bed,
    write_companions,
    write_genotypes,
)
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.runtime.progress import progress

_MEDIAN_GENE, _MEDIAN_GAP = 25_000, 30_000
# Haplotypes recombine only between segments of this many bases.
_SEGMENT = 8_000
_MOST_SITES_AT_ONCE = 64
# That of a normal, a logistic and an extreme-value variable.
_NOISE_VARIANCES = {"quantitative": 1.0, "binary": np.pi**2 / 3, "time-to-event": np.pi**2 / 6}


def simulate_genome(design: GenomeDesign, seed: int, folder: Path, parents: Ints | None = None) -> None:
    """`parents` (2, samples) is a pedigree to use in place of the design's sibships."""
    if parents is None and design.family_size > 1:
        parents = sibships(design.samples, design.family_size)
    rng = np.random.default_rng(seed)
    variants, genes = _draw_map(design, rng)
    causal = _draw_causal(design, variants, rng)
    covariates, predictor = draw_covariates(design.samples, design.covariates, rng)
    noise_variance = _NOISE_VARIANCES[design.trait]
    not_genetic = 1 - design.heritability - design.polygenic
    genetic_variance = design.heritability / not_genetic * (noise_variance + predictor.var())
    small_effect = np.sqrt(design.polygenic / not_genetic * (noise_variance + predictor.var()) / len(variants))
    effects = rng.uniform(0.5, 1.5, len(causal)) * rng.choice([-1, 1], len(causal))
    effects *= np.sqrt(genetic_variance / (effects @ effects or 1.0))
    per_allele = np.zeros(len(causal))

    chromosomes, positions = variants["chrom"].to_numpy(), variants["pos"].to_numpy()
    new_segment = (np.diff(positions // _SEGMENT) != 0) | (np.diff(chromosomes) != 0)
    edges = np.union1d(1 + np.flatnonzero(new_segment), [*range(0, len(variants), _MOST_SITES_AT_ONCE), len(variants)])
    with (
        start_bed(folder, design.samples, len(variants)) as bed,
        progress("Simulating", len(variants), "variants") as report,
    ):
        chromosome = last_position = 0
        for start, stop in pairwise(edges.tolist()):
            if chromosomes[start] != chromosome:
                population = Population(design.samples, rng) if parents is None else Families(parents, rng)
            else:
                population.advance(positions[start] - last_position)
            chromosome, last_position = chromosomes[start], positions[start]
            counts = population.genotypes(population.draw_clades(stop - start))
            for number in range(*np.searchsorted(causal, [start, stop])):
                genotype = counts[causal[number] - start]
                per_allele[number] = effects[number] / (genotype.std() or np.inf)
                predictor += per_allele[number] * (genotype - genotype.mean())
            if design.polygenic:
                sampled = counts[:, :: 1 + design.samples // 2000]
                small = rng.normal(0, small_effect, len(counts)) / np.maximum(sampled.std(axis=1), 0.1)
                predictor += small @ counts - small @ sampled.mean(axis=1)
            write_genotypes(bed, counts, design.missing, rng)
            report(stop)

    times, n_cases = None, round(design.samples * design.case_fraction)
    if design.trait == "binary":
        trait = draw_cases(predictor, n_cases, rng)
    elif design.trait == "time-to-event":
        times = draw_follow_up(predictor, n_cases, rng)
        trait = times["event"].to_numpy() + 1.0
    else:
        trait = predictor + rng.normal(size=design.samples)
    truth = variants.iloc[causal].assign(beta=per_allele, beta_std=effects * (per_allele != 0)).reset_index()
    write_companions(folder, variants, genes, trait, covariates, truth, times)


def _draw_map(design: GenomeDesign, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Variants at random places, and genes of log-normal lengths that cover about 40% of them."""
    sizes = np.diff(np.linspace(0, design.variants, min(design.chromosomes, design.variants) + 1).astype(int))
    variant_parts, gene_parts, n_genes = [], [], 0
    for chromosome, size in enumerate(sizes, 1):
        positions = 1_000_000 + np.cumsum(rng.geometric(1 / (1000 * design.spacing_kb), size))
        enough = 10 + int(positions[-1] - positions[0]) // 20_000
        steps = np.column_stack(
            [rng.lognormal(np.log(_MEDIAN_GENE), 1.2, enough), rng.lognormal(np.log(_MEDIAN_GAP), 1.3, enough)]
        )
        edges = positions[0] + np.append(0, np.cumsum(np.minimum(steps, 2.5e6).astype(np.int64) + 2))[:-1]
        starts, ends = edges.reshape(-1, 2)[edges[::2] <= positions[-1]].T
        names = pd.array([f"SIM{n_genes + number + 1}" for number in range(len(starts))], dtype=TEXT)
        nearest = np.searchsorted(starts, positions, "right") - 1
        gene = names.take(np.where(positions <= ends[nearest], nearest, -1), allow_fill=True)
        variant_parts.append(pd.DataFrame({"chrom": chromosome, "pos": positions, "gene": gene}))
        gene_parts.append(pd.DataFrame({"chrom": chromosome, "start": starts, "end": ends, "gene": names}))
        n_genes += len(starts)
    variants = pd.concat(variant_parts, ignore_index=True)
    variants = variants.assign(
        variant_id="snp" + pd.Series(variants.index + 1).astype(TEXT), **draw_alleles(len(variants), rng)
    )
    return variants[["variant_id", "chrom", "pos", "effect_allele", "other_allele", "gene"]], pd.concat(
        gene_parts, ignore_index=True
    )


def _draw_causal(design: GenomeDesign, variants: pd.DataFrame, rng: np.random.Generator) -> Ints:
    """Ascending rows. Larger genes are likelier to be causal, as they hold more of the variants."""
    members = [
        np.asarray(rows)
        for rows in variants.groupby("gene", sort=False).indices.values()
        if len(rows) >= design.causal_per_gene
    ]
    if len(members) < design.causal_genes:
        raise InputError(
            f"Only {len(members)} genes have enough variants for --causal-genes {design.causal_genes}. Lower it, "
            "or raise --variants."
        )
    sizes = np.array([len(rows) for rows in members], float)
    chosen = np.argsort(rng.exponential(size=len(sizes)) / sizes)[: design.causal_genes]
    rows = [row for gene in chosen for row in rng.choice(members[gene], design.causal_per_gene, replace=False)]
    return np.sort(np.array(rows, np.int64))
