"""Whatever a file holds, a run gives a result or exit status 2."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import Toy
from tests.inputs.genes.formats import member_files, range_files

SCRAPS = [b"", b"\t", b" ", b",", b";", b"\n", b"\r", b'"', b"#", b"-", b"NA", b"END", b"\xff", b"\x00", b"1e999"]
SCRAPS += [b"-9", b"0", b"9" * 30, b"\xef\xbb\xbf", b"\xff\xfe", b"\x1f\x8b", b"IID", b"gene", b"\xc2\xb2", b"=", b"$"]
edits = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 30, 10**6]), st.sampled_from(SCRAPS)), min_size=1, max_size=4
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    toy = Toy(tmp_path_factory.mktemp("mutations"), n=24, p=20)
    annotations = range_files(toy.spans) | member_files(toy.spans, toy.bim[["chrom", "id", "pos"]].to_numpy().tolist())
    return toy, {
        "pheno": [toy.table("pheno.txt", status=toy.status), toy.table("level.txt", level=toy.level)],
        "covar": [toy.table("covar.txt", age=toy.age, site=toy.site)],
        "genes": [toy.write(name, content) for name, (_, content) in annotations.items()],
        "keep": [toy.table("keep.txt")],
        "extract": [toy.write("extract.txt", " ".join(toy.bim["id"]))],
        "theta_file": [toy.write("theta.txt", "gene theta\nG0 1.5\nG1 3\n")],
        "config": [toy.write("config.toml", 'theta = 3\nmaf = 0.02\nchr = ["1", "2"]\n')],
        None: [toy.folder / f"study.{suffix}" for suffix in ("bed", "bim", "fam")],
    }


@pytest.fixture(scope="module")
def passed():
    """Many edits give one content, as all do that cut a file off at its start."""
    return set()


@pytest.mark.parametrize("flag", ["pheno", "covar", *["genes"] * 4, "keep", "extract", "theta_file", "config", None])
@settings(max_examples=25)
@given(st.integers(0, 100), edits)
def test_a_mutated_file(files, passed, request, flag, which, changes):
    toy, paths = files[0], files[1][flag]
    path = paths[(which + request.node.callspec.indices["flag"] * 7) % len(paths)]
    content = original = path.read_bytes()
    for place, length, scrap in changes:
        start = int(place**2 * len(content))
        content = content[:start] + scrap + content[start + length :]
    if (path, content) in passed:
        return
    path.write_bytes(content)
    try:
        result = toy.cli(force=True, n_snps=2, threads=1, **{flag: path} if flag else {})
    finally:
        path.write_bytes(original)
    assert result.exit_code in (0, 2), result.output
    passed.add((path, content))
