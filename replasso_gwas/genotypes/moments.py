"""What standardising needs to know about each variant."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from replasso_gwas.arrays import Floats, Ints


@dataclass(frozen=True)
class Moments:
    """Each variant's mean, standard deviation and missing calls. It counts the effect allele, with gaps at the mean."""

    mean: Floats
    sd: Floats
    missing: Ints

    @classmethod
    def from_counts(cls, counts: Ints, n_samples: int) -> "Moments":
        """Compute the moments from `counts`, (variants, 3): the samples with 0, 1 and 2 copies."""
        called = counts.sum(axis=1)
        total, squares = counts[:, 1] + 2 * counts[:, 2], counts[:, 1] + 4 * counts[:, 2]
        divisor = np.maximum(called, 1)
        # In integers, so that a constant variant has a variance of exactly zero.
        variance = (called * squares - total * total) / (divisor * n_samples)
        return cls(total / divisor, np.sqrt(variance), n_samples - called)

    @classmethod
    def join(cls, parts: Sequence["Moments"]) -> "Moments":
        return cls(
            np.concatenate([part.mean for part in parts]),
            np.concatenate([part.sd for part in parts]),
            np.concatenate([part.missing for part in parts]),
        )

    def __getitem__(self, variants: Any) -> "Moments":
        return Moments(self.mean[variants], self.sd[variants], self.missing[variants])

    @property
    def scale(self) -> Floats:
        """Each variant's 1 / sd. A constant one gets 0, which makes it a column of zeros that never enters."""
        return np.divide(1.0, self.sd, out=np.zeros_like(self.sd), where=self.sd > 0)
