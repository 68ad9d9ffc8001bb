"""PLINK 1 and PLINK 2 filesets: find the three files, and check that they belong together."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import InputError, examples, file_error, import_extra, quoted
from replasso_gwas.genotypes.files.sources import BED_HEADER_BYTES, BedSource, PgenSource, Source
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.plink.pgen_header import may_hold_dosages
from replasso_gwas.inputs.plink.sample_files import Samples, read_samples
from replasso_gwas.inputs.plink.variant_files import read_variants
from replasso_gwas.inputs.text.lines import PLINK_MAGIC, Dialect, open_binary

log = logging.getLogger(__name__)

_BED_SUFFIXES = (".bed", ".bim", ".fam")
_PGEN_SUFFIXES = (".pgen", ".pvar", ".psam")
_OTHER_FLAGS = {".bgen": "--bgen", ".vcf": "--vcf", ".vcf.gz": "--vcf", ".bcf": "--vcf"}


@dataclass(frozen=True, eq=False)
class Cohort:
    """The samples and variants of some genotype files. `variants` counts on from one fileset to the next.

    If an index let some be passed over, `input_rows` has the row in the files of each that is here. Where the
    files have them, `failed_filters` has each variant's FILTER, or '' if it passed, and `imputation_quality` its R2.
    `digests` identify any LD matrices that take the place of genotypes.
    """

    samples: Samples
    variants: pd.DataFrame
    sources: tuple[Source, ...]
    files: tuple[Path, ...]
    chromosomes: ChromosomeSet = field(default_factory=ChromosomeSet)
    input_rows: Ints | None = None
    failed_filters: pd.Series | None = None
    imputation_quality: Floats | None = None
    digests: tuple[str, ...] = ()
    why_unplaced: ClassVar[str] = "negative position"

    def index_of(self, rows: Ints) -> Ints:
        """Return what the outputs call `index`, for these rows of `variants`."""
        return rows if self.input_rows is None else self.input_rows[rows]

    @cached_property
    def is_multiallelic(self) -> Bools:
        """Whether each variant's effect allele is still a list of ALTs. A .bed has room for only one."""
        if any(isinstance(source, BedSource) for source in self.sources):
            return np.zeros(len(self.variants), bool)
        return self.variants["effect_allele"].str.contains(",", regex=False).to_numpy(bool)

    def counting(self, rows: Ints, alleles: Ints) -> "Cohort":
        """Return a cohort that counts these alleles, by their numbers in the file, at these multiallelic sites."""
        sources, start = [], 0
        for source in self.sources:
            own = (rows >= start) & (rows < start + source.n_variants)
            sources.append(source.counting(rows[own] - start, alleles[own]))
            start += source.n_variants
        return replace(self, sources=tuple(sources))

    def renamed(self, rows: Ints, effect_alleles: list[str], other_alleles: list[str]) -> "Cohort":
        columns = {}
        for name, alleles in (("effect_allele", effect_alleles), ("other_allele", other_alleles)):
            columns[name] = self.variants[name].array.copy()
            columns[name][rows] = alleles
        return replace(self, variants=self.variants.assign(**columns))


def read_cohort(bed: Sequence[Path], pgen: Sequence[Path], dialect: Dialect, chr_set: int | None = None) -> Cohort:
    if bool(bed) == bool(pgen):
        raise InputError(
            "Give the genotypes with one of --bed, --pgen, --bgen and --vcf. Repeat the flag for several filesets."
        )
    filesets = [_find_files(path, _BED_SUFFIXES if bed else _PGEN_SUFFIXES) for path in bed or pgen]
    if len({files[0].resolve() for files in filesets}) < len(filesets):
        raise InputError("The same fileset is given twice. Give each once.")
    samples = read_samples(filesets[0][2], dialect)
    tables, sources = [], []
    statements: dict[str, ChromosomeSet] = {}
    for number, (genotypes, variant_file, sample_file) in enumerate(filesets):
        if number:
            check_same_samples(samples, read_samples(sample_file, dialect))
        table, stated = read_variants(variant_file, dialect)
        tables.append(table)
        statements |= {f"the ##chrSet of {variant_file}": stated} if stated else {}
        sources.append((_open_bed if bed else _open_pgen)(genotypes, len(samples.ids), tables[-1]))
    # Blocks of different files are joined, so all must be of one kind.
    if any(isinstance(source, PgenSource) and source.dosages for source in sources):
        sources = [replace(source, dosages=True) for source in sources if isinstance(source, PgenSource)]
    variants = pd.concat(tables, ignore_index=True).astype({"chrom": "category"})
    chromosomes = settle_chromosomes(chr_set, statements, list(variants["chrom"].cat.categories))
    failed, paths = take_failed_filters(variants), tuple(file for files in filesets for file in files)
    return Cohort(samples, variants, tuple(sources), paths, chromosomes, failed_filters=failed)


def take_failed_filters(variants: pd.DataFrame) -> pd.Series | None:
    """Take the FILTER column out of the table, whose own columns are part of a run's fingerprint."""
    if "failed_filter" not in variants:
        return None
    failed = variants.pop("failed_filter").fillna("")
    return failed.where(~failed.isin(["PASS", "."]), "").astype("category")


def settle_chromosomes(chr_set: int | None, in_files: dict[str, ChromosomeSet], labels: list[str]) -> ChromosomeSet:
    statements = ({f"--chr-set {chr_set}": ChromosomeSet.from_count(chr_set)} if chr_set else {}) | in_files
    if not statements:
        return ChromosomeSet().given(labels)
    (place, stated), *others = statements.items()
    for other_place, other in others:
        if other != stated:
            raise InputError(f"There are {stated} by {place}, but {other} by {other_place}. Correct or drop one.")
    if beyond := [label for label in labels if stated.lacks(label)]:
        raise InputError(
            f"There are {stated} by {place}, but the genotypes have chromosome {examples(beyond)}. Correct the number."
        )
    return stated


