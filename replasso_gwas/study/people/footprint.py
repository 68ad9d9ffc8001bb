"""What decides the memory of a study of people. It is known before the large inputs and steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.study.variants.catalogue import Catalogue

_VARIANTS_SAMPLED = 64


@dataclass(frozen=True)
class KinshipMemory:
    """A relationship matrix's bytes during the analysis, and while its file is read. A refusal says the rest."""

    in_use: int
    reading: int
    is_dense: bool
    what: str
    mend: str


@dataclass(frozen=True, eq=False)
class Footprint:
    """`n_columns` and `null_variance` are those of the covariates, before the `pcs` principal components join them."""

    catalogue: Catalogue
    matrix: StoredMatrix
    n_columns: int
    null_variance: float
    missing_share: float
    pcs: int
    kinship: KinshipMemory | None = None


def sampled_missing_share(matrix: StoredMatrix) -> float:
    """Estimate the share of missing calls from a few variants, as nothing has been counted yet."""
    some = matrix.select(slice(None, None, 1 + matrix.n_variants // _VARIANTS_SAMPLED))
    return float(some.take(np.arange(some.n_variants)).moments.missing.mean()) / matrix.n_samples


# It refuses a study that does not fit, and otherwise returns the number of threads that there is room for.
CheckMemory = Callable[[Footprint], int]
