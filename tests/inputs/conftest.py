import pytest


@pytest.fixture
def toy(toy):
    """Signals would be half of each run's time, and no reader bears on them."""
    toy.defaults = {"no_signals": True}
    return toy
