"""What a model's constructor was given and what it made, since loading runs it again."""

import copy
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, ParamSpec

import mesa

from abmepi.abm.checkpoint.closures import look_of

P = ParamSpec("P")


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
        own["_looks"] = {name: look_of(code, args[0]) for name, code in own["_made"].items()}

    return noting
