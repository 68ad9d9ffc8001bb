"""From overlapping genes to a partition of the variants."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Ints
from replasso_gwas.errors import examples, file_error
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.genes.annotation import GeneRanges
from replasso_gwas.inputs.genes.members import UNLISTED, GeneMembers
from replasso_gwas.inputs.genes.reader import Annotation
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.inputs.text.values import is_missing
from replasso_gwas.runtime.threads import slices
from replasso_gwas.solver.penalty import UNGROUPED

log = logging.getLogger(__name__)

# Protein-coding genes cover about 40% of the human genome.
_SUSPICIOUSLY_FEW = 0.1
_UNCLAIMED = np.iinfo(np.int64).max
_GENES_AT_ONCE = 256
_GENE_COLUMNS = ["gene", "name", "chrom", "start", "end", "strand"]


@dataclass(frozen=True, eq=False)
class Partition:
    """Each variant's gene. `groups` has its row in `genes`, whose column `gene` is a unique label."""

    groups: Ints
    genes: pd.DataFrame
    is_listed: bool = False  # The annotation lists each gene's variants, and gives no coordinates.


def partition_variants(
    variants: pd.DataFrame, rows: Ints, annotation: Annotation, window: int, nearest: bool, chromosomes: ChromosomeSet
) -> Partition:
    """Assign the variants at `rows` to genes, and leave all others ungrouped."""
    genes, used = annotation.genes, variants.iloc[rows].reset_index(drop=True)
    names = {label: chromosomes.common_name(label) for label in (*variants["chrom"].cat.categories, *genes.chroms)}
    used["key"] = _recoded(used["chrom"], names)
    if isinstance(genes, GeneRanges):
        found, claims, loci = _by_position(used, genes.rows.assign(key=genes.rows["chrom"].map(names)), window, nearest)
        rule = "the nearest, then the shortest"
    elif window or nearest:
        problem = "lists variants, not gene coordinates, so --window-kb and --intergenic nearest cannot apply."
        raise file_error(annotation.path, f"{problem} Drop the flag, or give a file of gene ranges.")
    else:
        found, claims, loci = _by_listing(used, genes, rows)
        rule = "the first listed"
    _report_coverage(annotation, used, claims)
    if shared := int((claims > 1).sum()):
        log.info("%s variants belong to several genes; each went to %s", f"{shared:,}", rule)
    groups = np.full(len(variants), UNGROUPED)
    groups[rows] = found
    return Partition(groups, _labelled(loci), isinstance(genes, GeneMembers))


def without_genes(n_variants: int) -> Partition:
    genes = pd.DataFrame(columns=_GENE_COLUMNS, dtype=TEXT).astype({"start": np.int64, "end": np.int64})
    return Partition(np.full(n_variants, UNGROUPED), genes)


def _recoded(labels: pd.Series, names: dict[str, str]) -> Any:
    codes, keys = pd.factorize(labels.cat.categories.map(names))
    return pd.Categorical.from_codes(codes[labels.cat.codes], keys)


def _by_position(
    variants: pd.DataFrame, genes: pd.DataFrame, window: int, nearest: bool
) -> tuple[Ints, Ints, pd.DataFrame]:
    by_chromosome = variants.groupby("key", observed=True).indices
    loci = _merge_transcripts(_told_apart(genes)[genes["key"].isin(list(by_chromosome))])
    # A locus's row is its rank in the tie-break.
    loci = loci.assign(length=loci["end"] - loci["start"]).sort_values(["length", "label", "start"], ignore_index=True)
    loci["chrom"] = loci["key"].map({key: variants["chrom"].iloc[rows[0]] for key, rows in by_chromosome.items()})
    found, claims = np.full(len(variants), UNGROUPED), np.zeros(len(variants), np.int64)
    positions, starts, ends = variants["pos"].to_numpy(), loci["start"].to_numpy(), loci["end"].to_numpy()
    loci_by_chromosome = loci.groupby("key").indices
    for key, ranks in loci_by_chromosome.items():
        rows = np.asarray(by_chromosome[key])
        rows = rows[np.argsort(positions[rows], kind="stable")]
        chosen, claims[rows] = _closest(positions[rows], starts[ranks], ends[ranks], window, nearest)
        found[rows] = np.where(chosen == UNGROUPED, UNGROUPED, np.asarray(ranks)[chosen])
    if len(loci) and (bare := [key for key in by_chromosome if key not in loci_by_chromosome]):
        log.warning(
            "The annotation has no genes on chromosome %s, whose variants stay ungrouped, as in the plain lasso. "
            "Check that it covers the genome, and names its chromosomes as the genotypes do.",
            examples(bare, 8),
        )
    return found, claims, loci


def _told_apart(genes: pd.DataFrame) -> pd.DataFrame:
    """Add each row's label: its name, or its ID if that name would merge genes that the file tells apart."""
    named, has_id = genes.assign(label=genes["gene"]), genes["gene_id"] != ""
    if not has_id.any():
        return named
    rows = _with_loci(named[has_id])
    shared = rows["gene"][rows.groupby("locus")["gene_id"].transform("nunique") > 1].unique()
    if len(shared):
        log.info("Overlapping genes share the name %s, and are labelled by their IDs", examples(shared))
    return genes.assign(label=genes["gene"].mask(genes["gene"].isin(shared) & has_id, genes["gene_id"]))


