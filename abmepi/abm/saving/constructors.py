"""What a model's constructor was given and what it made, since loading runs it again."""

import copy
import inspect
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial, wraps
from typing import Any, ParamSpec

import mesa
import numpy as np
from mesa.agent import AgentSet

P = ParamSpec("P")
_DATA = (type(None), int, float, str, np.generic)
_CONTAINERS = (list, dict, set, deque, np.ndarray, AgentSet)


def as_given(arguments: dict[str, Any]) -> dict[str, Any]:
    """A model may go on to change a list that it was given."""
    kept = dict(arguments)
    for name, value in arguments.items():
        with suppress(TypeError, copy.Error):
            kept[name] = copy.deepcopy(value) if isinstance(value, list | dict | set) else value
    return kept


def is_code(value: Any) -> bool:
    """Other callables can have a state, which would be lost."""
    return inspect.isroutine(value) or isinstance(value, type | mesa.DataCollector)


def noting_what_it_makes(constructor: Callable[P, None]) -> Callable[P, None]:
    @wraps(constructor)
    def noting(*args: P.args, **kwargs: P.kwargs) -> None:
        constructor(*args, **kwargs)
        own = vars(args[0])
        own["_made"] = {name: value for name, value in own.items() if is_code(value)}
        own["_looks"] = {name: look_of(code) for name, code in own["_made"].items()}

    return noting


def _kept_by(code: Any, seen: set[int]) -> Iterator[Any]:
    """The values that a function, or a collector's reporters, hold on to."""
    if id(code) in seen:
        return
    seen.add(id(code))
    held: list[Any] = []
    if isinstance(code, mesa.DataCollector):
        reporters = [code.model_reporters, code.agent_reporters, *code.agenttype_reporters.values()]
        held = [reporter for each in reporters for reporter in each.values()]
    elif isinstance(code, partial):
        held = [code.func, *code.args, *code.keywords.values()]
    elif inspect.isfunction(code):
        held = [*(code.__defaults__ or ()), *(code.__kwdefaults__ or {}).values()]
        for cell in code.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                held.append(cell.cell_contents)
    elif inspect.isroutine(code):
        held = [getattr(code, "__self__", None)]
    elif isinstance(code, list | tuple):
        held = [item for item in code if not isinstance(item, _DATA)]
    for value in held:
        yield value
        yield from _kept_by(value, seen)


def kept_by(code: Any) -> list[Any]:
    """The data that it reaches by another way than through the model."""
    return [value for value in _kept_by(code, set()) if isinstance(value, (*_DATA, *_CONTAINERS))]


def look_of(code: Any) -> str:
    """It changes if that data does."""
    looks = (value.tobytes() if isinstance(value, np.ndarray) else value for value in kept_by(code))
    return repr([[*look] if isinstance(look, AgentSet) else look for look in looks])
