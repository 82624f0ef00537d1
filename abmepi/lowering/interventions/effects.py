"""The rates of one run, as the effects of its interventions on parameters and mobility leave them."""

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Indices, Vector
from abmepi.expressions.graph import Expr, substitute
from abmepi.expressions.parser import parse
from abmepi.lowering.coupling import with_own_scratch
from abmepi.lowering.forcing.bound_intervals import values_at
from abmepi.lowering.interventions.plan import InterventionPlan
from abmepi.lowering.system import System
from abmepi.scenario import fault

Occasion = tuple[int, tuple[int, ...]]  # the indices of an intervention, and of the places in which it acts


class Effects:
    """What is in force in one run. Its arrays are changed in place, so kernels can hold on to them.

    Attributes:
        coefficients, route_rates, coupling: the system's, under the effects that are in force.
    """

    def __init__(self, system: System) -> None:
        self.system, self._plan = system, system.derived(InterventionPlan)
        self.coefficients, self.route_rates = system.coefficients.copy_of(), system.routes.rate.copy_of()
        away, present = system.commuters.matrices()
        self.coupling = with_own_scratch(system.coupling)._replace(time_shares=away, time_shares_transposed=present)
        self._states = np.zeros(len(system.strata), np.int64)  # as in `Combinations`
        self._mobility: dict[Occasion, Vector] = {}  # the factors by place or by route, with the latest last

    @property
    def combinations(self) -> Indices:
        """Each stratum's present combination, as an index into the system's `ParameterSets`."""
        return np.asarray(self.system.parameter_sets.combinations.of_state[self._states])

    @property
    def parameters(self) -> list[dict[str, Expr]]:
        """Each stratum's present parameters."""
        table = self.system.parameter_sets.parameters
        return [table[combination][stratum] for stratum, combination in enumerate(self.combinations.tolist())]

    def begin(self, t: float, occasion: Occasion) -> None:
        """Put an intervention's `mobility`, and the parameters in its `set` and `multiply`, in force."""
        index, places = occasion
        if (mobility := self.system.scenario.events[index].mobility) is not None:
            origins = [origin for origin, _ in self._plan.routes[index]] or places
            self._mobility.pop(occasion, None)
            strata = self._plan.strata(index, origins)
            self._mobility[occasion] = self.by_place(t, f"events[{index}].mobility", mobility, strata, most=1)
        self._change(occasion, begins=True)

    def end(self, occasion: Occasion) -> None:
        """End the effects that `begin` put in force."""
        self._mobility.pop(occasion, None)
        self._change(occasion, begins=False)

    def clear(self) -> None:
        """End all effects."""
        self._states[:] = 0
        self._mobility.clear()
        self._update_rates(has_mobility_changed=True)

    def _change(self, occasion: Occasion, *, begins: bool) -> None:
        strata = self._plan.strata(*occasion)
        before, combinations = self._states[strata], self.system.parameter_sets.combinations
        self._states[strata] = after = combinations.after(before, occasion[0], begins=begins)
        has_mobility = self.system.scenario.events[occasion[0]].mobility is not None
        if has_mobility or after is not before:
            self._update_rates(has_mobility_changed=has_mobility)

    def _update_rates(self, *, has_mobility_changed: bool) -> None:
        system, origins = self.system, self.system.route_origins
        if has_mobility_changed:
            commuters = system.commuters
            away, present = commuters.matrices(self._mobility_factors(commuters.origins, commuters.destinations))
            self.coupling.time_shares.value[:], self.coupling.time_shares_transposed.value[:] = (
                away.value,
                present.value,
            )
        coefficients, route_rates = system.parameter_sets.inputs_for(self.combinations, origins)
        factors = self._mobility_factors(*(ends // system.group_count for ends in (origins, system.routes.destination)))
        self.coefficients.value[:], self.coefficients.forcing_index[:] = coefficients
        self.route_rates.value[:] = route_rates.value * factors
        self.route_rates.forcing_index[:] = route_rates.forcing_index

    def _mobility_factors(self, origins: Indices, destinations: Indices) -> Vector:
        """Return each route's factor: the lower mobility of its two places, times the route's own mobility."""
        of_places, of_routes = np.ones(len(self.system.places)), dict[tuple[int, int], float]()
        for (index, places), factors in self._mobility.items():
            if routes := self._plan.routes[index]:
                of_routes |= dict(zip(routes, factors.tolist(), strict=True))
            else:
                of_places[[*places]] = factors
        factors = np.minimum(of_places[origins], of_places[destinations])
        for (origin, destination), factor in of_routes.items():
            factors[(origins == origin) & (destinations == destination)] *= factor
        return np.asarray(factors)

    def amounts(self, t: float, key: str, formula: float | str, strata: Indices, most: float = limits.COUNT) -> Vector:
        """Return a formula's value in each of `strata`, under its present parameters. It must be from 0 to `most`."""
        amounts = np.full(strata.shape, 0.0 if isinstance(formula, str) else float(formula))
        if isinstance(formula, str):
            combinations = self.combinations
            for position, stratum in np.ndenumerate(strata):
                parameters = self.system.parameter_sets.parameters[combinations[stratum]][stratum]
                amounts[position] = values_at(substitute([parse(formula)], parameters), np.array([t])).item()
        if (wrong := amounts[~((amounts >= 0) & (amounts <= most))]).size:
            raise fault(self.system.scenario, f"{key}: should be from 0 to {most:g}, not {wrong[0]:g}.")
        return amounts

    def by_place(self, t: float, key: str, formula: float | str, strata: Indices, most: float = limits.COUNT) -> Vector:
        """Return a formula's value in each place, or refuse it if it differs among the place's groups."""
        amounts = self.amounts(t, key, formula, strata, most)
        if (amounts != amounts[:, :1]).any():
            raise fault(
                self.system.scenario,
                f"{key}: is one number for a place, but differs among its groups. "
                "Use a parameter that they share, or write an event for each group.",
            )
        return amounts[:, 0]
