"""The stretch of a result that `plot --region` names: by its ends, by a gene or by a variant."""

from dataclasses import dataclass

import pandas as pd

from replasso_gwas.analysis.results import Results
from replasso_gwas.errors import InputError, examples, printable, quoted
from replasso_gwas.inputs.chromosomes import ChromosomeSet, Region, parse_region
from replasso_gwas.outputs.findings import has_genes

_FLANK = 250_000  # Bases on each side of a gene or a variant.


@dataclass(frozen=True, eq=False)
class Place:
    """A `span` of one chromosome, with its rows of `Results.variants` and a `label` for its file."""

    label: str
    span: tuple[int, int]
    variants: pd.DataFrame
    gene: str | None = None
    variant_id: str | None = None


def find_place(text: str, results: Results, chromosomes: ChromosomeSet) -> Place:
    """Take the text for a region if it reads as one, or else for a gene, or else for a variant."""
    try:
        region = parse_region(text, "--region")
    except InputError:
        return _named_place(text.strip(), results, chromosomes)
    variants = _variants_in(results.variants, region, chromosomes, f"{region.chrom}:{region.start}-{region.end}")
    return Place(f"{region.chrom[:50]}_{region.start}-{region.end}", (region.start, region.end), variants)


def _named_place(name: str, results: Results, chromosomes: ChromosomeSet) -> Place:
    genes, variants = results.gene_spans, results.variants
    if len(found := genes[_is_named(genes["gene"], name)]):
        kind, places = "gene", found.rename(columns={"gene": "name"})
    elif len(found := variants[_is_named(variants["variant_id"], name)]):
        kind, places = "variant_id", found.assign(name=found["variant_id"], start=found["pos"], end=found["pos"])
    else:
        raise InputError(f"--region {quoted(name)} {_why_not_found(name, results)}")
    rows = places[["name", "chrom", "start", "end"]].drop_duplicates().to_dict("records")
    regions = [Region(row["chrom"], max(row["start"] - _FLANK, 1), row["end"] + _FLANK) for row in rows]
    if len(regions) > 1:
        choices = examples(f"{region.chrom}:{region.start}-{region.end}" for region in regions)
        raise InputError(f"--region {quoted(name)} names {len(regions):,} places. Give one of them: {choices}.")
    inside, label = _variants_in(variants, regions[0], chromosomes, name), rows[0]["name"]
    return Place(label[:50], (regions[0].start, regions[0].end), inside, **{kind: label})


def _is_named(labels: pd.Series, name: str) -> pd.Series:
    """Case counts only if some label has it. Genes that share a name are labelled NAME@CHROM:START."""
    if (is_exact := labels == name).any():
        return is_exact
    lower = labels.str.lower()
    return (lower == name.lower()) | lower.str.startswith(f"{name.lower()}@")


def _why_not_found(name: str, results: Results) -> str:
    excluded = results.excluded
    if len(reasons := excluded["reason"][(excluded["id"] == name) & (excluded["kind"] != "sample")]):
        return f"is a variant that the run left out ({reasons.iloc[0]}). Give its region, as CHROM:START-END."
    genes = "a gene on the analysed chromosomes" if has_genes(results) else "a gene, as the run had no --genes"
    return f"is not an analysed variant, nor {genes}, nor a region. Write a region like 6:25000000-34000000."


def _variants_in(variants: pd.DataFrame, region: Region, chromosomes: ChromosomeSet, name: str) -> pd.DataFrame:
    labels = list(variants["chrom"].unique())
    names = {label: chromosomes.given(labels).common_name(label) for label in (*labels, region.chrom)}
    on_it = variants[variants["chrom"].isin([label for label in labels if names[label] == names[region.chrom]])]
    inside = on_it[on_it["pos"].between(region.start, region.end)]
    if inside.empty:
        clue = (
            f"On that chromosome they lie from {on_it['pos'].min():,} to {on_it['pos'].max():,}"
            if len(on_it)
            else f"They are on chromosome {examples(labels, 30)}"
        )
        raise InputError(f"--region {printable(name)} holds no analysed variant. {clue}.")
    return inside
