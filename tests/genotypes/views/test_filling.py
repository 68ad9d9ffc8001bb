"""Missing calls filled from LD, against a regression for each sample."""

import numpy as np
import pytest

from replasso_gwas.genotypes.views.filled import FilledMatrix
from replasso_gwas.genotypes.views.filling import fill_from_ld
from tests.genotypes.matrices import KINDS, build
from tests.helpers import draw_genotypes, standardised


def filled(kind, counts, folder, target):
    n, p = counts.shape
    matrix = build(kind, counts, np.arange(n), folder)
    fills = fill_from_ld(matrix, np.arange(p), np.array([target]), 2**20)
    return FilledMatrix(matrix, fills).take(np.arange(p)).decode(np.arange(p)).T


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_gap_takes_the_regression_on_the_neighbours_that_its_sample_has(kind, tmp_path):
    counts = draw_genotypes(np.random.default_rng(0), 1500, 7, missing=0.08, linkage=0.95)
    complete, expected = counts[~np.isnan(counts).any(axis=1)], counts.copy()
    for sample in np.flatnonzero(np.isnan(counts[:, 3])):
        has = ~np.isnan(counts[sample])
        slopes = np.linalg.lstsq(np.column_stack([np.ones(len(complete)), complete[:, has]]), complete[:, 3])[0]
        expected[sample, 3] = np.clip(slopes @ [1, *counts[sample, has]], 0, 2)
    np.testing.assert_allclose(filled(kind, counts, tmp_path, 3), standardised(expected), atol=1e-4)


def test_a_copy_restores_every_call_although_closer_neighbours_share_the_gaps(tmp_path):
    whole = draw_genotypes(np.random.default_rng(0), 2000, 1, missing=0)
    counts = np.tile(whole, 16)
    counts[:150, :15], counts[:, 15] = np.nan, 2 - whole[:, 0]
    np.testing.assert_allclose(filled("bed", counts, tmp_path, 4)[:, 4], standardised(whole)[:, 0], atol=1e-12)


def test_a_variant_in_no_ld_keeps_its_mean(tmp_path):
    counts = draw_genotypes(np.random.default_rng(0), 500, 30, missing=0.1, linkage=0)
    np.testing.assert_allclose(filled("bed", counts, tmp_path, 9), standardised(counts), atol=1e-12)
