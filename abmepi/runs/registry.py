"""The registry of engines."""

from pkgutil import resolve_name

from abmepi.base.errors import check_known
from abmepi.engines.interface import Engine
from abmepi.lowering import System
from abmepi.lowering.features import INDIVIDUAL, Feature

_CLASSES = (
    "abmepi.engines.agents_engine:AgentsEngine",
    "abmepi.runs.mesa_engine:MesaEngine",
    "abmepi.engines.counts_engine:CountsEngine",
    "abmepi.engines.leap.engine:LeapEngine",
)
ENGINES: dict[str, Engine] = {engine.name: engine for engine in (resolve_name(each)() for each in _CLASSES)}


def engine_named(name: str) -> Engine:
    """Return the engine, or raise an InputError that suggests one."""
    check_known("engine", name, ENGINES)
    return ENGINES[name]


def engines_for(
    system: System, *, is_exact: bool, ode_approximation: bool = False, needs: frozenset[Feature] = frozenset()
) -> list[Engine]:
    """Return the exact or the approximate engines that can run the system and support `needs`, fastest first.

    With `ode_approximation`, they are those that run the ODE's own approximation of any sojourn times and traits.
    """
    approximated = INDIVIDUAL & system.features.keys() if ode_approximation else frozenset()
    wanted = (system.features.keys() | needs) - approximated
    able = (e for e in ENGINES.values() if wanted <= e.supports and e.supports.isdisjoint(approximated))
    return sorted((engine for engine in able if engine.is_exact == is_exact), key=lambda engine: engine.cost(system))