def _find_files(given: Path, suffixes: tuple[str, str, str]) -> tuple[Path, Path, Path]:
    for suffix, its_flag in _OTHER_FLAGS.items():
        if given.name.lower().endswith(suffix):
            raise file_error(given, f"is not a PLINK fileset. Give it with {its_flag}.")
    if given.suffix.lower() == ".ped":
        command = f"plink2 --out STUDY --ped {given} --map FILE.map --make-pgen"
        raise file_error(given, f"this format is not read. Convert it with {command}, then give --pgen STUDY.")
    flag, other = ("--pgen", _PGEN_SUFFIXES) if suffixes == _BED_SUFFIXES else ("--bed", _BED_SUFFIXES)
    # A prefix may hold dots, so only a known suffix is taken off.
    prefix = str(given)
    if not Path(prefix + suffixes[0]).is_file() and given.suffix in (*suffixes, *other):
        prefix = prefix.removesuffix(given.suffix)
    genotypes = Path(prefix + suffixes[0])
    if given.suffix == other[0] or (not genotypes.exists() and Path(prefix + other[0]).exists()):
        raise file_error(prefix + other[0], f"is the other kind of PLINK fileset. Give it with {flag}.")
    _check_magic(
        given if given.is_file() and not genotypes.exists() and prefix == str(given) else genotypes, suffixes[0]
    )

    companions = []
    for suffix, stand_in in zip(suffixes[1:], _BED_SUFFIXES[1:], strict=True):
        names = [prefix + kind + packing for kind in (suffix, stand_in) for packing in ("", ".zst", ".gz")]
        found = next((Path(name) for name in names if Path(name).exists()), None)
        if found is None:
            raise file_error(names[0], f"no such file. Put it beside {genotypes.name}, under the same prefix.")
        companions.append(found)
    return genotypes, companions[0], companions[1]


def _check_magic(path: Path, suffix: str) -> None:
    with open_binary(path) as stream:
        start = stream.read(400)
    if not start:
        raise file_error(path, "is empty. Copy it again, or write it again with PLINK.")
    if start.startswith(PLINK_MAGIC) and (suffix == ".pgen" or start[2:3] in (b"\x00", b"\x01")):
        return
    if start.startswith(PLINK_MAGIC) and start[2:3] in (b"\x10", b"\x11", b"\x20", b"\x21"):
        raise file_error(path, "is a PLINK 2 .pgen under another name. Rename it, and give it with --pgen.")
    rows = [line.split() for line in start.splitlines()]
    if any(len(row) >= 3 and row[1].isdigit() and row[2].isdigit() for row in rows):
        raise file_error(path, "is a UCSC BED file of intervals, not PLINK genotypes. It belongs with --genes.")
    raise file_error(
        path,
        f"is not a PLINK {suffix}: it begins with the bytes {start[:3].hex(' ')}. Unpack it if it is compressed, "
        "or write it again with PLINK.",
    )


def _open_bed(path: Path, n_samples: int, variants: pd.DataFrame) -> Source:
    with open_binary(path) as stream:
        sample_major = stream.read(BED_HEADER_BYTES)[2] == 0
        major, minor = (n_samples, len(variants)) if sample_major else (len(variants), n_samples)
        row_bytes = (minor + 3) // 4
        expected, actual = BED_HEADER_BYTES + major * row_bytes, path.stat().st_size
        if actual != expected:
            raise file_error(
                path,
                f"has {actual} bytes, but {n_samples} samples and {len(variants)} variants need {expected}. "
                "It is truncated, or its .bim or .fam belongs to another fileset. Copy all three again.",
            )
        last_bytes = stream.read(min(major, 200) * row_bytes)[row_bytes - 1 :: row_bytes]
    if not sample_major and minor % 4 and any(byte >> 2 * (minor % 4) for byte in last_bytes):
        log.warning("%s has genotypes past the last sample, which are ignored. Has its .fam lost a row?", path)
    return BedSource(path.absolute(), n_samples, len(variants), sample_major)


def _open_pgen(path: Path, n_samples: int, variants: pd.DataFrame) -> Source:
    pgenlib = import_extra("pgenlib", "pgen", "--pgen")
    alleles = variants["effect_allele"].str.count(",").to_numpy() + 2
    offsets = np.concatenate([[0], np.cumsum(alleles)]) if (alleles > 2).any() else None
    try:
        reader_offsets = None if offsets is None else offsets.astype(np.uintp)
        pgenlib.PgenReader(bytes(path), n_samples, len(variants), None, reader_offsets).close()
    except RuntimeError as error:
        raise file_error(
            path,
            f"does not hold {n_samples} samples and {len(variants)} variants, or is damaged "
            f"({str(error).strip()}). Copy the .pgen, .pvar and .psam again.",
        ) from None
    return PgenSource(path.absolute(), n_samples, len(variants), may_hold_dosages(path), offsets)


def check_same_samples(first: Samples, other: Samples) -> None:
    if (other.ids, other.sids) == (first.ids, first.sids):
        return
    difference = f"it has {len(other.ids)} samples, not {len(first.ids)}"
    for row, (ours, theirs) in enumerate(zip(first.full_names, other.full_names, strict=False)):
        if ours != theirs:
            difference = f"sample {row + 1} is {quoted(theirs)}, not {quoted(ours)}"
            break
    raise file_error(
        other.path,
        f"differs from {first.path}: {difference}. Filesets must list the same samples in the same order; "
        "plink2 --keep and --indiv-sort file make them so.",
    )
