"""What the steps of a batch cost, from which a run chooses how long its batches are, and whether to take any.

The figures are rough nanoseconds. They are fixed, and never measured, so that a run is the same on every machine.
"""

import math
from typing import NamedTuple

from abmepi.engines.batching.channels import count_channels
from abmepi.engines.process import CompiledProcess
from abmepi.engines.size import estimate_size
from abmepi.lowering import System

_MAX_CHANNELS = 1_000_000
# Compiling the kernel takes seconds, so a small population has its first batch only once its run has proved long.
_MANY_PEOPLE, _LONG_RUN = 20_000, 100_000
_SHORTEST_SPELL = 2_048
NEVER = 2**62


class Costs(NamedTuple):
    """The time that each kind of step takes in one system."""

    single: float  # one event of Gillespie's direct method
    box: float  # choosing a box, and bounding every rate in it
    poisson: float  # a Poisson number of events for every channel
    table: float  # the table from which uniformisation picks channels
    candidate: float  # one step of uniformisation
    doubtful: float  # thinning one candidate by its true rate
    allowance: float  # how far batches may fall behind single events before a run goes back to those
    least_spell: int  # how many single events it then takes at least, before it tries again
    first_spell: int  # how many it begins with
    margin: float  # the width of a box beyond the expected change, as a multiple of the usual


def costs_of(system: System) -> Costs:
    """Return a system's costs."""
    strata, channels, coupling = len(system.strata), count_channels(system), system.coupling
    sums, is_needed = strata * (len(system.compartments) + 1), system.derived(CompiledProcess).is_needed
    # One place's coupled quantities, and what a doubtful candidate or a single event must work out again.
    routes = coupling.time_shares.value.size / len(system.places)
    coupled = is_needed.size * system.group_count * (15 + 0.3 * system.group_count + 0.5 * routes)
    everywhere = coupling.has_commuting and (is_needed & coupling.is_mix).any()
    recoupling = is_needed.any() * coupled * (len(system.places) if everywhere else 1)
    # Not their number, in which variants differ.
    conditions = bool(system.equations.conditions) * (10 * strata + 4 * sums)
    box = 80 + 25 * strata + 4 * channels + 8 * sums + 3 * coupled * len(system.places) + conditions
    single = 30 + 2 * len(system.transitions) + 8 * math.log2(strata) + 30 * bool(is_needed.size) + 2 * recoupling
    least_spell = max(_SHORTEST_SPELL, int(50 * box / single))
    # With sojourn times or traits, who is picked changes the rates.
    is_unsuited = channels > _MAX_CHANNELS or system.network.sojourn_parameters or system.network.weighted_sums
    is_small = system.initial.sum() < _MANY_PEOPLE
    return Costs(
        single=single,
        box=box,
        poisson=25 + 18 * channels + 2 * sums,
        table=30 + 3 * channels,
        candidate=10.0,
        doubtful=15 + len(system.transitions) + recoupling + bool(system.equations.contacts) * (20 + routes),
        allowance=20_000 + 40 * box,
        least_spell=least_spell,
        first_spell=NEVER if is_unsuited else max(_SHORTEST_SPELL, least_spell // 5, _LONG_RUN * bool(is_small)),
        margin=1.0,
    )


def expected_steps(system: System) -> float:
    """Return roughly how long one run takes with batches, as a number of events of Gillespie's direct method."""
    costs, size = system.derived(costs_of), system.derived(estimate_size)
    if size.events <= costs.first_spell:
        return size.events
    each_batch = costs.box + costs.poisson
    by_poisson = 2 * math.sqrt(each_batch * (costs.poisson + costs.doubtful)) * size.batches
    by_uniformisation = size.events * costs.candidate + 2 * math.sqrt(costs.box * costs.doubtful) * size.batches
    stops = system.times.size + system.compiled_forcing.tables.edges.size
    return min(
        size.events, costs.first_spell + (min(by_poisson, by_uniformisation) + stops * each_batch) / costs.single
    )
