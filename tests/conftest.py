import gc

import pytest
from hypothesis import HealthCheck, settings

from tests.helpers import ROOT, Toy

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    # The libraries' objects never die, and every full collection would look them over.
    gc.freeze()


@pytest.fixture
def toy(tmp_path, request):
    toy = Toy(tmp_path)
    # No reader bears on the signals.
    if request.node.get_closest_marker("without_signals") or request.path.is_relative_to(ROOT / "tests/inputs"):
        toy.defaults = {"no_signals": True}
    return toy
