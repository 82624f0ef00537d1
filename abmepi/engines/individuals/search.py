"""Finding someone in a list, in three steps.

The last two would each wait on memory. Nothing but the log needs an infector, so for them each step is taken as the
next search begins. Those who join the list meanwhile come after the point that is sought. Before anyone near it leaves,
the searches are finished.
"""

from typing import Any

import numpy as np

from abmepi.engines.individuals.rules import NONE
from abmepi.engines.individuals.weights import fetch_leaf, fetch_twig, find_1, find_8, find_64
from abmepi.jit.decorators import inline
from abmepi.jit.intrinsics import prefetch

_SEARCH = np.dtype([(field, "i8") for field in ("entries", "first", "slot", "trait", "rank", "point")])
_NEWER, _OLDER = range(2)  # the searches that have taken one step, and two


def no_searches() -> Any:
    return np.zeros(2, _SEARCH)


@inline
def _first_step(store: Any, slot: int, trait: int, fraction: float) -> tuple[int, int]:
    """A rank and a point. Without a trait, or with none of it in the list, the rank is final and the point is NONE."""
    at, size = np.uint64(slot), store.lists[slot].size
    total = 0 if trait == NONE else store.totals[at, np.uint64(trait)]
    if not total:
        return int(fraction * size), NONE
    return find_64(store.trees[np.uint64(trait)], store.layouts[at], size, min(int(fraction * total), total - 1))


@inline
def rank_at(store: Any, slot: int, trait: int, fraction: float) -> int:
    """At this fraction of the list's people, or of their trait."""
    rank, point = _first_step(store, slot, trait, fraction)
    if point == NONE:
        return rank
    rank, point = find_8(store.trees[trait], store.layouts[slot], rank, point)
    return find_1(store.trees[trait], store.layouts[slot], rank, point)


@inline
def _go_on(store: Any, log: Any) -> None:
    """The older search ends, and the newer takes its place."""
    newer, older = store.searches[_NEWER], store.searches[_OLDER]
    if older.entries:
        slot, rank = np.uint64(older.slot), older.rank
        if older.point != NONE:
            rank = find_1(store.trees[np.uint64(older.trait)], store.layouts[slot], rank, older.point)
        infector = store.pool[np.uint64(store.lists[slot].start + rank)]
        for index in range(older.first, older.first + older.entries):
            entry = log[np.uint64(index)]
            entry.infector, entry.infector_slot = infector, slot
    older.entries, newer.entries = newer.entries, 0
    if older.entries:
        slot, rank, point = np.uint64(newer.slot), newer.rank, newer.point
        if point != NONE:
            tree, layout = store.trees[np.uint64(newer.trait)], store.layouts[slot]
            rank, point = find_8(tree, layout, rank, point)
            fetch_leaf(tree, layout, rank)
            prefetch(store.pool, store.lists[slot].start + rank + 7)
        prefetch(store.pool, store.lists[slot].start + rank)
        older.first, older.slot, older.trait, older.rank, older.point = newer.first, slot, newer.trait, rank, point


@inline
def begin_search(store: Any, log: Any, first: int, entries: int, slot: int, trait: int, fraction: float) -> None:
    """For the infector of that many entries of the log, from `first` on."""
    _go_on(store, log)
    search = store.searches[_NEWER]
    rank, point = _first_step(store, slot, trait, fraction)
    search.first, search.entries = first, entries * (store.lists[np.uint64(slot)].size > 0)
    search.slot, search.trait, search.rank, search.point = slot, trait, rank, point
    if point != NONE:
        fetch_twig(store.trees[np.uint64(trait)], store.layouts[np.uint64(slot)], rank)


@inline
def finish_searches(store: Any, log: Any) -> None:
    while store.searches[_NEWER].entries | store.searches[_OLDER].entries:
        _go_on(store, log)


@inline
def is_searched(store: Any, slot: int, rank: int, last: int) -> bool:
    """Whether a search may end near that rank, or near the last."""
    is_near = False
    for index in range(2):
        search = store.searches[index]
        is_near |= (slot == search.slot) & (min(rank ^ search.rank, last ^ search.rank) < 64)
    return is_near
