"""Who and what was dropped, and why."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Ints
from replasso_gwas.errors import InputError, counted
from replasso_gwas.inputs.text.frames import TEXT

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Exclusions:
    """For each sample or each variant in the files, the first reason to drop it. Code 0 is kept."""

    kind: str
    codes: Any
    reasons: list[str] = field(default_factory=list)

    @classmethod
    def none(cls, kind: str, count: int) -> "Exclusions":
        return cls(kind, np.zeros(count, np.int16))

    def copy(self) -> "Exclusions":
        return Exclusions(self.kind, self.codes.copy(), list(self.reasons))

    @property
    def kept(self) -> Ints:
        return np.flatnonzero(self.codes == 0)

    def drop(self, which: Bools | Ints, reason: str) -> None:
        """`which` is a mask over all, or positions."""
        newly = np.zeros(len(self.codes), bool)
        newly[which] = True
        newly &= self.codes == 0
        if newly.any():
            self.reasons.append(reason)
            self.codes[newly] = len(self.reasons)
            log.info("Dropped %s: %s", counted(newly.sum(), self.kind), reason)
        if self.codes.all():
            causes = "; ".join(f"{count:,} for {reason}" for reason, count in self.counts().items())
            raise InputError(
                f"No {self.kind} is left to analyse. Dropped: {causes}. Loosen that filter, or check its file."
            )

    def counts(self) -> dict[str, int]:
        return dict(zip(self.reasons, np.bincount(self.codes)[1:].tolist(), strict=True))

    def reasons_of(self, which: Bools | Ints) -> Any:
        """Of some that were dropped."""
        return pd.array(self.reasons, dtype=TEXT).take(self.codes[which] - 1)

    def table(self, ids: pd.Series) -> pd.DataFrame:
        rows = np.flatnonzero(self.codes)
        reasons = self.reasons_of(rows)
        return pd.DataFrame({"kind": self.kind, "id": ids.array.take(rows), "reason": reasons, "index": rows})
