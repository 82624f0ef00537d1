"""The random choices within an event: the trait by which its people are picked, and where its infector is.

All use the state just before the event. `Rules` defines a part, a term and a cause.
"""

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.engines.direct.coupling_state import CouplingState
from abmepi.engines.individuals.rules import COMPARTMENT, NONE, QUANTITY, TRAIT
from abmepi.engines.individuals.store import AgentStore
from abmepi.engines.process import Process
from abmepi.engines.streams import Stream, uniform
from abmepi.engines.workspace import Workspace, coefficients_at
from abmepi.jit.decorators import inline, out_of_line
from abmepi.jit.intrinsics import run_program
from abmepi.lowering.coupling import Coupling, share_of


@inline
def _weighted_choice(values: Vector, stream: Stream) -> int:
    """Return an index, with probability in proportion to its value. Negative values count as 0."""
    total, chosen = 0.0, 0
    for value in values:
        total += value if value > 0 else 0.0
    point = uniform(stream) * total
    for index in range(values.size):
        if values[index] > 0 and point >= 0:
            chosen, point = index, point - values[index]
    return chosen


@inline
def choose_term(process: Process, run: Workspace, store: AgentStore, stratum: int, part: int) -> int:
    """Return one of the part's terms, in proportion to its rate. It fills `store.values` for `choose_cause`."""
    rules = store.rules
    first, terms = rules.first_term[part], rules.first_term[part + 1] - rules.first_term[part]
    if terms > 1 or (rules.programs[part] and store.finds_infectors):
        coefficients_at(process, run, stratum, run.status[0].now, run.state[stratum], run.scratch[0])
        run_program(rules.programs[part], 0.0, run.state[stratum], run.scratch[1], store.values)
    return int(first + (_weighted_choice(store.values[:terms], store.choice_stream) if terms > 1 else 0))


@out_of_line
def _choose_source_stratum(
    coupling: Coupling, state: Vector, stratum: int, quantity: int, column: int, stream: Stream
) -> int:
    """Return a stratum, in proportion to what it adds to this one's mix or total (weighted reservoir sampling)."""
    groups, away, present = len(coupling.people_present), coupling.time_shares, coupling.time_shares_transposed
    (home, own), chosen, so_far = divmod(stratum, groups), stratum, 0.0
    is_mix = coupling.is_mix[quantity]
    for group in range(groups):
        for visit in range(away.first[home], away.first[home + 1] if is_mix else away.first[home] + 1):
            venue = away.column[visit]
            for entry in range(present.first[venue], present.first[venue + 1] if is_mix else present.first[venue] + 1):
                other = (present.column[entry] if is_mix else home) * groups + group
                weight = state[other, column] * coupling.weights[other, quantity]
                if is_mix and weight:
                    there = share_of(away, home, visit, coupling.target_stays[quantity])
                    theirs = share_of(present, venue, entry, coupling.source_stays[quantity])
                    weight *= coupling.contacts[quantity, group, own] * there * theirs
                    weight = weight / coupling.people_present[group, venue] if weight else 0.0
                so_far += weight
                if weight and uniform(stream) * so_far <= weight:
                    chosen = other
    return chosen


@inline
def choose_cause(
    process: Process,
    run: Workspace,
    store: AgentStore,
    coupling_state: CouplingState | None,
    stratum: int,
    part: int,
    term: int,
) -> tuple[int, int]:
    """Return the infector's slot, or NONE if there is no infector, and the trait to pick them by.

    `stratum` is the event's, or for a contact the one that made it.
    """
    rules, cause = store.rules, store.rules.first_cause[term]
    causes = rules.first_cause[term + 1] - cause
    if causes > 1:
        first = rules.first_term[part]
        start = rules.first_term[part + 1] - first + cause - rules.first_cause[first]
        cause += _weighted_choice(store.values[start : start + causes], store.infector_stream)
    compartment, trait, quantity = (
        rules.causes[cause, COMPARTMENT],
        rules.causes[cause, TRAIT],
        rules.causes[cause, QUANTITY],
    )
    if compartment == NONE:
        return NONE, NONE
    if coupling_state is not None:  # noqa: SIM102 - numba drops the branch only if the test stands alone
        if quantity != NONE:
            column = compartment if trait == NONE else rules.columns[compartment, trait]
            stratum = _choose_source_stratum(
                coupling_state.coupling, run.state, stratum, quantity, column, store.infector_stream
            )
    return stratum * process.compartments + compartment, trait


@inline
def choose_travelling_compartment(process: Process, run: Workspace, store: AgentStore, stratum: int) -> int:
    """Return a traveller's compartment, in proportion to its people or to its total of the travel trait.

    The first pass adds up the weights, and the second finds a random point among them.
    """
    trait, first, total, chosen = store.rules.travel_trait, stratum * process.compartments, 0, 0
    for turn in range(2):
        point = min(int(uniform(run.stream) * total), total - 1) if turn else 0
        for compartment in range(process.compartments):
            slot = np.uint64(first + compartment)
            weight = store.lists[slot].size if trait == NONE else store.totals[slot, trait]
            weight *= process.routes.travels[compartment]
            total, point = total + weight, point - weight
            chosen += turn & (point >= 0)
    return chosen
