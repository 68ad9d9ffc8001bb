"""From a VCF record to dosages. Each call is taken from DS, else from HDS, else from GP, else from GT."""

import logging
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from replasso_gwas.arrays import Bools
from replasso_gwas.errors import InputError, counted, file_error, quoted
from replasso_gwas.genotypes.kernels.dosages import Dosages
from replasso_gwas.inputs.imputed.listing import Request
from replasso_gwas.inputs.imputed.probabilities import expected_copies, n_genotypes

log = logging.getLogger(__name__)

# Numbers are often written to two decimals.
_ROUNDING = 0.02
# How cyvcf2 fills out a call that has fewer alleles than others have.
_NO_ALLELE = -2
# The fields of dosages, in order of preference, each with the Number that a header gives it.
_NUMBERS = {"DS": "A", "HDS": ".", "GP": "G"}
_UNKNOWN, _HAPLOID, _DIPLOID, _POLYPLOID = range(4)


class CallReader:
    """Keeps count of what it has read, for `report`."""

    def __init__(self, path: Path, header: str, sample_ids: list[str], request: Request) -> None:
        self._path, self._sample_ids, self._request = path, sample_ids, request
        floats = (line for line in header.splitlines() if line.startswith("##FORMAT=") and "Type=Float" in line)
        self._floats = {name for line in floats for name in re.findall(r"[<,]ID=(\w+)", line)}
        self._readers = {"DS": self._from_ds, "HDS": self._from_hds, "GP": self._from_gp, "GT": self._from_gt}
        self._variants_by_field: Counter[str] = Counter()
        self._variants_by_lone_dot: Counter[int] = Counter()
        self._half_calls = self._without_reads = self._of_unknown_ploidy = 0

    def dosages(self, record: Any) -> tuple[Dosages, Bools]:
        """As in `Decoded`: each ALT's dosages, and who is polyploid."""
        fields = [name for name in self._readers if name in record.FORMAT]
        if not fields:
            problem = "has no DS, HDS, GP or GT. Give a file with genotypes, or leave the variant out."
            raise self._error(record, problem)
        alleles = record.genotype.array()[:, :-1] if "GT" in fields else None
        ploidy = self._stated_ploidy(record, alleles)
        is_polyploid = self._request.samples & (ploidy == _POLYPLOID)
        gaps = self._request.samples & ~is_polyploid
        dosages = np.full((_n_alts(record), len(gaps)), np.nan, np.float32)
        for name in fields:
            values = self._readers[name](record, alleles, ploidy, gaps)
            is_read = gaps & ~np.isnan(values).any(axis=0)
            np.copyto(dosages, values, where=is_read)
            self._variants_by_field[name] += int(is_read.any())
            if not (gaps := gaps & ~is_read).any():
                break
        return dosages, is_polyploid

    def report(self) -> None:
        used = (f"{name} in {counted(count, 'variant')}" for name, count in (+self._variants_by_field).items())
        log.info("%s: genotypes were taken from %s", self._path, ", and from ".join(used) or "no field")
        if self._without_reads:
            log.info("%s: %s with a depth of 0 counted as missing", self._path, counted(self._without_reads, "call"))
        if self._half_calls:
            log.warning("%s: %s such as ./1 counted as missing", self._path, counted(self._half_calls, "half call"))
        if self._of_unknown_ploidy:
            log.warning(
                "%s: no GT or GP says who is haploid in %s on X, Y or MT, so every DS was taken to run from 0 to 2. "
                "If the males' runs from 0 to 1, use a file that has GT as well.",
                self._path,
                counted(self._of_unknown_ploidy, "variant"),
            )
        if len(self._variants_by_lone_dot) > 1:
            log.warning(
                "%s: a GT of one dot is haploid, so its DS was doubled in %s. But in %s such a DS is above 1, and was "
                "read as diploid. If all these calls are diploid, the doubled ones are wrong: write their GT as ./. "
                "instead.",
                self._path,
                *(counted(self._variants_by_lone_dot[ploidy], "variant") for ploidy in (_HAPLOID, _DIPLOID)),
            )

    def _stated_ploidy(self, record: Any, alleles: Any) -> Any:
        """By GT, or else by the number of values in HDS or GP. A GT of one dot says nothing yet."""
        ploidy = np.full(len(self._sample_ids), _UNKNOWN if alleles is None else _DIPLOID, np.int8)
        if alleles is not None:
            is_single = _second(alleles) == _NO_ALLELE
            ploidy[is_single] = np.where(alleles[is_single, 0] < 0, _UNKNOWN, _HAPLOID)
            if alleles.shape[1] > 2:
                ploidy[alleles[:, 2] != _NO_ALLELE] = _POLYPLOID
        for name in ("HDS", "GP"):
            if name in record.FORMAT and name in self._floats and not ploidy.all():
                ploidy = np.where(ploidy, ploidy, _ploidy_by_count(name, record, self._numbers(record, name)))
        return ploidy

    def _from_ds(self, record: Any, alleles: Any, ploidy: Any, gaps: Bools) -> Any:
        values, n_alts = self._numbers(record, "DS", _n_alts(record)), _n_alts(record)
        if values.shape[1] > n_alts:
            problem = f"has several values of DS, for {counted(n_alts, 'ALT')}. Correct it."
            self._check(record, gaps & ~np.isnan(values[:, n_alts:]).all(axis=1), problem)
        dosages = values[:, :n_alts].T
        total, is_haploid = dosages.sum(axis=0), ploidy == _HAPLOID
        if (is_unknown := gaps & (ploidy == _UNKNOWN) & ~np.isnan(total)).any():
            is_haploid |= is_unknown & self._are_haploid(record, alleles, total[is_unknown], is_haploid.any())
        factors = 1 + is_haploid.astype(np.float32)
        problem = "has a DS outside 0 to 2, or above 1 for a haploid call. Correct it, or remove that field."
        self._check(record, gaps & ((factors * total > 2 + _ROUNDING) | (dosages < -_ROUNDING).any(axis=0)), problem)
        return factors * dosages

    def _are_haploid(self, record: Any, alleles: Any, dosages: Any, has_haploid_calls: bool) -> bool:
        """For calls with a DS alone. A GT of one dot is haploid, but some write it for any missing call."""
        chromosomes = self._request.chromosomes
        if not (has_haploid_calls or chromosomes.haploid or chromosomes.exact_name(record.CHROM) in ("X", "Y", "MT")):
            return False
        if alleles is None:
            self._of_unknown_ploidy += 1
            return False
        ploidy = _HAPLOID if dosages.max() <= 1 + _ROUNDING / 2 else _DIPLOID
        self._variants_by_lone_dot[ploidy] += 1
        return ploidy == _HAPLOID

    def _from_hds(self, record: Any, alleles: Any, ploidy: Any, gaps: Bools) -> Any:
        """Each haplotype's dosage of each ALT."""
        values, n_alts = self._numbers(record, "HDS", 2 * _n_alts(record)), _n_alts(record)
        problem = "has an HDS outside 0 to 1. Correct it, or remove that field."
        self._check(record, gaps & (np.abs(values - 0.5) > 0.5 + _ROUNDING).any(axis=1), problem)
        first, second = values[:, :n_alts].T, values[:, n_alts : 2 * n_alts].T
        return first + np.where(_is_haploid_by("HDS", record, values, alleles), first, second)

    def _from_gp(self, record: Any, alleles: Any, ploidy: Any, gaps: Bools) -> Any:
        values, n_alleles = self._numbers(record, "GP"), 1 + _n_alts(record)
        counts, by_genotype = _n_values(values), np.ascontiguousarray(values.T)
        self._check(record, gaps & (counts == 1), "has one value of GP, not one for each genotype. Correct it.")
        problem = "has a GP that is not probabilities. If it is Phred-scaled, remove that field, and GT is used."
        self._check(
            record, gaps & ((np.nansum(by_genotype, axis=0) > 1 + _ROUNDING) | (by_genotype < 0).any(axis=0)), problem
        )
        is_haploid = _is_haploid_by("GP", record, values, alleles)
        copies = expected_copies(values, n_alleles, is_haploid, counts == n_genotypes(n_alleles))
        if alleles is not None and n_alleles == 2 and (is_called := gaps & is_haploid & (alleles[:, 0] >= 0)).sum() > 1:
            # Some releases of PLINK 2 write a haploid call's probabilities backwards in a BCF.
            is_against = is_called & (np.abs(copies[0] - alleles[:, 0]) > 0.5)
            problem = "has a GP against its GT, as all its haploid calls have. Export it again, with DS."
            self._check(record, is_against & (is_against.sum() == is_called.sum()), problem)
        return np.where(is_haploid, 2 * copies, copies)

    def _from_gt(self, record: Any, alleles: Any, ploidy: Any, gaps: Bools) -> Any:
        first, second = alleles[:, 0], _second(alleles)
        second = np.where(second == _NO_ALLELE, first, second)
        problem = "has a GT with an allele that the variant lacks. Correct it."
        self._check(record, gaps & (np.maximum(first, second) > len(record.ALT)), problem)
        self._half_calls += int(np.count_nonzero(gaps & ((first < 0) != (second < 0))))
        is_called, has_no_reads = np.minimum(first, second) >= 0, _has_no_reads(record)
        self._without_reads += int(np.count_nonzero(gaps & is_called & has_no_reads))
        alts = np.arange(1, 1 + _n_alts(record), dtype=first.dtype)[:, None]
        copies = np.add(first == alts, second == alts, dtype=np.float32)
        return np.where(is_called & ~has_no_reads, copies, np.float32(np.nan))

    def _numbers(self, record: Any, name: str, least_width: int = 1) -> Any:
        if name not in self._floats:
            declaration = f'##FORMAT=<ID={name},Number={_NUMBERS[name]},Type=Float,Description="">'
            raise self._error(record, f"has {name}, which the header does not declare as Float. Add {declaration}.")
        values = record.format(name)
        # htslib marks gaps with signalling NaNs, at which numpy's arithmetic would warn.
        values = np.where(np.isnan(values), np.float32(np.nan), values)
        lacking = least_width - values.shape[1]
        return np.pad(values, ((0, 0), (0, lacking)), constant_values=np.nan) if lacking > 0 else values

    def _check(self, record: Any, is_wrong: Any, problem: str) -> None:
        if is_wrong.any():
            raise self._error(record, problem, f", sample {quoted(self._sample_ids[is_wrong.argmax()])},")

    def _error(self, record: Any, problem: str, sample: str = "") -> InputError:
        return file_error(
            self._path, f"variant {quoted(record.ID or '.')} at {record.CHROM}:{record.POS}{sample} {problem}"
        )


