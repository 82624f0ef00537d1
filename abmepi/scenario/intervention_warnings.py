"""Warnings of `[[events]]` that are valid, but probably do not do what was meant."""

from collections.abc import Iterator, Mapping, Sequence

from abmepi.base.errors import InputError, quote
from abmepi.expressions.graph import Expr, number, substitute
from abmepi.expressions.linear import linear_terms
from abmepi.expressions.parser import parse
from abmepi.scenario.clock import describe_time
from abmepi.scenario.formula_checks import formulas_of_counts, formulas_of_time
from abmepi.scenario.interventions import Timing, name_of_intervention, timing_of
from abmepi.scenario.parameters import shared_parameters
from abmepi.scenario.schema import Document, Intervention, Place


def intervention_warnings(
    document: Document, places: Mapping[str, Place], parameters: Mapping[str, Mapping[str, Expr]]
) -> Iterator[str]:
    """Yield the warnings on the scenario's interventions, by themselves and with each variant's."""
    shared = shared_parameters(parameters.values())
    for further in dict.fromkeys([(), *(variant.events for variant in document.variants.values())]):
        interventions = (*document.events, *further)
        try:
            timings = [timing_of("", each, document.time, shared) for each in interventions]
        except InputError:
            continue  # lowering says so, unless the parameter at fault is changed first
        for index, timing in enumerate(timings):
            if timing.skipped:
                yield _on_a_skipped_time(document, name_of_intervention(interventions, index), timing)
        for name in dict.fromkeys(name for each in interventions for name in each.set or ()):
            if name not in document.compartments:
                setting = [pair for pair in zip(interventions, timings, strict=True) if name in (pair[0].set or ())]
                yield from _on_overlaps(name, setting, shared)
                yield from _on_a_time_that_moves(name, setting, document, places)


def _on_a_skipped_time(document: Document, label: str, timing: Timing) -> str:
    return (
        f"{quote(label)} is still pending or in force at {describe_time(document.time, timing.skipped[0])}, "
        "and so does not come again then. Give it a shorter lasts or delay, or write an event for each time."
    )


def _on_overlaps(
    name: str, setting: Sequence[tuple[Intervention, Timing]], shared: Mapping[str, Expr]
) -> Iterator[str]:
    """Warn where two measures set a parameter and two others restore it, since the first to do so ends both."""

    def restores(intervention: Intervention) -> bool:
        value, original = substitute([parse((intervention.set or {})[name]), parse(name)], shared)
        return value is original

    endless = [(each, timing) for each, timing in setting if each.lasts is None]
    for one, _ in endless:
        nearby = [(each, timing, restores(each)) for each, timing in endless if _covers(each, one)]
        if any(each.when is not None for each, _, _ in nearby):
            starts = {(each.set or {})[name] for each, _, is_an_end in nearby if not is_an_end}
            overlaps = len(starts) > 1 and sum(is_an_end for _, _, is_an_end in nearby) > 1
        else:
            stops = sorted((t, n, is_an_end) for n, (_, timing, is_an_end) in enumerate(nearby) for t in timing.times)
            overlaps = "(())" in "".join(")" if is_an_end else "(" for _, _, is_an_end in stops)
        if overlaps:
            yield (
                f"Events that overlap set {quote(name)}. The latest replaces the others, so restoring it after one "
                f"measure also ends the other. For measures that combine, write multiply = {{ {name} = 0.5 }} "
                "and lasts in each."
            )
            return


def _covers(intervention: Intervention, other: Intervention) -> bool:
    """Return whether an intervention acts in all the places and groups that another does."""
    scopes = ((intervention.places, other.places), (intervention.groups, other.groups))
    return all(not own or (bool(theirs) and {*theirs} <= {*own}) for own, theirs in scopes)


def _on_a_time_that_moves(
    name: str, setting: Sequence[tuple[Intervention, Timing]], document: Document, places: Mapping[str, Place]
) -> Iterator[str]:
    """Warn of set = { lift = "t + 14" }, where another formula takes `lift` for a fixed time."""
    for text in ((each.set or {})[name] for each, _ in setting):
        terms = linear_terms(parse(text), ["t"]) or {}
        if terms.get("t") is number(1) and any(
            {name, "t"} <= formula.names
            for _, formula in (*formulas_of_counts(document), *formulas_of_time(document, places))
        ):
            yield (
                f"In set = {{ {name} = {quote(text)} }}, t goes on running, and is not the time of the event. "
                "For a measure of fixed length, write multiply and lasts. For one that begins later, write delay."
            )
