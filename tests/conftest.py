import gc
import os

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from tests.helpers import ROOT, Toy

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Here a run has one thread unless it asks for more: on a toy, a fork costs more than the work that it takes over.
ON_ONE_CORE = [ROOT / "tests" / folder for folder in ("inputs", "study", "analysis", "outputs")]


def pytest_collection_finish():
    # The libraries' objects never die, and every full collection would look them over.
    gc.freeze()
    # As in a run. BLAS's own threads spin while they wait for a core that another test has.
    threadpool_limits(1)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Wider than a fixture, so that it covers those that a module shares."""
    with pytest.MonkeyPatch.context() as patch:
        # No test cuts the power, so none need wait for the disk. A bad descriptor still fails.
        patch.setattr(os, "fsync", os.fstat)
        if any(map(item.path.is_relative_to, ON_ONE_CORE)):
            patch.setenv("NCPUS", "1")
        return (yield)


@pytest.fixture
def toy(tmp_path, request):
    toy = Toy(tmp_path)
    # No reader bears on the signals.
    if request.node.get_closest_marker("without_signals") or request.path.is_relative_to(ROOT / "tests/inputs"):
        toy.defaults = {"no_signals": True}
    return toy


@pytest.fixture(scope="session")
def plain_run(tmp_path_factory):
    """The run of an untouched toy, without signals. It is shared, so only read it."""
    return Toy(tmp_path_factory.mktemp("plain")).run(no_signals=True)
