"""The methods of a `Person` subclass that a model calls."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from abmepi.abm.person import Person
from abmepi.base.errors import InputError, suggest
from abmepi.lowering import System

Hook = Callable[..., Any]


class Hooks(NamedTuple):
    """The hooks that a subclass of `Person` defines, with None for each that it does not."""

    transitions: list[Hook | None]  # on_<transition>, in the system's order
    journey: Hook | None  # on_journey
    event: Hook | None  # on_event, for the scenario's interventions
    has_step: bool
    has_constructor: bool

    @property
    def has_move_hooks(self) -> bool:
        """Whether any `on_` method is defined."""
        return any([*self.transitions, self.journey, self.event])


def hooks_of(person_class: Any, system: System) -> Hooks:
    """Return a class's hooks. Raise an InputError for an `on_` method with an unknown name or the wrong arguments."""
    if not (isinstance(person_class, type) and issubclass(person_class, Person)):
        raise InputError(f"person_class: should be a subclass of abmepi.Person, not {person_class!r}.")
    names = [f"on_{label}" for label in system.transitions]
    # A transition that is called "journey" or "event" takes that name.
    parameters: dict[str, list[str]] = {"on_journey": ["origin"], "on_event": ["name"]} | {name: [] for name in names}
    found = {
        name: hook for name, hook in inspect.getmembers(person_class, inspect.isfunction) if name.startswith("on_")
    }
    for name, hook in found.items():
        key = f"{person_class.__name__}.{name}"
        if name not in parameters:
            raise InputError(
                f"{key}: would never be called, since no transition has that name. {suggest(name, parameters)}"
            )
        try:
            inspect.signature(hook).bind("self", *parameters[name])
        except TypeError:
            raise InputError(f"{key}: should be def {name}({', '.join(['self', *parameters[name]])}).") from None
    return Hooks(
        [found.pop(name, None) for name in names],
        found.get("on_journey"),
        found.get("on_event"),
        has_step=person_class.step is not Person.step,
        has_constructor=person_class.__init__ is not Person.__init__,
    )
