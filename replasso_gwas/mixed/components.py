"""Principal components of the samples, from variants that are pruned for LD, and the stretches that still make one."""

import warnings
from itertools import count
from typing import Any

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.files.sources import GenotypeBlock
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.genotypes.views.filling import CHANCE_CHI2
from replasso_gwas.runtime.progress import progress
from replasso_gwas.runtime.threads import parallel_map, slices

PRUNED_R2 = 0.1  # No two variants that are kept, and are near each other, have more than this.
_WINDOW = 500  # Kept variants that each is compared with. They reach across an inversion or the MHC.
_SAMPLES_FOR_LD = 2048  # They give an r-squared of 0.1 to about 0.015.
_SPARE = 5  # Further components that are followed, which speeds up the last wanted one.
_MOST_PASSES = 60  # Only components that are mere noise need so many, and those need not be exact.
_CONVERGED = 1e-4  # The residual of an eigenvector, where the mean eigenvalue is 1.
_VALUES_AT_ONCE = 2**20  # Genotypes decoded together: 8 MB.
_COPIES, _COPIES_A_THREAD = 14, 3  # Of the vectors that are followed: in LOBPCG, and in a pass.
_ENRICHED = 5  # The variance of a stretch's loadings, over that of the rest, that is looked for.
_EVIDENCE = 20  # The log likelihood ratio for that. Chance gives about the log of the number of loadings.
_LOCAL_SHARE = 0.25  # Of a component's squared loadings. An inversion may be split among several components.


def prune(matrix: StoredMatrix, chromosomes: list[Ints]) -> Ints:
    """The ascending columns that are kept. Each of the `chromosomes` has its columns in order of position."""
    some = matrix.with_samples(slice(None, None, -(-matrix.n_samples // _SAMPLES_FOR_LD)))
    highest = np.sqrt(max(PRUNED_R2, CHANCE_CHI2 / some.n_samples)) * some.n_samples

    def on_chromosome(in_order: Ints) -> Ints:
        kept, recent = [], np.zeros((0, some.n_samples), np.float32)
        for part in slices(len(in_order), _WINDOW):
            columns, places = np.unique(in_order[part], return_inverse=True)
            genotypes = some.take(columns).decode(places).astype(np.float32)
            is_free = (np.abs(genotypes @ recent.T) <= highest).all(axis=1)
            in_ld = np.abs(genotypes @ genotypes.T) > highest
            for place in range(len(is_free)):
                if is_free[place]:
                    is_free[place + 1 :] &= ~in_ld[place, place + 1 :]
            kept.append(in_order[part][is_free])
            recent = np.vstack([recent, genotypes[is_free]])[-_WINDOW:]
        return np.concatenate(kept)

    return np.sort(np.concatenate(list(parallel_map(on_chromosome, chromosomes))))


def bytes_to_compute(n_samples: int, wanted: int, threads: int) -> int:
    return 8 * n_samples * (wanted + _SPARE) * (_COPIES + _COPIES_A_THREAD * threads)


def local_stretches(matrix: StoredMatrix, components: Floats, chromosomes: list[Ints]) -> list[tuple[int, Ints]]:
    """Find the components that lean on one stretch, such as an inversion, and return each one's number and columns.

    The stretch is the run of loadings with the highest likelihood ratio for a larger variance.
    """
    vectors, found = Vectors(components), []
    squares = np.square(np.concatenate(list(matrix.map_blocks(lambda block, _: block.products(vectors))))).T
    for number, own in enumerate(squares):
        scores = (own / own.mean() * (1 - 1 / _ENRICHED) - np.log(_ENRICHED)) / 2
        stretch = max((columns[_best_run(scores[columns])] for columns in chromosomes), key=lambda c: scores[c].sum())
        if scores[stretch].sum() > _EVIDENCE and own[stretch].sum() > _LOCAL_SHARE * own.sum():
            found.append((number, stretch))
    return found


def _best_run(scores: Floats) -> slice:
    """The run with the highest sum."""
    totals = np.append(0, scores.cumsum())
    stop = int((totals - np.minimum.accumulate(totals)).argmax())
    return slice(int(totals[: stop + 1].argmin()), stop)


def principal_components(matrix: StoredMatrix, wanted: int) -> tuple[Floats, Floats]:
    """(wanted, samples) eigenvectors and their eigenvalues. As in PLINK, a variant is scaled by sqrt(2 p (1 - p))."""
    from scipy.sparse.linalg import LinearOperator, lobpcg

    n, passes = matrix.n_samples, count(1)

    def in_block(block: GenotypeBlock, vectors: Vectors) -> Floats:
        mean, columns = block.moments.mean, np.arange(block.n_variants)
        loadings = block.products(vectors) * (block.moments.sd**2 / (mean * (1 - mean / 2)))[:, None]
        total = np.zeros(vectors.values.shape)
        for samples in slices(n, 1 + _VALUES_AT_ONCE // block.n_variants):
            total[:, samples] = loadings.T @ block.decode(columns, samples)
        return total

    with progress("Principal components", None, "passes") as report, warnings.catch_warnings():

        def times(columns: Any) -> Floats:
            vectors = Vectors(np.ascontiguousarray(columns.reshape(n, -1).T, float))
            report(next(passes))
            return np.asarray(sum(matrix.map_blocks(lambda block, _: in_block(block, vectors)))).T / matrix.n_variants

        # It warns of the components that did not converge, and of a matrix so small that it takes it whole.
        warnings.simplefilter("ignore", UserWarning)
        start = np.random.default_rng(0).normal(size=(n, min(wanted + _SPARE, n)))
        operator = LinearOperator((n, n), times, matmat=times, dtype=float)
        values, vectors = lobpcg(operator, start, tol=_CONVERGED, maxiter=_MOST_PASSES)
    order = np.argsort(-values)[:wanted]
    components = vectors[:, order].T
    # The sign is arbitrary, and is fixed so that a run repeats.
    return components * np.sign((components**3).sum(axis=1, keepdims=True) + 1e-300), values[order]
