"""The settings of a run on summary statistics, where genotypes or a matrix give only the LD."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from replasso_gwas.errors import InputError, counted
from replasso_gwas.inputs.sumstats.layouts import Statistic
from replasso_gwas.settings.options import section

ROLES = (
    *("id", "chrom", "pos", "effect_allele", "other_allele", "beta", "odds_ratio", "hazard_ratio", "se", "z"),
    *("p", "neg_log10_p", "eaf", "maf", "n", "n_cases", "n_controls", "trait", "trait_id"),
)
_IN_THE_GWAS = "The statistics already hold the trait and its covariates, and the genotypes give only the LD"
# Why each of these cannot go with --sumstats.
NEED_PEOPLE = {
    "stability": "It resamples the study's people",
    **dict.fromkeys(("pheno", "pheno_name", "pheno_col", "pheno_coding", "rank_normal"), _IN_THE_GWAS),
    **dict.fromkeys(("covar", "covar_name", "cat_covar_name", "covar_missing_code", "scale"), _IN_THE_GWAS),
    **dict.fromkeys(("event_name", "entry_name", "mixed", "kinship", "pcs"), _IN_THE_GWAS),
    **dict.fromkeys(("condition", "condition_list"), "It needs people; the signals are already given each other"),
    **dict.fromkeys(("hwe", "mind"), "It checks a study's people, so apply it to the panel with PLINK"),
    "marginal": "The tests are those of the file",
    **dict.fromkeys(("cluster", "scheduler"), "Only the loci are read from a panel, which one machine does quickly"),
}

_NO_PEOPLE = "A matrix has no people to choose among or to count, so apply it when computing the matrix"
# And with --ld-matrix.
NEED_GENOTYPES = dict.fromkeys(("keep", "remove", "geno", "mac", "var_filter"), _NO_PEOPLE) | {
    "cv": "It splits a panel's people in three, and a matrix has none, so it needs genotypes with --bed"
}

_statistics = section("Summary statistics")


def _pairs(text: str) -> list[tuple[str, str]]:
    pairs = [item.partition("=") for item in re.split(r",(?=\w+=)", text)]
    if not all(role.strip().lower() in ROLES and name.strip() for role, _, name in pairs):
        raise ValueError(f"write ROLE=NAME, where ROLE is one of {', '.join(ROLES)}")
    return [(role.strip().lower(), name.strip()) for role, _, name in pairs]


@dataclass(frozen=True)
class SumstatsSettings:
    sumstats: tuple[Path, ...] = _statistics(
        (),
        "GWAS summary statistics, in one file or several. The LD then comes from the genotypes, as a reference "
        "panel, or from --ld-matrix.",
        Path,
        was_single=True,
    )
    ld_matrix: tuple[Path, ...] = _statistics(
        (),
        "A matrix of correlations (r, not r-squared) to use in place of genotypes: text, PLINK's .bin, .bcor, "
        ".npz or .npy. Give one for each locus.",
        Path,
    )
    ld_variants: tuple[Path, ...] = _statistics(
        (),
        "The variants of each matrix, in its order: a .bim, .pvar, .vars or table. Default: the matrix's own labels "
        "or companion file, or else the rows of --sumstats.",
        Path,
    )
    n_panel: int | None = _statistics(None, "How many people a reference --ld-matrix was computed from.", int, low=1)
    ld: str = _statistics(
        "reference",
        "Whether the LD comes from a reference panel, or from the very people of the GWAS (in-sample).",
        choices=("reference", "in-sample"),
    )
    column: tuple[str, ...] = _statistics(
        (),
        "Say which column holds what, if the header is not recognised, such as beta=EFFECT. May repeat.",
        metavar="ROLE=NAME",
        check=_pairs,
    )
    statistic: Statistic | None = _statistics(
        None,
        "The kind of test that gave the z-scores. Default: that of the program that wrote the file.",
        choices=get_args(Statistic),
    )
    n: int | None = _statistics(None, "The sample size of the GWAS. It overrides any in the file.", int, low=10)
    n_cases: int | None = _statistics(
        None, "The number of cases in the GWAS. Give it with --n-controls, instead of --n.", int, low=2
    )
    n_controls: int | None = _statistics(None, "The number of controls in the GWAS.", int, low=2)

    def __post_init__(self) -> None:
        if (self.n_cases is None) != (self.n_controls is None):
            raise InputError("--n-cases and --n-controls go together. Give both, or --n alone.")
        if self.ld_matrix and self.ld_variants and len(self.ld_matrix) != len(self.ld_variants):
            raise InputError(
                f"--ld-matrix has {counted(len(self.ld_matrix), 'file')}, but --ld-variants {len(self.ld_variants)}. "
                "Give one list for each matrix, in the same order."
            )

    @property
    def is_in_sample(self) -> bool:
        return self.ld == "in-sample"

    @property
    def counts(self) -> tuple[int, int] | None:
        return (self.n_cases, self.n_controls) if self.n_cases and self.n_controls else None

    def columns(self) -> dict[str, str]:
        names: dict[str, str] = {}
        for role, name in (pair for text in self.column for pair in _pairs(text)):
            if names.setdefault(role, name) != name:
                raise InputError(f"--column gives {role} twice. Keep one.")
        return names
