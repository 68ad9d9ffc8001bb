"""How RepLasso raises its weights along the path: within groups, and between correlated variables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from replasso_gwas.arrays import Floats, Ints

UNGROUPED = -1
LEAST_R2 = 0.1  # A pair with a lower r-squared is not penalised.

# From a variable to the ascending variables whose r-squared with it is `LEAST_R2` or more, and those values.
Neighbours = Callable[[int], tuple[Ints, Floats]]


@dataclass(frozen=True, eq=False)
class Penalty:
    """The rule for the weights. `groups` (p,) numbers the groups, and an entry adds `gains[g]` to the rest of g.

    It also adds `theta_ld` times r-squared to each of its `neighbours`.
    """

    groups: Ints
    gains: Floats
    theta_ld: float = 0.0
    neighbours: Neighbours | None = None

    @classmethod
    def from_theta(cls, groups: Ints, theta: float | Floats) -> "Penalty":
        """The paper's gain, theta / (|G| - 1). `theta` is one number, or one for each group."""
        sizes = np.bincount(groups[groups != UNGROUPED], minlength=np.size(theta) if np.ndim(theta) else 0)
        return cls(groups, np.where(sizes > 1, theta / np.maximum(sizes - 1, 1), 0.0))

    @classmethod
    def from_step(cls, groups: Ints, step: float) -> "Penalty":
        sizes = np.bincount(groups[groups != UNGROUPED])
        return cls(groups, np.where(sizes > 1, float(step), 0.0))

    def with_pairs(self, theta_ld: float | None, neighbours: Neighbours) -> "Penalty":
        return replace(self, theta_ld=theta_ld, neighbours=neighbours) if theta_ld else self

    def rises(self, entering: int) -> tuple[Ints, Floats]:
        """The ascending variables whose weights an entry raises, if they are inactive, and what each gains."""
        members, gains, group = np.zeros(0, np.int64), np.zeros(0), self.groups[entering]
        if group != UNGROUPED and self.gains[group]:
            order, starts = self._members
            members = order[starts[group] : starts[group + 1]]
            gains = np.full(len(members), self.gains[group])
        if self.neighbours is None:
            return members, gains
        near, r2 = self.neighbours(entering)
        if not len(members):
            return near, self.theta_ld * r2
        raised, places = np.unique(np.append(members, near), return_inverse=True)
        return raised, np.bincount(places, np.append(gains, self.theta_ld * r2), len(raised)).astype(float)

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
