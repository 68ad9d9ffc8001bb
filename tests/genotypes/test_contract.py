"""Every kind of matrix must do the same arithmetic as a dense array."""

import os
import subprocess
import sys

import numpy as np
import pytest
from bed_reader import open_bed
from hypothesis import given
from hypothesis import strategies as st

from replasso_gwas.genotypes.blocks.dosages import DosageBlock, to_steps
from replasso_gwas.genotypes.blocks.packed import PackedBlock, pack_counts
from replasso_gwas.genotypes.files import stored
from replasso_gwas.genotypes.kernels.tiles import cpu_has
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.genotypes.views.filled import Fill, FilledMatrix
from replasso_gwas.runtime.threads import use_threads
from tests.genotypes.matrices import KINDS, build
from tests.helpers import ROOT, draw_genotypes, standardised


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [*range(1, 10), 127, 128, 129, 256, 257, 2101])
def test_arithmetic_equals_numpy(kind, n, tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "_MOST_VARIANTS_IN_BLOCK", 7)
    rng = np.random.default_rng(n)
    counts = draw_genotypes(rng, n, 19, missing=0.15)
    counts[:, 3], counts[:, 4] = 2, np.nan
    for samples in (np.arange(n), np.flatnonzero(np.arange(n) % 3 != 1), np.arange((n + 1) // 2)):
        matrix, X = build(kind, counts, samples, tmp_path), standardised(counts[samples])
        assert (matrix.n_samples, matrix.n_variants) == X.shape
        for width in (1, 2, 7):
            V = rng.normal(size=(width, len(samples)))

            def everything(block, first, V=V):
                return block.products(Vectors(V)), *block.rough_products(Vectors(V))

            exact, rough, bound = map(np.concatenate, zip(*matrix.map_blocks(everything), strict=True))
            np.testing.assert_allclose(exact, X.T @ V.T, atol=1e-10)
            assert (np.abs(rough - exact) <= bound).all()
            assert bound.max() < 0.01 * len(samples)

        columns, picked, weights = np.array([0, 3, 4, 9, 10, 18]), np.array([5, 0, 3]), rng.random(len(samples))
        block, taken = matrix.take(columns), X[:, columns]
        np.testing.assert_allclose(block.decode(picked), taken[:, picked].T, atol=1e-12)
        part = slice(len(samples) // 3, None)
        np.testing.assert_allclose(block.decode(picked, part), taken[part, picked].T, atol=1e-12)
        np.testing.assert_allclose(
            block.combine(picked, np.array([1, -2.0, 3])), taken[:, picked] @ [1, -2, 3], atol=1e-11
        )
        np.testing.assert_allclose(
            block.weighted_squares(Vectors(weights), weights @ taken), weights @ taken**2, atol=1e-9
        )
        np.testing.assert_allclose(block.lengths, np.sqrt((taken**2).mean(axis=0)), atol=1e-12)


@pytest.mark.parametrize("room", [0, 400, 10**6])
@pytest.mark.parametrize("kind", KINDS)
def test_a_view_equals_numpy_however_much_of_it_is_kept(kind, room, tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "_MOST_VARIANTS_IN_BLOCK", 4)
    rng, samples = np.random.default_rng(0), np.flatnonzero(np.arange(300) % 3 != 1)
    counts, columns, some = draw_genotypes(rng, 300, 30), np.arange(1, 30, 2), np.array([0, 1, 9, 14])
    view, X = build(kind, counts, samples, tmp_path).view(columns, room), standardised(counts[samples])[:, columns]
    v, coefficients = rng.random(200), rng.normal(size=4)
    np.testing.assert_allclose(view.products(Vectors(v), some)[:, 0], v @ X[:, some], atol=1e-10)
    rough, bound = view.rough_products(Vectors(v))
    assert (np.abs(rough[:, 0] - v @ X) <= bound[:, 0]).all()
    np.testing.assert_allclose(view.combine(some, coefficients), X[:, some] @ coefficients, atol=1e-11)
    np.testing.assert_allclose(view.decode(some, slice(50)), X[:50, some].T, atol=1e-12)
    np.testing.assert_allclose(view.weighted_squares(Vectors(v), v @ X), v @ X**2, atol=1e-9)
    np.testing.assert_allclose(view.lengths, np.ones(15))
    assert view.n_variants == 15


@pytest.mark.parametrize("kind", KINDS[1:])
def test_counts(kind, tmp_path):
    counts, samples = draw_genotypes(np.random.default_rng(0), 75, 12, missing=0.2), np.arange(1, 75, 2)
    blocks = list(build(kind, counts, samples, tmp_path).map_blocks(lambda block, first: block))
    expected = np.column_stack([(counts[samples] == copies).sum(axis=0) for copies in range(3)])
    np.testing.assert_array_equal(np.vstack([block.genotype_counts() for block in blocks]), expected)
    np.testing.assert_array_equal(sum(b.missing_by_sample() for b in blocks), np.isnan(counts[samples]).sum(axis=1))


@given(st.integers(1, 40), st.integers(0, 1000))
def test_packing_is_what_bed_reader_decodes(tmp_path_factory, n, seed):
    counts = np.random.default_rng(seed).choice(np.array([-9, 0, 1, 2], np.int8), (5, n))
    path = tmp_path_factory.mktemp("packed") / "a.bed"
    path.write_bytes(b"\x6c\x1b\x01" + pack_counts(counts).tobytes())
    decoded = open_bed(path, iid_count=n, sid_count=5).read()
    np.testing.assert_array_equal(np.nan_to_num(decoded.T, nan=-9), counts)


@pytest.mark.parametrize("n", [130, 2101, 40_003])
def test_close_products_are_within_their_bound_however_many_calls_are_missing(n):
    rng = np.random.default_rng(n)
    counts = np.hstack([draw_genotypes(rng, n, 3, missing=share) for share in (0, 0.002, 0.6)])
    counts[[0, -1], 4] = np.nan
    block, V = PackedBlock.from_counts(np.nan_to_num(counts.T, nan=-9).astype(np.int8)), 1 + rng.random((11, n))
    close, bound = block.close_products(Vectors(V))
    assert (np.abs(close - standardised(counts).T @ V.T) <= bound).all()
    assert bound.max() < 3e-5 * n


def test_integer_sums_do_not_overflow_at_their_worst():
    counts = np.zeros((2, 300_000), np.int8)
    counts[:, 0] = 1
    block, ones = PackedBlock.from_counts(counts), Vectors(np.ones((4, 300_000)))
    np.testing.assert_allclose(block.products(ones), 0, atol=1e-6)
    rough, bound = block.rough_products(ones)
    assert (np.abs(rough) <= bound).all()
    assert bound.max() < 1


@pytest.mark.parametrize("make", [PackedBlock.from_counts, lambda calls: DosageBlock(to_steps(1.9 * calls))])
def test_threads_do_not_change_a_bit(make, monkeypatch):
    monkeypatch.setattr("replasso_gwas.runtime.threads._SMALLEST_SHARE", 1000)
    rng = np.random.default_rng(0)
    block = make(rng.integers(-1, 3, (1001, 5003), dtype=np.int8))
    vectors, coefficients, outcomes = Vectors(rng.normal(size=(5, 5003))), rng.normal(size=1001), []
    for threads in (1, 3):
        with use_threads(threads):
            outcomes.append((block.products(vectors), block.combine(np.arange(1001), coefficients)))
    for one, other in zip(*outcomes, strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize(("feature", "successor"), [("sse2", "avx2"), ("avx2", "avx512bw")])
def test_kernels_for_an_older_cpu(feature, successor):
    if not cpu_has(successor):
        pytest.skip(f"the kernels for {feature} are not older than this CPU's own")
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": f"+{feature}"}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", "2101-bed or overflow"]
    done = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    assert "2 passed" in done.stdout, done.stdout


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_filled_block_is_the_filled_array_standardised_afresh(kind, tmp_path):
    rng, samples = np.random.default_rng(0), np.flatnonzero(np.arange(901) % 3 != 1)
    counts = draw_genotypes(rng, 901, 9, missing=0.15)
    matrix, X, fills = build(kind, counts, samples, tmp_path), standardised(counts[samples]), {}
    np.testing.assert_array_equal(
        matrix.take(np.arange(9)).calls(np.array([7, 2]), np.arange(5, 99)), counts[samples][5:99, [7, 2]].T
    )
    for row in (7, 1, 4):
        gaps = np.flatnonzero(np.isnan(counts[samples, row]))
        X[gaps, row] = 1 + rng.normal(size=len(gaps))
        fills[row] = Fill(gaps, X[gaps, row])
    filled = FilledMatrix(matrix, fills)
    np.testing.assert_allclose(filled.spreads(), X.std(axis=0))
    block, X = filled.select(slice(1, None)).take(np.array([0, 1, 3, 6])), standardised(X)[:, [1, 2, 4, 7]]
    V, picked, weights = rng.normal(1, size=(5, len(X))), np.array([3, 1, 0]), rng.random(len(X))
    np.testing.assert_allclose(block.products(Vectors(V), picked), X[:, picked].T @ V.T, atol=1e-10)
    for products, bound in (block.rough_products(Vectors(V)), block.close_products(Vectors(V))):
        assert (np.abs(products - X.T @ V.T) <= bound + 1e-10).all()
    np.testing.assert_allclose(block.decode(picked, slice(101, 333)), X[101:333, picked].T, atol=1e-12)
    np.testing.assert_allclose(block.combine(picked, np.array([1, -2.0, 3])), X[:, picked] @ [1, -2, 3], atol=1e-11)
    np.testing.assert_allclose(block.weighted_squares(Vectors(weights), weights @ X), weights @ X**2, atol=1e-9)
