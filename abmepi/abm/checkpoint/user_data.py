"""A user's own data in a model: the constructor's arguments, and the attributes of the model, its cells and its people.

`ModelState.user_data` has these keys. Each value in them has been through an `Encoder`.

- arguments: the constructor's, by name.
- lacking: the names of the arguments that are not data, and so must be given again.
- attributes, collectors: the model's attributes, and what each of its data collectors has collected.
- cells: the attributes of each place.
- persons: the attributes of each person, in the order of the array "ids".
- shared: the mutable values that the others refer to.
"""

from typing import Any

import mesa

from abmepi.abm.checkpoint.closures import fingerprint, reachable_from
from abmepi.abm.checkpoint.constructors import ConstructorRecord, is_code
from abmepi.abm.checkpoint.encoding import Decoder, Encoder, NotData
from abmepi.abm.person import Person
from abmepi.abm.state import ModelState
from abmepi.base.errors import InputError
from abmepi.engines.process import NOWHERE
from abmepi.scenario import Scenario

_COLLECTED = ("model_vars", "tables", "_agent_records", "_agenttype_records", "_collection_steps")
_OF_EVERY_PERSON = frozenset(["model", "unique_id", "_number"])


def encode_user_data(
    model: mesa.Model, constructor: ConstructorRecord
) -> tuple[dict[str, Any], dict[str, Any], list[Person]]:
    """Return the user's data, the arrays that it refers to, and the people whose attributes it lists.

    Raises an InputError if the model has anything that loading could not put back.
    """
    if others := [kind for kind, agents in model.agents_by_type.items() if agents and not issubclass(kind, Person)]:
        raise InputError(f"only people can be saved, and the model also has agents of the class {others[0].__name__}.")
    if len(getattr(model, "_event_list", ())) > 1:
        raise InputError("events in Mesa's own schedule cannot be saved. Use the scenario's events, or step().")
    for kind in (*type(model).__mro__, *model.person_class.__mro__):
        if issubclass(kind, Person | mesa.Model) and vars(kind).get("__slots__"):
            raise InputError(f"{kind.__name__}: attributes in __slots__ cannot be saved. Leave that line out.")
    encode = Encoder(model)
    data = {
        **_encode_arguments(constructor, encode),
        **_encode_model(model, constructor, encode),
        "cells": {cell.coordinate: _encode_each(cell.own_attributes(), "a cell's ", encode) for cell in model.grid},
    }
    persons, data["persons"] = _encode_persons(model, encode)
    # The constructor will make each function again, around its own new objects and not around the loaded ones.
    for name, code in constructor.code.items():
        if (name not in model.not_saved and vars(model).get(name) is code) and (
            fingerprint(code, model) != constructor.fingerprints[name]
            or any(map(encode.has_encoded, reachable_from(code, model)))
        ):
            raise InputError(
                f"{type(model).__name__}.{name}: keeps data in a function's own variables, which cannot be saved. "
                "Make it an attribute of the model, and reach it through that, as in lambda model: len(model.log)."
            )
    return data | {"shared": encode.shared}, encode.arrays, persons


def _encode_arguments(constructor: ConstructorRecord, encode: Encoder) -> dict[str, Any]:
    arguments, lacking = {}, []
    for name, value in constructor.arguments.items():
        try:
            arguments[name] = encode(constructor.seed if name == "rng" and value is not None else value)
        except NotData:
            lacking.append(name)
    return {"arguments": arguments, "lacking": lacking}


def _encode_model(model: mesa.Model, constructor: ConstructorRecord, encode: Encoder) -> dict[str, Any]:
    owner, attributes, collectors = f"{type(model).__name__}.", dict[str, Any](), dict[str, Any]()
    remedy = " If the constructor makes it again, list its name in the class's not_saved."
    for name, value in vars(model).items():
        if name in model.not_saved or (name in constructor.built_in and not isinstance(value, mesa.DataCollector)):
            continue
        if not is_code(value):
            attributes |= _encode_each({name: value}, owner, encode, remedy)
        elif constructor.code.get(name) is not value:
            raise InputError(
                f"{owner}{name}: is not data, and is not what the constructor made, so it cannot be saved."
            )
        elif isinstance(value, mesa.DataCollector):
            parts = {part: getattr(value, part) for part in _COLLECTED if hasattr(value, part)}
            parts["_agenttype_records"] = {
                step: {kind.__name__: rows for kind, rows in by_type.items()}
                for step, by_type in parts["_agenttype_records"].items()
            }
            collectors |= _encode_each({name: parts}, owner, encode, remedy)
    return {"attributes": attributes, "collectors": collectors}


