"""Parameters resolved, stratum by stratum, to numbers or to functions of time."""

import datetime
import graphlib
import math
from collections.abc import Iterable, Mapping, Sequence

from abmepi.base.errors import InputError, quote
from abmepi.expressions.graph import STEP_TIME, Expr, apply, number, substitute
from abmepi.expressions.graph import name as leaf
from abmepi.expressions.parser import parse
from abmepi.scenario.schema import key_path
from abmepi.scenario.series import Series, Steps, check_times, series_in_time
from abmepi.scenario.strata import Stratum
from abmepi.scenario.values import ByGroup, FrozenMap

# An `Expr` is a symbol for a value that is given later, such as one that is fitted. Its names begin with "@".
Definition = float | str | Series | ByGroup | Expr
Definitions = Mapping[str, Definition]
GROUP_INDEX = "@group"  # a parameter that a scenario has if its ageing or a transition goes by group


def by_group(values: Sequence[Expr]) -> Expr:
    """Return the expression that comes to values[g] in the group with the index g."""
    chosen = values[-1]
    for index in reversed(range(len(values) - 1)):
        chosen = apply("where", apply("==", leaf(GROUP_INDEX), index), values[index], chosen)
    return chosen


def formulas(definition: Definition) -> list[Expr]:
    """Return every expression in a parameter's definition. A series has those of its values, and then of its times."""
    if isinstance(definition, Expr):
        return [definition]
    if isinstance(definition, ByGroup):
        return [formula for value in definition.values for formula in formulas(value)]
    if not isinstance(definition, Series):
        return [parse(definition)]
    times = [leaf(str(t)) if isinstance(t, datetime.date) else number(t) for t, _ in definition.rows]
    return [*(parse(level) for _, level in definition.rows), *times]


def names_in(expressions: Iterable[Expr]) -> list[str]:
    """Return the sorted names that any of the expressions uses."""
    return sorted(frozenset[str]().union(*(expression.names for expression in expressions)))


def distinct(parameters: Iterable[Mapping[str, Expr]]) -> list[Mapping[str, Expr]]:
    """Return each of the strata's parameter dicts once. Strata with the same definitions share one."""
    return list({id(values): values for values in parameters}.values())


def shared_parameters(parameters: Iterable[Mapping[str, Expr]]) -> dict[str, Expr]:
    """Return the parameters that are the same in all the strata's dicts."""
    first, *others = distinct(parameters)
    return {name: value for name, value in first.items() if all(other[name] is value for other in others)}


def resolve_parameters(
    shared: Definitions, strata: Mapping[str, Stratum], redefined: Mapping[str, Expr] = FrozenMap()
) -> dict[str, dict[str, Expr]]:
    """Return {stratum: {parameter: its value in terms of time alone}}.

    Strata with the same definitions share one dict. `redefined` has the values that interventions set. In `{"beta":
    "0.25 * beta"}`, the `beta` on the right is the scenario's original value.
    """
    cache: dict[tuple[Definitions, str | None], dict[str, Expr]] = {}
    resolved = {}
    is_shared_by_group = any(isinstance(value, ByGroup) for value in shared.values())
    for label, stratum in strata.items():
        has_groups = is_shared_by_group or any(isinstance(value, ByGroup) for value in stratum.parameters.values())
        key = stratum.parameters, stratum.group if has_groups else None
        if key not in cache:
            cache[key] = _resolve(shared, stratum, redefined)
        resolved[label] = cache[key]
    return resolved


def _resolve(shared: Definitions, stratum: Stratum, redefined: Mapping[str, Expr]) -> dict[str, Expr]:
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
            substitute([value], {name: leaf(original)}),
        )

    def key(name: str) -> str:
        name = name.removeprefix("@earlier ")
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
        try:
            resolved[name] = _in_time(definition, levels) if isinstance(definition, Series) else levels[0]
        except InputError as error:
            raise InputError(f"{key(name)}: {error}") from None
    return resolved


def _in_time(series: Series, resolved: list[Expr]) -> Expr:
    """Return a series as an expression of time, from its `formulas` with the other parameters substituted."""
    levels, times = resolved[: len(series.rows)], [time.value for time in resolved[len(series.rows) :]]
    check_times(series, times)
    if not all(level.names.isdisjoint(["t", STEP_TIME.value]) for level in levels):
        noun = "step" if isinstance(series, Steps) else "point"
        raise InputError(f"the value of a {noun} cannot change with time. Multiply the {noun}s by another parameter.")
    return series_in_time(series, times, levels)
