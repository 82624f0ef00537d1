"""`lower`, which gives the `System` that the ODE and the engines run for a scenario."""

from functools import lru_cache

from abmepi.lowering import System
from abmepi.lowering.networks import mean_field_network
from abmepi.roles.ageing import ageless_compartments
from abmepi.scenario import Scenario

__all__ = ["System", "lower"]


def lower(scenario: Scenario) -> System:
    """Return a scenario's `System`. The latest few are cached, so calling it again is cheap.

    Its compartments are the scenario's, with each sojourn time and trait at its mean. `expansion_of` gives the system
    that the ODE solves.
    """
    if not isinstance(scenario, Scenario):
        raise TypeError(f"expected a Scenario, not {type(scenario).__name__}; abmepi.load() reads one")
    return _lower(scenario, scenario.source)


@lru_cache(maxsize=8)
def _lower(scenario: Scenario, source: str) -> System:
    """Lower a scenario. `source` is in the cache's key, as equal scenarios from two files need different messages."""
    system = System(scenario, mean_field_network(scenario))
    # Who ages follows from the roles, and those are read from a system. They do not depend on ageing.
    return system.with_ageless(ageless_compartments(system)) if system.ages.any() else system
