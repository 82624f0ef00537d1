"""mix(), total() and conditions in a box: their bounds, and exact answers for a doubtful candidate.

A mix() is a weighted sum of prevalences, one for each venue and group. The box bounds each of those. To thin a
candidate, they are worked out one at a time, the largest share first, until the bounds on the rest cannot matter.
"""

import numpy as np

from abmepi.engines.batching.programs import HIGH, LOW, VALUE
from abmepi.engines.batching.state import Batches, CoupledBox
from abmepi.engines.process import NOWHERE, Process
from abmepi.engines.streams import Stream, uniform
from abmepi.jit.decorators import inline, out_of_line
from abmepi.jit.intrinsics import run_program
from abmepi.lowering.coupling import NO_COEFFICIENT, Coupling, couple, share_of
from abmepi.lowering.interventions.triggers import recompute_trigger_sums

_at = np.uint64  # unsigned indices spare numba its check for negative ones


@out_of_line
def _couple(
    process: Process, batches: Batches, coupled: CoupledBox, coupling: Coupling, side: int, first: int, last: int
) -> None:
    """Set one column of the coupled quantities, in the places from `first` up to `last`."""
    quantities, size = process.quantities, batches.channels.floors.size
    opposite = side if side == VALUE else LOW + HIGH - side  # N is in the denominator
    for stratum in range(first * process.groups, last * process.groups):
        for column in range(coupled.sums.size):
            row = batches.sums[stratum * size + coupled.sums[column]]
            coupled.people[stratum, column] = row[side if column < quantities else opposite]
        for quantity in range(quantities):
            k = coupling.weight_of[quantity]
            weight = 1.0 if k == NO_COEFFICIENT else batches.inputs[stratum, k, side]
            coupling.weights[stratum, quantity] = max(weight, 0.0)
    couple(coupling, coupled.people, coupled.values, 0, first, last)
    for stratum in range(first * process.groups, last * process.groups):
        for quantity in range(quantities):
            batches.inputs[stratum, quantity - quantities, side] = coupled.values[stratum, quantity]


@inline
def couple_values(process: Process, batches: Batches, coupled: CoupledBox, first: int, last: int) -> None:
    """Set the VALUE of the coupled quantities in those places, from that of the sums and the weights."""
    if process.quantities:
        _couple(process, batches, coupled, coupled.present, VALUE, first, last)


@inline
def bound_coupled(process: Process, batches: Batches, coupled: CoupledBox) -> None:
    """Bound the coupled quantities in the box."""
    if process.quantities:
        places = len(batches.inputs) // process.groups
        _couple(process, batches, coupled, coupled.lowest, LOW, 0, places)
        _couple(process, batches, coupled, coupled.highest, HIGH, 0, places)


@out_of_line
def can_conditions_turn(batches: Batches, coupled: CoupledBox) -> bool:
    """Return whether a condition might turn true or false in the box, or by the event that leaves it.

    It spoils the triggers' sums.
    """
    triggers, size = coupled.triggers, batches.channels.floors.size
    columns = triggers.sums.shape[1]
    for side in range(2 if triggers.program.size else 0):
        for stratum in range(len(coupled.corner)):
            for c in range(coupled.corner.shape[1]):
                row, step = batches.sums[stratum * size + c], batches.channels.largest_change[stratum * size + c]
                coupled.corner[stratum, c] = row[HIGH] + step if side else max(row[LOW] - step, 0.0)
        recompute_trigger_sums(triggers, coupled.corner)
        for trigger in range(len(triggers.sums)):
            for column in range(columns):
                coupled.trigger_ranges[trigger, side * columns + column] = triggers.sums[trigger, column]
    for trigger in range(triggers.program.size):
        ranges, coefficients = coupled.trigger_ranges[trigger], triggers.coefficients[trigger]
        run_program(coupled.conditions[trigger], 0.0, ranges, coefficients, triggers.out)
        if triggers.out[0] != 0 and not triggers.is_spent[trigger]:
            return True
    return False


