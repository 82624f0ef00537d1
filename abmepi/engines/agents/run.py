"""One exact run in which every person is tracked, though people in one slot are alike."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abmepi.base.arrays import Mask, Reports, Vector
from abmepi.engines.agents import membership
from abmepi.engines.agents.snapshot import BELOW_ONE, Snapshot, check
from abmepi.engines.batching.costs import NEVER
from abmepi.engines.batching.listing import log_events
from abmepi.engines.batching.run import BatchingRun
from abmepi.engines.direct.rate_bounds import UNDRAWN
from abmepi.engines.direct.run import MOVES_PER_BATCH
from abmepi.engines.process import NOWHERE
from abmepi.engines.size import estimate_size, too_many_people
from abmepi.engines.workspace import MOVE, RESUMED
from abmepi.lowering import System
from abmepi.lowering.interventions.actions import Firing
from abmepi.lowering.interventions.transfers import Transfer

MANUAL = -1  # the channel of a move that a user's code made
FIRST_INTERVENTION = -2  # that of a move by the scenario's first intervention; the others count down from it


def is_ageing(system: System, moves: Any) -> Mask:
    """Return which moves are by ageing. They are logged as journeys, but lead to no other place."""
    origins, destinations = (
        moves[end] // (system.group_count * len(system.compartments)) for end in ("source", "target")
    )
    leads_nowhere_else = (origins == destinations) | (moves["target"] == NOWHERE)
    return np.asarray((moves["channel"] == len(system.transitions)) & leads_nowhere_else)


class AgentRun(BatchingRun):
    """A `BatchingRun` whose logged moves each name a person.

    `move` and `snapshot` need `is_editable`. Without it, the moves of a batch are in order but have no times.

    Attributes:
        people: the membership lists.
        event_log: the `EventLog` of a subclass that records one, or None.
        finds_infectors: whether its moves also name infectors.
    """

    move_dtype = MOVE
    headroom = 1  # a list's first capacity, as a multiple of its estimated peak
    event_log: Any = None
    finds_infectors = False

    def __init__(
        self, system: System, seed: int, run: int, reports: Reports, max_people: int, *, is_editable: bool = False
    ) -> None:
        super().__init__(system, seed, run, reports)
        self._max_people = max_people
        counts, peaks = self.counts.astype(np.int64), system.base_system.derived(estimate_size).peaks
        if counts.sum() > max_people:
            raise too_many_people(system, max_people, "grew at t = 0")
        room = peaks if self.headroom == 1 else np.minimum(self.headroom * peaks, peaks.max())
        self.people = membership.from_counts(counts, room, self.streams.people, is_editable)

    def move(self, person: int, target: int) -> None:
        """Put a person in a slot now, or with NOWHERE take them out of the model."""
        source = int(self.people.slots[person])
        if source == target:
            return
        moves = np.zeros(1, self.move_dtype)
        moves[["time", "channel", "source", "target"]] = self.time, MANUAL, source, target
        self._apply(moves, person)
        for slot, change in ((source, -1), (target, 1)):
            if slot != NOWHERE:
                self.workspace.state[divmod(slot, len(self.system.compartments))] += change
        self.status["is_stale"] |= 1
        if self.interventions is not None and self.interventions.triggers.program.size:
            self.status["stop"] = self.time  # so that the triggers are checked

    def traits_of(self, person: int) -> Vector:
        """Return a person's value of each trait. People who are alike have none."""
        return np.empty(0)

    def set_trait(self, person: int, trait: int, value: float) -> None:
        """Change one of the values that `traits_of` returns."""
        raise IndexError(trait)

    def snapshot(self) -> Snapshot:
        """Return the run's state, at a report time. Its arrays may be views, valid until the run next changes."""
        status, lists = self.status, self.people.lists
        values = {
            "next_candidate": status["next_candidate"].item(),
            "drawn": status["drawn"].item(),
            "candidates": status["candidates"].item(),
            "window": status["bound_interval"].item(),
            "is_edited": bool(status["is_stale"] & 1),
            "looks_at_conditions": bool(status["stop"] <= self.time),
        }
        if status["candidates"] >= self.costs.first_spell:
            values["pace"] = self.pace[0].item()
        arrays = {
            "reports": self.workspace.reports[: status["report"]],
            "streams": np.array(self.streams),
            "draws": self.workspace.draws[status["drawn"] :],
            "sizes": lists["size"],
            "members": np.concatenate([membership.members_of(self.people, slot) for slot in range(lists.size)]),
        }
        if (interventions := self.interventions) is not None:
            values |= {
                "firings": interventions.firings,
                "chooser": self.allocation.rng.bit_generator.state,
                "waiting": interventions.waiting_at(self.time),
            }
            values |= {"delayed": interventions.delayed} if interventions.delayed else {}
            arrays |= {"is_true": interventions.triggers.is_true, "is_spent": interventions.triggers.is_spent}
        if self.coupling_state is not None:
            contacts = self.coupling_state.contacts
            arrays |= {"bound": contacts.bound, "range": contacts.range, "tally": contacts.tally.view(np.int64)}
        return Snapshot(values, arrays)

    def restore(self, saved: Snapshot, original: System, *, is_reseeded: bool) -> None:
        """Make this new run continue from a snapshot. A damaged one raises a ValueError or a LookupError.

        Args:
            original: the system of the run that was saved. This run's may have other rates and more interventions.
            is_reseeded: whether to keep this run's random streams, in place of the saved ones.
        """
        reports = saved.array("reports", np.int64, (None, *self.system.state_shape), 0)
        check(len(reports) > 0, "reports")
        self.workspace.reports[: len(reports)] = reports
        self.status["report"], self.status["now"] = len(reports), self.system.times[len(reports) - 1]

        members = saved.array("members", np.int32, (None,))
        sizes = saved.array("sizes", np.int64, self.people.lists.shape, 0, members.size)
        check(np.array_equal(np.sort(members), np.arange(sizes.sum())), "members")
        self.people = membership.from_members(sizes, members, self.people.stream)
        self.workspace.state[:] = 0
        self.counts[:] = sizes[:-1].reshape(self.counts.shape)

        if not is_reseeded:
            saved.restore_streams("streams", self.streams)
            drawn = self.status["drawn"] = saved.values["drawn"]
            check(0 <= drawn <= len(self.workspace.draws), "drawn")
            shape = (len(self.workspace.draws) - drawn, 2)
            self.workspace.draws[drawn:] = saved.array("draws", np.float64, shape, 0, [1e3, BELOW_ONE])

        is_altered = self.system.scenario != original.scenario
        self._restore_candidate(saved, is_altered, is_reseeded)
        self._restore_interventions(saved, original, is_altered, is_reseeded)

    def _restore_candidate(self, saved: Snapshot, is_altered: bool, is_reseeded: bool) -> None:
        """Restore the bound interval, and the next candidate event if the rate bounds that it was drawn from hold."""
        status, edges = self.status, self.process.tables.edges
        interval, candidate = saved.values["window"], saved.values["next_candidate"]
        fits = not is_altered and 0 <= interval < edges.size - 1 and edges[interval] <= self.time <= edges[interval + 1]
        status["bound_interval"] = interval if fits else np.searchsorted(edges[:-1], self.time, side="right") - 1
        status["is_stale"] = RESUMED | (saved.values["is_edited"] or is_reseeded or not fits)
        status["candidates"] = saved.values["candidates"]
        self._restore_pace(saved.values.get("pace"))
        if status["is_stale"] == RESUMED:
            check(
                candidate == UNDRAWN or (candidate >= self.time and status["drawn"] < len(self.workspace.draws)),
                "clock",
            )
            status["next_candidate"] = candidate
            if self.coupling_state is not None:
                contacts = self.coupling_state.contacts
                contacts.bound[:] = saved.array("bound", np.float64, contacts.bound.shape, 0)
                contacts.range[:] = saved.array("range", np.float64, contacts.range.shape, 0)
                contacts.tally.view(np.int64)[:] = saved.array("tally", np.int64, (2,))

    def _restore_pace(self, saved: Any) -> None:
        """Restore the choice between batches and single events. A run that had tried no batch saved none."""
        if saved is not None and self.costs.first_spell != NEVER:
            begins_at, spell, length, credit, events = saved
            check(0 <= begins_at <= NEVER and 0 < spell < 2**40 and 0 <= length < np.inf, "pace")
            check(abs(credit) < np.inf and events >= 0, "pace")
            self.pace[0] = begins_at, spell, length, credit, events

    def _restore_interventions(self, saved: Snapshot, original: System, is_altered: bool, is_reseeded: bool) -> None:
        if self.interventions is None:
            return
        values, triggers = saved.values, self.interventions.triggers
        firings, delayed = (
            [Firing(float(time), int(index), tuple(places)) for time, index, places in values.get(key, ())]
            for key in ("firings", "delayed")
        )
        # Of the interventions that are scheduled for this very time, these have already fired.
        just_past = {index for time, index in original.schedule if time == self.time} - {*values.get("waiting", ())}
        self.interventions.resume(self.time, self.workspace.state, firings, delayed, just_past)
        for name, flags in (("is_true", triggers.is_true), ("is_spent", triggers.is_spent)):
            known = saved.array(name, np.bool_, (None,)) if "firings" in values else flags[:0]
            flags[: known.size], flags[known.size :] = known, False
        if "chooser" in values and not is_reseeded:
            self.allocation.rng.bit_generator.state = values["chooser"]
        self.status["stop"] = self.time if values["looks_at_conditions"] or is_altered else self.interventions.next_time

    def _listed(self) -> tuple[bool, bool, bool]:
        return True, self.people.keeps_ranks, False

    def _take_batches(self, last_report: int) -> int:
        outcome, listing = super()._take_batches(last_report), self.batches.listing
        if self.workspace.log.size < (room := listing.events.size * self.process.max_moves):
            self.workspace = self.workspace._replace(log=np.empty(room, MOVE))
        self.status["logged"] = log_events(self.batches.channels, listing, self.workspace.log)
        return outcome

    def _assign_people(self, moves: Any) -> None:
        self._apply(moves, membership.ANYONE)

    def _intervention_moves(self, transfers: list[Transfer]) -> Iterator[Any]:
        """Yield the interventions' moves in batches. The counts are ahead of the people until the last, empty one."""
        size = len(self.system.compartments)
        for intervention, strata, source, target, amounts in transfers:
            ends = np.cumsum(amounts)
            for done in range(0, int(ends[-1]), MOVES_PER_BATCH):
                where = strata[
                    np.searchsorted(ends, np.arange(done, min(done + MOVES_PER_BATCH, ends[-1])), side="right")
                ]
                moves = np.zeros(where.size, self.move_dtype)
                moves["time"], moves["channel"] = self.time, FIRST_INTERVENTION - intervention
                moves["source"], moves["target"] = (where * size + c if c >= 0 else NOWHERE for c in (source, target))
                self._apply(moves, membership.ANYONE)
                yield moves
        yield np.empty(0, self.move_dtype)

    def _apply(self, moves: Any, who: int) -> None:
        """Carry out moves in the membership lists, for `who` or for ANYONE. The counts are the caller's to change."""
        done = 0
        while (done := membership.apply_moves(self.people, moves, done, who)) < len(moves):
            needs_unborn = moves[done]["source"] == NOWHERE and not self.people.lists[NOWHERE]["size"]
            self.people = membership.enlarged(self.people, needs_unborn=needs_unborn)
        self._check_population()

    def _check_population(self) -> None:
        # The pool has room for everyone, so a small one spares the sum.
        if self.people.pool.size > self._max_people and self.people.lists["size"][:NOWHERE].sum() > self._max_people:
            raise too_many_people(self.system, self._max_people, f"grew by t = {self.time:.6g}")
