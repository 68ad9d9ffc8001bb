"""A matrix as it is filed, whatever its format."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

# A row's number, the column at which its values start or else the column of each, and the values.
Stretch = tuple[int, Any, Any]


@dataclass(frozen=True, eq=False)
class Filed:
    """`stretches` can be gone through once, and may fill only a triangle. `labels` is whole only after that.

    `variants` and `n_people` are given by a format that states them.
    """

    layout: str
    size: int
    stretches: Iterator[Stretch]
    labels: list[str] = field(default_factory=list)
    variants: pd.DataFrame | None = None
    n_people: int | None = None
    is_text: bool = False
