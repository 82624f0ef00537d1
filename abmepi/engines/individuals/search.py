"""Finding an infector in a list, a step at a time while later events go on.

The last steps would each wait on memory, and nothing but the log needs the answer. Those who join the list
meanwhile come after the point that is sought. Before anyone near it leaves, the search is finished.
"""

from typing import Any

import numpy as np

from abmepi.engines.individuals.rules import NONE
from abmepi.engines.individuals.weights import descend, level_start, levels_in_use
from abmepi.system.jit import inline, prefetch

SEARCH = np.dtype([(field, "i8") for field in ("entries", "first", "slot", "trait", "level", "node", "point")])
_COLD_LEVELS = 2


@inline
def _go_down(crowd: Any, search: Any, lowest: int) -> None:
    members, tree = crowd.lists[search.slot], crowd.trees[search.trait]
    search.node, search.point = descend(tree, members, search.node, search.point, search.level, lowest)
    search.level = lowest
    if lowest:
        prefetch(tree, level_start(members, lowest - 1) + 8 * search.node)
    if lowest == 1:
        prefetch(crowd.pool, members.start + 8 * search.node + 4)


@inline
def finish_search(crowd: Any, log: Any) -> None:
    search = crowd.search[0]
    if search.entries:
        if search.level:
            _go_down(crowd, search, 0)
        for index in range(search.first, search.first + search.entries):
            log[index].infector = crowd.pool[crowd.lists[search.slot].start + search.node]
            log[index].infector_slot = search.slot
        search.entries = 0


@inline
def begin_search(crowd: Any, first: int, entries: int, slot: int, trait: int, fraction: float) -> None:
    """For the infector of that many entries of the log, from `first` on. The last search must be finished."""
    search, members = crowd.search[0], crowd.lists[slot]
    total = 0 if trait == NONE else crowd.totals[slot, trait]
    search.first, search.entries, search.slot, search.trait = first, entries * (members.size > 0), slot, trait
    if total:
        search.level, search.node, search.point = levels_in_use(members), 0, min(int(fraction * total), total - 1)
        _go_down(crowd, search, min(search.level, _COLD_LEVELS))
    else:
        search.level, search.node = 0, int(fraction * members.size)
        prefetch(crowd.pool, members.start + search.node)


@inline
def continue_search(crowd: Any) -> None:
    search = crowd.search[0]
    if search.entries and search.level == _COLD_LEVELS:
        _go_down(crowd, search, _COLD_LEVELS - 1)


@inline
def is_searched(crowd: Any, slot: int, rank: int) -> bool:
    search = crowd.search[0]
    return bool((rank >> 3 * search.level == search.node) & (slot == search.slot))
