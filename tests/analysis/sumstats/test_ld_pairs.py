"""The count of pairs that do not follow their r, on simulated z-scores with no association at all."""

import numpy as np
import pytest

from replasso_gwas.analysis.sumstats.ld_pairs import fit_pairs

M = 400
R = 0.9 ** np.abs(np.arange(M)[:, None] - np.arange(M))
Z = np.linalg.cholesky(R) @ np.random.default_rng(0).normal(size=M)


def test_a_sound_matrix_gains_nothing():
    assert fit_pairs(R, Z).gain < 2
    assert fit_pairs(np.eye(M), Z).n_pairs == 0


def test_wrong_signs_are_told_from_a_wrong_order():
    rng = np.random.default_rng(1)
    signs = rng.choice([-1, 1], M, p=[0.2, 0.8])
    flipped, shuffled = fit_pairs(R, signs * Z), fit_pairs(R, rng.permutation(Z))
    assert flipped.n_opposed == pytest.approx(np.count_nonzero(np.diff(signs)), rel=0.2)
    assert (flipped.n_unrelated < 0.1 * M, shuffled.n_unrelated > 0.8 * M) == (True, True)
    assert min(flipped.gain, shuffled.gain) > 100
