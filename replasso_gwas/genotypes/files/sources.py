"""Genotype files, already validated, from which blocks are loaded. They pickle without their content."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from replasso_gwas.arrays import Bytes, Ints
from replasso_gwas.errors import file_error
from replasso_gwas.genotypes.blocks.dosages import DosageBlock, to_steps
from replasso_gwas.genotypes.blocks.packed import PackedBlock
from replasso_gwas.genotypes.files.pgen_readers import borrowed_reader
from replasso_gwas.genotypes.kernels.dosages import Steps
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.runtime.address_space import address_limit
from replasso_gwas.runtime.watched import WatchedFile, map_bytes

GenotypeBlock = PackedBlock | DosageBlock

BED_HEADER_BYTES = 3
_WINDOW_BYTES = 2**23


@dataclass(frozen=True)
class _GenotypeFile:
    """A file of genotypes. `file` is watched from the start, and copies made by `replace` share it.

    `alleles` has the number of each variant's counted allele, with 0 for REF. Without it, that is the first ALT.
    A block may be a view of the file. It is to be trusted only if it was used inside `unchanged`.
    """

    path: Path
    n_samples: int
    n_variants: int
    file: WatchedFile = field(default=cast(WatchedFile, None), kw_only=True, compare=False, repr=False)
    alleles: Any = field(default=None, kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.file is None or self.file.path != self.path:
            object.__setattr__(self, "file", WatchedFile(self.path))

    @property
    def origin(self) -> WatchedFile:
        """The file that the user gave."""
        return self.file

    @property
    def is_mapped(self) -> bool:
        """Whether a block is a view of a lasting map of the file, and so takes no memory."""
        return False

    def counting(self, rows: Ints, alleles: Ints) -> Self:
        """Return a source that counts these alleles at these multiallelic sites."""
        if not len(rows):
            return self
        chosen = np.ones(self.n_variants, np.uint16) if self.alleles is None else self.alleles.copy()
        chosen[rows] = alleles
        return replace(self, alleles=chosen)


@dataclass(frozen=True)
class BedSource(_GenotypeFile):
    """A .bed file. With `stay_mapped` off, pages are unmapped after each block and never count as memory in use.

    Under a limit on address space it is always so, and a block takes at most twice the size of its rows.
    """

    sample_major: bool = False
    stay_mapped: bool = True

    @property
    def is_mapped(self) -> bool:
        return self.stay_mapped and not self.sample_major and address_limit() is None

    def loaded_bytes(self, n_samples: int) -> float:
        """Return the bytes that one variant of this many samples takes in a block."""
        return n_samples * (1.25 if self.sample_major else 0.25)

    def load(self, rows: Ints, samples: Ints, moments: Moments | None) -> PackedBlock:
        self.file.check()
        if not self.sample_major:
            return PackedBlock(*self._packed(rows), samples, moments)
        from bed_reader import open_bed

        with open_bed(self.path, self.n_samples, self.n_variants, num_threads=1) as reader:
            return PackedBlock.from_counts(reader.read(np.s_[samples, rows], "int8", order="F").T, moments)

    def _packed(self, rows: Ints) -> tuple[Bytes, Ints]:
        """Return packed rows that include the ascending `rows`, and the places of those among them."""
        if self.is_mapped:
            return self._mapping, rows
        if len(rows) and (address_limit() is None or rows[-1] - rows[0] < 2 * len(rows)):
            return self._map(rows[0], rows[-1] + 1), rows - rows[0]
        gathered, done = np.empty((len(rows), self._row_bytes), np.uint8), 0
        while done < len(rows):
            near = rows[done : np.searchsorted(rows, rows[done] + _WINDOW_BYTES // self._row_bytes, "right")]
            gathered[done : done + len(near)] = self._map(near[0], near[-1] + 1)[near - near[0]]
            done += len(near)
        return gathered, np.arange(len(rows))

    @property
    def _row_bytes(self) -> int:
        return (self.n_samples + 3) // 4

    @cached_property
    def _mapping(self) -> Bytes:
        return self._map(0, self.n_variants)

    def _map(self, first_row: int, stop_row: int) -> Bytes:
        start, stop = (BED_HEADER_BYTES + int(row) * self._row_bytes for row in (first_row, stop_row))
        return map_bytes(self.file, start, stop).reshape(-1, self._row_bytes)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_mapping"}


@dataclass(frozen=True)
class PgenSource(_GenotypeFile):
    """A .pgen file. `allele_offsets` is needed only where some site has several ALTs."""

    dosages: bool
    allele_offsets: Ints | None = field(default=None, compare=False, repr=False)

    def loaded_bytes(self, n_samples: int) -> float:
        return n_samples * (6 if self.dosages else 1.25)

    def load(self, rows: Ints, samples: Ints, moments: Moments | None) -> GenotypeBlock:
        self.file.check()
        out: Any = np.empty((len(rows), len(samples)), np.float32 if self.dosages else np.int8)
        try:
            with borrowed_reader(self.file, samples, lambda: self._open(samples)) as reader:
                if len(rows):
                    (reader.read_dosages_list if self.dosages else reader.read_list)(rows.astype(np.uint32), out)
                for place in () if self.alleles is None else np.flatnonzero(self.alleles[rows] != 1):
                    row = rows[place]
                    (reader.read_dosages if self.dosages else reader.read)(row, out[place], self.alleles[row])
        except RuntimeError as error:
            problem = f"pgenlib cannot read it ({error}). Check it with plink2 --validate, or copy it again."
            raise file_error(self.path, problem) from error
        return DosageBlock(to_steps(out), moments) if self.dosages else PackedBlock.from_counts(out, moments)

    def _open(self, samples: Ints) -> Any:
        import pgenlib

        offsets = None if self.allele_offsets is None else self.allele_offsets.astype(np.uintp)
        subset = None if len(samples) == self.n_samples else samples.astype(np.uint32)
        return pgenlib.PgenReader(bytes(self.path), self.n_samples, self.n_variants, subset, offsets)


@dataclass(frozen=True)
class DecodedSource(_GenotypeFile):
    """A scratch file with the dosages of the ascending `stored` rows of `decoded_from`, as `Steps`.

    A multiallelic site is stored once for each allele: the ALTs, and then REF.
    """

    stored: Ints = field(compare=False, repr=False)
    decoded_from: WatchedFile = field(compare=False, repr=False)

    @property
    def origin(self) -> WatchedFile:
        return self.decoded_from

    @staticmethod
    def stored_bytes(n_samples: int) -> int:
        """Return the bytes that one variant takes on disk."""
        return 2 * n_samples

    def loaded_bytes(self, n_samples: int) -> float:
        return self.stored_bytes(n_samples)

    def load(self, rows: Ints, samples: Ints, moments: Moments | None) -> DosageBlock:
        self.file.check()
        places = np.searchsorted(self.stored, rows)
        if self.alleles is not None:
            alleles = self.alleles[rows].astype(np.int64)
            places = np.where(alleles, places + alleles, np.searchsorted(self.stored, rows, "right")) - 1
        assert np.array_equal(self.stored[places], rows), "these rows were not decoded"
        steps = self._steps(places)
        return DosageBlock(steps if len(samples) == self.n_samples else steps.take(samples, axis=1), moments)

    def _steps(self, places: Ints) -> Steps:
        """Read the stored dosages at these places. Consecutive rows are mapped, which spares a pass its copying."""
        size, starts = self.stored_bytes(self.n_samples), np.flatnonzero(np.diff(places, prepend=-2) != 1).tolist()
        if len(starts) == 1:
            content = map_bytes(self.file, int(places[0]) * size, int(places[-1] + 1) * size)
            return content.view(np.uint16).reshape(len(places), -1)
        steps = np.empty((len(places), self.n_samples), np.uint16)
        with open(self.path, "rb") as stream:
            for start, stop in pairwise([*starts, len(places)]):
                stream.seek(int(places[start]) * size)
                stream.readinto(steps[start:stop].data)
        return steps


Source = BedSource | PgenSource | DecodedSource
