"""The settings of the simulations. They are apart from the code, so that --help needs no numpy."""

from dataclasses import dataclass
from typing import Any, TypeVar

from replasso_gwas.errors import InputError
from replasso_gwas.settings.options import convert_field, section

_design = section("Design")


@dataclass(frozen=True)
class GenomeDesign:
    samples: int = _design(2000, "People.", int, low=4)
    variants: int = _design(10_000, "SNPs.", int, low=2)
    chromosomes: int = _design(22, "They share the variants equally.", int, low=1, high=22)
    spacing_kb: float = _design(
        3.0, "Mean distance between SNPs: about 3 on an array, 0.3 when imputed.", float, low=0.002, high=1000
    )
    trait: str = _design(
        "binary",
        "Case-control, quantitative, or a time to an event.",
        choices=("binary", "quantitative", "time-to-event"),
    )
    case_fraction: float = _design(0.4, "Share of cases, or of people who have the event.", float, above=0, high=0.99)
    causal_genes: int = _design(10, "Genes with an effect. 0 gives a null trait.", int, low=0)
    causal_per_gene: int = _design(1, "Causal SNPs in each of them.", int, low=1)
    heritability: float = _design(
        0.15, "Share of the trait's variance, or its liability's, that they explain.", float, low=0, high=0.9
    )
    covariates: int = _design(
        5, "Age, sex, then PC1 and so on. They affect the trait, but not the genotypes.", int, low=0, high=500
    )
    missing: float = _design(0.002, "Share of missing calls.", float, low=0, high=0.5)
    family_size: int = _design(1, "Full siblings in each family. 1 gives unrelated people.", int, low=1)
    polygenic: float = _design(
        0.0, "Share of the variance that all SNPs together explain, besides --heritability.", float, low=0, high=0.9
    )

    def __post_init__(self) -> None:
        if self.heritability + self.polygenic > 0.95:
            raise InputError("--heritability and --polygenic sum to more than 0.95. Lower one.")
        if self.trait != "quantitative" and not 1 <= round(self.samples * self.case_fraction) < self.samples:
            raise InputError("--case-fraction leaves no cases or no controls. Change it, or raise --samples.")


@dataclass(frozen=True)
class RecoveryDesign:
    replicates: int = _design(200, "Data sets for each correlation.", int, low=1)
    samples: int = _design(150, "n.", int, low=4)
    variables: int = _design(50, "p.", int, low=2)
    group_size: int = _design(2, "Variables in each group.", int, low=2)
    effects: int = _design(15, "True effects, each of size 1 and in a group of its own.", int, low=1)
    rho: tuple[float, ...] = _design(
        (), "Correlation within groups. May repeat. Default: 0.1 and 0.5.", float, low=0, high=0.999
    )
    sigma: float = _design(0.2, "Standard deviation of the noise.", float, low=0, high=1e6)
    theta: float = _design(20.0, "RepLasso's theta.", float, low=0, high=1e12)

    def __post_init__(self) -> None:
        if self.variables % self.group_size:
            raise InputError(
                f"--variables {self.variables} is not a multiple of --group-size {self.group_size}. Change one."
            )
        if self.effects > (most := min(self.variables // self.group_size, self.samples - 2)):
            raise InputError(
                f"--effects {self.effects} needs a group and a sample for each effect. Give at most {most}."
            )


Design = TypeVar("Design", GenomeDesign, RecoveryDesign)


def create_design(kind: type[Design], values: dict[str, Any]) -> Design:
    return kind(**{name: convert_field(kind.__dataclass_fields__[name], value) for name, value in values.items()})
