"""Open .pgen readers, kept from block to block: making one costs time for every sample and every variant."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from replasso_gwas.arrays import Ints
from replasso_gwas.runtime.watched import WatchedFile

_lock = threading.Lock()
# A reader closes its file when it is dropped, at the latest with the last source of that file.
_idle: WeakKeyDictionary[WatchedFile, list[tuple[Ints, Any]]] = WeakKeyDictionary()


@contextmanager
def borrowed_reader(file: WatchedFile, samples: Ints, open_reader: Callable[[], Any]) -> Iterator[Any]:
    """Lend a reader to one thread at a time, as it keeps state between calls. After an error it is dropped."""
    with _lock:
        # Only one file's readers are kept, or many threads on many filesets would run out of file descriptors.
        if file not in _idle:
            _idle.clear()
        idle = _idle.setdefault(file, [])
        entry = idle.pop() if idle else None
    if entry is None or not np.array_equal(entry[0], samples):
        entry = samples.copy(), open_reader()
    yield entry[1]
    idle.append(entry)


def _disown() -> None:
    """Set aside the readers that a fork inherits. Even closing one would move its parent's place in the file."""
    _disowned.extend(_idle.values())
    _idle.clear()


_disowned: list[Any] = []
os.register_at_fork(after_in_child=_disown)
