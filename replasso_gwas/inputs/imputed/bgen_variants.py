"""One variant of a BGEN, as the bgen package hands it over."""

import os
import zlib
from typing import Any

import numpy as np

from replasso_gwas.inputs.imputed.listing import Decoded, Request, Site, commonest
from replasso_gwas.inputs.imputed.probabilities import expected_copies


def site_of(variant: Any) -> Site:
    first, *others = variant.alleles
    return Site(variant.rsid or ".", variant.chrom, variant.pos, ",".join(others) or ".", first)


def zlib_span(variant: Any) -> tuple[int, int]:
    """Where the compressed genotypes begin and end."""
    names = sum(2 + len(name.encode()) for name in (variant.varid, variant.rsid, variant.chrom))
    alleles = sum(4 + len(allele.encode()) for allele in variant.alleles)
    # The position and the compressed size; then the samples in layout 1, or the alleles and the full size in layout 2.
    numbers = 12 if variant.layout == 1 else 14
    return variant.fileoffset + names + alleles + numbers, variant.next_variant_offset


def is_intact(descriptor: int, span: tuple[int, int]) -> bool:
    """The bgen package ignores zlib's checksum, and so turns most damage into wrong dosages."""
    try:
        zlib.decompress(os.pread(descriptor, span[1] - span[0], span[0]), bufsize=2**18)
    except zlib.error:
        return False
    return True


def decode_variant(variant: Any, request: Request) -> Decoded:
    ploidy, n_alleles = variant.ploidy, len(variant.alleles)
    # The package's own dosage takes the probabilities to add up to 1, which those of layout 1 need not.
    is_plain = n_alleles == 2 and variant.layout == 2 and ploidy.max() <= 2
    copies = variant.alt_dosage[None] if is_plain else _expected(variant, ploidy)
    quality = np.nan
    if request.with_quality:
        row = commonest(copies)
        quality = _information(copies[row], _variance(variant, ploidy, copies[row], row, is_plain), ploidy)
    if ploidy.min() < 2:
        copies = copies * np.array([np.nan, 2, 1], np.float32)[np.minimum(ploidy, 2)]
    return Decoded(copies, request.samples & (ploidy > 2), quality)


def _haplotypes(variant: Any, ploidy: Any) -> Any:
    """(alleles but the first, samples, at most 2): the probabilities of a phased variant."""
    by_haplotype = variant.probabilities.reshape(len(ploidy), -1, len(variant.alleles))[:, :2, 1:]
    return np.where(ploidy[:, None] > 2, np.nan, by_haplotype.transpose(2, 0, 1))


def _expected(variant: Any, ploidy: Any, power: int = 1) -> Any:
    if len(variant.alleles) < 2:
        return np.zeros((1, len(ploidy)), np.float32)
    if not variant.is_phased:
        return expected_copies(variant.probabilities, len(variant.alleles), ploidy == 1, ploidy == 2, power)
    haplotypes = _haplotypes(variant, ploidy)
    return haplotypes[..., 0] + np.where(ploidy == 1, 0, haplotypes[..., -1])


def _variance(variant: Any, ploidy: Any, copies: Any, row: int, is_plain: bool) -> float:
    """Of one allele's count, summed over the calls."""
    if variant.is_phased:
        own = variant.probabilities[:, 1::2] if is_plain else _haplotypes(variant, ploidy)[row]
        return np.nansum(own * (1 - own), dtype=float)
    if not is_plain:
        return np.nansum(_expected(variant, ploidy, 2)[row] - copies * copies, dtype=float)
    # A haploid call has no third probability, and a missing call none at all.
    return np.nansum(copies - copies * copies, dtype=float) + 2 * np.nansum(variant.probabilities[:, 2:], dtype=float)


def _information(copies: Any, variance: float, ploidy: Any) -> float:
    """IMPUTE's INFO: one less the calls' variance, as a share of what it would be if only the frequency were known."""
    alleles = ploidy[~np.isnan(copies)].sum()
    frequency = np.nansum(copies, dtype=float) / max(alleles, 1)
    return 1 - variance / (alleles * frequency * (1 - frequency)) if 0 < frequency < 1 else 1.0
