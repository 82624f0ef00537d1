import pytest
from hypothesis import HealthCheck, settings

from tests.forced_batches import METHODS, force_batches

# The same examples on every run, and no deadline, since the first call may compile a kernel.
settings.register_profile("abmepi", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("abmepi")


@pytest.fixture
def no_equilibria(monkeypatch):
    """Makes `analyze` skip its search for equilibria, which takes nine tenths of its time."""
    monkeypatch.setattr("abmepi.analysis.theory.analysis.equilibria_of", lambda system: ())


@pytest.fixture(params=METHODS)
def forced_batches(request, monkeypatch):
    """Makes the exact engines take batches at any size, by each method in turn."""
    force_batches(monkeypatch, request.param)
