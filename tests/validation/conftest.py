"""Checks against outside data and programs. A missing program fails them."""

import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def outside():
    folder = Path(os.environ.get("VALIDATION_DATA", ""))
    assert (folder / "expected").is_dir(), "run: make validate DATA=FOLDER (see docs/development.md)"
    return folder.resolve()
