"""Lowering: turning a scenario into the arrays and compiled rates that the ODE and the engines run."""

import threading
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from abmepi.base import limits
from abmepi.base.arrays import Indices, Vector
from abmepi.base.errors import InputError, quote
from abmepi.expressions.graph import Expr, substitute
from abmepi.expressions.parser import parse
from abmepi.scenario import Scenario, fault
from abmepi.scenario.clock import report_times
from abmepi.scenario.routes import Commutes, Links
from abmepi.scenario.schema import Commuting
from abmepi.system import networks
from abmepi.system.commuting import Commuters
from abmepi.system.coupling import Coupling
from abmepi.system.equations import Equations
from abmepi.system.feature_detection import find_changing_sojourns, find_features
from abmepi.system.forcing.bound_intervals import values_at
from abmepi.system.forcing.compiled_forcing import build_forcing
from abmepi.system.networks import UNREPORTED, ReactionNetwork, key_of_rate
from abmepi.system.parameters import Inputs, ParameterSets
from abmepi.system.routes import Routes
from abmepi.system.schedule import condition_jumps, scheduled_interventions

T = TypeVar("T")


class System:
    """A scenario as arrays and compiled rates. `lower` returns one, which is shared and must not be changed.

    A state has a row for each stratum: its counts, then each transition's events, then any weighted sums. Strata are in
    the order of the places, and within a place in that of the groups.

    Attributes:
        network: the compartments and reactions that were lowered, which may be an expansion's.
        places, groups, strata, compartments, transitions: the labels. The last two are the network's.
        group_count: the strata in each place, which is 1 without groups.
        first_stages: for each of the scenario's compartments, the column of its first stage.
        times: the report times.
        initial: [stratum, compartment], the initial counts after scaling and before any intervention.
        equations: the rates as expressions, and their compilers.
        parameter_sets: the parameters and coefficients, in every combination that interventions can set.
        coefficients: [stratum, coefficient], before any intervention.
        routes: the travel routes between strata.
        commuters: the commuting routes between places.
        coupling: the arrays for mix() and total().
        compiled_forcing: the time-varying coefficients, and their bounds.
        schedule: the stops (time, index of an intervention), in order. The index is None where a condition's
            coefficient jumps, so that the condition must be tested again.
        changing_sojourns: the compartments whose sojourn time has a mean or share that can change during it.
        features: each feature in use, with words for it in a message.
    """

    def __init__(
        self,
        scenario: Scenario,
        network: ReactionNetwork,
        base_system: "System | None" = None,
        equations: Equations | None = None,
    ) -> None:
        self.scenario, self.network, self._base = scenario, network, base_system
        self.places, self.strata = tuple(scenario.places), tuple(scenario.strata)
        self.groups = scenario.groups.names if scenario.groups else ()
        self.group_count = len(self.groups) or 1
        self.compartments = network.compartments
        self.transitions = tuple(reaction.label for reaction in network.reactions)
        self.first_stages = np.cumsum([0, *map(len, network.stages.values())])[:-1].tolist()
        self.times = report_times(scenario.time.end, scenario.time.step)
        self.times.flags.writeable = False
        self.equations = equations or Equations(scenario, network)
        self.initial = np.zeros((len(self.strata), len(self.compartments)))
        self.initial[:, self.first_stages] = float(scenario.scale) * np.array(
            [[each.initial.get(c, 0) for c in scenario.compartments] for each in scenario.strata.values()], dtype=float
        )
        self._derived: dict[object, object] = {}
        self._lock = threading.RLock()
        try:
            self._lower_routes_and_inputs()
            shared = self.parameter_sets.shared_parameters()
            self.commuters, self.coupling = self._lower_coupling(shared)
            timed = scheduled_interventions(scenario, shared, self.times)
            keys = {term: key for term, (_, key) in self.parameter_sets.forcing.items()}
            self.compiled_forcing = build_forcing(keys, float(scenario.time.end), [t for t, _ in timed])
            self._check_routes_over_time()
            jumps = condition_jumps(self.equations, self.parameter_sets, self.compiled_forcing.tables)
        except InputError as error:
            raise fault(scenario, str(error)) from None
        self.schedule = sorted([*timed, *((t, None) for t in jumps)], key=lambda stop: stop[0])
        self.changing_sojourns = frozenset(find_changing_sojourns(scenario, self.parameter_sets, self.routes))
        self.features = find_features(scenario, self.equations, self.compiled_forcing.tables, self.changing_sojourns)

    def derived(self, make: Callable[["System"], T]) -> T:
        """Return `make(self)`, which is computed once and cached on the system. It is safe in threads."""
        with self._lock:
            if make not in self._derived:
                self._derived[make] = make(self)
            return cast(T, self._derived[make])

    def with_values(self, parameters: Mapping[str, Any], **keys: Any) -> "System":
        """Return the system with other values for some shared parameters, and for the keys `initial` or `places`.

        The compiled rates read their coefficients at run time, so they are reused if the reaction network is unchanged.
        Everything that holds numbers, such as the bounds for thinning, is computed again.
        """
        scenario = self.scenario.replace(parameters={**self.scenario.parameters, **parameters}, **keys)
        network = networks.mean_field_network(scenario)
        return System(scenario, network, equations=self.equations if network == self.network else None)

    def with_network(self, network: ReactionNetwork) -> "System":
        """Return the same scenario lowered with another network, such as its linear chain."""
        return System(self.scenario, network, self.base_system)

    @property
    def base_system(self) -> "System":
        """The system that `lower` returns for the scenario. It is this one, unless `with_network` made this."""
        return self._base or self

    @property
    def state_shape(self) -> tuple[int, int]:
        """The shape of one report: (strata, compartments + transitions)."""
        return len(self.strata), len(self.compartments) + len(self.transitions)

    @property
    def route_origins(self) -> Indices:
        """The stratum that each of `routes` leaves."""
        return np.repeat(np.arange(len(self.strata)), np.diff(self.routes.first))

    def inputs_at(self, inputs: Inputs, t: float) -> Vector:
        """Return the values of coefficients or route rates at time t."""
        forcing = np.append(values_at(self.compiled_forcing.forcing, np.array([float(t)])), 1.0)
        return np.asarray(inputs.value * forcing[inputs.forcing_index])

    def state_from(self, counts: ArrayLike) -> Vector:
        """Return a new state with these counts [stratum, compartment], and with 0 in its other columns."""
        state = np.zeros((len(self.strata), self.state_shape[1] + len(self.network.weighted_sums)))
        state[:, : len(self.compartments)] = counts
        return state

    def in_stratum(self, stratum: int) -> str:
        """Return ' in "label"' for a message, or "" if there is only one stratum."""
        return f" in {quote(self.strata[stratum])}" if len(self.strata) > 1 else ""

    def rate_fault(self, stratum: int, transition: int, rate: float, t: float, counts: Vector) -> InputError:
        """Return the error for a rate that is negative or not finite. `counts` is the stratum's row of the state."""
        reaction, counts = self.network.reactions[transition], counts[: len(self.compartments)]
        used = self.base_system.equations.uncoupled_rates[reaction.reported_as].names
        by_compartment = zip(self.scenario.compartments, np.add.reduceat(counts, self.first_stages), strict=True)
        state = ", ".join(f"{c} = {n:.6g}" for c, n in by_compartment if c in used)
        written = self.scenario.transitions[reaction.label].rate if reaction.reported_as != UNREPORTED else None
        problem, advice = (
            (f"is negative ({rate:.6g})", "Check its parameters, or write the reverse flow as a transition of its own.")
            if rate < 0
            else ("is not a finite number", "Look for a division by zero, or the log or root of a negative number.")
        )
        return fault(
            self.scenario,
            f"{key_of_rate(self.scenario, reaction)}: {'a rate' if written is None else quote(written)} {problem}"
            f"{self.in_stratum(stratum)} at t = {t:.6g}{', with ' if state else ''}{state}. {advice}",
        )

    def check_output_size(self, runs: int, reports: int) -> None:
        """Refuse a result that would be too large to hold, with this many runs and report times."""
        strata, columns = self.state_shape
        rows = runs * reports * strata
        if rows > limits.OUTPUT_ROWS or rows * columns > limits.OUTPUT_VALUES:
            raise fault(
                self.scenario,
                f"the result would have {rows:,} rows of {columns} numbers, beyond the limit of {limits.OUTPUT_ROWS:,} "
                f"rows or {limits.OUTPUT_VALUES:,} numbers. "
                f"Use a larger time.step{', fewer runs, or --summary or --folder' if runs > 1 else ''}.",
            )

    def _ends_of(self, routes: Links[Any]) -> tuple[Indices, Indices]:
        """Return the indices of the places that the routes leave and enter."""
        index = {label: place for place, label in enumerate(self.places)}
        return (
            np.fromiter(map(index.get, routes.origins), np.int64),
            np.fromiter(map(index.get, routes.destinations), np.int64),
        )

    def _lower_routes_and_inputs(self) -> None:
        """Set the parameter sets, coefficients and routes. A route between places becomes one for each group."""
        scenario, groups = self.scenario, self.group_count
        origins, destinations = (
            (ends[:, None] * groups + np.arange(groups)).ravel() for ends in self._ends_of(scenario.travel.routes)
        )
        order = np.lexsort((destinations, origins))
        self.parameter_sets = ParameterSets(scenario, self.equations, origins[order], order // groups, self.in_stratum)
        self.coefficients, rates = self.parameter_sets.inputs_for(np.zeros(len(self.strata), np.int64), origins[order])
        self.routes = Routes(
            first=np.searchsorted(origins[order], np.arange(len(self.strata) + 1)).astype(np.int64),
            destination=destinations[order],
            rate=rates,
            travels=np.array(
                [c not in scenario.travel.stay for c, stages in self.network.stages.items() for _ in stages]
            ),
        )

    def _lower_coupling(self, shared: Mapping[str, Expr]) -> tuple[Commuters, Coupling]:
        scenario, places, groups = self.scenario, len(self.places), self.group_count
        commuting = scenario.commuting or Commuting(0, Commutes())
        (away,) = substitute([parse(commuting.away)], shared)
        if away.op != "number" or not 0 <= away.value <= 1:
            raise InputError(
                f"commuting.away: should be one constant fraction from 0 to 1, not {quote(commuting.away)}. "
                "To change commuting in a place or over time, give an event a mobility."
            )
        origins, destinations = self._ends_of(commuting.routes)
        residents = (self.initial * self.equations.counted_in_n).reshape(places, -1).sum(axis=1) / scenario.scale
        shares = away.value * np.array(commuting.routes.amounts, float) / np.maximum(residents[origins], 1e-300)
        commuters, quantities = Commuters(places, origins, destinations, shares), self.equations.quantities
        row, sums = self.equations.row, self.equations.sums | {"N": self.equations.population}
        reads = [[leaf.value in sums[each.argument].names for leaf in row] for each in quantities]
        return commuters, Coupling(
            self.equations.counted_in_n,
            np.array(reads, float).reshape(-1, len(row)),
            np.array([each.function == "mix" for each in quantities], bool),
            np.ones(len(quantities), bool),
            np.array((scenario.groups and scenario.groups.contacts) or np.ones((groups, groups)), float),
            bool(origins.size),
            *commuters.matrices(),
            people_present=np.zeros((groups, places)),
            work=np.zeros((2 + groups, places)),
        )

    def _check_routes_over_time(self) -> None:
        """Refuse a time-varying travel rate that is negative at either end of any bound interval."""
        edges = self.compiled_forcing.tables.edges
        times = np.union1d(edges[:-1], np.nextafter(edges[1:], 0))
        for forcing_index, key in self.parameter_sets.route_forcing.items():
            (rates,) = values_at([self.compiled_forcing.forcing[forcing_index]], times)
            if (is_negative := rates < -1e-12 * rates.max(initial=0)).any():
                raise InputError(
                    f"{key}: is negative ({rates[is_negative][0]:.6g}) at t = {times[is_negative][0]:.6g}. "
                    "A travel rate is 0 or more."
                )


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
    return System(scenario, networks.mean_field_network(scenario))
