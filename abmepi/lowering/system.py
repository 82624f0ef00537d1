"""A scenario as the arrays and compiled rates that the ODE and the engines run."""

import copy
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from abmepi.base import limits
from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.base.errors import InputError, quote
from abmepi.expressions.graph import Expr, substitute
from abmepi.expressions.parser import parse
from abmepi.expressions.quantities import Quantity, innermost
from abmepi.lowering import networks
from abmepi.lowering.combinations import Combinations
from abmepi.lowering.commuting import Commuters
from abmepi.lowering.coupling import NO_COEFFICIENT, Coupling
from abmepi.lowering.equations import Equations
from abmepi.lowering.feature_detection import find_changing_sojourns, find_features
from abmepi.lowering.forcing.bound_intervals import values_at
from abmepi.lowering.forcing.compiled_forcing import build_forcing
from abmepi.lowering.inputs import Inputs
from abmepi.lowering.networks import UNREPORTED, ReactionNetwork, key_of_rate
from abmepi.lowering.parameters import ParameterSets
from abmepi.lowering.routes import Routes
from abmepi.lowering.schedule import Timetable, condition_jumps
from abmepi.scenario import Scenario, fault
from abmepi.scenario.clock import report_times
from abmepi.scenario.parameters import shared_parameters
from abmepi.scenario.routes import Commutes, Links
from abmepi.scenario.scenario import formulas_of
from abmepi.scenario.schema import Commuting
from abmepi.scenario.strata import contact_matrices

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
        ages: [compartment], whether its people age. Without ageing, none do.
        commuters: the commuting routes between places.
        coupling: the arrays for mix() and total().
        compiled_forcing: the time-varying coefficients, and their bounds.
        timetable: when the interventions begin and end.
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
        ageless: frozenset[str] = frozenset(),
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
            shared = shared_parameters(formulas_of(scenario).parameters.values())
            self.timetable = Timetable(scenario, shared, self.times)
            self._lower_routes_and_inputs()
            self.commuters = self._lower_commuters(shared)
            self.coupling = self.coupling_of(self.equations.quantities)
            keys = {term: key for term, (_, key) in self.parameter_sets.forcing.items()}
            self.compiled_forcing = build_forcing(keys, float(scenario.time.end), self.timetable.stops)
            self.parameter_sets.check_signs_over_time(self.compiled_forcing)
            jumps = condition_jumps(self.equations, self.parameter_sets.coefficients, self.compiled_forcing.tables)
        except InputError as error:
            raise fault(scenario, str(error)) from None
        self.schedule = sorted([*self.timetable.beginnings, *((t, None) for t in jumps)], key=lambda stop: stop[0])
        self._set_ageless(ageless)

    def _set_ageless(self, ageless: frozenset[str]) -> None:
        """Set who does not age, and all that depends on that."""
        scenario, self._ageless = self.scenario, ageless
        ageing = set() if self.equations.ageing == NO_COEFFICIENT else {*scenario.compartments} - ageless
        self.ages = self._among(ageing)
        self.changing_sojourns = frozenset(find_changing_sojourns(scenario, self.parameter_sets, self.routes, ageing))
        self.features = find_features(scenario, self.equations, self.compiled_forcing.tables, self.changing_sojourns)

    def with_ageless(self, compartments: Collection[str]) -> "System":
        """Return a copy in which the people of these compartments do not age."""
        other = copy.copy(self)
        other._derived = {}
        other._set_ageless(frozenset(compartments))
        return other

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
        return System(scenario, network, None, self.equations if network == self.network else None, self._ageless)

    def with_network(self, network: ReactionNetwork) -> "System":
        """Return the same scenario lowered with another network, such as its linear chain."""
        return System(self.scenario, network, self.base_system, None, self._ageless)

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

    def landing_strata(self, group: int) -> Indices:
        """Return, for each stratum, the one that is that group of the same place."""
        return np.arange(len(self.strata)) // self.group_count * self.group_count + group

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
        self.parameter_sets = ParameterSets(
            scenario,
            self.equations,
            Combinations(scenario, self.timetable),
            origins[order],
            order // groups,
            self.in_stratum,
        )
        self.coefficients, rates = self.parameter_sets.inputs_for(np.zeros(len(self.strata), np.int64), origins[order])
        self.routes = Routes(
            first=np.searchsorted(origins[order], np.arange(len(self.strata) + 1)).astype(np.int64),
            destination=destinations[order],
            rate=rates,
            travels=~self._among(scenario.travel.stay),
        )

    def _lower_commuters(self, shared: Mapping[str, Expr]) -> Commuters:
        scenario, places = self.scenario, len(self.places)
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
        return Commuters(places, origins, destinations, shares)

    def coupling_of(self, quantities: Sequence[Quantity]) -> Coupling:
        """Return the arrays from which kernels compute these quantities, before any intervention."""
        scenario, equations, places, groups = self.scenario, self.equations, len(self.places), self.group_count
        stay = scenario.commuting.stay if scenario.commuting else ()
        matrices = [*contact_matrices(scenario.groups).values()] or [np.ones((1, 1))]
        contacts = [matrices[q.setting].T if q.function == "mix" else np.ones((groups, groups)) for q in quantities]
        staying = equations.counted_in_n * self._among(stay)
        away, present = self.commuters.matrices()
        return Coupling(
            commuting_in_n=equations.counted_in_n - staying,
            staying_in_n=staying,
            reads=equations.columns_read_by(quantities),
            is_mix=np.array([q.function == "mix" for q in quantities], bool),
            is_needed=np.ones(len(quantities), bool),
            source_stays=np.array([innermost(q) in stay for q in quantities], bool),
            target_stays=np.array([q.at_home for q in quantities], bool),
            weight_of=np.array([equations.weight_of.get(q, NO_COEFFICIENT) for q in quantities], np.int64),
            contacts=np.array(contacts, float).reshape(-1, groups, groups),
            has_commuting=bool(self.commuters.origins.size),
            has_stayers=bool(staying.any()),
            time_shares=away,
            time_shares_transposed=present,
            weights=np.ones((len(self.strata), len(quantities))),
            people_present=np.zeros((groups, places)),
            prevalence=np.zeros((len(quantities), groups, places)),
            work=np.zeros((1 + groups, places)),
            exposure=np.zeros(groups),
        )

    def _among(self, compartments: Collection[str]) -> Mask:
        """Return whether each of the network's compartments is a stage of one of these."""
        return np.array([c in compartments for c, stages in self.network.stages.items() for _ in stages])
