"""The features that a scenario can have, and the check that an engine or an analysis supports them.

Each engine and analysis lists what it supports, so a new feature is refused everywhere until it is declared.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

from abmepi.scenario import Scenario, fault


class Feature(Enum):
    """Something that a method may be unable to handle. The value is its heading in the manual."""

    TRAVEL = "Travel"
    COUPLING = "`mix` and `total`"
    AGEING = "Ageing"
    GROUP_CHANGES = "`to_group`"
    STEP_FORCING = "Rates that jump"
    SMOOTH_FORCING = "Smoothly varying rates"
    INTERVENTIONS = "Events"
    TRIGGERS = "Events with a condition"
    EXACT_COUNT_TRIGGERS = "Conditions such as `C == 500`"
    ERLANG_SOJOURNS = "Erlang durations"
    TRAITS = "Traits"
    GENERAL_SOJOURNS = "Other durations"
    # These two are asked for by a caller, and are never a scenario's.
    LINE_LISTS = "Line lists"
    RESTART = "Starting from a `State`"


# What can be followed with counts alone, even by a method that does not visit every count.
COMPARTMENTAL = frozenset(
    {
        Feature.TRAVEL,
        Feature.COUPLING,
        Feature.AGEING,
        Feature.GROUP_CHANGES,
        Feature.STEP_FORCING,
        Feature.SMOOTH_FORCING,
        Feature.INTERVENTIONS,
        Feature.TRIGGERS,
        Feature.ERLANG_SOJOURNS,
    }
)
# What needs individuals. The ODE approximates these, by the traits' means and by Erlang sojourn times.
INDIVIDUAL = frozenset({Feature.TRAITS, Feature.GENERAL_SOJOURNS})


class HasFeatures(Protocol):
    """A lowered scenario. This stands for `System`, which imports this module."""

    @property
    def scenario(self) -> Scenario:
        """The scenario, whose source begins a message."""

    @property
    def features(self) -> Mapping[Feature, str]:
        """Each feature in use, with words for it such as "the trait spread"."""


class Consumer(Protocol):
    """An engine or an analysis."""

    @property
    def supports(self) -> frozenset[Feature]:
        """Every feature that it can handle. Any other is refused."""

    def refusal(self, feature: Feature, description: str) -> str:
        """Return the message that refuses a feature, given the scenario's words for it."""


@dataclass(frozen=True)
class Method:
    """What one deterministic method or analysis supports.

    Attributes:
        name: its heading in the manual.
        message: the refusal, with {} in place of the words for the feature.
        approximates: those of `supports` that it handles only approximately or in part, and says so in its result.
    """

    name: str
    supports: frozenset[Feature]
    message: str
    approximates: frozenset[Feature] = frozenset()

    def refusal(self, feature: Feature, description: str) -> str:
        return self.message.format(description)


def why_unsupported(consumer: Consumer, system: HasFeatures, waived: frozenset[Feature] = frozenset()) -> str:
    """Return the refusal of the first feature that is neither supported nor `waived`, or "" if there is none."""
    lacking = [feature for feature in system.features if feature not in consumer.supports | waived]
    return consumer.refusal(lacking[0], system.features[lacking[0]]) if lacking else ""


def require(consumer: Consumer, system: HasFeatures, waived: frozenset[Feature] = frozenset()) -> None:
    """Raise an InputError that names the first of the system's features that the consumer does not support."""
    if message := why_unsupported(consumer, system, waived):
        raise fault(system.scenario, message)


def individual_feature(system: HasFeatures) -> str:
    """Return words for the first feature that the ODE only approximates, or "" if it has none."""
    return next((description for feature, description in system.features.items() if feature in INDIVIDUAL), "")
