"""The toy study as imputed files, written by other code than reads them."""

import gzip
import struct
import zlib
from pathlib import Path

import numpy as np
import pgenlib
from bgen import BgenWriter

from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.runtime.scratch import Scratch
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.variants.genotype_files import decode_positions, open_genotypes

HEADER = [
    "##fileformat=VCFv4.2",
    '##INFO=<ID=R2,Number=1,Type=Float,Description="">',
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
    '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">',
    '##FORMAT=<ID=GP,Number=G,Type=Float,Description="">',
    '##FORMAT=<ID=HDS,Number=.,Type=Float,Description="">',
    '##FORMAT=<ID=DP,Number=1,Type=Integer,Description="">',
    '##FORMAT=<ID=AD,Number=R,Type=Integer,Description="">',
]


def read_dosages(**options):
    """The variants, and (variants, samples) dosages with NaN for missing, as a run would load them.

    A multiallelic site has a row of dosages for each allele, with REF first.
    """
    with Scratch() as scratch:
        cohort = open_genotypes(Settings.create(options).genotypes, Dialect(), None, scratch)
        if cohort.sources == ():
            cohort = decode_positions(
                cohort, cohort.variants["pos"].to_numpy(), scratch, np.arange(len(cohort.samples.ids))
            )
        return cohort.variants, dosages_in(cohort)


def dosages_in(cohort):
    samples, dosages = np.arange(len(cohort.samples.ids)), []
    for row, alts in enumerate(cohort.variants["effect_allele"]):
        rows = np.array([row])
        views = [cohort.counting(rows, np.array([n])) for n in range(alts.count(",") + 2)] if "," in alts else [cohort]
        dosages += [view.sources[0].load(rows, samples, None).calls(np.array([0]), samples)[0] for view in views]
    return np.array(dosages)


def write_vcf(path, samples, records, header=HEADER):
    """A record's fields are separated by spaces, and lack QUAL and FILTER."""
    rows = [[*cells[:5], ".", ".", *cells[5:]] for cells in map(str.split, records)]
    names = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples]
    path.write_text("\n".join([*header, *map("\t".join, [names, *rows])]) + "\n")
    return path


def _block(content):
    packed = zlib.compress(content, wbits=-15)
    header = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(packed) + 25)
    return header + packed + struct.pack("<II", zlib.crc32(content), len(content))


def bgzip_and_index(vcf):
    """A block for each record. The .tbi, by the tabix specification, has one bin for each 16 kb that holds any."""
    lines = vcf.read_bytes().splitlines(keepends=True)
    content, contigs = _block(b"".join(line for line in lines if line.startswith(b"#"))), {}
    for line in (line for line in lines if not line.startswith(b"#")):
        chrom, position = line.split(b"\t")[:2]
        start, content = len(content) << 16, content + _block(line)
        contigs.setdefault(chrom, {}).setdefault((int(position) - 1) >> 14, []).append((start, len(content) << 16))
    names = b"".join(name + b"\0" for name in contigs)
    index = b"TBI\1" + struct.pack("<8i", len(contigs), 2, 1, 2, 0, ord("#"), 0, len(names)) + names
    for bins in contigs.values():
        records = [record for members in bins.values() for record in members]
        index += struct.pack("<i", len(bins) + 1)
        index += b"".join(struct.pack("<IiQQ", 4681 + key, 1, own[0][0], own[-1][1]) for key, own in bins.items())
        index += struct.pack("<Ii4Q", 37450, 2, records[0][0], records[-1][1], len(records), 0)
        starts = [bins[min(key for key in bins if key >= window)][0][0] for window in range(max(bins) + 1)]
        index += struct.pack(f"<i{len(starts)}Q", len(starts), *starts)
    packed = Path(f"{vcf}.gz")
    packed.write_bytes(content + _block(b""))
    Path(f"{packed}.tbi").write_bytes(gzip.compress(index))
    return packed


class Imputed:
    """The toy's calls, each blurred towards a heterozygote. Sixteenths are held exactly by text and by a .pgen."""

    def __init__(self, toy):
        self.toy, self.folder = toy, toy.folder
        # Every fifth variant is imputed poorly.
        most = np.where(np.arange(toy.p) % 5 == 4, 9, 2)
        blur = np.random.default_rng(1).integers(0, most, toy.counts.shape) / 16
        self.dosages = (toy.counts + blur * (1 - toy.counts)).T
        self.probabilities = np.stack(
            [(1 - self.dosages).clip(0), 1 - abs(1 - self.dosages), (self.dosages - 1).clip(0)], 2
        )
        people = zip(toy.fids, toy.iids, toy.status.astype(int), toy.age, strict=True)
        rows = [(fid, iid, 0, 1, status, age) for fid, iid, status, age in people]
        self.sample = toy.write(
            "study.sample", [("ID_1", "ID_2", "missing", "sex", "status", "age"), "000DBC", *rows], " "
        )

    def _sites(self, variants):
        return self.toy.bim.iloc[variants][["chrom", "pos", "id"]].itertuples()

    def bgen(self, name="study", variants=slice(None), **options):
        path, options = self.folder / f"{name}.bgen", {"samples": self.toy.iids, "compression": "zlib"} | options
        with BgenWriter(path, self.toy.n, **options) as writer:
            for j, chrom, pos, rsid in self._sites(variants):
                writer.add_variant(f"v{j}", rsid, chrom, pos, ["G", "A"], self.probabilities[j], bit_depth=20)
        return path

    def vcf(self, name="study", variants=slice(None)):
        records = (
            f"{chrom} {pos} {rsid} G A R2={0.4 if j % 5 == 4 else 0.9} DS "
            + " ".join(map(str, self.dosages[j])).replace("nan", ".")
            for j, chrom, pos, rsid in self._sites(variants)
        )
        return bgzip_and_index(write_vcf(self.folder / f"{name}.vcf", self.toy.iids, records))

    def pgen(self):
        prefix = self.toy.write_fileset("dosages")
        with pgenlib.PgenWriter(bytes(prefix) + b".pgen", self.toy.n, self.toy.p, False, dosage_present=True) as writer:
            writer.append_dosages_batch(np.ascontiguousarray(np.nan_to_num(self.dosages, nan=-9)))
        return prefix

    def options(self, **options):
        return {"bed": None, "sample": None if "pgen" in options else self.sample, "no_signals": True} | options

    def run(self, **options):
        return self.toy.run(**self.options(**options))

    def cli(self, **options):
        return self.toy.cli(**self.options(**options))
