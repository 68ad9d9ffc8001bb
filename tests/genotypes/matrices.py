"""One set of counts, stored in each kind of matrix."""

import numpy as np
import pgenlib
from bed_reader import to_bed

from replasso_gwas.genotypes.blocks.dense import DenseMatrix
from replasso_gwas.genotypes.blocks.dosages import to_steps
from replasso_gwas.genotypes.files.sources import BedSource, DecodedSource, PgenSource
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.runtime.watched import WatchedFile
from tests.helpers import standardised

KINDS = ["dense", "bed", "dirty padding", "sample-major", "two files", "pgen calls", "pgen dosages", "decoded"]


def build(kind, counts, samples, folder):
    n, p = counts.shape
    if kind == "dense":
        return DenseMatrix(standardised(counts[samples]).T)
    sources = []
    for number, part in enumerate(np.array_split(counts, 2 if kind == "two files" else 1, axis=1)):
        path = folder / f"{number}.bed"
        if kind == "decoded":
            to_steps(part.T).tofile(path)
            sources.append(DecodedSource(path, n, p, np.arange(p), WatchedFile(path)))
            continue
        if kind.startswith("pgen"):
            with pgenlib.PgenWriter(bytes(path), n, p, nonref_flags=False) as writer:
                writer.append_biallelic_batch(np.ascontiguousarray(np.nan_to_num(part.T, nan=-9), np.int8))
            sources.append(PgenSource(path, n, p, dosages=kind == "pgen dosages"))
            continue
        to_bed(path, np.ascontiguousarray(part), major="individual" if kind == "sample-major" else "SNP")
        if kind == "dirty padding" and n % 4:
            data = np.fromfile(path, np.uint8)
            data[3:].reshape(p, -1)[:, -1] |= 0b10011001 & (255 << 2 * (n % 4))
            data.tofile(path)
        sources.append(BedSource(path, n, part.shape[1], kind == "sample-major", stay_mapped=number == 0))
    return StoredMatrix(tuple(sources), samples, np.arange(p))
