"""The replasso-gwas command."""

import click

from replasso_gwas.cli.arguments import PlinkStyleCommands
from replasso_gwas.cli.coloc import coloc
from replasso_gwas.cli.experiments import reproduce, simulate
from replasso_gwas.cli.plot import plot
from replasso_gwas.cli.predict import predict
from replasso_gwas.cli.run import run
from replasso_gwas.version import __version__


@click.group(
    "replasso-gwas",
    cls=PlinkStyleCommands,
    commands=[run, predict, coloc, plot, simulate, reproduce],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="replasso-gwas")
def main() -> None:
    """RepLasso inside IRLS logistic regression: from PLINK genotypes, a phenotype and a gene annotation to selected
    SNPs, coefficient paths and Manhattan plots. Then fine-mapping.

    The lasso tends to select several variants that are in LD with each other. RepLasso avoids that: once it has
    selected a variant, it raises the penalty on the rest of that gene. Fine-mapping then counts the independent
    signals, and gives each a probability and a credible set.

    \b
    Try it on simulated data:
      replasso-gwas simulate --preset ankylosing-spondylitis --out demo
      replasso-gwas run --bed demo/study --genes demo/genes.bed --n-snps 4 --out demo/result
    """
