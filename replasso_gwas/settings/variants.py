"""The settings that say which variants are studied, and in which genes."""

import re
from dataclasses import dataclass
from pathlib import Path

from replasso_gwas.settings.options import section

GENE_FORMATS = (
    *("bed", "glist", "gtf", "gff3", "refgene", "refflat", "magma-loc", "table", "table0"),
    *("snp-gene", "set", "magma-annot", "regenie-setlist", "regenie-anno", "vep", "annovar"),
)

_BUILDS = {"18": "NCBI36", "36": "NCBI36", "19": "GRCh37", "37": "GRCh37", "38": "GRCh38"}

_data = section("Genotypes and genes")
_filter = section("Filters")


def _official_build(name: str) -> str:
    spelling = re.fullmatch(r"(?:hg|hs|b|build|grch|ncbi)?[ _-]?(\d\d)(?:\.p?\d+|d5|dh)?", name.strip().lower())
    if not spelling or spelling[1] not in _BUILDS:
        raise ValueError("choose NCBI36 (hg18), GRCh37 (hg19, b37) or GRCh38 (hg38, b38)")
    return _BUILDS[spelling[1]]


def _check_chr_set(count: int) -> None:
    if count == 0:
        raise ValueError("give the number of autosome pairs, or minus the number of haploid chromosomes")


@dataclass(frozen=True)
class GenotypeSettings:
    bed: tuple[Path, ...] = _data(
        (),
        "PLINK 1 fileset, with or without .bed. Give several if there is one for each chromosome.",
        Path,
        metavar="STUDY",
    )
    pgen: tuple[Path, ...] = _data(
        (), "PLINK 2 fileset, hard calls or dosages, instead of --bed.", Path, metavar="STUDY"
    )
    bgen: tuple[Path, ...] = _data(
        (), "BGEN file, instead of --bed. Its .bgi index is used if there is one. May repeat.", Path
    )
    vcf: tuple[Path, ...] = _data(
        (),
        "VCF or BCF, instead of --bed. The first of DS, HDS, GP and GT that a call has is read. A .tbi or .csi "
        "index is used if there is one. May repeat.",
        Path,
    )
    sample: Path | None = _data(None, "The samples of --bgen or --vcf, in order: a .sample, .psam or .fam.", Path)
    scratch: Path | None = _data(
        None,
        "Folder for the temporary copy of a BGEN, VCF or LD matrix. Default: TMPDIR, or beside --out if there are "
        "workers on other nodes.",
        Path,
        metavar="DIR",
    )
    chr_set: int | None = _data(
        None,
        "The number of autosome pairs in a species other than human, as in PLINK. Make it negative for a haploid "
        "species.",
        int,
        low=-999,
        high=999,
        check=_check_chr_set,
    )

    @property
    def is_imputed(self) -> bool:
        return bool(self.bgen or self.vcf)


@dataclass(frozen=True)
class AnnotationSettings:
    genes: Path | None = _data(
        None,
        "Gene annotation: BED, GTF, GFF3, a SNP-to-gene table and more. Required, except with --theta-ld, --theta 0 "
        "or --sumstats.",
        Path,
    )
    genes_format: str | None = _data(
        None, "The annotation's format, in case it is not recognised.", choices=GENE_FORMATS
    )
    gene_type: tuple[str, ...] = _data(
        (), "Biotypes to use, or 'all'. Default: protein_coding, where the file has biotypes.", metavar="A,B"
    )
    window_kb: float = _data(0.0, "Count variants this close to a gene as part of it.", float, low=0, high=1e6)
    intergenic: str = _data(
        "single",
        "What to do with variants outside genes: keep each on its own, add it to the nearest gene, or drop it.",
        choices=("single", "nearest", "drop"),
    )
    build: str | None = _data(
        None,
        "The genotypes' genome build; names such as hg19 and b37 work too. You are warned if the annotation states "
        "another.",
        metavar="NCBI36|GRCh37|GRCh38",
        check=_official_build,
    )

    def __post_init__(self) -> None:
        # However it was spelled, one build is one setting to run.json and to --resume.
        object.__setattr__(self, "build", self.build and _official_build(self.build))


@dataclass(frozen=True)
class VariantFilters:
    maf: float = _filter(0.01, "Drop variants with a lower minor allele frequency.", float, low=0, high=0.5)
    mac: int | None = _filter(
        None, "Drop variants with fewer copies of the minor allele. --maf applies too.", int, low=0
    )
    geno: float = _filter(0.1, "Drop variants with a larger share of missing calls.", float, low=0, high=1)
    min_info: float | None = _filter(
        None, "Drop variants of a BGEN or VCF with a lower imputation quality (INFO or R2).", float, low=0, high=1
    )
    var_filter: bool = _filter(False, "Drop variants of a VCF or .pvar whose FILTER is neither PASS nor a dot.", bool)
    hwe: float | None = _filter(
        None, "Drop variants with a lower exact Hardy-Weinberg p (in controls, if there are any).", float, low=0, high=1
    )
    extract: tuple[Path, ...] = _filter((), "Use only the variant IDs in this file. May repeat.", Path, was_single=True)
    exclude: tuple[Path, ...] = _filter((), "Drop the variant IDs in this file. May repeat.", Path, was_single=True)
    chr: tuple[str, ...] = _filter((), "Use only these chromosomes, such as 1-22,X.", metavar="LIST")
    not_chr: tuple[str, ...] = _filter((), "Drop these chromosomes.", metavar="LIST")
    autosome: bool = _filter(False, "Use only the numbered autosomes.", bool)
    region: tuple[str, ...] = _filter((), "Use only this region, ends included. May repeat.", metavar="CHR:FROM-TO")
    exclude_region: tuple[str, ...] = _filter(
        (), "Drop this region, such as the MHC: 6:25000000-34000000. May repeat.", metavar="CHR:FROM-TO"
    )
