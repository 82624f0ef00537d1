"""The settings on the page, and the scenario that results from them."""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from abmepi.base import limits
from abmepi.base.errors import AbmepiWarning, InputError, quote
from abmepi.base.typed_values import number_or_text
from abmepi.base.user_models import Model, as_option
from abmepi.engines.size import check_size
from abmepi.expressions.parser import parse
from abmepi.lowering.expansions import expansion_of
from abmepi.lowering.initial_state import vanished_counts
from abmepi.runs import Solution
from abmepi.runs.solving import solve_from_whole_people
from abmepi.scenario import Scenario
from abmepi.scenario.scenario import individuals_of
from abmepi.scenario.series import Series
from abmepi.scenario.values import ByGroup
from abmepi.system import lower

_MOST_AT_FIRST = 1_000_000  # people; more take several seconds to make as Mesa agents
_FOR_FRACTIONS = 2_000  # the scale of a scenario that is written in fractions of its population


@dataclass(frozen=True)
class Settings:
    """The page's settings as the user typed them, not yet checked."""

    base: Scenario
    scale: str
    seed: str = "1"
    parameters: Mapping[str, str] = field(default_factory=dict)
    model: Model | None = None

    @classmethod
    def starting_from(cls, scenario: Scenario, model: Model | None = None) -> "Settings":
        """Return the first settings. A scenario in fractions, or too large to watch, is given a suitable scale."""
        counts = (
            lower(scenario).initial.reshape(len(scenario.places), -1, len(scenario.compartments)).sum(axis=1).round(6)
        )
        scale = scenario.scale
        if scale == 1 and (counts.sum() <= 1 or (counts % 1).any()):
            scale = _FOR_FRACTIONS if counts.sum() < 100 else 10
        elif scale == 1 and counts.sum() > _MOST_AT_FIRST:
            scale = 10 ** math.floor(math.log10(_MOST_AT_FIRST / counts.sum()))
        return cls(scenario, scale=repr(scale), model=model)


@dataclass(frozen=True, eq=False)
class Setup:
    """Checked settings: the scenario with them applied, and its ODE's solution."""

    scenario: Scenario
    seed: int
    solution: Solution
    notice: str  # any warnings, for the page to show
    model: Model | None = None

    @property
    def file_stem(self) -> str:
        """The name of the downloads, without a suffix."""
        name = re.sub(r"[^\w-]+", "-", Path(self.scenario.source).stem).strip("-")
        return f"{name or 'scenario'}-as-set"

    @property
    def command(self) -> str:
        """The command that repeats the page's run from the downloaded scenario."""
        own = "" if self.model is None else f" --model {as_option(self.model)}"
        return f"abmepi simulate {self.file_stem}.toml --seed {self.seed}{own}"

    def to_toml(self) -> str:
        return f"# To repeat the run that was on the page: {self.command}\n{self.scenario.to_toml()}"


def check(settings: Settings) -> Setup:
    """Return the setup that the settings give, or raise an InputError."""
    if not re.fullmatch(r"[0-9]{1,30}", settings.seed.strip()):
        raise InputError(f"seed: should be a whole number, 0 or more, not {quote(settings.seed)}.")
    changes = {name: number_or_text(text) for name, text in settings.parameters.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AbmepiWarning)  # the slider's caption says which places keep their own
        scenario = settings.base.with_parameters(changes).replace(scale=number_or_text(settings.scale))
    system = lower(scenario)
    check_size(system, limits.MESA_AGENTS)
    system.check_output_size(1, system.times.size)
    notice = " ".join(filter(None, [vanished_counts(system), *expansion_of(system).caveats]))
    return Setup(scenario, int(settings.seed), solve_from_whole_people(system), notice, settings.model)


def constant_value(formula: float | str) -> float | None:
    """Return the value of a formula such as "1 / 20", or None if it is not a finite constant."""
    try:
        expression = parse(formula)
    except InputError:
        return None
    return float(expression.value) if expression.op == "number" and math.isfinite(expression.value) else None


def numeric_parameters(scenario: Scenario) -> dict[str, float]:
    """Return the shared parameters that are constants, such as 0.15 or "1 / 20", and that some place uses."""
    return {
        name: value
        for name, definition in scenario.parameters.items()
        if not isinstance(definition, Series | ByGroup)
        and (value := constant_value(definition)) is not None
        and not all(name in place.parameters for place in scenario.places.values())
    }


def slider_range(scenario: Scenario, name: str, value: float) -> tuple[float, float]:
    """Return round limits for a slider. A parameter at zero is taken for a rate that could matter by `time.end`."""
    shares = (exit_.share for exits in individuals_of(scenario).sojourns.values() for exit_ in exits)
    is_a_share = any(share.op == "name" and share.value == name for share in shares)
    top = round_up(2.5 * abs(value) or (1 if is_a_share else 5 / scenario.time.end))
    top = min(top, 1) if is_a_share else top
    return (-top if value < 0 else 0), top


def round_up(value: float) -> float:
    """Return the smallest number in the series 1, 2, 5, 10, 20, ... (or 0.5, 0.2, ...) that is at least the value."""
    exponent = math.floor(math.log10(value))
    return next(nice for digit in (1, 2, 5, 10) if (nice := float(f"{digit}e{exponent}")) >= value)
