"""Finding the data that a function holds outside the model, as in a closure. Loading could not restore that data."""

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


def _referents(value: Any) -> list[Any]:
    """Return the objects that a function, a data collector or a container holds directly."""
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


def reachable_from(code: Any, model: Any) -> Iterator[Any]:
    """Yield a function or collector and all that it holds, except the members of the model's own sets of agents.

    Those sets are the same objects after loading.
    """
    waiting, seen = [code], {id(model.agents), *map(id, model.agents_by_type.values())}
    while waiting:
        yield (value := waiting.pop())
        if id(value) not in seen:
            seen.add(id(value))
            waiting += _referents(value)


def fingerprint(code: Any, model: Any) -> bytes:
    """Return a hash that changes if anything `reachable_from` the function or collector does."""
    digest = hashlib.sha256()
    for value in reachable_from(code, model):
        is_plain = isinstance(value, int | float | str | np.generic)
        digest.update(
            value.tobytes() if isinstance(value, np.ndarray) else ascii([value if is_plain else id(value)]).encode()
        )
    return digest.digest()
