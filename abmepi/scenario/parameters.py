"""Parameters resolved, stratum by stratum, to numbers or to functions of time."""

import graphlib
import math
from collections.abc import Iterable, Mapping

from abmepi.base.errors import InputError, quote
from abmepi.expressions.graph import STEP_TIME, Expr, steps, substitute, total
from abmepi.expressions.graph import name as leaf
from abmepi.expressions.parser import parse
from abmepi.scenario.schema import key_path
from abmepi.scenario.strata import Stratum
from abmepi.scenario.values import ByGroup, FrozenMap, Steps

# An `Expr` is a symbol for a value that is given later, such as one that is fitted. Its names begin with "@".
Definitions = Mapping[str, float | str | Steps | ByGroup | Expr]


def formulas(definition: float | str | Steps | ByGroup | Expr) -> list[Expr]:
    """Return every expression in a parameter's definition: one for each step and each group."""
    if isinstance(definition, Expr):
        return [definition]
    if isinstance(definition, ByGroup):
        return [formula for value in definition.values for formula in formulas(value)]
    return [parse(level) for _, level in definition.steps] if isinstance(definition, Steps) else [parse(definition)]


def names_in(expressions: Iterable[Expr]) -> list[str]:
    """Return the sorted names that any of the expressions uses."""
    return sorted(frozenset[str]().union(*(expression.names for expression in expressions)))


def distinct(parameters: Iterable[Mapping[str, Expr]]) -> list[Mapping[str, Expr]]:
    """Return each of the strata's parameter dicts once. Strata with the same definitions share one."""
    return list({id(values): values for values in parameters}.values())


def resolve_parameters(
    shared: Definitions, strata: Mapping[str, Stratum], redefined: Mapping[str, float | str] = FrozenMap()
) -> dict[str, dict[str, Expr]]:
    """Return {stratum: {parameter: its value in terms of time alone}}.

    Strata with the same definitions share one dict. `redefined` has the values that interventions set. In `{"beta":
    "0.25 * beta"}`, the `beta` on the right is the scenario's original value.
    """
    cache: dict[tuple[Definitions, str | None], dict[str, Expr]] = {}
    resolved = {}
    for label, stratum in strata.items():
        has_groups = any(isinstance(value, ByGroup) for value in (*shared.values(), *stratum.parameters.values()))
        key = stratum.parameters, stratum.group if has_groups else None
        if key not in cache:
            cache[key] = _resolve(shared, stratum, redefined)
        resolved[label] = cache[key]
    return resolved


def _resolve(shared: Definitions, stratum: Stratum, redefined: Mapping[str, float | str]) -> dict[str, Expr]:
    """Return one stratum's parameters, substituted into each other in topological order."""
    own, place = stratum.parameters, stratum.place
    definitions = {
        name: value.pick(stratum.group or "", stratum.group_index) if isinstance(value, ByGroup) else value
        for name, value in {**shared, **own}.items()
    }
    for name, value in redefined.items():
        original = f"@earlier {name}"
        definitions[original], (definitions[name],) = (
            definitions[name],
            substitute([parse(value)], {name: leaf(original)}),
        )

    def key(name: str) -> str:
        if name in own:
            return key_path("places", place, "parameters", name)
        return key_path("parameters", name) + (f" (in {quote(place)})" if own else "")

    dependencies = {name: [n for n in names_in(formulas(d)) if n in definitions] for name, d in definitions.items()}
    try:
        order = list(graphlib.TopologicalSorter(dependencies).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            f"{key(cycle[0])}: the definition is circular: {' -> '.join(cycle)}. Give one of these a value."
        ) from None

    resolved: dict[str, Expr] = {}
    for name in order:
        definition = definitions[name]
        levels = substitute(formulas(definition), resolved)
        if wrong := [level.value for level in levels if level.op == "number" and not math.isfinite(level.value)]:
            raise InputError(f"{key(name)}: comes to {wrong[0]}, which is not a finite number.")
        if not isinstance(definition, Steps):
            resolved[name] = levels[0]
        elif all(level.names.isdisjoint(["t", STEP_TIME.value]) for level in levels):
            times = [time for time, _ in definition.steps]
            numeric = steps(times, (level.value if level.op == "number" else 0 for level in levels))
            symbols = dict.fromkeys(level for level in levels if level.op != "number")
            resolved[name] = total([numeric, *(each * steps(times, (x is each for x in levels)) for each in symbols)])
        else:
            raise InputError(
                f"{key(name)}: the value of a step cannot change with time. Multiply the steps by another parameter."
            )
    return resolved
