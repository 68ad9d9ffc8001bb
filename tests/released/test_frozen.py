"""What a release left behind is never regenerated, or the tests of it would only compare today's code with itself."""

import hashlib

import pytest

from tests.helpers import ROOT

# Release 0.1.0 (commit 6d5184c) wrote v1, 0.2.0 (30848cd) wrote v1-signals, 0.3.0 (87da4dd) the next two,
# and 0.4.0 wrote v1-cox.
DIGESTS = {
    "released/0.1.0.txt": "a68d57bfc1f44ff3",
    "released/0.2.0.txt": "df29a9f4fbca2bf6",
    "released/0.3.0.txt": "34e2b54963f737dd",
    "released/0.4.0.txt": "2eef7ca7bc3b1dad",
    "stored/v1": "49665ced21352dfe",
    "stored/v1-signals": "111aba5e872606bf",
    "stored/v1-bayes-factors": "16e71cf7b1def709",
    "stored/v1-folds": "e7b5d367b41a4e06",
    "stored/v1-cox": "3da7e1b30ca5ff86",
}


def digest(name):
    top = ROOT / "tests" / name
    files = sorted(file for file in [top, *top.rglob("*")] if file.is_file())
    content = b"".join(file.relative_to(top).as_posix().encode() + file.read_bytes() for file in files)
    return hashlib.sha256(content).hexdigest()[:16]


@pytest.mark.parametrize("name", DIGESTS)
def test_records_and_stored_folders_are_as_released(name):
    assert digest(name) == DIGESTS[name]
