"""replasso-gwas coloc"""

from pathlib import Path
from typing import Any

import click

from replasso_gwas.cli.options import given, quiet_option, required_out, setting_options
from replasso_gwas.cli.process import logging_to_stderr
from replasso_gwas.settings.coloc import ColocPriors
from replasso_gwas.settings.settings import Settings


def _prior_option(name: str, traits: str) -> Any:
    default = getattr(ColocPriors, name)
    help = f"A variant's prior chance of being causal for {traits}. Default: {default:g}."
    return click.option(f"--{name}", type=float, default=default, metavar="X", help=help)


@setting_options("out", "force", "plot_format", "no_plots")
@click.command(no_args_is_help=True)
@click.argument("result1", type=Path)
@click.argument("result2", type=Path)
@_prior_option("p1", "the first trait alone")
@_prior_option("p2", "the second trait alone")
@_prior_option("p12", "both traits")
@quiet_option
def coloc(result1: Path, result2: Path, p1: float, p2: float, p12: float, quiet: bool, **options: Any) -> None:
    """Ask whether the signals in two result folders have the same causal variants.

    Each signal of RESULT1 is compared with each of RESULT2 that has variants in common with it, as by coloc.bf_bf
    in R. Variants are matched by position and alleles, or by ID and alleles if the genome builds differ. Writes
    coloc.tsv, and plots the likeliest pairs. No genotypes are needed.

    \b
    Example:
      replasso-gwas coloc expression disease --out shared
    """
    output, priors = Settings.create(given(options)).output, ColocPriors(p1, p2, p12)
    required_out(output.out)

    from replasso_gwas.outputs.coloc_files import coloc_text
    from replasso_gwas.workflow.coloc import colocalise_results

    with logging_to_stderr(quiet):
        found = colocalise_results(result1, result2, priors, output)
    click.echo(coloc_text(found))