@inline
def _people_present(process: Process, batches: Batches, coupled: CoupledBox, venue: int, group: int) -> float:
    """Return the people of the group at the venue, each weighted by their time there."""
    fewest, present = coupled.highest.people_present[group, venue], coupled.present.time_shares_transposed
    if fewest == coupled.lowest.people_present[group, venue]:
        return float(fewest)
    size, people = batches.channels.floors.size, 0.0
    for entry in range(present.first[venue], present.first[venue + 1]):
        stratum = present.column[_at(entry)] * process.groups + group
        people += present.value[_at(entry)] * batches.sums[_at(stratum * size + coupled.sums[-2]), VALUE]
    return float(people + batches.sums[(venue * process.groups + group) * size + coupled.sums[-1], VALUE])


@out_of_line
def _prevalence(
    process: Process, batches: Batches, coupled: CoupledBox, quantity: int, venue: int, group: int, point: float
) -> tuple[float, int]:
    """Add up a mix()'s prevalence in a group at a venue, home by home, until it passes `point`.

    Returns the sum, and the stratum that took it past the point or NOWHERE.
    """
    coupling, size = coupled.present, batches.channels.floors.size
    present, k, index = coupling.time_shares_transposed, coupling.weight_of[quantity], coupled.sums[quantity]
    people, stays, sources = (
        _people_present(process, batches, coupled, venue, group),
        coupling.source_stays[quantity],
        0.0,
    )
    limit = point * people
    for entry in range(present.first[venue], present.first[venue + 1]):
        stratum = present.column[_at(entry)] * process.groups + group
        weight = 1.0 if k == NO_COEFFICIENT else max(batches.inputs[_at(stratum), _at(k), VALUE], 0.0)
        sources += share_of(present, venue, entry, stays) * weight * batches.sums[_at(stratum * size + index), VALUE]
        if sources > limit:
            return sources / people, stratum
    return sources / people if sources else 0.0, NOWHERE


@out_of_line
def is_mix_above(
    process: Process, batches: Batches, coupled: CoupledBox, stratum: int, quantity: int, threshold: float
) -> bool:
    """Return whether a mix() is above the threshold in the stratum."""
    coupling, away, bounds = coupled.present, coupled.present.time_shares, batches.inputs[stratum]
    home, own = divmod(stratum, process.groups)
    low, high = bounds[quantity - process.quantities, LOW], bounds[quantity - process.quantities, HIGH]
    for position in range(away.first[home], away.first[home + 1]):
        entry = coupled.venues[position]
        venue, share = away.column[entry], share_of(away, home, entry, coupling.target_stays[quantity])
        for group in range(process.groups):
            if low > threshold or high <= threshold:
                return bool(low > threshold)
            least, most = coupled.lowest.prevalence[quantity, group], coupled.highest.prevalence[quantity, group]
            weight = share * coupling.contacts[quantity, group, own]
            if weight and least[venue] != most[venue]:
                exact = _prevalence(process, batches, coupled, quantity, venue, group, np.inf)[0]
                low, high = low + weight * (exact - least[venue]), high + weight * (exact - most[venue])
    return bool(low > threshold)


@out_of_line
def choose_source(
    process: Process, batches: Batches, coupled: CoupledBox, stratum: int, quantity: int, stream: Stream
) -> int:
    """Return a stratum in proportion to what it adds to this one's mix(), by rejection from the upper bounds."""
    coupling, away = coupled.present, coupled.present.time_shares
    (home, own), source = divmod(stratum, process.groups), NOWHERE
    while source == NOWHERE:
        point = uniform(stream) * batches.inputs[stratum, quantity - process.quantities, HIGH]
        for position in range(away.first[home] * process.groups, away.first[home + 1] * process.groups):
            entry, group = coupled.venues[position // process.groups], position % process.groups
            weight = (
                share_of(away, home, entry, coupling.target_stays[quantity]) * coupling.contacts[quantity, group, own]
            )
            most = weight * coupled.highest.prevalence[quantity, group, away.column[entry]]
            if point < most:
                source = _prevalence(process, batches, coupled, quantity, away.column[entry], group, point / weight)[1]
                break
            point -= most
    return source
