"""The partition into groups, and the weights that RepLasso adapts along the path."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from replasso_gwas.arrays import Floats, Ints

UNGROUPED = -1


@dataclass(frozen=True, eq=False)
class Penalty:
    """The rule for the weights. `groups` (p,) numbers the groups, and an entry adds `gains[g]` to the rest of g."""

    groups: Ints
    gains: Floats

    @classmethod
    def from_theta(cls, groups: Ints, theta: float | Floats) -> "Penalty":
        """The paper's gain, theta / (|G| - 1). `theta` is one number, or one for each group."""
        sizes = np.bincount(groups[groups != UNGROUPED], minlength=np.size(theta) if np.ndim(theta) else 0)
        return cls(groups, np.where(sizes > 1, theta / np.maximum(sizes - 1, 1), 0.0))

    @classmethod
    def from_step(cls, groups: Ints, step: float) -> "Penalty":
        sizes = np.bincount(groups[groups != UNGROUPED])
        return cls(groups, np.where(sizes > 1, float(step), 0.0))

    def rises(self, entering: int) -> tuple[Ints, Floats]:
        """The ascending variables whose weights an entry raises, if they are inactive, and what each gains."""
        group = self.groups[entering]
        if group == UNGROUPED or not self.gains[group]:
            return np.zeros(0, np.int64), np.zeros(0)
        order, starts = self._members
        members = order[starts[group] : starts[group + 1]]
        return members, np.full(len(members), self.gains[group])

    def rises_among(self, entering: int, variables: Ints) -> Floats:
        """What each of some ascending variables gains by an entry, if it is inactive."""
        raised, gains = self.rises(entering)
        places, out = np.searchsorted(variables, raised), np.zeros(len(variables))
        is_among = np.append(variables, -1)[places] == raised
        out[places[is_among]] = gains[is_among]
        return out

    def omega(self, beta: Floats) -> float:
        """The paper's nonconvex norm: in each group, the k-th largest |beta| weighs 1 + (k - 1) * gain."""
        size = np.abs(beta)
        grouped = np.flatnonzero(self.groups != UNGROUPED)
        grouped = grouped[np.lexsort((-size[grouped], self.groups[grouped]))]
        groups = self.groups[grouped]
        larger = np.arange(len(groups)) - np.searchsorted(groups, groups)
        return float(size.sum() + (larger * self.gains[groups]) @ size[grouped])

    @cached_property
    def _members(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.groups, kind="stable")
        return order, np.searchsorted(self.groups[order], np.arange(len(self.gains) + 1))
