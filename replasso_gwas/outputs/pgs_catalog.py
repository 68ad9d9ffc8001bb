"""A run's score in the PGS Catalog's format for scoring files, version 2.0."""

from pathlib import Path

import pandas as pd

from replasso_gwas.analysis.families import METHODS
from replasso_gwas.analysis.results import Results
from replasso_gwas.errors import printable
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.genes.builds import evident_build
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.outputs.tsv import write_tsv


def write_pgs_catalog(results: Results, chromosomes: ChromosomeSet, path: Path) -> None:
    summary, picks = results.summary, results.selected
    ratio, is_placed = METHODS[summary["family"]].ratio, picks["pos"] > 0
    header = {
        "format_version": "2.0",
        "pgs_id": "replasso",
        "pgs_name": "replasso",
        # The Catalog's reader splits a header line at every equals sign.
        "trait_reported": printable(summary["phenotype"]).replace("=", " ").strip() or "NR",
        "genome_build": summary["parameters"].get("build") or evident_build(results.variants) or "NR",
        "variants_number": len(picks),
        "weight_type": f"log({ratio})" if ratio else "beta",
    }
    names = {label: chromosomes.common_name(label) for label in picks["chrom"].unique()}
    # A scaffold keeps its own spelling.
    names = {label: name if name.isdecimal() or name in ("X", "Y", "MT") else label for label, name in names.items()}
    columns = {
        "rsID": picks["variant_id"].where(picks["variant_id"].str.fullmatch(r"rs\d+") | ~is_placed),
        "chr_name": picks["chrom"].map(names).where(is_placed),
        "chr_position": picks["pos"].astype(TEXT).where(is_placed),
        "effect_allele": picks["effect_allele"].str.upper(),
        "other_allele": picks["other_allele"].str.upper(),
        "effect_weight": picks["beta"],
        "allelefrequency_effect": picks["eaf"].astype(TEXT).where(picks["eaf"].notna()),
        "locus_name": picks["gene"],
    }
    # An unknown value is an empty cell, as the reader refuses NA.
    text = {name: column.astype(TEXT).fillna("") for name, column in columns.items() if name != "effect_weight"}
    write_tsv(pd.DataFrame(columns | text), path)
    lines = ["###PGS CATALOG SCORING FILE", *(f"#{key}={value}" for key, value in header.items()), ""]
    path.write_bytes("\n".join(lines).encode() + path.read_bytes())
