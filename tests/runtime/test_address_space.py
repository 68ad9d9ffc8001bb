"""Jobs under `ulimit -v`."""

import errno
import os
import subprocess

import numpy as np
import pytest

from replasso_gwas import load_results
from replasso_gwas.cli import process
from replasso_gwas.genotypes.files import sources
from replasso_gwas.workflow.trait import jobs, memory
from tests.genotypes.matrices import build
from tests.helpers import COMMAND, ROOT, Toy, assert_same_path, draw_genotypes, standardised


def limited(megabytes):
    """As SGE does it, with the limit on the stack as large as the whole."""
    return ["bash", "-c", f'ulimit -v {megabytes << 10} && ulimit -s {megabytes << 10} && exec "$@"', "-", *COMMAND]


def test_a_bed_larger_than_the_limit(tmp_path):
    toy = Toy(tmp_path, n=40_000, p=20)
    row_bytes, apart = toy.n // 4, 10_000
    content = toy.bed.with_suffix(".bed").read_bytes()
    # The study's variants lie far apart in 2 GB, the rest of which is a hole that takes no disk.
    with open(tmp_path / "wide.bed", "wb") as stream:
        stream.write(content[:3])
        for j in range(toy.p):
            stream.seek(3 + j * apart * row_bytes)
            stream.write(content[3 + j * row_bytes :][:row_bytes])
        stream.truncate(3 + toy.p * apart * row_bytes)
    others = "1 . 0 1 C T\n" * (apart - 1)
    toy.write("wide.bim", "".join(" ".join(map(str, row)) + "\n" + others for row in toy.bim.to_numpy()))
    toy.bed.with_suffix(".fam").rename(tmp_path / "wide.fam")
    wanted = toy.write("wanted.txt", "\n".join(toy.bim["id"]))

    job = toy.start(limited(1400), bed=tmp_path / "wide", extract=wanted, mind=0.9, threads=64)
    errors = job.communicate()[1]
    assert job.returncode == 0, errors
    found = load_results(toy.out)
    found.path["index"] //= apart
    toy.write_fileset("study")
    assert_same_path(found, toy.run(no_signals=True))
    predict = [*limited(1400), "predict", toy.out, "--bed", tmp_path / "wide", "--out", tmp_path / "scores"]
    assert subprocess.run(predict, cwd=ROOT, capture_output=True).returncode == 0


@pytest.mark.parametrize("columns", [range(60), range(5, 50, 2), [0, 1, 2, 9, 30, 31, 59], [59], []])
def test_only_what_is_needed_is_mapped(tmp_path, monkeypatch, columns):
    counts, columns = draw_genotypes(np.random.default_rng(0), 4001, 60), np.array(columns, int)
    map_bytes, sizes = sources.map_bytes, [0]
    monkeypatch.setattr(sources, "map_bytes", lambda file, a, b: sizes.append(b - a) or map_bytes(file, a, b))
    monkeypatch.setattr(sources, "address_limit", lambda: 2**30)
    monkeypatch.setattr(sources, "_WINDOW_BYTES", 3000)
    block = build("bed", counts, np.arange(4001), tmp_path).take(columns)
    np.testing.assert_allclose(block.decode(np.arange(len(columns))), standardised(counts)[:, columns].T, atol=1e-12)
    assert max(sizes) <= 2 * 1001 * len(columns)


def test_too_low_a_limit_is_refused_before_the_libraries_load(toy):
    job = toy.start(limited(550))
    errors = job.communicate(timeout=120)[1]
    assert (job.returncode, len(errors.splitlines()), "ulimit -v" in errors, "550 MB" in errors) == (1, 1, True, True)
    assert subprocess.run([*limited(550), "run", "--help"], cwd=ROOT, capture_output=True).returncode == 0


def test_the_plan_takes_fewer_threads_and_then_warns(toy, monkeypatch):
    monkeypatch.setattr(memory, "reserved_but_unused", lambda: 400 * 2**20)
    for megabytes, threads, is_warned in ((20_000, 16, False), (1200, 2, False), (800, 1, True)):
        monkeypatch.setattr(memory, "address_limit", lambda megabytes=megabytes: megabytes * 2**20)
        result = toy.cli(dry_run=True, threads=16, memory="8GB")
        assert ["threads", str(threads)] in map(str.split, result.stdout.splitlines())
        assert ("ulimit -v" in result.stderr) == is_warned


@pytest.mark.parametrize(
    "failure",
    [
        MemoryError(),
        OSError(errno.ENOMEM, os.strerror(errno.ENOMEM)),
        RuntimeError("can't start new thread"),
        ImportError("libpng.so: failed to map segment from shared object"),
    ],
)
def test_running_out_blames_the_limit_and_not_the_disk(toy, monkeypatch, failure):
    def fail(*arguments):
        raise failure

    monkeypatch.setattr(process, "address_limit", lambda: 2**31)
    monkeypatch.setattr(jobs, "analyse", fail)
    result = toy.cli()
    assert (result.exit_code, "disk" in result.stderr) == (1, False)
    assert "(ulimit -v, or h_vmem) is 2.0 GB" in result.stderr
