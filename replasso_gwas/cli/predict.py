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
    "event_name",
    "entry_name",
    "pheno_coding",
    "family",
    "covar",
    "covar_name",
    "cat_covar_name",
    "keep",
    "remove",
    "lambda_",
    "missing_code",
    "covar_missing_code",
    "decimal",
    "encoding",
    "out",
    "force",
    "plot_format",
    "no_plots",
    "threads",
    reworded={
        "pheno": "Phenotype table, to measure how well the score predicts.",
        "pheno_name": "The phenotype's column: in --pheno, or else in the .psam or .sample. A .fam's is PHENO1.",
        "covar": "Covariate tables, to measure what the score adds to them. A column of text is categorical.",
        "lambda_": "Use the path's stored model whose lambda is nearest to this. Default: the reported model.",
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
@click.option("--by-id", is_flag=True, help="Match variants by ID and alleles, for genotypes on another genome build.")
@click.option(
    "--min-matched",
    type=click.FloatRange(0, 1),
    default=0.5,
    show_default=True,
    metavar="X",
    help="Stop if less than this share of the model's variants can be used, and of the score's variance too.",
)
@quiet_option
def predict(
    result: Path, drop_ambiguous: bool, frequencies: str, by_id: bool, min_matched: float, quiet: bool, **options: Any
) -> None:
    """Score another cohort with the model in the folder RESULT.

    Variants are matched by position and alleles. Writes scores.tsv, and matches.tsv with what became of each variant.
    With --pheno, it also reports the score's AUC, r-squared or Harrell's C and its effect for one SD, and plots the
    trait by decile. With --covar too, it reports what the score adds to the covariates.

    \b
    Example:
      replasso-gwas predict result --bed other_cohort --out scores
    """
    settings = Settings.create(given(options))
    out = required_out(settings.output.out)

    from replasso_gwas.analysis.prediction.scores import ScoringChoices
    from replasso_gwas.outputs.prediction_text import prediction_lines
    from replasso_gwas.workflow.scoring import score_cohort

    choices = ScoringChoices(drop_ambiguous, frequencies == "training", by_id, min_matched)
    with logging_to_stderr(quiet):
        prediction, evaluations = score_cohort(result, settings, out, choices)
    click.echo("\n".join(prediction_lines(prediction, evaluations, out)))
