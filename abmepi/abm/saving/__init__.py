"""A Mesa model as data, and a new model that goes on from it."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import mesa
import numpy as np

import abmepi
from abmepi.abm.agents import Person
from abmepi.abm.saving.archive import Saved
from abmepi.abm.saving.attributes import Decoder, Encoder, NotData
from abmepi.abm.saving.what_ifs import check_what_if
from abmepi.engines.process import NOWHERE
from abmepi.engines.snapshot import Resumption, take_snapshot
from abmepi.errors import InputError, warn
from abmepi.scenario import Scenario
from abmepi.scenario.loading import from_toml

if TYPE_CHECKING:
    from abmepi.abm.model import EpidemicModel

M = TypeVar("M", bound="EpidemicModel")

_COLLECTED = ("model_vars", "tables", "_agent_records", "_agenttype_records", "_collection_steps")
_OF_EVERY_PERSON = frozenset(["model", "unique_id", "_number"])
_DATA = "Numbers, text, lists, tuples, sets, dicts, arrays, people and cells can be saved."


def as_saved(model: EpidemicModel) -> Saved:
    if model._is_stepping or model.t != model._run.system.times[model._reported] or model._run.has_unreported_events:
        raise InputError("a model can be saved between steps, and not during one.")
    if others := [kind for kind, agents in model.agents_by_type.items() if agents and not issubclass(kind, Person)]:
        raise InputError(f"only people can be saved, and the model also has agents of the class {others[0].__name__}.")
    if len(getattr(model, "_event_list", ())) > 1:
        raise InputError("events in Mesa's own schedule cannot be saved. Use the scenario's events, or step().")
    encode, (facts, arrays) = Encoder(model), take_snapshot(model._run)
    header = {
        "version": abmepi.__version__,
        "classes": [type(model).__name__, model.person_class.__name__],
        "scenario": model.scenario.to_toml(),
        "seed": model.seed,
        "run": model._run_number,
        "has_line_list": "entries" in arrays,
        "finds_infectors": model._roster.finds_infectors,
        "engine": facts,
        "steps": model.steps,
        "running": model.running,
        "next_id": model.agent_id_counter,
        "random": [model.random.getstate(), model.rng.bit_generator.state],
        **_arguments(model, encode),
        **_attributes(model, encode),
    }
    persons, header["persons"] = _persons(model, encode)
    arrays |= {"ids": np.array([person.unique_id for person in persons], np.int64)}
    arrays |= {"numbers": np.array([person._number for person in persons], np.int64)}
    arrays |= {"newborn_ids": np.array(model._roster.newborn_ids, np.int64)}
    return Saved(header | {"shared": encode.shared}, arrays | encode.arrays)


def _arguments(model: EpidemicModel, encode: Encoder) -> dict[str, Any]:
    """Those of the constructor, by name. The ones that are no data must be given again."""
    saved, lacking = {}, []
    for name, value in model._arguments.items():
        try:
            saved[name] = encode(None if name == "rng" else value)
        except NotData:
            lacking.append(name)
    return {"arguments": saved, "lacking": lacking}


def _attributes(model: EpidemicModel, encode: Encoder) -> dict[str, Any]:
    data, collectors, functions = {}, {}, {}
    for name, value in vars(model).items():
        try:
            if isinstance(value, mesa.DataCollector):
                collected = {part: getattr(value, part) for part in _COLLECTED if hasattr(value, part)}
                by_type = collected["_agenttype_records"].items()
                collected["_agenttype_records"] = {t: {k.__name__: v for k, v in each.items()} for t, each in by_type}
                collectors[name] = encode(collected)
            elif name in model._built_in or name in model.not_saved:
                continue
            elif callable(value):
                functions[name] = _name_of(value)
            else:
                data[name] = encode(value)
        except NotData as error:
            raise InputError(
                f"{type(model).__name__}.{name}: holds a {error}, which cannot be saved. {_DATA} "
                "If the constructor makes it again, list its name in the class's not_saved."
            ) from None
    return {"attributes": data, "collectors": collectors, "functions": functions}


def _name_of(function: Any) -> str:
    return str(getattr(function, "__qualname__", type(function).__name__))


def _persons(model: EpidemicModel, encode: Encoder) -> tuple[list[Person], list[dict[str, Any]]]:
    """Everyone in the model, and then those who have left it and are still remembered."""
    persons = list(model.agents)
    attributes: list[dict[str, Any]] = []
    while len(attributes) < len(persons):
        for person in persons[len(attributes) :]:
            attributes.append({})
            for name, value in vars(person).items():
                try:
                    if name not in _OF_EVERY_PERSON and (name != "pos" or value is not None):
                        attributes[-1][name] = encode(value)
                except NotData as error:
                    raise InputError(
                        f"{type(person).__name__}.{name}: holds a {error}, which cannot be saved. {_DATA}"
                    ) from None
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
    with _reading(source):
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
            check_what_if(before, after, len(arrays["reports"]))
        decode = Decoder(header["shared"], arrays, {"scenario": lambda: after})
        arguments = arguments | {name: decode(value) for name, value in header["arguments"].items()}
        if header["version"] != abmepi.__version__:
            warn(
                f"{source} was saved by abmepi {header['version']}. It goes on from there, "
                "though perhaps by other chances."
            )
    model = cls._made_with(arguments)
    with _reading(source):
        if model.person_class.__name__ != person_class:
            raise InputError(f"{source}: holds people of the class {person_class}, not {model.person_class.__name__}.")
        for name, was in header["functions"].items():
            if _name_of(getattr(model, name, None)) != was:
                raise InputError(
                    f"{source}: {name} was {was} when it was saved, and the constructor makes it otherwise."
                )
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
    for agent in list(model.agents):
        model.deregister_agent(agent)
    resumption = Resumption(
        header["engine"], arrays, events=len(before.events), is_altered=after != before, is_reseeded=rng is not None
    )
    model._begin(after, header["seed"] if rng is None else rng, header["run"], header["has_line_list"], resumption)
    if model._roster.finds_infectors != header["finds_infectors"]:
        raise InputError(f"{model.person_class.__name__} has other hooks than when the model was saved.")
    if rng is None:
        (version, words, gauss), model.rng.bit_generator.state = header["random"]
        model.random.setstate((version, tuple(words), gauss))
    persons = model._roster.enrol_again(
        arrays["ids"].tolist(), arrays["numbers"].tolist(), arrays["newborn_ids"].tolist()
    )
    model.agent_id_counter = int(header["next_id"])
    model.running = not model._is_over and (bool(header["running"]) or after != before)
    references = {
        "person": persons.__getitem__,
        "cell": model.grid.__getitem__,
        "model": lambda: model,
        "scenario": lambda: after,
    }
    decode = Decoder(header["shared"], arrays, references)
    for person, attributes in zip(persons.values(), header["persons"], strict=True):
        person.__dict__.update(
            (name, decode(value)) for name, value in attributes.items() if name not in _OF_EVERY_PERSON
        )
    kept = {*model._built_in, *model.not_saved, *header["functions"], *header["collectors"]}
    for name in vars(model).keys() - kept:
        delattr(model, name)
    model.__dict__.update((name, decode(value)) for name, value in header["attributes"].items() if name not in kept)
    for name, collected in header["collectors"].items():
        collector, parts = getattr(model, name), decode(collected)
        types = {kind.__name__: kind for kind in collector.agenttype_reporters}
        by_type = parts["_agenttype_records"].items()
        parts["_agenttype_records"] = {t: {types[k]: v for k, v in each.items()} for t, each in by_type}
        vars(collector).update((part, parts[part]) for part in _COLLECTED if part in parts)
