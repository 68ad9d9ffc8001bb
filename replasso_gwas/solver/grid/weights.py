"""The weights and the model's members, as variables enter and leave during a step."""

from collections.abc import Iterator

import numpy as np

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.runtime.threads import parallel_map
from replasso_gwas.solver.penalty import Penalty


class Weights:
    """Every variable's weight, in `values`, which is changed in place. Entries can be undone until they are kept."""

    def __init__(self, penalty: Penalty, values: Floats, active: Ints) -> None:
        self._penalty, self.values = penalty, values
        self._is_active = np.zeros(len(values), bool)
        self._is_active[active] = True
        self._in_order = dict.fromkeys(active.tolist())
        self._pending: list[tuple[int, Ints, Floats]] = []
        self._events: list[tuple[int, bool]] = []

    @property
    def active(self) -> Ints:
        """The model's variables, in order of entry."""
        return np.fromiter(self._in_order, np.int64, len(self._in_order))

    def rises_of(self, variables: Ints) -> Iterator[tuple[Ints, Floats]]:
        """What each one's entry would raise. Finding neighbours reads genotypes, so threads share that."""
        return (parallel_map if self._penalty.neighbours else map)(self._penalty.rises, variables.tolist())

    def enter(self, variable: int, raised: Ints, gains: Floats) -> None:
        self._is_active[variable] = True
        before = self.values[raised]
        self.values[raised] = before + gains * ~self._is_active[raised]
        self._pending.append((variable, raised, before))

    def take_events(self) -> tuple[Ints, Bools]:
        """The variables that entered or left since this was last called, in order, and which of them entered."""
        events, self._events = np.array(self._events, np.int64).reshape(-1, 2), []
        return events[:, 0].copy(), events[:, 1].astype(bool)

    def undo(self) -> None:
        while self._pending:
            variable, raised, before = self._pending.pop()
            self._is_active[variable], self.values[raised] = False, before

    def keep(self, leaving: Ints) -> None:
        """Make the latest entries final, and then let some variables leave."""
        for variable, _, _ in self._pending:
            self._in_order[variable] = None
            self._events.append((variable, True))
        self._pending.clear()
        for variable in leaving.tolist():
            del self._in_order[variable]
            self._events.append((variable, False))
        self._is_active[leaving] = False
