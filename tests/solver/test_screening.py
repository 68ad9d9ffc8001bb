import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from replasso_gwas.genotypes.blocks.dense import DenseMatrix
from replasso_gwas.genotypes.files.sources import BedSource
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.solver.families.glm import FAMILIES
from replasso_gwas.solver.follow import Screening, follow_path
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.problem import Problem, Response, StopRule
from replasso_gwas.solver.saving import path_from_arrays, path_to_arrays
from tests.helpers import Toy, standardised

OFF = Screening(candidates=10**6)


def problems(folder, seed, family, theta):
    toy = Toy(folder, n=161, p=150, seed=seed)
    toy.counts[:, 100:125], toy.counts[:, 125:] = toy.counts[:, :25], 2 - toy.counts[:, 25:50]
    source = BedSource(toy.write_fileset("tied").with_suffix(".bed"), toy.n, toy.p)
    y = toy.status if family == "logistic" else toy.level
    response = Response.build(FAMILIES[family], y, np.array([np.ones(toy.n), toy.age]))
    penalty = Penalty.from_theta(np.arange(toy.p) // 7 - 2 + (np.arange(toy.p) < 7), theta)
    matrices = StoredMatrix((source,), np.arange(toy.n), np.arange(toy.p)), DenseMatrix(standardised(toy.counts).T)
    return [Problem(matrix, response, penalty) for matrix in matrices]


def assert_same(one, other, rtol):
    assert [(k.event, k.variable) for k in one.knots] == [(k.event, k.variable) for k in other.knots]
    np.testing.assert_allclose([k.lam for k in one.knots], [k.lam for k in other.knots], rtol=rtol)
    np.testing.assert_allclose(one.knots[-1].bounds, other.knots[-1].bounds, rtol=1e-12)


@given(st.integers(0, 10**6), st.sampled_from(list(FAMILIES)), st.sampled_from([0.0, 1.0, 20.0]), st.integers(1, 4))
def test_a_tiny_packed_working_set_gives_the_unscreened_dense_path(tmp_path_factory, seed, family, theta, size):
    packed, dense = problems(tmp_path_factory.mktemp("toy"), seed, family, theta)
    screened = follow_path(packed, StopRule(max_active=20), Screening(candidates=size, batch=3 * size))
    assert screened.rollbacks > 0
    assert_same(screened, follow_path(dense, StopRule(max_active=20), OFF), rtol=1e-7)


def test_going_on_from_any_saved_state_is_exact_to_the_bit(tmp_path):
    problem, states = problems(tmp_path, 0, "logistic", 20.0)[0], []
    rule, screening = StopRule(max_active=15), Screening(candidates=3, batch=4)
    whole = follow_path(problem, rule, screening, on_batch=states.append)
    assert len(states) > 5
    for state in states[:-1]:
        assert_same(follow_path(problem, rule, screening, path_from_arrays(path_to_arrays(state))), whole, rtol=0)
