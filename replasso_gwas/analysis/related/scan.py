"""The marginal tests under the mixed model: each variant's score x' P y, and its variance x' P x."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.marginal import linear_tests
from replasso_gwas.analysis.association.saddlepoint import binary_chi2
from replasso_gwas.analysis.association.scan import LIKELIHOOD_RATIO_TESTS, Scan, genomic_inflation
from replasso_gwas.analysis.association.score_test import explained_variance
from replasso_gwas.analysis.association.tails import neg_log10_chi2
from replasso_gwas.analysis.finemapping.linearise import Nuisance
from replasso_gwas.analysis.stages import NoStore, Stages
from replasso_gwas.arrays import Floats
from replasso_gwas.errors import InputError
from replasso_gwas.genotypes.files.sources import GenotypeBlock
from replasso_gwas.genotypes.matrix import Block, Vectors
from replasso_gwas.mixed.variance import MixedFit
from replasso_gwas.mixed.whitening import Whitening
from replasso_gwas.solver.problem import Response
from replasso_gwas.solver.screening import largest

_UNTESTABLE = 1e-4  # The covariates leave less than this share of a variant's variance. That is known to about 1e-6.
_TAIL_SHARE = 0.005  # Of the variants, the strongest get the saddlepoint: under the null, all with p below this.


@dataclass(frozen=True, eq=False)
class _Scores:
    """The scores of one block. `residual` is P y, and `covariates` are V^-1 times the orthonormal ones."""

    whitening: Whitening
    residual: Vectors
    covariates: Vectors
    dispersion: float

    def __call__(self, block: GenotypeBlock, first: int) -> Floats:
        score, squares = block.products(self.residual)[:, 0], self.whitening.squares(block)
        information = squares - explained_variance(block, self.covariates, score**2 / self.dispersion, squares)
        return np.column_stack([score, np.where(information > _UNTESTABLE * squares, information, np.nan)])


@dataclass(frozen=True, eq=False)
class _Tails:
    """The saddlepoint tests of one block. As in SAIGE, a z has the tail that it would given the random effects."""

    nuisance: Nuisance
    eta: Floats
    z: Floats

    def __call__(self, block: Block, first: int) -> Floats:
        adjusted = (self.nuisance.removed_from(block.decode(np.array([j])))[0] for j in range(block.n_variants))
        return np.array([binary_chi2(genotype, self.eta, self.z[first + j]) for j, genotype in enumerate(adjusted)])


def scan_mixed(plain: Scan, fit: MixedFit, response: Response, basis: Floats, marginal: str, stages: Stages) -> Scan:
    """Repeat the `plain` scan with random effects. `response` is whitened, and `basis` spans the covariates."""
    matrix, n = plain.matrix, plain.matrix.n_samples
    vectors = fit.whitening.transposed(np.vstack([response.null.residual, response.basis / np.sqrt(n)]))
    scores = _Scores(fit.whitening, Vectors(vectors[0]), Vectors(vectors[1:]), response.null_variance)
    score, information = stages.each_variant("mixed-scan", "Mixed-model tests", matrix, scores).T
    if np.isnan(information).all():
        raise InputError("The covariates explain every variant exactly. Use fewer covariates or --condition variants.")
    is_tail = np.zeros(len(score), bool)
    if not fit.family.dispersion:
        beta, se, neg_log10_p, _ = linear_tests(response, score, information)
    else:
        beta, se, z = score / information, information**-0.5, score / np.sqrt(information)
        count = len(z) if marginal == "lrt" else max(LIKELIHOOD_RATIO_TESTS, int(_TAIL_SHARE * len(z)))
        is_tail[largest(np.nan_to_num(np.abs(z)), count)] = True
        is_tail &= np.abs(z) > 2
        chi2, tails = z**2, _Tails(Nuisance(basis, 1 / fit.noise), fit.eta, z[is_tail])
        if is_tail.any():
            chi2[is_tail] = replace(stages, store=NoStore()).each_variant(
                "", "Saddlepoint tests", matrix.select(is_tail), tails
            )
        # The stricter of the two. A variant that all but separates the cases lies beyond the saddlepoint's reach.
        neg_log10_p = neg_log10_chi2(np.minimum(chi2, z**2))
    names = pd.Index(["score" if fit.family.dispersion else "lrt", "saddlepoint"])
    columns = {"beta": beta / plain.allele_sd, "se": se / plain.allele_sd, "p": 10**-neg_log10_p}
    test = pd.Categorical.from_codes(np.where(np.isnan(information), -1, is_tail), names)
    return replace(
        plain,
        tests=pd.DataFrame(columns | {"neg_log10_p": neg_log10_p, "test": test}, copy=False),
        null_gradient=score / n,
        inflation=genomic_inflation(neg_log10_p, "Under the mixed model"),
        left_by_covariates=np.nan_to_num(information) / n,
    )