def _with_loci(genes: pd.DataFrame) -> pd.DataFrame:
    """Number the loci, so that overlapping rows of one label share a number."""
    rows = genes.sort_values(["key", "label", "start"], ignore_index=True)
    keys, labels = (rows[name].factorize()[0] for name in ("key", "label"))
    opens = (np.diff(keys, prepend=-1) != 0) | (np.diff(labels, prepend=-1) != 0)
    reach = rows["end"].groupby(opens.cumsum()).cummax().to_numpy()
    opens[1:] |= rows["start"].to_numpy()[1:] > reach[:-1]
    return rows.assign(locus=opens.cumsum())


def _merge_transcripts(genes: pd.DataFrame) -> pd.DataFrame:
    rows = _with_loci(genes)
    firsts = np.flatnonzero(np.diff(rows["locus"], prepend=0))
    loci = rows.iloc[firsts].rename(columns={"gene": "name"})
    return loci.assign(end=np.maximum.reduceat(rows["end"].to_numpy(), firsts))


def _closest(positions: Ints, starts: Ints, ends: Ints, window: int, nearest: bool) -> tuple[Ints, Ints]:
    """Find the closest gene to each ascending position (the first among equals), and count those in reach."""
    count = len(starts)
    best, claims = np.full(len(positions), _UNCLAIMED), np.zeros(len(positions), np.int64)

    def offer(variants: Ints, genes: Ints) -> None:
        distance = np.maximum(starts[genes] - positions[variants], positions[variants] - ends[genes]).clip(0)
        np.minimum.at(best, variants, distance * count + genes)

    low, high = np.searchsorted(positions, starts - window), np.searchsorted(positions, ends + window, "right")
    for some in slices(count, _GENES_AT_ONCE):
        sizes = high[some] - low[some]
        variants = np.repeat(low[some] - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        offer(variants, np.repeat(np.arange(some.start, some.stop), sizes))
        np.add.at(claims, variants, 1)
    if nearest:
        outside = np.flatnonzero(claims == 0)
        for edges, sign in ((starts, 1), (ends, -1)):
            order = np.argsort(sign * edges, kind="stable")
            following = np.searchsorted(sign * edges[order], sign * positions[outside])
            offer(outside[following < count], order[following[following < count]])
    return np.where(best == _UNCLAIMED, UNGROUPED, best % count), claims


def _by_listing(variants: pd.DataFrame, members: GeneMembers, rows: Ints) -> tuple[Ints, Ints, pd.DataFrame]:
    """Group the variants as a file lists them. Genes are numbered in the order of their first variants there."""
    order = members.order[rows]
    listed = np.flatnonzero(order != UNLISTED)
    listed = listed[np.argsort(order[listed], kind="stable")]
    found = np.full(len(variants), UNGROUPED)
    found[listed], genes = pd.factorize(members.genes[rows[listed]])
    claims = (order != UNLISTED).astype(np.int64) + members.has_several[rows]
    names = [members.names[gene] for gene in genes]

    # With no coordinates, a gene is drawn over its variants on the chromosome of its first one.
    grouped = variants.assign(group=found)[found != UNGROUPED]
    home = grouped.groupby("group")["key"].transform("first")
    loci = (
        grouped[grouped["key"] == home]
        .groupby("group")
        .agg(chrom=("chrom", "first"), start=("pos", "min"), end=("pos", "max"))
    )
    return found, claims, loci.assign(name=names, label=names, strand="")


def _labelled(loci: pd.DataFrame) -> pd.DataFrame:
    loci = loci.reset_index(drop=True).astype({"name": TEXT, "label": TEXT, "chrom": TEXT})
    # A gene that is really called NA must not read back as no gene.
    unclear = loci["label"].duplicated(keep=False) | np.array(
        [is_missing(label) or label == "None" for label in loci["label"].tolist()]
    )
    labels = loci["label"]
    if unclear.any():
        labels = labels.mask(unclear, labels + "@" + loci["chrom"] + ":" + loci["start"].astype(TEXT))
        while labels.duplicated().any():
            labels = labels.mask(labels.duplicated(), labels + "'")
        log.info("%d loci share a name with another, and are labelled like %s", unclear.sum(), labels[unclear].iloc[0])
    strands = loci["strand"].astype(TEXT).replace("", None)
    return loci.assign(gene=labels, strand=strands)[_GENE_COLUMNS]


def _report_coverage(annotation: Annotation, variants: pd.DataFrame, claims: Ints) -> None:
    inside = int((claims > 0).sum())
    if not inside:
        problem = f"no variant falls in any of its genes, read as {annotation.format}."
        raise file_error(annotation.path, f"{problem} {_clue(annotation, variants)}")
    share = 100 * inside / len(claims)
    log.info("%s of %s variants (%.1f%%) are in a gene", f"{inside:,}", f"{len(claims):,}", share)
    if inside < _SUSPICIOUSLY_FEW * len(claims):
        clue = _clue(annotation, variants)
        log.warning("Only %.1f%% of the variants are in a gene of %s. %s", share, annotation.path, clue)


def _clue(annotation: Annotation, variants: pd.DataFrame) -> str:
    """Suggest why so few variants are in a gene."""
    source = annotation.genes
    genes = source.rows if isinstance(source, GeneRanges) else source.first_rows
    if not source.chroms:
        clue = f"It names {examples(genes['variant_id'])}; the genotypes have {examples(variants['variant_id'])}."
        return f"{clue} Use the same kind of ID in both, with the variant before the gene."
    start = "start" if "start" in genes else "pos"
    theirs, ours = (
        t["chrom"].head(3).astype(TEXT) + ":" + t[c].head(3).astype(TEXT)
        for t, c in ((genes, start), (variants, "pos"))
    )
    clue = f"It has genes at {examples(theirs)}; the variants begin {examples(ours)}."
    return f"{clue} Check that both use one genome build and the same chromosome names."
