"""From a scenario to arrays."""

import math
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
from abmepi.scenario.events import times_of_event
from abmepi.scenario.routes import Commutes, Links
from abmepi.scenario.schema import Commuting
from abmepi.system import networks
from abmepi.system.coupling import Commuters, Coupling
from abmepi.system.equations import Equations
from abmepi.system.feature_detection import find_changing_sojourns, find_features
from abmepi.system.forcing.bound_intervals import values_at
from abmepi.system.forcing.timeline import build_timeline
from abmepi.system.networks import UNREPORTED, ReactionNetwork, key_of_rate
from abmepi.system.parameters import CONSTANT, Inputs, ParameterSets
from abmepi.system.routes import Routes

T = TypeVar("T")


class System:
    """A scenario as arrays. A state has a row per stratum: its counts, then each transition's events.

    The kernels know nothing of groups but through the coupling, and call every stratum a place.
    """

    def __init__(
        self,
        scenario: Scenario,
        network: ReactionNetwork,
        averaged: "System | None" = None,
        equations: Equations | None = None,
    ) -> None:
        self.scenario, self.network, self._averaged = scenario, network, averaged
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
        self._lower_routes_and_inputs()
        self.commuters, self.coupling = self._lower_coupling()
        self.schedule = self._timed_events()
        forcing = {forcing_index: key for forcing_index, (_, key) in self.settings.forcing.items()}
        self.timeline = build_timeline(forcing, float(scenario.time.end), [t for t, _ in self.schedule])
        self._check_routes_over_time(self.settings.route_forcing)
        self._stop_where_conditions_jump()
        self.changing_sojourns = frozenset(find_changing_sojourns(scenario, self.settings, self.routes))
        self.features = find_features(scenario, self.equations, self.timeline.tables, self.changing_sojourns)

    def derived(self, make: Callable[["System"], T]) -> T:
        """`make(self)`, worked out once and kept for as long as the system is."""
        with self._lock:
            if make not in self._derived:
                self._derived[make] = make(self)
            return cast(T, self._derived[make])

    def with_values(self, parameters: Mapping[str, Any], **keys: Any) -> "System":
        """Return the system with other values for some shared parameters, and for the keys `initial` or `places`.

        The compiled rates read their coefficients at run time, so they are kept unless a value changes a duration or
        a trait. Everything that holds numbers, such as the bounds for thinning, is worked out again.
        """
        scenario = self.scenario.replace(parameters={**self.scenario.parameters, **parameters}, **keys)
        try:
            network = networks.averaged(scenario)
            return System(scenario, network, equations=self.equations if network == self.network else None)
        except InputError as error:
            raise fault(scenario, str(error)) from None

    def with_network(self, network: ReactionNetwork) -> "System":
        try:
            return System(self.scenario, network, self.averaged)
        except InputError as error:
            raise fault(self.scenario, str(error)) from None

    @property
    def averaged(self) -> "System":
        """The one that `lower` gives."""
        return self._averaged or self

    @property
    def state_shape(self) -> tuple[int, int]:
        return len(self.strata), len(self.compartments) + len(self.transitions)

    @property
    def route_origins(self) -> Indices:
        return np.repeat(np.arange(len(self.strata)), np.diff(self.routes.first))

    def values_of(self, inputs: Inputs, t: float) -> Vector:
        forcing = np.append(values_at(self.timeline.forcing, np.array([float(t)])), 1.0)
        return np.asarray(inputs.value * forcing[inputs.forcing_index])

    def state_from(self, counts: ArrayLike) -> Vector:
        state = np.zeros((len(self.strata), self.state_shape[1] + len(self.network.weighed)))
        state[:, : len(self.compartments)] = counts
        return state

    def in_place(self, place: int) -> str:
        """Words for a message, or none if there is only one place."""
        return f" in {quote(self.strata[place])}" if len(self.strata) > 1 else ""

    def rate_fault(self, place: int, transition: int, rate: float, t: float, counts: Vector) -> InputError:
        reaction, counts = self.network.reactions[transition], counts[: len(self.compartments)]
        used = self.averaged.equations.rates_alone[reaction.reported_as].names
        folded = zip(self.scenario.compartments, np.add.reduceat(counts, self.first_stages), strict=True)
        state = ", ".join(f"{c} = {n:.6g}" for c, n in folded if c in used)
        written = self.scenario.transitions[reaction.label].rate if reaction.reported_as != UNREPORTED else None
        problem, advice = (
            (f"is negative ({rate:.6g})", "Check its parameters, or write the reverse flow as a transition of its own.")
            if rate < 0
            else ("is not a finite number", "Look for a division by zero, or the log or root of a negative number.")
        )
        return fault(
            self.scenario,
            f"{key_of_rate(self.scenario, reaction)}: {'a rate' if written is None else quote(written)} {problem}"
            f"{self.in_place(place)} at t = {t:.6g}{', with ' if state else ''}{state}. {advice}",
        )

    def check_output_size(self, runs: int, reports: int) -> None:
        places, columns = self.state_shape
        rows = runs * reports * places
        if rows > limits.OUTPUT_ROWS or rows * columns > limits.OUTPUT_VALUES:
            raise fault(
                self.scenario,
                f"the result would have {rows:,} rows of {columns} numbers, beyond the limit of {limits.OUTPUT_ROWS:,} "
                f"rows or {limits.OUTPUT_VALUES:,} numbers. "
                f"Use a larger time.step{', fewer runs, or --summary or --folder' * (runs > 1)}.",
            )

    def _ends_of(self, routes: Links[Any]) -> tuple[Indices, Indices]:
        index = {label: place for place, label in enumerate(self.places)}
        origins, destinations = (
            np.fromiter(map(index.get, ends), np.int64) for ends in (routes.origins, routes.destinations)
        )
        return origins, destinations

    def _lower_routes_and_inputs(self) -> None:
        """Each route is one for every group."""
        scenario, groups = self.scenario, self.group_count
        origins, destinations = (
            (ends[:, None] * groups + np.arange(groups)).ravel() for ends in self._ends_of(scenario.travel.routes)
        )
        order = np.lexsort((destinations, origins))
        self.settings = ParameterSets(scenario, self.equations, origins[order], order // groups, self.in_place)
        self.coefficients, rates = self.settings.inputs_for(np.zeros(len(self.strata), np.int64), origins[order])
        self.routes = Routes(
            first=np.searchsorted(origins[order], np.arange(len(self.strata) + 1)).astype(np.int64),
            destination=destinations[order],
            rate=rates,
            travels=np.array(
                [c not in scenario.travel.stay for c, stages in self.network.stages.items() for _ in stages]
            ),
        )

    def _shared_parameters(self) -> dict[str, Expr]:
        """Those that are the same in every stratum."""
        first, *others = {id(values): values for values in self.settings.parameters[0]}.values()
        return {name: value for name, value in first.items() if all(other[name] is value for other in others)}

    def _lower_coupling(self) -> tuple[Commuters, Coupling]:
        scenario, places, groups = self.scenario, len(self.places), self.group_count
        commuting = scenario.commuting or Commuting(0, Commutes())
        (away,) = substitute([parse(commuting.away)], self._shared_parameters())
        if away.op != "number" or not 0 <= away.value <= 1:
            raise InputError(
                f"commuting.away: should be one constant fraction from 0 to 1, not {quote(commuting.away)}. "
                "To change commuting in a place or over time, give an event a mobility."
            )
        origins, destinations = self._ends_of(commuting.routes)
        residents = (self.initial * self.equations.in_n).reshape(places, -1).sum(axis=1) / scenario.scale
        shares = away.value * np.array(commuting.routes.amounts, float) / np.maximum(residents[origins], 1e-300)
        commuters, quantities = Commuters(places, origins, destinations, shares), self.equations.quantities
        row, sums = self.equations.row, self.equations.sums | {"N": self.equations.everyone}
        reads = [[leaf.value in sums[each.argument].names for leaf in row] for each in quantities]
        coupling = Coupling(
            self.equations.in_n,
            np.array(reads, float).reshape(-1, len(row)),
            np.array([each.function == "mix" for each in quantities], bool),
            np.ones(len(quantities), bool),
            np.array((scenario.groups and scenario.groups.contacts) or np.ones((groups, groups)), float),
            bool(origins.size),
            *commuters.matrices(),
            there=np.zeros((groups, places)),
            work=np.zeros((2 + groups, places)),
        )
        return commuters, coupling

    def _timed_events(self) -> list[tuple[float, int | None]]:
        events, shared = enumerate(self.scenario.events), self._shared_parameters() if self.scenario.events else {}
        times = [
            (float(t), i)
            for i, event in events
            for t in times_of_event(f"events[{i}]", event, self.scenario.time, shared)
        ]
        # An event that is meant for a report's time must not miss it by rounding.
        nearest = self.times[np.searchsorted((self.times[:-1] + self.times[1:]) / 2, [t for t, _ in times])].tolist()
        return [
            *sorted(
                (near if math.isclose(t, near, rel_tol=1e-12) else t, i)
                for (t, i), near in zip(times, nearest, strict=True)
            )
        ]

    def _stop_where_conditions_jump(self) -> None:
        """Between its stops a condition can change only with the counts, which is what the engines watch."""
        tables, leaves = self.timeline.tables, self.equations.leaves
        for index, condition in self.equations.conditions.items():
            forcing = self.settings.coefficients.forcing_index[
                ..., [k for k, leaf in enumerate(leaves) if leaf.value in condition.names]
            ]
            forcing = np.unique(forcing[forcing != CONSTANT])
            if (tables.low[:, forcing] != tables.high[:, forcing]).any():
                raise InputError(
                    f"events[{index}].when: compares counts with something that changes smoothly in time. "
                    'Use steps, or a condition on t alone, as in "(I > 100) * (t > 30)".'
                )
            jumps = tables.edges[1:-1][np.diff(tables.low[:, forcing], axis=0).any(axis=1)]
            self.schedule = sorted([*self.schedule, *((t, None) for t in jumps.tolist())], key=lambda stop: stop[0])

    def _check_routes_over_time(self, keys: dict[int, str]) -> None:
        edges = self.timeline.tables.edges
        times = np.union1d(edges[:-1], np.nextafter(edges[1:], 0))
        for forcing_index, key in keys.items():
            (rates,) = values_at([self.timeline.forcing[forcing_index]], times)
            for first in np.flatnonzero(rates < -1e-12 * rates.max(initial=0))[:1]:
                raise InputError(
                    f"{key}: is negative ({rates[first]:.6g}) at t = {times[first]:.6g}. A travel rate is 0 or more."
                )


def lower(scenario: Scenario) -> System:
    if not isinstance(scenario, Scenario):
        raise TypeError(f"expected a Scenario, not {type(scenario).__name__}; abmepi.load() reads one")
    return _lower(scenario, scenario.source)


@lru_cache(maxsize=8)
def _lower(scenario: Scenario, source: str) -> System:
    """`source` is in the key because equal scenarios from different files need different messages."""
    try:
        return System(scenario, networks.averaged(scenario))
    except InputError as error:
        raise fault(scenario, str(error)) from None
