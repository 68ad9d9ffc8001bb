"""Write a simulated study into a folder."""

from dataclasses import asdict
from pathlib import Path

from replasso_gwas.experiments.designs import GenomeDesign
from replasso_gwas.experiments.genome_study import simulate_genome
from replasso_gwas.experiments.regional_study import simulate_region
from replasso_gwas.runtime.log import collecting
from replasso_gwas.settings.settings import Settings
from replasso_gwas.workflow.folders.folder import open_folder
from replasso_gwas.workflow.trait.run import run_one_phenotype

_GWAS_SSF = {
    "chrom": "chromosome",
    "pos": "base_pair_location",
    "effect_allele": "effect_allele",
    "other_allele": "other_allele",
    "beta": "beta",
    "se": "standard_error",
    "eaf": "effect_allele_frequency",
    "p": "p_value",
    "variant_id": "rsid",
    "n_called": "n",
}


def write_simulation(design: GenomeDesign | None, seed: int, out: Path, force: bool) -> None:
    """With no `design`, it is the ankylosing spondylitis region."""
    with open_folder(out, "simulation.json", force) as folder:
        if design:
            simulate_genome(design, seed, folder.staging)
        else:
            simulate_region(seed, folder.staging)
            _write_statistics(folder.staging)
        folder.finish(
            {"simulated": True, "design": asdict(design) if design else "ankylosing-spondylitis", "seed": seed}
        )


def _write_statistics(folder: Path) -> None:
    """The study's marginal tests, as the GWAS Catalog would publish them."""
    files = {"bed": folder / "study", "genes": folder / "genes.bed", "covar": folder / "covariates.tsv"}
    with collecting(exclusive=True):
        tests = run_one_phenotype(Settings.create(files | {"n_snps": 1, "no_signals": True, "loci": 0})).variants
    tests[list(_GWAS_SSF)].rename(columns=_GWAS_SSF).to_csv(
        folder / "statistics.tsv", sep="\t", index=False, float_format="%.5g"
    )
