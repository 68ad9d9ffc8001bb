"""replasso-gwas run"""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from replasso_gwas.cli.arguments import warn_of_usage
from replasso_gwas.cli.options import SectionedCommand, given, quiet_option, required_out, setting_options
from replasso_gwas.cli.process import logging_to_stderr
from replasso_gwas.settings.settings import Settings

if TYPE_CHECKING:
    from replasso_gwas.analysis.results import Results
    from replasso_gwas.workflow.trait.jobs import DryRun

# Each line fits a terminal of 80 columns.
_COMMON = {
    "From genotypes": {
        "--bed": "PLINK fileset. Or give --pgen, --bgen or --vcf.",
        "--genes": "Gene annotation, such as a GTF, GFF3 or BED file.",
        "--pheno": "Phenotype table. Default: the trait in the .fam.",
        "--pheno-name": "The phenotype's column.",
        "--covar": "Covariate table.",
        "--covar-name": "Covariates to use, such as age,sex,PC1-PC10.",
        "--pcs": "Compute N principal components as covariates.",
        "--mixed": "Allow for relatives by a mixed model.",
    },
    "From summary statistics": {
        "--sumstats": "GWAS results. --bed is then the LD reference panel.",
        "--ld-matrix": "A matrix of correlations (r), instead of a panel.",
        "--n": "Its sample size. Or give --n-cases and --n-controls.",
    },
    "For either": {
        "--maf": "The least minor allele frequency. Default: 0.01.",
        "--region": "Use only this region, such as 5:96Mb-97Mb.",
        "--theta-ld": "Keep picks from repeating each other. We advise 0.3.",
        "--n-snps": "Pick up to N variants, significant or not.",
        "--threads": "How many threads to use. Default: all cores.",
        "--out": "Folder for the results. Open report.html in it first.",
    },
}


@setting_options()
@click.command(cls=SectionedCommand, common=_COMMON, no_args_is_help=True)
@click.option(
    "--config",
    type=Path,
    metavar="FILE",
    help="A TOML file of any of these options, or a run.json to replay. Flags override it.",
)
@quiet_option
def run(config: Path | None, **options: Any) -> None:
    """Select SNPs with RepLasso, and fine-map the signals.

    A run tests each variant, as in a GWAS. RepLasso, a lasso that avoids taking many variants from one gene, then
    selects some: its picks. Fine-mapping finds the independent associations, or signals, and gives each a credible
    set. By default only what is significant genome-wide is reported, which may be nothing. Open report.html first.

    As in PLINK, the items of a list may be separated by spaces, and --bfile and --pfile work too.

    \b
    Examples:
      replasso-gwas run --bed study --genes genes.gtf.gz --out result
      replasso-gwas run --bed study --genes genes.gtf.gz --pheno traits.csv \\
          --pheno-name asthma --covar-name age,sex,PC1-PC10 --out asthma
      replasso-gwas run --sumstats gwas.tsv.gz --bed panel --out published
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

    from replasso_gwas.workflow.batch.command import run_study

    with logging_to_stderr(quiet):
        run_study(settings, _describe, _show, replayed)


def _show(text: str) -> None:
    with suppress(BrokenPipeError):  # A reader that has seen enough must not cost the other phenotypes.
        click.echo(text)


def _describe(outcome: "Results | DryRun") -> str:
    from replasso_gwas.outputs.terminal import aligned, selection_table

    return aligned([*map(list, outcome.items())]) if isinstance(outcome, dict) else selection_table(outcome)
