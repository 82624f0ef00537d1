"""Weighted sampling of a person from a list, in three steps, and a software pipeline of those steps for infectors.

The last two steps would each miss the cache. Only the log needs an infector, so each step of the search for one is
put off until the next search begins, and its memory is prefetched meanwhile. People who join the list in that time
come after the point that is sought. Before anyone near that point leaves, the searches are finished.
"""

from typing import Any

import numpy as np

from abmepi.engines.individuals.rules import NONE
from abmepi.engines.individuals.weight_tree import find_block, find_line, find_person, prefetch_leaf, prefetch_parent
from abmepi.jit.decorators import inline
from abmepi.jit.intrinsics import prefetch

# A search for the infector of `entries` entries of the log, from `first` on. With 0 entries it is idle.
SEARCH = np.dtype([(field, "i8") for field in ("entries", "first", "slot", "trait", "rank", "point")])
_NEWER, _OLDER = range(2)  # the searches that have taken one step, and two


@inline
def _first_step(store: Any, slot: int, trait: int, fraction: float) -> tuple[int, int]:
    """Return a rank, and the point that is left to find from there on.

    Without a trait, or if its total in the list is 0, the rank is final and the point is NONE.
    """
    at, size = np.uint64(slot), store.lists[slot].size
    total = 0 if trait == NONE else store.totals[at, np.uint64(trait)]
    if not total:
        return int(fraction * size), NONE
    return find_block(store.trees[np.uint64(trait)], store.layouts[at], size, min(int(fraction * total), total - 1))


@inline
def rank_at(store: Any, slot: int, trait: int, fraction: float) -> int:
    """Return the rank at this fraction of the list's total of a trait, or with NONE of its people."""
    rank, point = _first_step(store, slot, trait, fraction)
    if point == NONE:
        return rank
    rank, point = find_line(store.trees[trait], store.layouts[slot], rank, point)
    return find_person(store.trees[trait], store.layouts[slot], rank, point)


@inline
def _continue_searches(store: Any, log: Any) -> None:
    """Finish the older search and write its infector into the log. The newer one takes a step, and replaces it."""
    newer, older = store.searches[_NEWER], store.searches[_OLDER]
    if older.entries:
        slot, rank = np.uint64(older.slot), older.rank
        if older.point != NONE:
            rank = find_person(store.trees[np.uint64(older.trait)], store.layouts[slot], rank, older.point)
        infector = store.pool[np.uint64(store.lists[slot].start + rank)]
        for index in range(older.first, older.first + older.entries):
            entry = log[np.uint64(index)]
            entry.infector, entry.infector_slot = infector, slot
    older.entries, newer.entries = newer.entries, 0
    if older.entries:
        slot, rank, point = np.uint64(newer.slot), newer.rank, newer.point
        if point != NONE:
            tree, layout = store.trees[np.uint64(newer.trait)], store.layouts[slot]
            rank, point = find_line(tree, layout, rank, point)
            prefetch_leaf(tree, layout, rank)
            prefetch(store.pool, store.lists[slot].start + rank + 7)
        prefetch(store.pool, store.lists[slot].start + rank)
        older.first, older.slot, older.trait, older.rank, older.point = newer.first, slot, newer.trait, rank, point


@inline
def begin_search(store: Any, log: Any, first: int, entries: int, slot: int, trait: int, fraction: float) -> None:
    """Begin to search a slot for the infector of that many entries of the log, from `first` on."""
    _continue_searches(store, log)
    search = store.searches[_NEWER]
    rank, point = _first_step(store, slot, trait, fraction)
    search.first, search.entries = first, entries * (store.lists[np.uint64(slot)].size > 0)
    search.slot, search.trait, search.rank, search.point = slot, trait, rank, point
    if point != NONE:
        prefetch_parent(store.trees[np.uint64(trait)], store.layouts[np.uint64(slot)], rank)


@inline
def finish_searches(store: Any, log: Any) -> None:
    """Finish the searches that are under way, and write their infectors into the log."""
    while store.searches[_NEWER].entries | store.searches[_OLDER].entries:
        _continue_searches(store, log)


@inline
def is_search_pending_near(store: Any, slot: int, rank: int, last: int) -> bool:
    """Return whether a search of this slot may end in the same block of 64 as `rank`, or as `last`."""
    is_near = False
    for index in range(2):
        search = store.searches[index]
        is_near |= (slot == search.slot) & (min(rank ^ search.rank, last ^ search.rank) < 64)
    return is_near