def _encode_persons(model: mesa.Model, encode: Encoder) -> tuple[list[Person], list[dict[str, Any]]]:
    """Return everyone in the model, then those who have left but are still referred to; and each one's attributes."""
    persons, attributes = list(model.agents), list[dict[str, Any]]()
    while len(attributes) < len(persons):
        for person in persons[len(attributes) :]:
            own = {n: v for n, v in vars(person).items() if n not in _OF_EVERY_PERSON and (n != "pos" or v is not None)}
            attributes.append(_encode_each(own, f"{type(person).__name__}.", encode))
        known = {person.unique_id for person in persons[len(model.agents) :]}
        persons += [p for p in encode.persons.values() if p._number == NOWHERE and p.unique_id not in known]
        encode.persons.clear()
    return persons, attributes


def _encode_each(attributes: dict[str, Any], owner: str, encode: Encoder, remedy: str = "") -> dict[str, Any]:
    """Return the attributes encoded, or raise an InputError that names one that is not data."""
    encoded = {}
    for name, value in attributes.items():
        try:
            encoded[name] = encode(value)
        except NotData as error:
            raise InputError(
                f"{owner}{name}: holds a {error}, which cannot be saved. "
                f"Numbers, text, lists, tuples, sets, dicts, arrays, people, AgentSets and cells can be saved.{remedy}"
            ) from None
    return encoded


def decode_arguments(state: ModelState, scenario: Scenario, given: dict[str, Any], source: str) -> dict[str, Any]:
    """Return all of the constructor's arguments. `given` must be exactly those that could not be saved."""
    data = state.user_data
    if given.keys() != {*data["lacking"]}:
        wanted = f"needs {' and '.join(data['lacking'])} again, and no others" if data["lacking"] else "takes none"
        raise InputError(
            f"{source}: of the constructor's arguments, it {wanted}. To change what was saved, "
            "set the attribute after loading."
        )
    decode = Decoder(data["shared"], state.arrays, {"scenario": lambda: scenario})
    return given | {name: decode(value) for name, value in data["arguments"].items()}


def restore_user_data(
    model: mesa.Model, constructor: ConstructorRecord, state: ModelState, persons: dict[int, Person]
) -> None:
    """Replace the attributes that the constructor set with the saved ones. `persons` are by `unique_id`."""
    references = {
        "person": persons.__getitem__,
        "cell": model.grid.__getitem__,
        "model": lambda: model,
        "agents": lambda: model.agents,
        "agents_by_type": lambda: model.agents_by_type[model.person_class],
        "scenario": lambda: model.scenario,
    }
    data, decode = state.user_data, Decoder(state.user_data["shared"], state.arrays, references)
    for person, attributes in zip(persons.values(), data["persons"], strict=True):
        person.__dict__.update(
            (name, decode(value)) for name, value in attributes.items() if name not in _OF_EVERY_PERSON
        )
    for cell in model.grid:
        for name in cell.own_attributes().keys() - {"properties"}:
            delattr(cell, name)
        for name, value in data["cells"][cell.coordinate].items():
            if name not in cell._built_in or name == "properties":
                setattr(cell, name, decode(value))
    kept = {*constructor.built_in, *model.not_saved, *constructor.code}
    for name in vars(model).keys() - kept:
        delattr(model, name)
    vars(model).update((name, decode(value)) for name, value in data["attributes"].items() if name not in kept)
    for name, collected in data["collectors"].items():
        collector, parts = getattr(model, name), decode(collected)
        types = {kind.__name__: kind for kind in collector.agenttype_reporters}
        parts["_agenttype_records"] = {
            step: {types[kind]: rows for kind, rows in by_type.items()}
            for step, by_type in parts["_agenttype_records"].items()
        }
        vars(collector).update((part, parts[part]) for part in _COLLECTED if part in parts)
