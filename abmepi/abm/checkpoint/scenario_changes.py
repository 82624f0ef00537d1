"""The check that a saved run can continue under another scenario."""

from typing import Any

import numpy as np

from abmepi.base.errors import InputError, quote, warn
from abmepi.expressions.parser import parse
from abmepi.scenario import Scenario
from abmepi.scenario.scenario import individuals_of
from abmepi.system import lower


def _fixed_parts(scenario: Scenario) -> dict[str, Any]:
    """Return what cannot change part way through a run, by the words that name it in a message."""
    sojourns, traits, _ = individuals_of(scenario)
    system = lower(scenario)
    return {
        "compartments": system.compartments,
        "places and groups": system.strata,
        "scale": scenario.scale,
        "initial counts": system.initial.tolist(),
        "transitions' names and flows": (system.transitions, system.equations.flows),
        "transitions that have a duration": {each.transition for exits in sojourns.values() for each in exits},
        "traits": [*traits],
        **{f"distribution of {name}, since its people have drawn from that": trait for name, trait in traits.items()},
    }


def check_scenario_change(before: Scenario, after: Scenario, reports: int, firings: list[Any]) -> None:
    """Raise an InputError if a run of `before` cannot continue as `after`, and warn of a change with no effect.

    Args:
        reports: the number of reports that the run has made.
        firings: the (time, index, places) of each intervention that has fired.
    """
    old, new = lower(before), lower(after)
    for (name, was), now in zip(_fixed_parts(before).items(), _fixed_parts(after).values(), strict=True):
        if was != now:
            raise InputError(f"scenario: must keep the run's {name}. Rates, durations, routes and the end may differ.")
    t = old.times[reports - 1]
    if not np.array_equal(old.times[:reports], new.times[:reports]):
        raise InputError(f"scenario: must have the run's report times up to t = {t:g}.")
    if after.events[: len(before.events)] != before.events:
        raise InputError("scenario: must keep the run's events, and may add others after them.")
    to_come = {index for time, index in new.schedule if time >= t}
    if missed := {index for _, index in new.schedule if index is not None and index >= len(before.events)} - to_come:
        raise InputError(f"scenario: events[{min(missed)}] would have come before t = {t:g}, where the run now is.")
    came = {(time, index) for time, index in old.schedule if time <= t and index is not None}
    would_have = {(time, i) for time, i in new.schedule if time < t and i is not None and i < len(before.events)}
    if moved := (came - {*new.schedule}) | (would_have - came):
        raise InputError(
            f"scenario: changes when events[{min(moved)[1]}] comes before t = {t:g}, where the run now is."
        )
    latest = {
        name: (index, value) for _, index, _ in firings for name, value in (before.events[index].set or {}).items()
    }
    for name, (index, value) in latest.items():
        if before.parameters.get(name) != after.parameters.get(name) and name not in parse(value).names:
            warn(
                f"events[{index}] has set {quote(name)}, so its new value has no effect yet. Add an event that sets it."
            )
