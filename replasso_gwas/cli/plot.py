"""replasso-gwas plot"""

from pathlib import Path
from typing import Any

import click

from replasso_gwas.cli.options import given, quiet_option, required_out, setting_options
from replasso_gwas.cli.process import logging_to_stderr
from replasso_gwas.settings.settings import Settings


@setting_options("plot_format", "force")
@click.command(no_args_is_help=True)
@click.argument("result", type=Path)
@click.option("--out", type=Path, metavar="DIR", help="Write there instead of into RESULT.")
@click.option(
    "--region",
    "regions",
    multiple=True,
    metavar="WHERE",
    help="Draw just this region: CHR:FROM-TO, or around a gene's name or a variant's ID. May repeat.",
)
@quiet_option
def plot(result: Path, out: Path | None, regions: tuple[str, ...], quiet: bool, **options: Any) -> None:
    """Draw the plots and the report of the folder RESULT again. No genotypes are needed.

    \b
    Examples:
      replasso-gwas plot result --plot-format pdf
      replasso-gwas plot result --region 5:96.0Mb-96.3Mb
      replasso-gwas plot result --region ERAP1 rs30187
    """
    settings = Settings.create(given(options))

    from replasso_gwas.workflow.redrawing import redraw

    with logging_to_stderr(quiet):
        for path in redraw(
            result, out and required_out(out), settings.output.plot_format, settings.output.force, regions
        ):
            click.echo(path)
