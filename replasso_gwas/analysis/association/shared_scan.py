"""The scans of several traits in one pass over the genotypes.

Each block is read once. Most of a quantitative trait's scan is its products with the covariates. Those are taken once
too, over the samples of all the traits, and each trait subtracts the part of the samples that it lacks.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from replasso_gwas.analysis.association.scan import Scores, counting
from replasso_gwas.analysis.association.score_test import LARGE_STUDY, MANY_COVARIATES, Estimate
from replasso_gwas.analysis.stages import Arrays, Store
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import counted
from replasso_gwas.genotypes.files.sources import GenotypeBlock
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.inputs.samples.covariates import Covariate
from replasso_gwas.runtime.progress import progress
from replasso_gwas.settings.variants import VariantFilters
from replasso_gwas.study.people.adjustment import build_adjustment
from replasso_gwas.study.people.study import Study

log = logging.getLogger(__name__)

_MOST_LACKING = 0.25  # A trait that lacks a larger share of the samples gains too little by subtracting them.
_UNKNOWN = 1e50  # The error of a product that was not taken.


@dataclass(frozen=True, eq=False)
class Everyone:
    """The ascending `samples` that some trait has, and an orthonormal `basis` of their covariates, intercept first."""

    samples: Ints
    basis: Floats

    @classmethod
    def among(cls, samples: Ints, covariates: Sequence[Covariate]) -> "Everyone":
        return cls(samples, np.linalg.qr(build_adjustment(covariates, samples).columns.T).Q.T)


@dataclass(frozen=True, eq=False)
class _Subtraction:
    """A trait's covariates are `mixture` times everyone's. `basis` has those of the samples that it is `lacking`."""

    mixture: Floats
    lacking: Ints
    basis: Vectors
    largest: Floats

    @classmethod
    def plan(cls, everyone: Everyone, own: Ints, scores: Scores) -> "_Subtraction | None":
        lacking, covariates = np.delete(np.arange(len(everyone.samples)), own), scores.test.covariates
        if scores.test.weights or covariates is None or len(lacking) > _MOST_LACKING * len(everyone.samples):
            return None
        if len(own) < LARGE_STUDY or len(covariates.values) < MANY_COVARIATES:
            return None
        mixture: Any = np.linalg.lstsq(everyone.basis[:, own].T, covariates.values.T, rcond=None)[0].T
        # A trait may have covariates of its own, such as principal components.
        if np.linalg.norm(mixture @ everyone.basis[:, own] - covariates.values) > 1e-9:
            return None
        return cls(mixture, lacking, Vectors(everyone.basis[:, lacking]), np.abs(covariates.values).max(axis=1))

    def products(self, whole: GenotypeBlock, known: Estimate, own: GenotypeBlock) -> Estimate:
        """Those of `own` with the trait's covariates, from what is `known` of the `whole` block's."""
        products, error = known
        if len(self.lacking):
            rest: Any = whole.of_samples(self.lacking, whole.moments)
            part, its_error = type(rest).join([rest]).close_products(self.basis)
            # A rare variant may have all its carriers among these few samples.
            products, error = products - part, error + its_error * np.sqrt(whole.n_samples / len(self.lacking))
        rescaling, gaps = (whole.moments.sd * own.moments.scale)[:, None], own.moments.missing[:, None]
        # Missing calls were given everyone's mean, and not the trait's own.
        shift = (np.abs(whole.moments.mean - own.moments.mean) * own.moments.scale)[:, None]
        in_gaps = shift * np.minimum(gaps * self.largest, np.sqrt(gaps))
        return products @ self.mixture.T * rescaling, error @ np.abs(self.mixture.T) * rescaling + in_gaps


@dataclass(frozen=True, eq=False)
class _Trait:
    """`own` has its samples' places among everyone's."""

    scores: Scores
    own: Ints
    subtraction: _Subtraction | None


def _test_all(traits: list[_Trait], covariates: Vectors, block: GenotypeBlock, first: int) -> list[Floats]:
    products, error = np.zeros((2, block.n_variants, 1 + len(covariates.values)))
    if any(trait.subtraction for trait in traits):
        # Most variants of sequence data are too rare for any trait.
        is_common = np.minimum(block.moments.mean, 2 - block.moments.mean) >= traits[0].scores.maf
        products[is_common, 1:], error[is_common, 1:] = block.subset(is_common).close_products(covariates)
        error[~is_common] = _UNKNOWN
    rows = []
    for trait in traits:
        own = block if len(trait.own) == block.n_samples else block.of_samples(trait.own)
        known = trait.subtraction.products(block, (products, error), own) if trait.subtraction else None
        rows.append(trait.scores(own, first, known))
    return rows


def scan_together(studies: Sequence[tuple[Study, Store]], everyone: Everyone, filters: VariantFilters) -> None:
    """Offers each study's store the scan that `scan_variants` would."""
    traits, offers, parts = [], [], []
    for study, store in studies:
        stage, _, ploidy, is_current = counting(study, store)
        saved = [arrays["rows"]] if (arrays := store.load(stage)) else []
        if is_current and sum(map(len, saved)) < study.matrix.n_variants:
            scores, own = Scores.of(study, filters, ploidy), np.searchsorted(everyone.samples, study.matrix.samples)
            traits.append(_Trait(scores, own, _Subtraction.plan(everyone, own, scores)))
            offers.append(partial(store.offer, stage, partial(_joined, saved)))
            parts.append(saved)
            counted_as, stored = ploidy, study.matrix
    if not traits:
        return
    log.info("Scanning %s in one pass", counted(len(traits), "phenotype"))
    matrix = counted_as.masked(replace(stored, samples=everyone.samples), quietly=True)
    had = [sum(map(len, saved)) for saved in parts]
    done = min(had)
    with progress("Scanning", matrix.n_variants, "variants") as report:
        for rows in matrix.select(slice(done, None)).map_blocks(
            partial(_test_all, traits, Vectors(everyone.basis[1:]))
        ):
            for own_rows, saved, own_count, offer in zip(rows, parts, had, offers, strict=True):
                saved.append(own_rows[max(own_count - done, 0) :])
                offer()
            report(done := done + len(rows[0]))


def _joined(parts: list[Floats]) -> Arrays:
    return {"rows": np.concatenate(parts)}
