"""Users' values as JSON, and back. Only the types that are listed here can be decoded, so a file can run no code."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable
from typing import Any

import numpy as np
from mesa.agent import AgentSet
from mesa.discrete_space import Cell

from abmepi.abm.person import Person
from abmepi.scenario import Scenario

_PLAIN = (type(None), bool, int, float, str)
_SEQUENCES: dict[str, Any] = {"tuple": tuple, "frozenset": frozenset}
# These can change, so two references to one of them must still share one object after loading.
_MUTABLE: dict[str, Any] = {
    "list": list,
    "set": set,
    "deque": deque,
    "dict": dict,
    "Counter": Counter,
    "defaultdict": defaultdict,
}
_FACTORIES: dict[str, Any] = {kind.__name__: kind for kind in (int, float, bool, str, list, set, dict, Counter, deque)}


class NotData(Exception):
    """Raised for a value that cannot be encoded. Its argument names the value's type."""


class Encoder:
    """Encodes a number, a string or None as itself, and anything else as a tagged list, such as ["person", 17]."""

    def __init__(self, model: Any) -> None:
        self.shared: list[Any] = []  # the contents of each mutable value
        self.arrays: dict[str, Any] = {}
        self.persons: dict[int, Person] = {}  # those who were referred to, by unique_id
        self._model = model
        self._dtypes: dict[Any, str] = {}  # a view's dtype is stored as an empty array of that type
        self._seen: dict[int, tuple[int, Any]] = {}  # the object is held, so that its id is not used again

    def __call__(self, value: Any) -> Any:
        kind = type(value)
        if kind in _PLAIN:
            return value
        if isinstance(value, Person) and value.model is self._model:
            self.persons[value.unique_id] = value
            return ["person", value.unique_id]
        if isinstance(value, Cell) and self._model.grid._cells.get(value.coordinate) is value:
            return ["cell", value.coordinate]
        if value is self._model or (kind is Scenario and value == self._model.scenario):
            return ["model" if value is self._model else "scenario"]
        if value is self._model.agents or value is self._model.agents_by_type.get(self._model.person_class):
            return ["agents" if value is self._model.agents else "agents_by_type"]
        if kind in _SEQUENCES.values():
            return [kind.__name__, [*map(self, value)]]
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            return ["scalar", value.dtype.str, value.item()]
        if id(value) not in self._seen:
            self._seen[id(value)] = len(self.shared), value
            self.shared.append(["list", None, []])
            try:
                self.shared[self._seen[id(value)][0]] = self._contents(value)
            except NotData:
                del self._seen[id(value)]
                raise
        return ["shared", self._seen[id(value)][0]]

    def has_encoded(self, value: Any) -> bool:
        """Return whether this very object is among the mutable values that have been encoded."""
        return id(value) in self._seen

    def _store_array(self, array: Any) -> str:
        """Add an array to `arrays`, and return its name there."""
        self.arrays[name := f"attribute {len(self.arrays)}"] = array
        return name

    def _contents(self, value: Any) -> list[Any]:
        """Return a mutable value as [kind, option, items]. The option is a deque's length, for example."""
        kind = type(value)
        if kind is np.ndarray and not value.dtype.hasobject:
            base = value.base
            if type(base) is not np.ndarray or not base.flags.forc or base.dtype.hasobject or not value.size:
                return ["array", self._store_array(value), []]
            layout = [value.ctypes.data - base.ctypes.data, value.shape, value.strides]
            if value.dtype not in self._dtypes:
                self._dtypes[value.dtype] = self._store_array(np.empty(0, value.dtype))
            return ["view", [self._dtypes[value.dtype], *layout], [self(base)]]
        if kind is AgentSet:
            return ["AgentSet", None, [*map(self, value)]]
        if kind not in _MUTABLE.values():
            raise NotData(kind.__name__)
        if kind is defaultdict and value.default_factory not in _FACTORIES.values():
            raise NotData(f"defaultdict whose default is none of {', '.join(_FACTORIES)}")
        option = value.maxlen if kind is deque else value.default_factory.__name__ if kind is defaultdict else None
        items = [[self(k), self(v)] for k, v in value.items()] if isinstance(value, dict) else [*map(self, value)]
        return [kind.__name__, option, items]


class Decoder:
    """Undoes an `Encoder`, given its `shared` and its `arrays`."""

    def __init__(self, shared: list[Any], arrays: Any, references: dict[str, Callable[..., Any]]) -> None:
        """`references` has a function for each tag that names a live object, such as "person", "cell" or "model"."""
        self._shared, self._arrays, self._references = shared, arrays, references
        self._made: dict[int, Any] = {}

    def __call__(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        kind, *rest = value
        if kind in _SEQUENCES:
            return _SEQUENCES[kind](map(self, rest[0]))
        if kind == "scalar":
            return np.array(rest[1], rest[0])[()]
        return self._mutable(rest[0]) if kind == "shared" else self._references[kind](*rest)

    def _mutable(self, index: int) -> Any:
        """Return the value at this index of `shared`, and make it if this is its first use."""
        if index in self._made:
            return self._made[index]
        kind, option, items = self._shared[index]
        if kind == "array":
            return self._made.setdefault(index, self._arrays[option].copy(order="K"))
        if kind == "view":
            (dtype, offset, shape, strides), memory = option, self(items[0]).ravel(order="K")
            return self._made.setdefault(index, np.ndarray(shape, self._arrays[dtype].dtype, memory, offset, strides))
        if kind == "AgentSet":
            return self._made.setdefault(
                index, AgentSet([*map(self, items)], random=self._references["model"]().random)
            )
        arguments = () if option is None else ((), option) if kind == "deque" else (_FACTORIES[option],)
        made = self._made[index] = _MUTABLE[kind](*arguments)
        if isinstance(made, dict):
            dict.update(made, ((self(k), self(v)) for k, v in items))
        else:
            (made.update if kind == "set" else made.extend)([*map(self, items)])
        return made
