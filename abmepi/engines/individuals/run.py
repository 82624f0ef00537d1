"""One run of the kernel for individuals. Kernels cannot allocate, so this also grows their memory."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Reports, Vector, aligned_zeros
from abmepi.base.errors import InputError
from abmepi.engines.agents import membership
from abmepi.engines.agents.run import FIRST_INTERVENTION, MANUAL, AgentRun
from abmepi.engines.agents.snapshot import BELOW_ONE, Snapshot, check
from abmepi.engines.batching.loop import give_up
from abmepi.engines.batching.run import BatchingRun
from abmepi.engines.individuals.event_log import EventLog, join_pages
from abmepi.engines.individuals.loop import advance_individuals
from abmepi.engines.individuals.queue import QUEUE_ENTRY, contents, empty_queue, new_queue, refilled
from abmepi.engines.individuals.replay import replay_events
from abmepi.engines.individuals.rules import NONE, SOURCE, TRANSITION, CompiledRules
from abmepi.engines.individuals.search import SEARCH
from abmepi.engines.individuals.store import (
    DRAWS_AHEAD,
    END,
    ENTRY,
    EXIT,
    FIRST_TRAIT,
    RANK,
    SLOT,
    AgentStore,
    apply_entries,
    begin_sojourns,
    build_trees,
    draw_all_traits,
)
from abmepi.engines.individuals.weight_tree import LAYOUT, NODES_PER_PERSON
from abmepi.engines.process import NOWHERE
from abmepi.engines.streams import Purpose, fill_with_uniforms, seeded_streams
from abmepi.engines.workspace import PAUSED
from abmepi.lowering import System
from abmepi.scenario import fault

# These keep the integer totals of traits from overflowing.
_MAX_TRAIT = 1e6  # one person's, as a multiple of the trait's mean
_MAX_TOTAL_WEIGHT = 2.0**62


class _Ahead(NamedTuple):
    """Where the batches have brought a run, while its people are still on their way there."""

    outcome: int
    state: Vector
    status: Any


class IndividualRun(AgentRun):
    """An `AgentRun` in which each person can have their own sojourn times, traits and infector.

    Args:
        system: the averaged system.
        records: whether to keep every move, with its infector, in `event_log`.
        wants_infectors: whether to find infectors even without `records`, if the scenario's rates show them.
        pauses: the channels after each of whose events `advance` yields, so that a hook can run.
    """

    move_dtype = ENTRY
    headroom = 2  # sojourn times that vary little make for higher peaks than the estimate's

    def __init__(
        self,
        system: System,
        seed: int,
        run: int,
        reports: Reports,
        max_people: int,
        *,
        records: bool = False,
        wants_infectors: bool = False,
        pauses: Sequence[int] = (),
    ) -> None:
        compiled = self._compiled_rules = system.derived(CompiledRules)
        if records and compiled.why_no_infectors:
            raise fault(system.scenario, compiled.why_no_infectors)
        super().__init__(compiled.system, seed, run, reports, max_people, is_editable=True)
        self.workspace = self.workspace._replace(log=np.empty(self.workspace.log.size, ENTRY))
        self._ahead: _Ahead | None = None
        self._is_edited = False  # since the batches ran ahead
        self.event_log = EventLog(system, self.counts.astype(np.int64)) if records else None
        self.finds_infectors = bool(records or wants_infectors) and not compiled.why_no_infectors
        rules, size = compiled.rules, self.people.slots.size
        streams = self._own_streams = seeded_streams(seed, (run, Purpose.INDIVIDUALS), 2 + rules.distributions.size)
        floats = aligned_zeros(
            size, FIRST_TRAIT + max(rules.means.size, 1) if rules.distributions.size else 1, np.float64
        )
        self.store = AgentStore(
            rules=rules,
            numbers=floats.view(np.int32),
            floats=floats,
            lists=self.people.lists,
            pool=self.people.pool,
            trees=np.zeros((0, 0), np.int64),
            layouts=np.zeros(self.people.lists.size, LAYOUT),
            totals=np.zeros((self.people.lists.size, rules.means.size), np.int64),
            queue=empty_queue(size if len(rules.exits) else 0, self.process.max_moves),
            distribution_streams=streams[2:],
            stream=self.streams.people,
            draws=np.empty(DRAWS_AHEAD),
            prefetched=np.zeros(DRAWS_AHEAD + 1, np.int64),
            choice_stream=streams[0],
            infector_stream=streams[1],
            finds_infectors=self.finds_infectors,
            searches=np.zeros(2, SEARCH),
            pauses=np.array([channel in pauses for channel in range(self.process.transitions + 1)]),
            needs_memory=np.zeros(1, np.int64),
            values=np.zeros(len(rules.terms) + len(rules.causes)),
        )
        if rules.means.size:
            draw_all_traits(rules, self.store.distribution_streams, floats)
        fill_with_uniforms(self.store.draws, self.streams.people)
        self._adopt(self.people)
        self._reserve_memory()
        done = 0
        while len(rules.exits) and done < size:
            done = begin_sojourns(self.process, self.workspace, self.store, done)
            self._reserve_memory()

    def traits_of(self, person: int | slice) -> Vector:
        """Return a view of a person's value of each trait, or of [person, trait] for a slice of people."""
        return self.store.floats[person, FIRST_TRAIT : FIRST_TRAIT + self.store.rules.means.size]

    def set_trait(self, person: int, trait: int, value: float) -> None:
        mean, slot = self.store.rules.means[trait], int(self.people.slots[person])
        if value > _MAX_TRAIT * mean or self.store.totals[:, trait].sum(dtype=float) > _MAX_TOTAL_WEIGHT:
            raise InputError(f"{value:g} is too far above the trait's mean of {mean:g}.")
        self.traits_of(person)[trait] = value
        # A move within the slot takes the old weight out of its tree, and puts the new one in.
        self._apply_entries(np.array([(self.time, MANUAL, slot, slot, person, NONE, NONE)], ENTRY))
        self.status["is_stale"] |= 1

    def snapshot(self) -> Snapshot:
        (values, arrays), store, queue = super().snapshot(), self.store, self.store.queue
        values |= {"limit": float(queue.status[0]["limit"]), "heap_room": int(queue.status[0]["heap_capacity"])}
        arrays["batch"], arrays["heap"], arrays["pile"] = contents(queue)
        arrays |= {"picks": np.roll(store.draws, -store.prefetched[DRAWS_AHEAD]), "own_streams": self._own_streams}
        if store.rules.distributions.size:
            arrays |= {
                "ends": store.floats[:, END],
                "exits": store.numbers[:, EXIT],
                "traits": self.traits_of(np.s_[:]),
            }
        if (log := self.event_log) is not None:
            # `pages` comes first, since it brings `serials` up to date.
            arrays |= {"entries": join_pages(log.pages()), "first_counts": log.initial_counts, "serials": log.serials}
        return Snapshot(values, arrays)

    def restore(self, saved: Snapshot, original: System, *, is_reseeded: bool) -> None:
        super().restore(saved, original, is_reseeded=is_reseeded)
        rules, size = self.store.rules, self.people.slots.size
        if not is_reseeded:
            saved.restore_streams("own_streams", self._own_streams)
            self.store.draws[:] = saved.array("picks", np.float64, (DRAWS_AHEAD,), 0, BELOW_ONE)
        self.store = self.store._replace(floats=aligned_zeros(size, self.store.floats.shape[1], np.float64))
        if rules.distributions.size:
            traits = saved.array("traits", np.float64, (size, rules.means.size), 0)
            check((traits.sum(axis=0) <= 2.0**30 * rules.means).all(), "traits")
            self.traits_of(np.s_[:])[:] = traits
        self._adopt(self.people)
        if len(rules.exits):
            self._restore_sojourns(saved)
        self._reserve_memory()
        if self.event_log is not None:
            self._restore_event_log(saved)

    def _restore_sojourns(self, saved: Snapshot) -> None:
        """Restore the exit and the end of each person's sojourn, and the queue of those ends."""
        store, size, spare = self.store, self.people.slots.size, self.process.max_moves
        compartments = store.rules.slots["compartment"][self.people.slots]
        source_of = np.full(self.process.transitions, -2)  # for a transition that is no exit, not even NOWHERE
        source_of[store.rules.exits[:, TRANSITION]] = store.rules.exits[:, SOURCE]
        is_timed = np.isin(compartments, source_of)
        exits = store.numbers[:, EXIT] = saved.array("exits", np.int32, (size,), 0, source_of.size - 1)
        check((source_of[exits] == compartments)[is_timed].all(), "exits")
        store.floats[:, END] = np.where(is_timed, saved.array("ends", np.float64, (size,)), np.inf)

        batch, heap, overflow = parts = [saved.array(name, QUEUE_ENTRY, (None,)) for name in ("batch", "heap", "pile")]
        for part in parts:
            check(((part["person"] >= 0) & (part["person"] < size) & (part["time"] >= 0)).all(), "queue")
        limit, heap_capacity = float(saved.values["limit"]), int(saved.values["heap_room"])
        check(limit >= 0 and heap.size < heap_capacity < 2**31, "queue")
        space = np.empty(overflow.size + size + 2 * spare, QUEUE_ENTRY)
        queue = new_queue(limit, batch.size, heap, heap_capacity, space, overflow.size, spare)
        queue.batch[: batch.size], queue.overflow[: overflow.size] = batch, overflow
        self.store = store._replace(queue=queue)

    def _restore_event_log(self, saved: Snapshot) -> None:
        entries = saved.array("entries", ENTRY, (None,))
        channels, below = entries["channel"], FIRST_INTERVENTION - len(self.system.scenario.events)
        check(((channels > below) & (channels <= self.process.transitions)).all(), "entries")
        for field in ("source", "target", "infector_slot"):
            check(((entries[field] >= NOWHERE) & (entries[field] < self.counts.size)).all(), "entries")
        self.event_log = EventLog(self.system, saved.array("first_counts", np.int64, self.counts.shape, 0))
        self.event_log.resume(entries, saved.array("serials", np.int32, (None,)))

    def _listed(self) -> tuple[bool, bool, bool]:
        return True, True, self.finds_infectors

    def _call_kernel(self, last_report: int) -> int:
        # A hook's change to the state voids the events that were listed after it.
        if self._ahead is not None and self._is_edited:
            self._ahead, self.status["is_stale"] = None, 1
            give_up(self.pace[0], self.costs, self.status["candidates"])
        outcome = super()._call_kernel(last_report) if self._ahead is None else self._replay()
        if self.event_log is not None:
            self.event_log.append(self.workspace.log[: self.status["logged"]])
        if self.store.needs_memory[0]:
            self._reserve_memory()
        self._check_population()
        return outcome

    def _take_single_events(self, last_report: int, budget: int) -> int:
        return advance_individuals(self.process, self.workspace, self.store, self.coupling_state, last_report, budget)

    def _take_batches(self, last_report: int) -> int:
        """List the events of some batches, which runs the counts ahead. Then put those back, for people to catch up."""
        state, status = self.workspace.state, self.workspace.status
        before = state.copy(), status.copy()
        outcome = BatchingRun._take_batches(self, last_report)
        self._ahead, self._is_edited = _Ahead(outcome, state.copy(), status.copy()), False
        state[:], status[:] = before
        return self._replay()

    def _replay(self) -> int:
        """Go on carrying out the listed events. Once all are done, return the outcome of the batches."""
        assert self._ahead is not None
        channels, listing = self.batches.channels, self.batches.listing
        if not replay_events(self.process, self.workspace, self.store, self.coupling_state, channels, listing):
            return PAUSED
        (outcome, self.workspace.state[:], status), self._ahead = self._ahead, None
        status["logged"] = self.status["logged"]
        self.workspace.status[:] = status
        return outcome

    def _assign_people(self, moves: Any) -> None:
        """Do nothing, since the kernel has already picked each move's person."""

    def _apply(self, moves: Any, who: int) -> None:
        self._is_edited = True
        moves["person"], moves["infector"], moves["infector_slot"] = who, NONE, NONE
        self._apply_entries(moves)
        self._check_population()
        if self.event_log is not None:
            self.event_log.append(moves)

    def _apply_entries(self, entries: Any) -> None:
        done = 0
        while done < entries.size:
            done = apply_entries(self.process, self.workspace, self.store, entries, done)
            if self.store.needs_memory[0]:
                self._reserve_memory()

    def _adopt(self, people: membership.Membership) -> None:
        """Switch to lists that are in a new pool. Their slots and ranks become columns of the people's rows."""
        floats = self.store.floats
        if more := people.slots.size - len(floats):
            floats = aligned_zeros(len(floats) + more, floats.shape[1], np.float64)
            floats[:-more] = self.store.floats
        numbers = floats.view(np.int32)
        numbers[:, SLOT], numbers[:, RANK] = people.slots, people.ranks
        self.people = people._replace(slots=numbers[:, SLOT], ranks=numbers[:, RANK])
        trees = aligned_zeros(self.store.rules.means.size, (NODES_PER_PERSON * people.pool.size + 7) & ~7, np.int64)
        self.store = self.store._replace(
            numbers=numbers, floats=floats, lists=people.lists, pool=people.pool, trees=trees
        )
        self.store.prefetched[:DRAWS_AHEAD] = 0
        self._build_trees(np.arange(people.lists.size))

    def _build_trees(self, slots: Any) -> None:
        if self.system.network.weighted_sums:
            build_trees(self.workspace, self.store, slots)

    def _reserve_memory(self) -> None:
        """Grow the queue, the lists and the supply of person numbers, so that any next event will fit."""
        store, spare, lists = self.store, self.process.max_moves, self.people.lists
        store.needs_memory[0] = 0
        self.store = store._replace(queue=refilled(store.queue, spare))
        needs_unborn = self._compiled_rules.has_births and lists[NOWHERE]["size"] < spare
        while (full := np.flatnonzero(lists["capacity"] - lists["size"] < spare)).size or needs_unborn:
            if needs_unborn or not membership.relocate_all(lists, store.pool, self.people.pool_used, full):
                self._adopt(membership.enlarged(self.people, needs_unborn=needs_unborn, spare=spare))
                return
            self._build_trees(full)
