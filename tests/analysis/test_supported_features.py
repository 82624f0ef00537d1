"""Each analysis refuses, by name, a feature that it has not declared."""

from enum import Enum

import numpy as np
import pytest

import abmepi
from abmepi.analysis.theory.disease_free import DiseaseFreeSystem
from abmepi.analysis.theory.floquet import floquet_of, period_of
from abmepi.analysis.theory.reproduction import reproduction_over_time
from abmepi.base.unavailable import Unavailable
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import roles_of
from abmepi.system import lower
from tests.individuals import fixed, gamma
from tests.support import sir

SEASONAL = sir(beta="1 + 0.2 * sin(t)")


class FutureFeature(Enum):
    NETWORK = "Contact networks"


@pytest.fixture
def add_network(monkeypatch):
    """Give a scenario's cached system a feature that nothing has declared, until the test ends."""
    return lambda scenario: monkeypatch.setitem(lower(scenario).features, FutureFeature.NETWORK, "a contact network")


@pytest.mark.parametrize("name", ["r0", "growth_rate", "extinction_probability", "r0_disease_free", "r_t"])
def test_the_threshold_analysis_refuses(add_network, name):
    assert getattr(abmepi.analyze(sir()), name) is not None
    add_network(sir())
    analysis = abmepi.analyze(sir())
    assert getattr(analysis, name) is None
    assert analysis.reasons[name] == "The threshold analysis does not allow for a contact network."


def test_r_t_is_refused_even_along_a_solution(add_network):
    solution = abmepi.solve(sir())
    add_network(sir())
    assert np.isnan(reproduction_over_time(solution).values).all()


def test_the_search_for_equilibria_refuses(add_network):
    add_network(sir())
    analysis = abmepi.analyze(sir())
    assert analysis.equilibria is None
    assert analysis.reasons["equilibria"] == "The search for equilibria does not allow for a contact network."


def test_the_periodic_threshold_refuses(add_network):
    system = lower(SEASONAL)
    autonomous, infection = AutonomousSystem(system, 0), roles_of(system).infection
    disease_free = DiseaseFreeSystem(autonomous, infection, infection.without_cases(system.initial))
    assert not isinstance(floquet_of(autonomous, period_of(system), disease_free), Unavailable)
    add_network(SEASONAL)
    refusal = Unavailable("The periodic threshold does not allow for a contact network.")
    assert floquet_of(autonomous, period_of(system), disease_free) == refusal


@pytest.mark.parametrize(
    "keys",
    [
        {"transitions": {**SEASONAL.transitions, "recovery": {"flow": "I -> R", "duration": gamma(2, 3)}}},
        {"transitions": {**SEASONAL.transitions, "recovery": {"flow": "I -> R", "duration": gamma(2, 2.5)}}},
        {"traits": {"unused": fixed(1)}},
    ],
)
def test_the_periodic_threshold_refuses_durations_and_traits(keys):
    analysis = abmepi.analyze(SEASONAL.replace(**keys))
    assert analysis.r0 == pytest.approx(2)
    assert analysis.reasons["r0_periodic"] == "The periodic threshold does not allow for durations or traits."


def test_the_search_for_causes_refuses(add_network):
    comparison = abmepi.compare(abmepi.simulate(sir(999, 1), runs=100, seed=1, engine="counts"))
    add_network(sir(999, 1))
    (cause,) = comparison.causes
    assert cause.name == "unexplained"
    assert cause.explanation == "The search for the causes of a gap does not allow for a contact network."
