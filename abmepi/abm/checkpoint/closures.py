"""The data that a function reaches by another way than through the model, which loading could not put back."""

import hashlib
import inspect
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import mesa
import numpy as np
from mesa.agent import AgentSet


def _parts_of(value: Any) -> list[Any]:
    if isinstance(value, mesa.DataCollector):
        return [value.model_reporters, value.agent_reporters, value.agenttype_reporters]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.isfunction(value):
        parts = [value.__defaults__, value.__kwdefaults__]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                parts.append(cell.cell_contents)
        return parts
    if inspect.isroutine(value):
        return [getattr(value, "__self__", None)]
    if isinstance(value, dict):
        return [*value, *value.values()]
    return [*value] if isinstance(value, list | tuple | set | deque | AgentSet) else []


def kept_by(code: Any, model: Any) -> Iterator[Any]:
    """The function or collector, and all that it holds. The model's own sets of agents outlive loading."""
    waiting, seen = [code], {id(model.agents), *map(id, model.agents_by_type.values())}
    while waiting:
        yield (value := waiting.pop())
        if id(value) not in seen:
            seen.add(id(value))
            waiting += _parts_of(value)


def look_of(code: Any, model: Any) -> bytes:
    """It changes if any of that does."""
    digest = hashlib.sha256()
    for value in kept_by(code, model):
        is_plain = isinstance(value, int | float | str | np.generic)
        digest.update(
            value.tobytes() if isinstance(value, np.ndarray) else ascii([value if is_plain else id(value)]).encode()
        )
    return digest.digest()
