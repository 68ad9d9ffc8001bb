"""Score another cohort with a finished result's model."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from replasso_gwas.analysis.prediction.matches import strand_informative_snps
from replasso_gwas.analysis.prediction.quality import Quality
from replasso_gwas.analysis.prediction.scores import Prediction, judge_scores, predict_scores
from replasso_gwas.errors import file_error
from replasso_gwas.inputs.chromosomes import ChromosomeSet, Region
from replasso_gwas.inputs.imputed.filesets import ListedCohort
from replasso_gwas.inputs.imputed.listing import Wanted
from replasso_gwas.outputs.result_files import read_summary, read_table, recorded_chromosomes
from replasso_gwas.outputs.tsv import read_tsv, write_tsv
from replasso_gwas.runtime.log import recording
from replasso_gwas.runtime.resources import available_cores
from replasso_gwas.runtime.scratch import Scratch
from replasso_gwas.runtime.threads import use_threads
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.matching.finder import are_ambiguous
from replasso_gwas.study.people.study import read_phenotype
from replasso_gwas.study.variants.genotype_files import decode_positions, open_genotypes
from replasso_gwas.workflow.folders.folder import open_folder

_ROWS_FOR_STRAND = 50_000


def score_cohort(
    result: Path, settings: Settings, out: Path, drop_ambiguous: bool, training_frequencies: bool
) -> tuple[Prediction, Quality | None]:
    summary = read_summary(result)
    trained_on = recorded_chromosomes(result, summary)
    with (
        recording() as run_log,
        use_threads(settings.compute.threads or available_cores()),
        open_folder(out, "prediction.json", settings.output.force) as folder,
        Scratch(settings.genotypes.scratch) as scratch,
    ):
        selected = read_table(result, summary, "selected", may_be_cut=True)
        if not np.isfinite(selected[["pos", "eaf", "beta"]].to_numpy(float)).all():
            raise file_error(result / "selected.tsv", "a pos, eaf or beta is missing. Restore it, or remove the row.")
        strand_snps = selected[:0] if drop_ambiguous else _strand_snps(result, selected)
        places = [place for snps in (selected, strand_snps) for place in zip(snps["chrom"], snps["pos"], strict=True)]
        cohort = open_genotypes(settings.genotypes, settings.text.dialect, _wanted(places, trained_on), scratch)
        has_trait = settings.trait.pheno or settings.trait.pheno_name
        trait = read_phenotype(settings.trait, cohort.samples, settings.text.dialect) if has_trait else None
        if isinstance(cohort, ListedCohort):
            cohort = decode_positions(cohort, [pos for _, pos in places], scratch)
        prediction = predict_scores(selected, strand_snps, cohort, drop_ambiguous, training_frequencies, trained_on)
        trait_file = str(settings.trait.pheno or cohort.samples.path)
        quality = judge_scores(prediction, trait, trait_file, summary["family"]) if trait else None
        write_tsv(prediction.scores, folder.staging / "scores.tsv")
        write_tsv(prediction.matches, folder.staging / "matches.tsv")
        inputs = {"model": str(result.absolute()), "genotypes": [str(file.absolute()) for file in cohort.files]}
        choices = {"drop_ambiguous": drop_ambiguous, "frequencies": "training" if training_frequencies else "cohort"}
        folder.finish(inputs | choices | {"quality": quality and asdict(quality), "warnings": run_log.warnings})
    return prediction, quality


def _strand_snps(result: Path, selected: pd.DataFrame) -> pd.DataFrame:
    """Read more SNPs that show the strand. There are none if the model was handed on without its variants.tsv."""
    if are_ambiguous(selected).any():
        with suppress(OSError, ValueError, KeyError):
            return strand_informative_snps(selected, read_tsv(result / "variants.tsv", _ROWS_FOR_STRAND))
    return selected[:0]


def _wanted(places: list[tuple[str, int]], trained_on: ChromosomeSet | None) -> Wanted:
    """Ask for each position under both names of its chromosome, as only the model may know a species' X."""
    name = (trained_on or ChromosomeSet()).common_name
    return Wanted([Region(label, int(pos), int(pos)) for chrom, pos in places for label in (chrom, name(chrom))])
