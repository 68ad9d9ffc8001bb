"""The one place where bytes become lines: compression, encodings, line ends and size limits."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import os
import re
import tempfile
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any

from replasso_gwas.errors import InputError, file_error

log = logging.getLogger(__name__)

LONGEST_LINE = 2**24
MOST_FIELDS = 2**21  # Splitting a line takes up to 60 bytes a field.
LARGEST_TEXT = 2**36
# Real annotations shrink up to about 60-fold. Small files are exempt.
LARGEST_EXPANSION = 300
_EXEMPT_BYTES = 2**25

_CHUNK_BYTES = 2**20
_HEAD_LINES = 200
# The head of a wide table has fewer lines.
_HEAD_CHARACTERS, _FEWEST_HEAD_LINES = 2**22, 3
_UNDECODED = re.compile("[\udc80-\udcff]")

PLINK_MAGIC = b"\x6c\x1b"
_NOT_TEXT = {
    b"PK\x03\x04": "is an Excel workbook or a zip archive. Save the sheet as CSV, or unzip the file.",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook. Save the sheet as CSV.",
    PLINK_MAGIC + b"\x00": "is a binary PLINK .bed of genotypes, not a text file. It belongs with --bed.",
    PLINK_MAGIC + b"\x01": "is a binary PLINK .bed of genotypes, not a text file. It belongs with --bed.",
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@dataclass(frozen=True)
class Dialect:
    """What the user has said about their text files. None leaves it to the file."""

    encoding: str | None = None
    decimal: str | None = None
    missing_codes: tuple[str, ...] = ()
    missing_flag: str = "--missing-code"


@contextmanager
def open_text(path: Path, dialect: Dialect) -> Iterator["Text"]:
    with open_binary(path) as stream:
        yield Text(path, _Decoder(path, dialect.encoding).chunks(decompressed(path, stream)))


@contextmanager
def open_rereadable(path: Path, dialect: Dialect) -> Iterator[Callable[[], "Text"]]:
    """Gives a function that starts the text afresh, ending any earlier reading. A pipe is kept in a temporary file."""
    with ExitStack() as stack:
        stream: Any = stack.enter_context(open_binary(path))
        if not stream.seekable():
            pipe, stream = stream, stack.enter_context(tempfile.TemporaryFile())
            stream.writelines(decompressed(path, pipe))
            stream.flush()
        decoder = _Decoder(path, dialect.encoding)

        def restart() -> Text:
            os.lseek(stream.fileno(), 0, os.SEEK_SET)
            # The zstd decompressor closes whatever it is given.
            borrowed = stack.enter_context(open(stream.fileno(), "rb", closefd=False))
            return Text(path, decoder.chunks(decompressed(path, borrowed)))

        yield restart


def open_binary(path: Path) -> io.BufferedReader:
    try:
        return open(path, "rb")
    except FileNotFoundError:
        raise file_error(path, "no such file. Check the path.") from None
    except IsADirectoryError:
        raise file_error(path, "is a folder. Give a file inside it.") from None
    except OSError as error:
        raise file_error(path, f"cannot be read ({error.strerror}). Check the path and its permissions.") from None


class Text:
    """A file that is read once, front to back, so that pipes work and memory stays small."""

    def __init__(self, path: Path, chunks: Iterator[tuple[int, str]]) -> None:
        self.path, self._chunks = path, chunks
        self._seen: list[tuple[int, str]] = []

    def error(self, problem: str, line: int | None = None) -> InputError:
        return file_error(self.path, problem, line)

    @cached_property
    def head(self) -> list[tuple[int, str]]:
        """The first lines that hold anything, not counting comments. Looking at them consumes nothing."""

        def remembered() -> Iterator[tuple[int, str]]:
            for chunk in islice(self._chunks, 64):
                self._seen.append(chunk)
                yield chunk

        lines, count, size = [], 0, 0
        for number, line in _lines(remembered()):
            lines.append((number, line))
            if not line.startswith("#"):
                count, size = count + 1, size + len(line)
            if count == _HEAD_LINES or (size > _HEAD_CHARACTERS and count >= _FEWEST_HEAD_LINES):
                break
        if not lines:
            raise self.error("is empty. Check that it was written whole.")
        return lines

    def chunks(self) -> Iterator[tuple[int, str]]:
        """Runs of whole lines, each with its first line's number. Lines are joined by a newline."""
        return chain(self._seen, self._chunks)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Every line that is not blank, with its number."""
        return _lines(self.chunks())


def check_width(path: Path, number: int, line: str, most: int = MOST_FIELDS) -> None:
    """Refuse a line of too many fields without splitting it, whatever its separator."""
    if len(line) > most and max(map(line.count, " \t,;|")) > most:
        raise file_error(path, f"the line has more than the limit of {most:,} fields. Is this the right file?", number)


def _lines(chunks: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    for first, chunk in chunks:
        for number, line in enumerate(chunk.split("\n"), first):
            if line and not line.isspace():
                yield number, line


def decompressed(path: Path, raw: io.BufferedReader, chunk_bytes: int = _CHUNK_BYTES) -> Iterator[bytes]:
    magic, stream = raw.peek(6)[:6], raw
    openers: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open, b"\x28\xb5\x2f\xfd": _open_zstd}
    openers |= {b"BZh%d1A" % level: bz2.open for level in range(1, 10)}
    for prefix, opener in openers.items():
        if magic.startswith(prefix):
            stream = opener(raw)
    total = 0
    try:
        while chunk := stream.read(chunk_bytes):
            total += len(chunk)
            swollen = total > _EXEMPT_BYTES and raw.seekable() and total > LARGEST_EXPANSION * raw.tell()
            if swollen or total > LARGEST_TEXT:
                raise file_error(
                    path,
                    f"holds more than {LARGEST_TEXT >> 30} GiB of text, or expands more than {LARGEST_EXPANSION}-fold, "
                    "which is past the limit. Check that it is the right file; if so, unpack it or cut it down.",
                )
            yield chunk
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise file_error(path, f"is damaged or cut short ({error}). Copy or download it again.") from None


def _open_zstd(raw: io.BufferedReader) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(raw, "zstd")


class _Decoder:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path, self._encoding, self._warned = path, encoding, False

    def chunks(self, raw: Iterator[bytes]) -> Iterator[tuple[int, str]]:
        start = next(raw, b"")
        for magic, problem in _NOT_TEXT.items():
            if start.startswith(magic):
                raise file_error(self._path, problem)
        codec = codecs.getincrementaldecoder(self._codec(start))("surrogateescape")
        decoder = io.IncrementalNewlineDecoder(codec, translate=True)
        number, rest = 1, ""
        for data in chain([start], raw, [b""]):
            try:
                rest += decoder.decode(data, final=not data)
            except UnicodeError:
                raise file_error(self._path, "has broken characters. Save it again as UTF-8.", number) from None
            if len(rest) > LONGEST_LINE and rest.find("\n", 0, LONGEST_LINE + 1) < 0:
                problem = f"the line is longer than the limit of {LONGEST_LINE:,} characters. Is this the right file?"
                raise file_error(self._path, problem, number)
            # Old DOS programs end a file with Ctrl-Z.
            whole, ended, rest = rest.rpartition("\n") if data else (rest.rstrip("\x1a"), rest, "")
            if ended:
                # Only a chunk's first line can be longer than one reading.
                check_width(self._path, number, whole[: whole.find("\n") % (len(whole) + 1)])
                yield number, self._cleaned(whole, number)
                number += whole.count("\n") + 1

    def _codec(self, start: bytes) -> str:
        for mark, codec in _BYTE_ORDER_MARKS.items():
            if start.startswith(mark):
                return codec
        # Unmarked UTF-16 shows as a zero in every other byte.
        even, odd = start[:400:2], start[1:400:2]
        for codec, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
            if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
                return codec
        return "utf-8"

    def _cleaned(self, text: str, first: int) -> str:
        if "\0" in text:
            line = first + text.count("\n", 0, text.index("\0"))
            raise file_error(self._path, "holds binary data, not text. Check that it is the right file.", line)
        if text.isascii():
            return text
        lines = (self._recoded(line, number) for number, line in enumerate(text.split("\n"), first))
        visible = "\n".join(lines).replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ")
        # macOS writes an accent apart from its letter.
        return unicodedata.normalize("NFC", visible)

    def _recoded(self, line: str, number: int) -> str:
        """Bytes that are not UTF-8 arrive as surrogates, and are read again in a code page."""
        if not _UNDECODED.search(line):
            return line
        if not (self._encoding or self._warned):
            problem = "is not UTF-8, and was read as Windows-1252. For another code page, give --encoding."
            log.warning("%s, line %d %s", self._path, number, problem)
            self._warned = True
        try:
            return line.encode("utf-8", "surrogateescape").decode(self._encoding or "cp1252")
        except UnicodeError:
            problem = f"is neither UTF-8 nor {self._encoding or 'Windows-1252'}. Name its code page with --encoding."
            raise file_error(self._path, problem, number) from None
