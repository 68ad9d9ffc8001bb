"""What the phenotypes of one command have in common is read once, yet each one's log tells of it."""

import io
import logging
from collections.abc import Callable, Collection, Hashable
from contextlib import ExitStack
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, TypeVar

from replasso_gwas.inputs.plink.sample_files import Samples
from replasso_gwas.inputs.samples.tables import SampleTable, open_table
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.runtime.log import Records, collecting

Value = TypeVar("Value")

_MOST_BYTES_IN_MEMORY = 2**24


class SharedInputs(ExitStack):
    """Serves one cohort, and settings that differ only in the phenotype. Closing it lets go of all that it holds.

    `phenotypes` names those that will be asked for, if there are several, so that one pass can read them all.
    """

    def __init__(self) -> None:
        super().__init__()
        self.phenotypes: Collection[str] = ()
        self._known: dict[Hashable, tuple[Any, Records]] = {}
        self.callback(self._known.clear)

    def once(self, key: Hashable, read: Callable[[], Value]) -> Value:
        """Return what `read` gave the first time for this key, and log again what it logged then."""
        if key in self._known:
            for record in self._known[key][1]:
                logging.getLogger(record.name).log(record.levelno, "%s", record.getMessage())
        else:
            with collecting() as records:
                self._known[key] = read(), records
        value: Value = self._known[key][0]
        return value

    def table(self, path: Path, samples: Samples, stem: str, dialect: Dialect, first_number: int = 1) -> SampleTable:
        return self.once(
            ("table", path, stem, first_number),
            lambda: self.enter_context(open_table(path, samples, stem, dialect, first_number)),
        )

    def store(self) -> IO[bytes]:
        """Room for the text of columns that wait for their turn."""
        return self.enter_context(SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY) if self.phenotypes else io.BytesIO())
