"""A run of agents at one of its reports, as plain arrays, and going on from there.

Nothing that a kernel uses as an index is taken on trust. What can be worked out again is not kept.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from abmepi.base.arrays import aligned_zeros
from abmepi.engines.agents import membership
from abmepi.engines.agents.run import FIRST_EVENT, AgentRun
from abmepi.engines.direct.rate_bounds import UNDRAWN
from abmepi.engines.individuals.event_log import EventLog, joined
from abmepi.engines.individuals.queue import DUE, contents, queue_of
from abmepi.engines.individuals.rules import SOURCE, TRANSITION
from abmepi.engines.individuals.run import IndividualRun
from abmepi.engines.individuals.store import END, ENTRY, EXIT, FIRST_TRAIT, PICKS_AHEAD
from abmepi.engines.process import NOWHERE
from abmepi.engines.streams import Stream
from abmepi.engines.workspace import RESUMED
from abmepi.system.interventions.actions import Firing

Arrays = dict[str, Any]
Facts = dict[str, Any]  # as JSON can hold them
_BELOW_ONE = np.nextafter(1, 0)


class Damaged(ValueError):
    pass


def take_snapshot(run: AgentRun) -> tuple[Facts, Arrays]:
    status, lists = run.status, run.people.lists
    facts: Facts = {name: status[name].item() for name in ("next_candidate", "drawn", "candidates")}
    facts["window"] = status["bound_interval"].item()
    facts |= {"is_edited": bool(status["is_stale"] & 1), "looks_at_conditions": bool(status["stop"] <= run.time)}
    arrays = {
        "reports": run.run.reports[: status["report"]],
        "streams": np.array(run.streams),
        "draws": run.run.draws[status["drawn"] :],
        "sizes": lists["size"],
        "members": np.concatenate([membership.members_of(run.people, slot) for slot in range(lists.size)]),
    }
    if run.interventions is not None:
        facts |= {"firings": run.interventions.firings, "chooser": run.allocation.rng.bit_generator.state}
        facts["waiting"] = run.interventions.waiting_at(run.time)
        arrays |= {"is_true": run.interventions.triggers.is_true, "is_spent": run.interventions.triggers.is_spent}
    if run.coupling_state is not None:
        contacts = run.coupling_state.contacts
        arrays |= {"bound": contacts.bound, "range": contacts.range, "tally": contacts.tally.view(np.int64)}
    if isinstance(run, IndividualRun):
        store, marks = run.store, run.store.queue.marks[0]
        facts |= {"limit": float(marks["limit"]), "heap_room": int(marks["heap_room"])}
        arrays |= dict(zip(("batch", "heap", "pile"), contents(store.queue), strict=True))
        arrays["picks"] = np.roll(store.picks, -store.guesses[PICKS_AHEAD])
        arrays["own_streams"] = run.own_streams
        if store.rules.distributions.size:
            traits = store.floats[:, FIRST_TRAIT : FIRST_TRAIT + store.rules.means.size]
            arrays |= {"ends": store.floats[:, END], "exits": store.numbers[:, EXIT], "traits": traits}
        if run.event_log is not None:
            arrays |= {"entries": joined(run.event_log.pages()), "first_counts": run.event_log.first_counts}
            arrays["serials"] = run.event_log.serials
    return facts, arrays


class Resumption:
    """Puts a snapshot into a new run. `just_past` are the events that came at the snapshot's very time."""

    def __init__(
        self,
        facts: Facts,
        arrays: Mapping[str, Any],
        *,
        just_past: Collection[int | None],
        is_altered: bool,
        is_reseeded: bool,
    ) -> None:
        self._facts, self._arrays, self._just_past = facts, arrays, just_past
        self._is_altered, self._is_reseeded = is_altered, is_reseeded

    def put_into(self, run: AgentRun) -> None:
        reports = self._array("reports", np.int64, (None, *run.system.state_shape), 0, np.inf)
        run.run.reports[: len(reports)] = reports
        run.status["report"], run.status["now"] = len(reports), run.system.times[len(reports) - 1]
        self._check(len(reports) > 0, "reports")
        self._place_people(run)
        if not self._is_reseeded:
            self._resume_chance(run)
        self._resume_clock(run)
        if run.interventions is not None:
            self._resume_events(run)
        if isinstance(run, IndividualRun):
            self._resume_individuals(run)

    @staticmethod
    def _check(is_sound: Any, name: str) -> None:
        if not is_sound:
            raise Damaged(name)

    def _array(self, name: str, dtype: Any, shape: tuple[int | None, ...], low: Any = None, high: Any = None) -> Any:
        array = self._arrays[name]
        self._check(array.dtype == dtype and array.ndim == len(shape), name)
        self._check(all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)), name)
        self._check(low is None or ((array >= low) & (array <= high)).all(), name)
        return array

    def _place_people(self, run: AgentRun) -> None:
        members = self._array("members", np.int32, (None,))
        sizes = self._array("sizes", np.int64, run.people.lists.shape, 0, members.size)
        self._check(np.array_equal(np.sort(members), np.arange(sizes.sum())), "members")
        run.people = membership.in_lists(sizes, members, run.people.stream)
        run.run.state[:] = 0
        run.counts[:] = sizes[:-1].reshape(run.counts.shape)

    def _resume_streams(self, name: str, streams: Sequence[Stream]) -> None:
        saved = self._array(name, np.uint64, (len(streams), 4))
        self._check(saved.any(axis=1).all(), name)  # a stream of zeros stays so, and a draw from it might never end
        for stream, words in zip(streams, saved, strict=True):
            stream[:] = words

    def _resume_chance(self, run: AgentRun) -> None:
        self._resume_streams("streams", run.streams)
        drawn = self._facts["drawn"]
        self._check(0 <= drawn <= len(run.run.draws), "drawn")
        draws = self._array("draws", np.float64, (len(run.run.draws) - drawn, 2), 0, [1e3, _BELOW_ONE])
        run.status["drawn"], run.run.draws[drawn:] = drawn, draws

    def _resume_clock(self, run: AgentRun) -> None:
        facts, status, edges = self._facts, run.status, run.process.tables.edges
        bound_interval, candidate = facts["window"], facts["next_candidate"]
        fits = (
            not self._is_altered
            and 0 <= bound_interval < edges.size - 1
            and edges[bound_interval] <= run.time <= edges[bound_interval + 1]
        )
        status["bound_interval"] = bound_interval if fits else np.searchsorted(edges[:-1], run.time, side="right") - 1
        status["is_stale"] = RESUMED | (facts["is_edited"] or self._is_reseeded or not fits)
        status["candidates"] = facts["candidates"]
        if status["is_stale"] == RESUMED:
            self._check(
                candidate == UNDRAWN or (candidate >= run.time and status["drawn"] < len(run.run.draws)), "clock"
            )
            status["next_candidate"] = candidate
            if run.coupling_state is not None:
                contacts = run.coupling_state.contacts
                contacts.bound[:] = self._array("bound", np.float64, contacts.bound.shape, 0, np.inf)
                contacts.range[:] = self._array("range", np.float64, contacts.range.shape, 0, np.inf)
                contacts.tally.view(np.int64)[:] = self._array("tally", np.int64, (2,))

    def _resume_events(self, run: AgentRun) -> None:
        assert run.interventions is not None
        facts, triggers = self._facts, run.interventions.triggers
        firings = [Firing(float(time), int(event), tuple(places)) for time, event, places in facts.get("firings", ())]
        run.interventions.resume(run.time, run.run.state, firings, self._just_past)
        for name, flags in (("is_true", triggers.is_true), ("is_spent", triggers.is_spent)):
            saved = self._array(name, np.bool_, (None,)) if "firings" in facts else flags[:0]
            flags[: saved.size], flags[saved.size :] = saved, False
        if "chooser" in facts and not self._is_reseeded:
            run.allocation.rng.bit_generator.state = facts["chooser"]
        run.status["stop"] = (
            run.time if facts["looks_at_conditions"] or self._is_altered else run.interventions.next_time
        )

    def _resume_individuals(self, run: IndividualRun) -> None:
        rules, size = run.store.rules, run.people.slots.size
        if not self._is_reseeded:
            self._resume_draws(run)
        run.store = run.store._replace(floats=aligned_zeros(size, run.store.floats.shape[1], np.float64))
        if rules.distributions.size:
            traits = self._array("traits", np.float64, (size, rules.means.size), 0, np.inf)
            self._check((traits.sum(axis=0) <= 2.0**30 * rules.means).all(), "traits")
            run.store.floats[:, FIRST_TRAIT : FIRST_TRAIT + rules.means.size] = traits
        run.take_people(run.people)
        if len(rules.exits):
            self._resume_sojourns(run)
        run.replenish()
        if run.event_log is not None:
            run.event_log = EventLog(run.system, self._array("first_counts", np.int64, run.counts.shape, 0, np.inf))
            run.event_log.resume(self._entries(run), self._array("serials", np.int32, (None,)))

    def _entries(self, run: IndividualRun) -> Any:
        entries, events = self._array("entries", ENTRY, (None,)), len(run.system.scenario.events)
        channels = entries["channel"]
        self._check(((channels > FIRST_EVENT - events) & (channels <= run.process.transitions)).all(), "entries")
        for field in ("source", "target", "infector_slot"):
            self._check(((entries[field] >= NOWHERE) & (entries[field] < run.counts.size)).all(), "entries")
        return entries

    def _resume_draws(self, run: IndividualRun) -> None:
        self._resume_streams("own_streams", [*run.own_streams])
        run.store.picks[:] = self._array("picks", np.float64, (PICKS_AHEAD,), 0, _BELOW_ONE)

    def _resume_sojourns(self, run: IndividualRun) -> None:
        store, size, spare = run.store, run.people.slots.size, run.process.most_moves
        rules, compartments = store.rules, store.rules.slots["compartment"][run.people.slots]
        ends_from = np.full(run.process.transitions, -2)
        ends_from[rules.exits[:, TRANSITION]] = rules.exits[:, SOURCE]
        exits, is_timed = (
            self._array("exits", np.int32, (size,), 0, ends_from.size - 1),
            np.isin(compartments, ends_from),
        )
        self._check((ends_from[exits] == compartments)[is_timed].all(), "exits")
        store.numbers[:, EXIT], store.floats[:, END] = (
            exits,
            np.where(is_timed, self._array("ends", np.float64, (size,)), np.inf),
        )
        batch, heap, pile = parts = [self._array(name, DUE, (None,)) for name in ("batch", "heap", "pile")]
        for part in parts:
            self._check(((part["person"] >= 0) & (part["person"] < size) & (part["time"] >= 0)).all(), "queue")
        limit, heap_room = float(self._facts["limit"]), int(self._facts["heap_room"])
        self._check(limit >= 0 and heap.size < heap_room < 2**31, "queue")
        roomy = np.empty(pile.size + size + 2 * spare, DUE)
        roomy[: pile.size] = pile
        run.store = store._replace(queue=queue_of(limit, batch.size, heap, heap_room, roomy, pile.size, spare))
        contents(run.store.queue)[0][:] = batch
