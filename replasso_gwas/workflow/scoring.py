"""Score another cohort with a finished result's model."""

from pathlib import Path

import pandas as pd

from replasso_gwas.analysis.prediction.coverage import matched_share
from replasso_gwas.analysis.prediction.evaluation import Evaluation, evaluate
from replasso_gwas.analysis.prediction.model import SCORE, ScoringModel
from replasso_gwas.analysis.prediction.scores import Prediction, ScoringChoices, predict_scores
from replasso_gwas.analysis.prediction.sites import placed_by_id
from replasso_gwas.arrays import Ints
from replasso_gwas.errors import InputError
from replasso_gwas.inputs.chromosomes import ChromosomeSet, Region
from replasso_gwas.inputs.imputed.filesets import ListedCohort
from replasso_gwas.inputs.imputed.listing import Wanted
from replasso_gwas.inputs.plink.sample_files import Samples
from replasso_gwas.inputs.samples.covariates import Covariate
from replasso_gwas.inputs.samples.traits import Trait
from replasso_gwas.outputs.model_files import read_model
from replasso_gwas.outputs.tsv import write_tsv
from replasso_gwas.runtime.log import recording
from replasso_gwas.runtime.resources import available_cores
from replasso_gwas.runtime.scratch import Scratch
from replasso_gwas.runtime.threads import use_threads
from replasso_gwas.settings.job import OutputSettings
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.people.columns import read_trait_and_covariates
from replasso_gwas.study.people.study import choose_samples, single_phenotype
from replasso_gwas.study.shared_inputs import SharedInputs
from replasso_gwas.study.variants.genotype_files import decode_positions, open_genotypes
from replasso_gwas.workflow.folders.folder import open_folder

_MOST_LOOKUPS = 10_000  # Positions. For more, an index is asked for whole chromosomes, which is then faster.


def score_cohort(
    result: Path, settings: Settings, out: Path, choices: ScoringChoices
) -> tuple[Prediction, list[Evaluation]]:
    genotypes, wants = settings.genotypes, settings.trait
    if (wants.covar or wants.covar_name or wants.cat_covar_name) and not (wants.pheno or wants.pheno_name):
        raise InputError("Covariates serve only to judge the score by a trait. Give --pheno or --pheno-name too.")
    with recording() as run_log, use_threads(settings.compute.threads or available_cores()):
        model = read_model(result, settings.choice.lambda_)
        with (
            open_folder(out, "prediction.json", settings.output.force) as folder,
            Scratch(genotypes.scratch) as scratch,
        ):
            wanted = _wanted(model) if genotypes.is_imputed and not choices.by_id else None
            cohort = open_genotypes(genotypes, settings.text.dialect, wanted, scratch)
            samples, trait, covariates = _read_people(settings, cohort.samples)
            placed = placed_by_id(model.variants, cohort) if choices.by_id else model.variants
            if isinstance(cohort, ListedCohort):
                cohort = decode_positions(cohort, placed["pos"].to_numpy(), scratch, samples)
            prediction = predict_scores(model, placed, cohort, samples, choices, bool(genotypes.vcf))
            source, evaluations = str(wants.pheno or cohort.samples.path), []
            if trait:
                evaluations = evaluate(prediction.scores, samples, trait, covariates, source, model.family)
                _write_deciles(evaluations[-1], trait.name, settings.output, folder.staging)
            write_tsv(prediction.scores, folder.staging / "scores.tsv")
            for part, matches in prediction.matches.items():
                write_tsv(matches, folder.staging / ("matches.tsv" if part == SCORE else f"{part}_matches.tsv"))
            in_training = prediction.scores.get("in_training")
            folder.finish(
                {
                    "model": str(result.absolute()),
                    "genotypes": [str(file.absolute()) for file in cohort.files],
                    "drop_ambiguous": choices.drop_ambiguous,
                    "frequencies": "training" if choices.training_frequencies else "cohort",
                    "by_id": choices.by_id,
                    "lambda": model.lam,
                    "variance_matched": {part: matched_share(table) for part, table in prediction.matches.items()},
                    "n_in_training": None if in_training is None else int(in_training.sum()),
                    "quality": None,
                    **{evaluation.key: evaluation.recorded() for evaluation in evaluations},
                    "warnings": run_log.warnings,
                }
            )
    return prediction, evaluations


def _read_people(settings: Settings, samples: Samples) -> tuple[Ints, Trait | None, list[Covariate]]:
    """The samples to score, and any trait and covariates, which have a value for every genotyped sample."""
    wants, dialect = settings.trait, settings.text.dialect
    with SharedInputs() as inputs:
        kept = choose_samples(samples, settings.sample_filters, dialect, inputs).kept
        if not (wants.pheno or wants.pheno_name):
            return kept, None, []
        wants = single_phenotype(wants, samples, dialect, inputs)
        return kept, *read_trait_and_covariates(wants, samples, dialect, inputs, settings.text.covar_missing_code)


def _write_deciles(evaluation: Evaluation, trait: str, output: OutputSettings, folder: Path) -> None:
    write_tsv(evaluation.deciles, folder / "deciles.tsv")
    if not output.no_plots:
        from replasso_gwas.outputs.plots.deciles import write_deciles

        write_deciles(evaluation, trait, folder / f"deciles.{output.plot_format}")


def _wanted(model: ScoringModel) -> Wanted:
    """Ask for each position under both names of its chromosome, as only the model may know a species' X."""
    name, places = (model.chromosomes or ChromosomeSet()).common_name, model.variants
    spans = pd.DataFrame({"chrom": places["chrom"], "start": places["pos"], "end": places["pos"]})
    if len(spans) > _MOST_LOOKUPS:
        spans = spans.groupby("chrom", as_index=False).agg({"start": "min", "end": "max"})
    rows = zip(*(spans[column].tolist() for column in spans), strict=True)
    return Wanted([Region(label, int(start), int(end)) for chrom, start, end in rows for label in (chrom, name(chrom))])
