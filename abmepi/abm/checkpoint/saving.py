"""A Mesa model as data, and a new model that goes on from it."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import mesa
import numpy as np

from abmepi.abm.checkpoint.archive import Saved
from abmepi.abm.checkpoint.attributes import Decoder, Encoder, NotData
from abmepi.abm.checkpoint.closures import kept_by, look_of
from abmepi.abm.checkpoint.constructors import is_code
from abmepi.abm.checkpoint.scenario_changes import check_what_if
from abmepi.abm.person import Person
from abmepi.base.errors import InputError, warn
from abmepi.base.version import VERSION
from abmepi.engines.individuals.snapshot import Resumption, take_snapshot
from abmepi.engines.process import NOWHERE
from abmepi.engines.streams import choose_seed
from abmepi.scenario import Scenario
from abmepi.scenario.loading import from_toml
from abmepi.system import lower

if TYPE_CHECKING:
    from abmepi.abm.model import EpidemicModel

M = TypeVar("M", bound="EpidemicModel")

_COLLECTED = ("model_vars", "tables", "_agent_records", "_agenttype_records", "_collection_steps")
_OF_EVERY_PERSON = frozenset(["model", "unique_id", "_number"])
_DATA = "Numbers, text, lists, tuples, sets, dicts, arrays, people, AgentSets and cells can be saved."


def as_saved(model: EpidemicModel) -> Saved:
    if model._is_stepping or model.t != model._run.system.times[model._reported] or model._run.has_unreported_events:
        raise InputError("a model can be saved between steps, and not during one.")
    if others := [kind for kind, agents in model.agents_by_type.items() if agents and not issubclass(kind, Person)]:
        raise InputError(f"only people can be saved, and the model also has agents of the class {others[0].__name__}.")
    if len(getattr(model, "_event_list", ())) > 1:
        raise InputError("events in Mesa's own schedule cannot be saved. Use the scenario's events, or step().")
    for kind in (*type(model).__mro__, *model.person_class.__mro__):
        if issubclass(kind, Person | mesa.Model) and vars(kind).get("__slots__"):
            raise InputError(f"{kind.__name__}: attributes in __slots__ cannot be saved. Leave that line out.")
    encode, (facts, arrays) = Encoder(model), take_snapshot(model._run)
    header = {
        "version": VERSION,
        "classes": [type(model).__name__, model.person_class.__name__],
        "scenario": model.scenario.to_toml(),
        "seed": model.seed,
        "first_seed": model._first_seed,
        "run": model._run_number,
        "has_line_list": "entries" in arrays,
        "finds_infectors": model._agent_registry.finds_infectors,
        "engine": facts,
        "steps": model.steps,
        "running": model.running,
        "next_id": model.agent_id_counter,
        "random": [model.random.getstate(), model.rng.bit_generator.state],
        **_arguments(model, encode),
        **_attributes(model, encode),
        "cells": {cell.coordinate: _encoded(cell.own_attributes(), "a cell's ", encode) for cell in model.grid},
    }
    persons, header["persons"] = _persons(model, encode)
    arrays |= {"ids": np.array([person.unique_id for person in persons], np.int64)}
    arrays |= {"numbers": np.array([person._number for person in persons], np.int64)}
    arrays["ids_by_type"] = np.array([p.unique_id for p in model.agents_by_type.get(model.person_class, ())], np.int64)
    _check_functions(model, encode)
    arrays |= {"later_ids": np.array(model._agent_registry.later_ids, np.int64)}
    return Saved(header | {"shared": encode.shared}, arrays | encode.arrays)


def _arguments(model: EpidemicModel, encode: Encoder) -> dict[str, Any]:
    """Those of the constructor, by name. The ones that are no data must be given again."""
    saved, lacking = {}, []
    for name, value in model._arguments.items():
        try:
            saved[name] = encode(model._first_seed if name == "rng" and value is not None else value)
        except NotData:
            lacking.append(name)
    return {"arguments": saved, "lacking": lacking}


def _attributes(model: EpidemicModel, encode: Encoder) -> dict[str, Any]:
    data, collectors = {}, {}
    for name, value in vars(model).items():
        is_left_out = name in model.not_saved or (name in model._built_in and not isinstance(value, mesa.DataCollector))
        if is_code(value) and not is_left_out and model._made.get(name) is not value:
            raise InputError(
                f"{type(model).__name__}.{name}: is no data, and is not what the constructor made, "
                "so it cannot be saved."
            )
        try:
            if isinstance(value, mesa.DataCollector) and not is_left_out:
                collected = {part: getattr(value, part) for part in _COLLECTED if hasattr(value, part)}
                by_type = collected["_agenttype_records"].items()
                collected["_agenttype_records"] = {t: {k.__name__: v for k, v in each.items()} for t, each in by_type}
                collectors[name] = encode(collected)
            elif not is_left_out and not is_code(value):
                data[name] = encode(value)
        except NotData as error:
            raise InputError(
                f"{type(model).__name__}.{name}: holds a {error}, which cannot be saved. {_DATA} "
                "If the constructor makes it again, list its name in the class's not_saved."
            ) from None
    return {"attributes": data, "collectors": collectors}


def _check_functions(model: EpidemicModel, encode: Encoder) -> None:
    """The constructor will make them again, around what it makes and not around what is loaded."""
    for name, code in model._made.items():
        is_saved = name not in model.not_saved and vars(model).get(name) is code
        if is_saved and (look_of(code, model) != model._looks[name] or any(map(encode.has_met, kept_by(code, model)))):
            raise InputError(
                f"{type(model).__name__}.{name}: keeps data in a function's own variables, which cannot be saved. "
                "Make it an attribute of the model, and reach it through that, as in lambda model: len(model.log)."
            )


def _encoded(attributes: dict[str, Any], owner: str, encode: Encoder) -> dict[str, Any]:
    encoded = {}
    for name, value in attributes.items():
        try:
            encoded[name] = encode(value)
        except NotData as error:
            raise InputError(f"{owner}{name}: holds a {error}, which cannot be saved. {_DATA}") from None
    return encoded


def _persons(model: EpidemicModel, encode: Encoder) -> tuple[list[Person], list[dict[str, Any]]]:
    """Everyone in the model, and then those who have left it and are still remembered."""
    persons = list(model.agents)
    attributes: list[dict[str, Any]] = []
    while len(attributes) < len(persons):
        for person in persons[len(attributes) :]:
            own = {n: v for n, v in vars(person).items() if n not in _OF_EVERY_PERSON and (n != "pos" or v is not None)}
            attributes.append(_encoded(own, f"{type(person).__name__}.", encode))
        known = {person.unique_id for person in persons[len(model.agents) :]}
        persons += [p for p in encode.persons.values() if p._number == NOWHERE and p.unique_id not in known]
        encode.persons.clear()
    return persons, attributes


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{source}: is damaged ({type(error).__name__}: {error}).") from None


def resumed(
    cls: type[M], saved: Saved, source: str, scenario: Scenario | None, rng: Any, arguments: dict[str, Any]
) -> M:
    """The constructor runs, for what is no data. Then everything that was saved takes the place of what it made."""
    header, arrays = json.loads(json.dumps(saved.header)), saved.arrays
    if scenario is not None:
        lower(scenario)  # so that its faults are not put down to the file
    with _reading(source):
        seed = choose_seed(header["first_seed"])
        before = from_toml(header["scenario"], source)
        after = before if scenario is None else scenario
        model_class, person_class = header["classes"]
        if cls.__name__ != model_class:
            raise InputError(f"{source}: holds a model of the class {model_class}. Load it with {model_class}.load().")
        if arguments.keys() != {*header["lacking"]}:
            wanted = (
                f"needs {' and '.join(header['lacking'])} again, and no others" if header["lacking"] else "takes none"
            )
            raise InputError(
                f"{source}: of the constructor's arguments, it {wanted}. To change what was saved, "
                "set the attribute after loading."
            )
        if after != before:
            check_what_if(before, after, len(arrays["reports"]), header["engine"].get("firings", []))
        decode = Decoder(header["shared"], arrays, {"scenario": lambda: after})
        arguments = arguments | {name: decode(value) for name, value in header["arguments"].items()}
        if header["version"] != VERSION:
            warn(
                f"{source} was saved by abmepi {header['version']}. It goes on from there, "
                "though perhaps by other chances."
            )
    model = cls._made_with(arguments, seed)
    with _reading(source):
        if model.person_class.__name__ != person_class:
            raise InputError(f"{source}: holds people of the class {person_class}, not {model.person_class.__name__}.")
        _go_on(model, header, arrays, before, after, rng)
    return model


def _go_on(
    model: EpidemicModel, header: dict[str, Any], arrays: Any, before: Scenario, after: Scenario, rng: Any
) -> None:
    # Mesa counts its own steps, and its two versions keep that count in different places.
    own_step, model._user_step = model._user_step, lambda: None
    for _ in range(min(header["steps"], 10**7) - model.steps):
        model.step()
    model._user_step = own_step
    made = {agent.unique_id: agent for agent in model.agents}
    for agent in made.values():
        model.deregister_agent(agent)
    reports = len(arrays["reports"])
    just_past = {index for time, index in lower(before).schedule if time == lower(before).times[reports - 1]}
    just_past -= {*header["engine"].get("waiting", ())}
    resumption = Resumption(
        header["engine"], arrays, just_past=just_past, is_altered=after != before, is_reseeded=rng is not None
    )
    model._begin(after, header["seed"] if rng is None else rng, header["run"], header["has_line_list"], resumption)
    if model._agent_registry.finds_infectors != header["finds_infectors"]:
        raise InputError(f"{model.person_class.__name__} has other hooks than when the model was saved.")
    if rng is None:
        (version, words, gauss), model.rng.bit_generator.state = header["random"]
        model.random.setstate((version, tuple(words), gauss))
    persons = model._agent_registry.enrol_again(
        arrays["ids"].tolist(), arrays["numbers"].tolist(), arrays["later_ids"].tolist(), made
    )
    for person in map(persons.__getitem__, arrays["ids_by_type"].tolist()):  # that set can be shuffled on its own
        model.agents_by_type[model.person_class].remove(person)
        model.agents_by_type[model.person_class].add(person)
    model.agent_id_counter = int(header["next_id"])
    model.running = not model._is_over and (bool(header["running"]) or after != before)
    references = {
        "person": persons.__getitem__,
        "cell": model.grid.__getitem__,
        "model": lambda: model,
        "agents": lambda: model.agents,
        "agents_by_type": lambda: model.agents_by_type[model.person_class],
        "scenario": lambda: after,
    }
    decode = Decoder(header["shared"], arrays, references)
    for person, attributes in zip(persons.values(), header["persons"], strict=True):
        person.__dict__.update(
            (name, decode(value)) for name, value in attributes.items() if name not in _OF_EVERY_PERSON
        )
    for cell in model.grid:
        for name in cell.own_attributes().keys() - {"properties"}:
            delattr(cell, name)
        for name, value in header["cells"][cell.coordinate].items():
            if name not in cell._built_in or name == "properties":
                setattr(cell, name, decode(value))
    kept = {*model._built_in, *model.not_saved, *model._made}
    for name in vars(model).keys() - kept:
        delattr(model, name)
    model.__dict__.update((name, decode(value)) for name, value in header["attributes"].items() if name not in kept)
    for name, collected in header["collectors"].items():
        collector, parts = getattr(model, name), decode(collected)
        types = {kind.__name__: kind for kind in collector.agenttype_reporters}
        by_type = parts["_agenttype_records"].items()
        parts["_agenttype_records"] = {t: {types[k]: v for k, v in each.items()} for t, each in by_type}
        vars(collector).update((part, parts[part]) for part in _COLLECTED if part in parts)
