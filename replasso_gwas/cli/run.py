"""replasso-gwas run"""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from replasso_gwas.cli.arguments import warn_of_usage
from replasso_gwas.cli.options import (
    SectionedCommand,
    given,
    quiet_option,
    required_out,
    setting_options,
)
from replasso_gwas.cli.process import logging_to_stderr
from replasso_gwas.errors import printable
from replasso_gwas.runtime.resources import format_size
from replasso_gwas.settings.settings import Settings

if TYPE_CHECKING:
    from replasso_gwas.analysis.results import Results
    from replasso_gwas.workflow.jobs import DryRun


@setting_options()
@click.command(cls=SectionedCommand, no_args_is_help=True)
@click.option(
    "--config",
    type=Path,
    metavar="FILE",
    help="A TOML file of any of these options, or a run.json to replay. Flags override it.",
)
@quiet_option
def run(config: Path | None, **options: Any) -> None:
    """Select SNPs with RepLasso, and fine-map the signals.

    Tests each variant, follows the exact RepLasso path of a logistic or linear regression, and writes the selected
    SNPs, coefficient paths, Manhattan plots, credible sets and report.html. By default it reports what is significant
    genome-wide, which may be nothing.
    Lists may have spaces, as in PLINK, and --bfile and --pfile work too.

    \b
    Examples:
      replasso-gwas run --bed study --genes genes.gtf.gz --out result
      replasso-gwas run --bed study --genes genes.gtf.gz --pheno traits.csv --pheno-name asthma \\
          --covar-name age,sex,PC1-PC10 --theta-step 0.25 --n-snps 20 --out asthma
      replasso-gwas run --sumstats gwas.tsv.gz --bed panel --genes genes.gtf.gz --out published
    """
    values = given(options)
    replayed: dict[str, Any] = {}
    if config:
        from replasso_gwas.settings.config import displaced_files, overridden, read_config

        configured, replayed = read_config(config)
        for flag, path in displaced_files(configured, values):
            warn_of_usage(f"{flag} replaces {path}, which {config} names. To use both, give both.")
        values = overridden(configured, values)
    quiet = values.pop("quiet", False)
    settings = Settings.create(values)
    if not settings.output.dry_run:
        required_out(settings.output.out)

    from replasso_gwas.workflow.many_phenotypes import run_study

    with logging_to_stderr(quiet):
        run_study(settings, _describe, _show, replayed)


def _show(text: str) -> None:
    with suppress(BrokenPipeError):  # A reader that has seen enough must not cost the other phenotypes.
        click.echo(text)


def _describe(outcome: "Results | DryRun") -> str:
    from replasso_gwas.outputs.terminal import aligned, selection_table
    from replasso_gwas.workflow.jobs import DryRun

    if not isinstance(outcome, DryRun):
        return selection_table(outcome)
    cases = (
        "" if outcome.n_cases is None else f" ({outcome.n_cases} cases, {outcome.n_samples - outcome.n_cases} controls)"
    )
    rows = [
        ["phenotype", printable(outcome.phenotype)],
        ["samples", f"{outcome.n_samples}{cases}"],
        ["covariates", str(outcome.n_covariates)],
        ["variants", f"{outcome.n_variants} (before --maf, --geno and --hwe)"],
        ["genes", str(outcome.n_genes)],
        ["threads", str(outcome.threads)],
        ["expected memory", f"at most {format_size(outcome.expected_memory)}, besides file cache"],
    ]
    return aligned(rows)
