"""The prior probabilities of colocalisation."""

from dataclasses import asdict, dataclass
from numbers import Real

from replasso_gwas.errors import InputError, quoted


@dataclass(frozen=True)
class ColocPriors:
    """A variant's prior chance of being causal for the first trait alone, for the second alone, and for both."""

    p1: float = 1e-4
    p2: float = 1e-4
    p12: float = 5e-6

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not (isinstance(value, Real) and 0 < float(value) < 1):
                raise InputError(
                    f"--{name} is {quoted(value)}, but must be a probability above 0 and below 1, "
                    f"such as {getattr(ColocPriors, name):g}."
                )
