"""replasso-gwas predict"""

from pathlib import Path
from typing import Any

import click

from replasso_gwas.cli.options import given, quiet_option, required_out, setting_options
from replasso_gwas.cli.process import logging_to_stderr
from replasso_gwas.settings.settings import Settings


@setting_options(
    "bed",
    "pgen",
    "bgen",
    "vcf",
    "sample",
    "scratch",
    "pheno",
    "pheno_name",
    "pheno_coding",
    "family",
    "missing_code",
    "decimal",
    "encoding",
    "out",
    "force",
    "threads",
    reworded={
        "pheno": "Phenotype table, to measure how well the score predicts.",
        "pheno_name": "The phenotype's column: in --pheno, or else in the .psam or .sample. A .fam's is PHENO1.",
    },
)
@click.command(no_args_is_help=True)
@click.argument("result", type=Path)
@click.option("--drop-ambiguous", is_flag=True, help="Leave out A/T and C/G variants, whose strand is ambiguous.")
@click.option(
    "--frequencies",
    type=click.Choice(["cohort", "training"]),
    default="cohort",
    show_default=True,
    help="Fill a missing call with the mean of this cohort, or of the training data, which suits a small cohort.",
)
@quiet_option
def predict(result: Path, drop_ambiguous: bool, frequencies: str, quiet: bool, **options: Any) -> None:
    """Score another cohort with the model in the folder RESULT.

    Variants are matched by position and alleles. Writes scores.tsv, and matches.tsv with what became of each variant.
    With --pheno, it also reports the score's AUC or r-squared in the samples that have the trait.

    \b
    Example:
      replasso-gwas predict result --bed other_cohort --out scores
    """
    settings = Settings.create(given(options))
    out = required_out(settings.output.out)

    from replasso_gwas.workflow.scoring import score_cohort

    with logging_to_stderr(quiet):
        prediction, quality = score_cohort(result, settings, out, drop_ambiguous, frequencies == "training")
    used = prediction.matches["cohort_index"].notna().sum()
    click.echo(
        f"Scored {len(prediction.scores):,} samples with {used} of {len(prediction.matches)} variants: "
        f"{out / 'scores.tsv'}"
    )
    if quality:
        name = "AUC" if quality.measure == "auc" else "r2"
        click.echo(
            f"{name} {quality.value:.3f} (95% interval {quality.low:.3f} to {quality.high:.3f}) in "
            f"{quality.n_samples:,} samples, with no covariates. It is fair only if the model has not seen them."
        )
