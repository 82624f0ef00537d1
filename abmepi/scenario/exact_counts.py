"""Conditions on one exact count, which only the exact engines can follow."""

from abmepi.base.errors import InputError, quote
from abmepi.expressions.graph import number, walk
from abmepi.expressions.parser import parse
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.scenario import Scenario


def refuse_exact_counts(scenario: Scenario, method: str) -> None:
    """Refuse a condition such as `C == 5000` for a method that does not visit every count, and would pass over it."""
    flows = [parse_flow(transition.flow) for transition in scenario.transitions.values()]
    steady = {c for c in scenario.compartments if not any(flow.change(c) for flow in flows)}
    steady = {*scenario.parameters, *(steady & {*scenario.travel.stay} if scenario.travel.routes else steady)}
    for index, event in enumerate(scenario.events):
        for node in walk([parse(event.when or 0)]):
            if node.op in ("==", "!=") and node.names - steady - {"t"} and number(0) not in node.args:
                raise InputError(
                    f"events[{index}].when: {method} does not visit every count, and would pass over {node.op} in "
                    f"{quote(event.when)}. Write >= or <=, or simulate with an exact engine."
                )
