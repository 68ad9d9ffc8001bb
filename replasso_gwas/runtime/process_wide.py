"""Changes to the whole process that last only while some thread needs them."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from threading import RLock


def while_needed(change: Callable[[], Iterator[None]]) -> Callable[[], AbstractContextManager[None]]:
    """Decorate a generator as `contextmanager` does, but let uses that nest or overlap share one run of it."""
    lock, undo = RLock(), ExitStack()
    users: set[object] = set()

    @contextmanager
    def use() -> Iterator[None]:
        user = object()
        try:
            with lock:
                if not users:
                    undo.enter_context(contextmanager(change)())
                users.add(user)
            yield
        finally:
            with lock:
                users.discard(user)
                if not users:
                    undo.close()

    # A child has no other thread that could finish with the lock.
    os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return use
