"""What a file must be before htslib may open it.

htslib opens more than VCF and BCF: a file that begins as an htsget ticket makes it fetch the URLs inside. It also
refuses headers that PLINK 2 reads, and cyvcf2 tells a BCF by its name.
"""

import codecs
import gzip
import logging
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from replasso_gwas.errors import file_error, quoted
from replasso_gwas.inputs.imputed.bgzf import END_MARKER, is_bgzf
from replasso_gwas.inputs.text.lines import decompressed, open_binary
from replasso_gwas.runtime.scratch import Scratch

log = logging.getLogger(__name__)

_VERSION, _BCF, _GZIP = b"##fileformat=VCF", b"BCF\2", b"\x1f\x8b"
_COLUMNS = (b"#CHROM", b"POS", b"ID", b"REF", b"ALT", b"QUAL", b"FILTER", b"INFO", b"FORMAT")
# Little is unpacked beyond the header, as damage there is better told by its position.
_CHUNK_BYTES = 2**14
_CUT_LINE = "is cut short: its last line has no end. Copy it again, or if it is whole, end the line."


@dataclass(frozen=True)
class Readable:
    """What to hand to htslib: the file, a link to it, or a mended copy. `index` is the user's own."""

    path: Path
    index: Path | None = None


def readable_form(path: Path, scratch: Scratch) -> Readable:
    start = _check_ending(path)
    with open_binary(path) as stream:
        content = decompressed(path, stream, _CHUNK_BYTES)
        first = next(content, b"")
        is_bcf = first.startswith(_BCF)
        if not is_bcf:
            # Anything else would be read to its end, in search of a line's.
            if not first.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"#"):
                problem = (
                    f"is not a VCF or BCF: it begins {quoted(first[:20].decode('latin-1'))}, not ##fileformat=VCF."
                )
                raise file_error(path, f"{problem} Give the genotypes themselves, as UTF-8 text or as BCF.")
            lines = _lines(path, chain([first], content))
            header, slip = _mended_header(path, lines)
            if not (slip or start.startswith((_VERSION, _GZIP))):
                slip = "it is compressed with neither gzip nor bgzip"
            if slip:
                log.info("%s is read from a copy, and without an index, because %s", path, slip)
                return Readable(_copy(path, header, lines, not start.startswith(first[:2]), scratch))
    # In htslib's order of preference.
    indexes = (Path(f"{path}{suffix}") for suffix in (".csi", ".tbi"))
    index = next(filter(Path.exists, indexes), None) if is_bgzf(start) else None
    if index is None or is_bcf == (path.suffix == ".bcf"):
        return Readable(path.absolute(), index)
    link = _new_name(path, ".bcf" if is_bcf else ".vcf.gz", 0, scratch)
    link.symlink_to(path.absolute())
    Path(f"{link}{index.suffix}").symlink_to(index.absolute())
    return Readable(link, index)


def _check_ending(path: Path) -> bytes:
    """Refuse a file cut between blocks or inside a last number, which htslib overlooks. Return its first bytes."""
    with open_binary(path) as stream:
        if not stream.seekable():
            raise file_error(path, "is a pipe, but genotypes are read more than once. Give a file.")
        start = stream.read(len(END_MARKER))
        stream.seek(-len(start), os.SEEK_END)
        end = stream.read()
    if is_bgzf(start) and end != END_MARKER:
        raise file_error(path, "is cut short: it lacks bgzip's end marker. Copy or download it again.")
    if start.startswith(_VERSION) and not end.endswith(b"\n"):
        raise file_error(path, _CUT_LINE)
    return start


def _lines(path: Path, chunks: Iterator[bytes]) -> Iterator[bytes]:
    parts: list[bytes] = []
    for chunk in chunks:
        *ended, rest = chunk.split(b"\n")
        for line in ended:
            yield b"".join([*parts, line]).removesuffix(b"\r")
            parts = []
        parts.append(rest)
    if any(parts):
        raise file_error(path, _CUT_LINE)


def _mended_header(path: Path, lines: Iterator[bytes]) -> tuple[list[bytes], str | None]:
    """Takes the lines up to #CHROM. Also says why htslib could not read them as they were, if so."""
    header: list[bytes] = []
    version, slips = _VERSION + b"v4.2", []
    for number, raw in enumerate(lines, 1):
        if number == 1 and not raw.startswith(_VERSION):
            slips.append("it does not begin with ##fileformat=VCF")
        line = raw.removeprefix(codecs.BOM_UTF8).strip()
        if line.startswith(_COLUMNS[0]):
            _check_columns(path, number, line)
            slips += [f"line {number} has white space at an end"] * (line != raw)
            return [version, *header, line], next(iter(slips), None)
        if line and not line.startswith(b"#"):
            raise file_error(path, "is not a VCF, or lacks the #CHROM line that belongs above this one.", number)
        if not raw.startswith(b"##"):
            slips.append(f"line {number} does not begin with ##")
        if (text := line.decode(errors="replace").encode()) != line:
            slips.append(f"line {number} is not UTF-8")
        if line.startswith(_VERSION):
            version = text
        elif line.startswith(b"##"):
            header.append(text)
    raise file_error(path, "is not a VCF, or is cut short: it has no #CHROM line. Copy it again.")


def _check_columns(path: Path, number: int, line: bytes) -> None:
    cells = line.split(b"\t")
    if len(cells) < len(_COLUMNS) - 1 or tuple(cells[: len(_COLUMNS)]) != _COLUMNS[: len(cells)]:
        problem = f"does not begin {b' '.join(_COLUMNS).decode()}, with a tab after each. Correct it."
        raise file_error(path, problem, number)
    for name, count in Counter(cells[len(_COLUMNS) :]).items():
        if count > 1 or not name.strip():
            problem = f"{count} samples have the ID {quoted(name.decode(errors='replace'))}"
            problem = problem if name.strip() else f"column {cells.index(name) + 1} has no name"
            raise file_error(path, f"{problem}. Give each sample its own, as bcftools reheader -s does.", number)


def _copy(path: Path, header: list[bytes], records: Iterator[bytes], is_packed: bool, scratch: Scratch) -> Path:
    # The fastest packing takes some times the room of the best.
    copy = _new_name(path, ".vcf.gz" if is_packed else ".vcf", path.stat().st_size * (1 + 3 * is_packed), scratch)
    with gzip.open(copy, "xb", compresslevel=1) if is_packed else open(copy, "xb") as stream:
        stream.writelines(line.rstrip() + b"\n" for line in chain(header, records))
    return copy


def _new_name(path: Path, suffix: str, size: int, scratch: Scratch) -> Path:
    folder = scratch.reserve(size, f"the readable form of {path.name}", "write the file again with plink2")
    return folder / f"input-{len(os.listdir(folder))}{suffix}"
