"""One run of the kernel for individuals, and the seeing to its memory."""

from typing import Any

import numpy as np

from abmepi.base.arrays import Reports, aligned_zeros
from abmepi.base.errors import InputError
from abmepi.engines.agents import membership
from abmepi.engines.agents.run import BY_HAND, AgentRun
from abmepi.engines.direct.run import BUDGET
from abmepi.engines.individuals.event_log import EventLog
from abmepi.engines.individuals.loop import advance_people, advance_people_with
from abmepi.engines.individuals.queue import empty_queue, tidied
from abmepi.engines.individuals.rules import NONE, Rulebook
from abmepi.engines.individuals.search import no_searches
from abmepi.engines.individuals.store import (
    ENTRY,
    FIRST_TRAIT,
    PICKS_AHEAD,
    RANK,
    SLOT,
    AgentStore,
    apply_entries,
    begin_sojourns,
    draw_all_traits,
    plant_trees,
)
from abmepi.engines.individuals.weights import LAYOUT, SPACE
from abmepi.engines.process import NOWHERE
from abmepi.engines.streams import Purpose, fill_with_uniforms, seeded_streams
from abmepi.scenario import fault
from abmepi.system import System

_MOST_IN_MEANS = 1e6  # for one person's trait
_MOST_WEIGHT = 2.0**62  # of everyone together


class IndividualRun(AgentRun):
    """`system` is the averaged one. With `records`, the `event_log` keeps every entry, with its infector."""

    entry = ENTRY
    headroom = 2  # stays that are much alike make for higher peaks than the forecast's

    def __init__(
        self, system: System, seed: int, run: int, reports: Reports, most_people: int, *, records: bool = False
    ) -> None:
        self.rulebook = system.derived(Rulebook)
        if records and self.rulebook.why_no_infectors:
            raise fault(system.scenario, self.rulebook.why_no_infectors)
        super().__init__(self.rulebook.system, seed, run, reports, most_people, is_editable=True)
        self.run = self.run._replace(log=np.empty(self.run.log.size, ENTRY))
        self.event_log = EventLog(system, self.counts.astype(np.int64)) if records else None
        rules, size, spare = self.rulebook.rules, self.people.slots.size, self.process.most_moves
        self.own_streams = seeded_streams(seed, (run, Purpose.INDIVIDUALS), 2 + rules.distributions.size)
        (choice_stream, infector_stream), distribution_streams = self.own_streams[:2], self.own_streams[2:]
        floats = aligned_zeros(
            size, FIRST_TRAIT + max(rules.means.size, 1) if rules.distributions.size else 1, np.float64
        )
        if rules.means.size:
            draw_all_traits(rules, distribution_streams, floats)
        self.store = AgentStore(
            rules=rules,
            numbers=floats.view(np.int32),
            floats=floats,
            lists=self.people.lists,
            pool=self.people.pool,
            trees=np.zeros((0, 0), np.int64),
            layouts=np.zeros(self.people.lists.size, LAYOUT),
            totals=np.zeros((self.people.lists.size, rules.means.size), np.int64),
            queue=empty_queue(size * bool(len(rules.exits)), spare),
            distribution_streams=distribution_streams,
            stream=self.streams.people,
            picks=np.empty(PICKS_AHEAD),
            guesses=np.zeros(PICKS_AHEAD + 1, np.int64),
            choice_stream=choice_stream,
            infector_stream=infector_stream,
            finds_infectors=records,
            searches=no_searches(),
            pauses=np.zeros(self.process.transitions + 1, bool),
            is_short=np.zeros(1, np.int64),
            values=np.zeros(len(rules.terms) + len(rules.causes)),
        )
        fill_with_uniforms(self.store.picks, self.streams.people)
        self.take_people(self.people)
        self.replenish()
        done = 0
        while len(rules.exits) and done < size:
            done = begin_sojourns(self.process, self.run, self.store, done)
            self.replenish()

    def take_people(self, laid_out: membership.Membership) -> None:
        """Go on with these lists, which are in a new pool."""
        floats = self.store.floats
        if more := laid_out.slots.size - len(floats):
            floats = aligned_zeros(len(floats) + more, floats.shape[1], np.float64)
            floats[:-more] = self.store.floats
        numbers = floats.view(np.int32)
        numbers[:, SLOT], numbers[:, RANK] = laid_out.slots, laid_out.ranks
        self.people = laid_out._replace(slots=numbers[:, SLOT], ranks=numbers[:, RANK])
        trees = aligned_zeros(self.store.rules.means.size, (SPACE * laid_out.pool.size + 7) & ~7, np.int64)
        self.store = self.store._replace(
            numbers=numbers, floats=floats, lists=laid_out.lists, pool=laid_out.pool, trees=trees
        )
        self.store.guesses[:PICKS_AHEAD] = 0
        self.plant(np.arange(laid_out.lists.size))

    def set_trait(self, person: int, trait: int, value: float) -> None:
        store, slot = self.store, int(self.people.slots[person])
        if value > _MOST_IN_MEANS * store.rules.means[trait] or store.totals[:, trait].sum(dtype=float) > _MOST_WEIGHT:
            raise InputError(f"{value:g} is too far above the trait's mean of {store.rules.means[trait]:g}.")
        store.floats[person, FIRST_TRAIT + trait] = value
        self._carry_out(np.array([(self.time, BY_HAND, slot, slot, person, NONE, NONE)], ENTRY))
        self.status["is_stale"] |= 1

    def _advance_a_little(self, last_report: int) -> int:
        if self.coupling_state is None:
            outcome = advance_people(self.process, self.run, self.store, last_report, BUDGET)
        else:
            outcome = advance_people_with(self.process, self.run, self.store, self.coupling_state, last_report, BUDGET)
        if self.event_log is not None:
            self.event_log.append(self.run.log[: self.status["logged"]])
        if self.store.is_short[0]:
            self.replenish()
        self._check_population()
        return outcome

    def _identify(self, moves: Any) -> None:
        """The kernel has done that."""

    def _apply(self, moves: Any, who: int) -> None:
        moves["person"], moves["infector"], moves["infector_slot"] = who, NONE, NONE
        self._carry_out(moves)
        self._check_population()
        if self.event_log is not None:
            self.event_log.append(moves)

    def _carry_out(self, entries: Any) -> None:
        done = 0
        while done < entries.size:
            done = apply_entries(self.process, self.run, self.store, entries, done)
            if self.store.is_short[0]:
                self.replenish()

    def plant(self, slots: Any) -> None:
        if self.system.network.weighed:
            plant_trees(self.run, self.store, slots)

    def replenish(self) -> None:
        """Make sure that the next event has the room that it could need."""
        store, spare = self.store, self.process.most_moves
        store.is_short[0] = 0
        self.store = store._replace(queue=tidied(store.queue, spare))
        lists = self.people.lists
        lacks_unborn = self.rulebook.has_births and lists[NOWHERE]["size"] < spare
        while (cramped := np.flatnonzero(lists["room"] - lists["size"] < spare)).size or lacks_unborn:
            if lacks_unborn or not membership.relocate_all(lists, store.pool, self.people.pool_used, cramped):
                self.take_people(membership.with_more_room(self.people, needs_unborn=lacks_unborn, spare=spare))
                return
            self.plant(cramped)
