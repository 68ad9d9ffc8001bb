"""Hard calls are told from dosages, and readers serve many blocks."""

import os
from pathlib import Path

import numpy as np
import pgenlib
import pytest

from replasso_gwas.genotypes.files import stored
from replasso_gwas.genotypes.files.sources import PgenSource
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.inputs.plink.pgen_header import may_hold_dosages
from replasso_gwas.runtime.threads import use_threads
from tests.helpers import standardised


def write_phased(path, alleles, dosage_at=None):
    """`alleles` is (variants, 2 * samples)."""
    p, n = len(alleles), alleles.shape[1] // 2
    options = {"hardcall_phase_present": True, "dosage_present": dosage_at is not None}
    with pgenlib.PgenWriter(bytes(path), n, p, nonref_flags=False, **options) as writer:
        for number, row in enumerate(alleles):
            if number == dosage_at:
                writer.append_dosages(np.full(n, 0.4))
            else:
                writer.append_alleles(row, all_phased=True)
    return path


@pytest.mark.parametrize("dosage_at", [None, 0, 2**16 - 1, 2**16, 2**16 + 9])
def test_one_dosage_anywhere_is_found_and_phase_is_none(tmp_path, dosage_at):
    alleles = np.random.default_rng(0).integers(0, 2, (2**16 + 10, 600 if dosage_at is None else 8), np.int32)
    assert may_hold_dosages(write_phased(tmp_path / "a.pgen", alleles, dosage_at)) == (dosage_at is not None)


@pytest.mark.parametrize("dosages", [False, True])
@pytest.mark.parametrize("threads", [1, 3])
def test_readers_are_reused_but_never_for_other_samples(tmp_path, monkeypatch, dosages, threads):
    rng = np.random.default_rng(1)
    # Near copies are stored as differences from an earlier variant, which a reader remembers.
    alleles = (np.repeat(rng.integers(0, 2, (8, 600)), 5, axis=0) ^ (rng.random((40, 600)) < 0.01)).astype(np.int32)
    counts = (alleles[:, ::2] + alleles[:, 1::2]).T * 1.0
    source = PgenSource(write_phased(tmp_path / "a.pgen", alleles), 300, 40, dosages)
    opened, usual = [], pgenlib.PgenReader
    monkeypatch.setattr(pgenlib, "PgenReader", lambda *given: opened.append(1) or usual(*given))
    monkeypatch.setattr(stored, "_MOST_VARIANTS_IN_BLOCK", 3)
    for samples in (np.arange(1, 300), np.arange(299), np.arange(300)):
        matrix, expected = StoredMatrix((source,), samples, np.arange(40)), standardised(counts[samples]).T
        opened.clear()
        with use_threads(threads):
            blocks = list(matrix.map_blocks(lambda block, _: block.decode(np.arange(block.n_variants))))
        np.testing.assert_allclose(np.vstack(blocks), expected, atol=1e-12)
        for row in rng.permutation(40):
            np.testing.assert_allclose(matrix.take(np.array([row])).decode(np.array([0]))[0], expected[row], atol=1e-12)
        assert 1 <= len(opened) <= threads


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs /proc")
def test_files_are_not_left_open(tmp_path):
    def open_files():
        return sum(os.path.realpath(link).startswith(str(tmp_path)) for link in Path("/proc/self/fd").iterdir())

    sources = [PgenSource(write_phased(tmp_path / f"{k}.pgen", np.ones((2, 8), np.int32)), 4, 2, False) for k in "abc"]
    assert len([source.load(np.arange(2), np.arange(4), None) for source in sources]) == 3
    assert open_files() == 1
    sources.clear()
    assert open_files() == 0
