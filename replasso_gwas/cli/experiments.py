"""The commands that need no data: simulate and reproduce."""

from typing import Any

import click

from replasso_gwas.cli.options import given, quiet_option, required_out, setting_options
from replasso_gwas.cli.process import logging_to_stderr
from replasso_gwas.errors import InputError
from replasso_gwas.experiments.designs import GenomeDesign, RecoveryDesign, create_design
from replasso_gwas.settings.options import flag_name
from replasso_gwas.settings.settings import Settings

_DATA_SETTINGS = (
    *("bed", "pgen", "genes", "genes_format", "gene_type", "window_kb", "intergenic"),
    *("pheno", "pheno_name", "pheno_coding", "covar", "covar_name", "cat_covar_name"),
    *("maf", "geno", "keep", "remove", "extract", "exclude", "region", "theta", "theta_step", "theta_ld"),
    *("sumstats", "ld", "column", "statistic", "n", "n_cases", "n_controls"),
    *("missing_code", "covar_missing_code", "decimal", "encoding"),
)
_seed_option = click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="The same seed gives the same data."
)


@setting_options("out", "force")
@setting_options(declared_by=GenomeDesign)
@click.command(no_args_is_help=True)
@click.option(
    "--preset",
    type=click.Choice(["ankylosing-spondylitis"]),
    help="The regional study of example_data, instead of a genome.",
)
@_seed_option
@quiet_option
def simulate(preset: str | None, seed: int, out: str | None, force: bool, quiet: bool, **options: Any) -> None:
    """Write a simulated study of any size.

    The folder gets study.bed, .bim and .fam (with the trait), covariates.tsv, genes.bed, truth.tsv and
    simulation.json. --preset adds the summary statistics, as statistics.tsv. A time to an event is in times.tsv, with
    the columns time and event.

    \b
    Example:
      replasso-gwas simulate --samples 20000 --variants 100000 --out sim
    """
    values, folder = given(options), required_out(out)
    if preset and values:
        raise InputError(
            f"--preset fixes the whole design, so {flag_name(next(iter(values)))} cannot be given with it. Drop one."
        )
    design = None if preset else create_design(GenomeDesign, values)

    from replasso_gwas.experiments.simulate import write_simulation

    with logging_to_stderr(quiet):
        write_simulation(design, seed, folder, force)
    click.echo(f"Wrote a simulated study to {folder}")


@click.group()
def reproduce() -> None:
    """Draw the figures of Wauthier and Donnelly (2014)."""


@setting_options(
    *(*_DATA_SETTINGS, "out", "force", "threads"),
    reworded={
        "genes": "Gene annotation, required with your own genotypes.",
        "pheno_name": "Phenotype column.",
        "theta": "RepLasso's theta in the third panel. Default: 20.",
        "theta_ld": "Add a fourth panel, with the penalty on pairs in LD. We advise 0.3.",
    },
)
@reproduce.command("ankylosing-spondylitis", no_args_is_help=True)
@click.option(
    "--replicates",
    type=click.IntRange(1),
    help="Also count, over this many simulated studies, how often each method repeats a gene or a signal.",
)
@_seed_option
@quiet_option
def ankylosing_spondylitis(replicates: int | None, seed: int, quiet: bool, **options: Any) -> None:
    """The regional figure: marginal tests, IRLS-Lasso and IRLS-RepLasso at chr5q15.

    The paper's genotypes are under controlled access, so the study is simulated unless you give --bed and --genes.
    With --sumstats, --bed is an LD panel.

    \b
    Example:
      replasso-gwas reproduce ankylosing-spondylitis --replicates 30 --out figure
    """
    settings = Settings.create(given(options))
    out = required_out(settings.output.out)

    from replasso_gwas.experiments.regional_figure import reproduce_regional

    with logging_to_stderr(quiet):
        click.echo(reproduce_regional(settings, out, seed, replicates))


@setting_options("out", "force")
@setting_options(declared_by=RecoveryDesign)
@reproduce.command(no_args_is_help=True)
@_seed_option
@quiet_option
def synthetic(seed: int, out: str | None, force: bool, quiet: bool, **options: Any) -> None:
    """The recovery curves: five methods, each with the lasso and with RepLasso.

    \b
    Examples:
      replasso-gwas reproduce synthetic --out figure
      replasso-gwas reproduce synthetic --samples 100 --variables 200 --group-size 5 --effects 8 --out wide
    """
    design, folder = create_design(RecoveryDesign, given(options)), required_out(out)

    from replasso_gwas.experiments.recovery import reproduce_recovery

    with logging_to_stderr(quiet):
        click.echo(reproduce_recovery(design, seed, folder, force))
