"""A Hessian that is carried to the next working set, against NumPy."""

import numpy as np

from replasso_gwas.genotypes.blocks.dense import DenseMatrix
from replasso_gwas.solver.design import SampleDesign
from replasso_gwas.solver.families import FAMILIES
from replasso_gwas.solver.hessian import Hessian
from replasso_gwas.solver.problem import Response


def test_a_carried_hessian_has_the_rows_of_a_new_one():
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(9, 50)), rng.uniform(0.1, 0.3, 50)
    response = Response.build(FAMILIES["linear"], rng.normal(size=50), np.ones((1, 50)))

    def design(variables):
        return SampleDesign(response, DenseMatrix(X).take(np.array(variables)))

    old = Hessian(design([0, 2, 3, 5, 6]), np.array([0, 4, 2]), weights)
    old.add(5)
    new, places = design([1, 2, 3, 5, 6, 8]), np.array([0, -1, 2, 3, 4, 5, -1])
    carried = old.carried_to(new, np.array([0, 5, 2]), places)
    columns = np.vstack([response.basis, X[[1, 2, 3, 5, 6, 8]]])
    expected = columns[[0, 5, 2]] * weights @ columns.T / 50
    np.testing.assert_allclose(carried.gradient_change(np.eye(3)), expected, atol=1e-14)
    np.testing.assert_allclose(carried.solve(expected[0, [0, 5, 2]]), [1, 0, 0], atol=1e-12)
    assert old.carried_to(new, np.array([0, 3]), places) is None
    assert old.carried_to(new, np.array([0, 1]), places) is None
