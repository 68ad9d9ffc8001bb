"""The settings that say who is studied, and how the tables about them are read."""

from dataclasses import dataclass
from pathlib import Path

from replasso_gwas.errors import InputError
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.settings.options import section

_trait = section("Phenotype and covariates")
_related = section("Relatives and structure")
_filter = section("Filters")
_text = section("Text files")


@dataclass(frozen=True)
class TraitSettings:
    pheno: Path | None = _trait(None, "Phenotype table. Default: the trait in the .fam or .psam.", Path)
    pheno_name: tuple[str, ...] = _trait(
        (), "The phenotype's column. With several names, or 'all', each gets its own result folder.", metavar="A,B"
    )
    pheno_col: int | None = _trait(
        None, "Phenotype column by number, from 1 and not counting IDs. For job arrays.", int, low=1
    )
    event_name: tuple[str, ...] = _trait(
        (),
        "For a time to an event: the column that is 1 for an event and 0 for censoring. --pheno-name is then the time.",
        metavar="A,B",
    )
    entry_name: tuple[str, ...] = _trait(
        (), "The column with the time at which follow-up began, such as the age at entry. Default: 0.", metavar="A,B"
    )
    pheno_coding: str | None = _trait(
        None, "The codes for control/case. With 1/2, as in PLINK, 0 means missing.", choices=("0/1", "1/2")
    )
    family: str | None = _trait(
        None,
        "The kind of regression. Default: cox with --event-name, logistic for two values, and otherwise linear.",
        choices=("logistic", "linear", "cox"),
    )
    rank_normal: bool = _trait(False, "Replace a quantitative trait by the normal quantiles of its ranks.", bool)
    covar: tuple[Path, ...] = _trait(
        (), "Covariate tables. A column of text is treated as categorical.", Path, was_single=True
    )
    covar_name: tuple[str, ...] = _trait(
        (), "Covariates to use, such as age,PC1-PC10. Without --covar they come from --pheno.", metavar="A,B"
    )
    cat_covar_name: tuple[str, ...] = _trait(
        (), "Covariates whose numbers are categories, such as batch codes.", metavar="A,B"
    )
    condition: tuple[str, ...] = _trait((), "Variants to include as covariates.", metavar="ID,ID")
    condition_list: Path | None = _trait(None, "A file of variant IDs to include as covariates.", Path)

    def __post_init__(self) -> None:
        if self.family == "cox" and not self.event_name:
            raise InputError(
                "--family cox needs the column of events. Give --event-name, and the time as --pheno-name."
            )
        if self.event_name and self.family not in (None, "cox"):
            raise InputError(f"--event-name is for Cox regression, and not for --family {self.family}. Drop one.")

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns that make up one phenotype."""
        return self.pheno_name + self.event_name + self.entry_name


@dataclass(frozen=True)
class RelatednessSettings:
    mixed: bool = _related(
        False,
        "Allow for relatives and structure by a mixed model, with a relationship matrix computed from the genotypes.",
        bool,
    )
    kinship: Path | None = _related(
        None,
        "Use a mixed model with your own relationship matrix: one from GEMMA, GCTA, PLINK, KING or SAIGE, or a "
        "table labelled with sample IDs.",
        Path,
    )
    pcs: int | None = _related(
        None, "Compute this many principal components, and add them as covariates.", int, low=1, high=100
    )

    @property
    def needs_genome(self) -> bool:
        """Whether variants beyond those that are analysed must be read."""
        return bool(self.pcs or (self.mixed and not self.kinship))


@dataclass(frozen=True)
class SampleFilters:
    mind: float | None = _filter(None, "Drop samples with a larger share of missing calls.", float, low=0, high=1)
    keep: tuple[Path, ...] = _filter((), "Use only the samples in any of these files.", Path, was_single=True)
    remove: tuple[Path, ...] = _filter((), "Drop the samples in these files.", Path, was_single=True)


@dataclass(frozen=True)
class TextSettings:
    missing_code: tuple[str, ...] = _text(
        (), "Values that mean missing, besides NA and empty cells. Default: -9.", metavar="A,B", was_single=True
    )
    covar_missing_code: tuple[str, ...] = _text(
        (),
        "Values that mean missing in the covariates. Default: those of --missing-code.",
        metavar="A,B",
        was_single=True,
    )
    decimal: str | None = _text(
        None,
        "The decimal mark. It is needed only if a value such as 1,234 could be read either way.",
        choices=("point", "comma"),
    )
    encoding: str | None = _text(
        None,
        "Code page of files that are not Unicode, such as cp1250.",
        metavar="NAME",
        check=lambda name: "".encode(name),
    )

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.encoding, self.decimal, self.missing_code)


_NO_FRAILTY = (
    "There is no mixed model for a time to an event, so allow for ancestry with --pcs and --remove close relatives"
)
# Why each of these cannot go with --event-name.
NOT_FOR_EVENTS = dict.fromkeys(("mixed", "kinship"), _NO_FRAILTY)