def _n_alts(record: Any) -> int:
    """A site without one is read as if its ALT were in nobody."""
    return max(len(record.ALT), 1)


def _second(alleles: Any) -> Any:
    return alleles[:, 1] if alleles.shape[1] > 1 else np.full_like(alleles[:, 0], _NO_ALLELE)


def _n_values(values: Any) -> Any:
    """Up to each sample's last value that is there."""
    counts = np.zeros(len(values), np.int32)
    # Along short rows, numpy is several times slower.
    for count, column in enumerate(values.T, 1):
        np.putmask(counts, ~np.isnan(column), count)
    return counts


def _ploidy_by_count(name: str, record: Any, values: Any) -> Any:
    counts, n_alts = _n_values(values), _n_alts(record)
    haploid, diploid = (n_alts, 2 * n_alts) if name == "HDS" else (n_alts + 1, n_genotypes(n_alts + 1))
    return np.select([counts == haploid, counts == diploid, counts > diploid], [_HAPLOID, _DIPLOID, _POLYPLOID])


def _is_haploid_by(name: str, record: Any, values: Any, alleles: Any) -> Bools:
    """A diploid call that knows of only one of two ALTs has as many values, so at such a site GT must agree."""
    is_haploid = _ploidy_by_count(name, record, values) == _HAPLOID
    return is_haploid if alleles is None or len(record.ALT) < 2 else is_haploid & (_second(alleles) == _NO_ALLELE)


def _has_no_reads(record: Any) -> Any:
    """By DP, or else by AD. GATK writes 0/0 where it has seen nothing."""
    name = next((name for name in ("DP", "AD") if name in record.FORMAT), None)
    if name is None:
        return np.False_
    depths = record.format(name)
    if depths.dtype.kind in "SU":  # The header does not declare it.
        text = depths.astype(str).ravel()
        return np.strings.startswith(text, "0") & (np.strings.strip(text, "0,") == "")
    with np.errstate(invalid="ignore"):
        return (depths[:, 0] == 0) & ~(depths > 0).any(axis=1)
