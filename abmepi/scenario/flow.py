"""The flow grammar: "S -> E", "-> S", "I ->" and "X + Y -> 2 Z"."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from abmepi.base import limits
from abmepi.base.errors import InputError, quote
from abmepi.expressions.parser import NAME

_TERM = re.compile(rf"(?:([0-9]{{1,18}})\s*(?:\*\s*)?)?({NAME})")
_EXAMPLES = 'Write it like "S -> E", "-> S", "I ->" or "X + Y -> 2 Z".'
_NAMES_NO_GROUP = (
    "A flow names no group. For ageing, write ageing = [0.2, 0.1, 0] under [groups]. "
    'For another move, give the transition groups = ["a"] and to_group = "b".'
)


class Flow(NamedTuple):
    """A transition's reactants and products: how many people one event takes from and gives to each compartment."""

    inputs: Counter[str]
    outputs: Counter[str]

    def change(self, compartment: str) -> int:
        """Return the net change in a compartment's count from one event."""
        return self.outputs[compartment] - self.inputs[compartment]

    @property
    def adds_people(self) -> bool:
        return self.outputs.total() > self.inputs.total()

    def moves(self) -> list[tuple[str | None, str | None]]:
        """Return (from, to) for each person whom an event moves. None stands for a birth or a death.

        People who are named on both sides are not moved. The others are paired in the order written.
        """
        leaving, entering = self.inputs - self.outputs, self.outputs - self.inputs
        return list(itertools.zip_longest(leaving.elements(), entering.elements()))


def parse_flow(text: str) -> Flow:
    """Return the flow that a text such as "S -> E" describes. Raises InputError if it describes none."""
    sides = text.replace("→", "->").split("->")
    if len(sides) != 2:
        raise InputError(f"{quote(text)} needs exactly one arrow. {_EXAMPLES}")
    flow = Flow(*map(_parse_side, sides))
    if not flow.inputs and not flow.outputs:
        raise InputError(f"{quote(text)} names no compartment. {_EXAMPLES}")
    return flow


def _parse_side(side: str) -> Counter[str]:
    people: Counter[str] = Counter()
    for term in side.split("+") if side.strip() else []:
        if not (match := _TERM.fullmatch(term.strip())):
            advice = _NAMES_NO_GROUP if re.search(r"\w\s*[\[(.@:]\s*\S", term) else _EXAMPLES
            raise InputError(f"{quote(term.strip())} is not a compartment or a whole number of one. {advice}")
        count = int(match[1] or 1)
        people[match[2]] += count
        if count < 1 or people.total() > limits.FLOW_COEFFICIENT:
            raise InputError(
                f"each side of a flow takes from 1 to {limits.FLOW_COEFFICIENT:,} people of a compartment."
            )
    return people
