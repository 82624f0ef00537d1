"""A record of what a model's constructor was given and what it made. Functions are not saved, so loading reruns it."""

import copy
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, ParamSpec

import mesa

from abmepi.abm.checkpoint.closures import fingerprint

P = ParamSpec("P")


class ConstructorRecord:
    """One call of a model's constructor.

    Attributes:
        arguments: as they were given, by name. A positional one's name is its position, such as "0".
        seed: the one that the model began with. If it is set before the call, it takes the place of `rng`.
        built_in: the names of the attributes that `EpidemicModel` and Mesa set, which are not the user's data.
        code: the attributes that were functions, classes or data collectors when the call ended.
        fingerprints: of the data that each of those then held.
    """

    def __init__(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self.arguments = {str(position): value for position, value in enumerate(args)} | kwargs
        for name, value in self.arguments.items():
            with suppress(TypeError, copy.Error):  # copied, since the model may change a list that it was given
                self.arguments[name] = copy.deepcopy(value) if isinstance(value, list | dict | set) else value
        self.seed: Any = None
        self.built_in, self.code, self.fingerprints = set[str](), dict[str, Any](), dict[str, bytes]()


def is_code(value: Any) -> bool:
    """Return whether a value is left for the constructor to make again. Other callables could lose their state."""
    return inspect.isroutine(value) or isinstance(value, type | mesa.DataCollector)


def recording_code(constructor: Callable[P, None]) -> Callable[P, None]:
    """Wrap a model's `__init__`, so that it ends by filling in `code` and `fingerprints` of the model's record."""

    @wraps(constructor)
    def recording(*args: P.args, **kwargs: P.kwargs) -> None:
        constructor(*args, **kwargs)
        model: mesa.Model = args[0]
        record = model._constructor
        record.code = {name: value for name, value in vars(model).items() if is_code(value)}
        record.fingerprints = {name: fingerprint(code, model) for name, code in record.code.items()}

    return recording
