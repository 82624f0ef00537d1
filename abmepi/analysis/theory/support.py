"""The features that each theoretical analysis supports. With any other, its results are unavailable.

The sets are written out, so that a new feature is refused here until someone adds it.
"""

from abmepi.lowering.features import Feature, Method

SOJOURNS = frozenset({Feature.ERLANG_SOJOURNS, Feature.GENERAL_SOJOURNS})
SOJOURNS_AND_TRAITS = SOJOURNS | {Feature.TRAITS}
_SPATIAL = frozenset({Feature.TRAVEL, Feature.COUPLING, Feature.AGEING, Feature.GROUP_CHANGES})
_INTERVENTIONS = frozenset({Feature.INTERVENTIONS, Feature.TRIGGERS, Feature.EXACT_COUNT_TRIGGERS})
_TIME_VARYING = _INTERVENTIONS | {Feature.STEP_FORCING, Feature.SMOOTH_FORCING}


class _PeriodicMethod(Method):
    """A method that refuses sojourn times and traits in the same words."""

    def refusal(self, feature: Feature, description: str) -> str:
        return self.message.format("durations or traits" if feature in SOJOURNS_AND_TRAITS else description)


# Rates that vary are held at one time. R(t) also needs a solution, and so has the limits of the ODE.
THRESHOLD = Method(
    "R0, growth rate, extinction and R(t)",
    supports=_SPATIAL | _TIME_VARYING | SOJOURNS_AND_TRAITS,
    approximates=_TIME_VARYING,
    message="The threshold analysis does not allow for {}.",
)
# The only interventions that it allows are those that import cases.
PERIODIC_THRESHOLD = _PeriodicMethod(
    "Periodic threshold",
    supports=_SPATIAL | _TIME_VARYING,
    approximates=_INTERVENTIONS,
    message="The periodic threshold does not allow for {}.",
)
# These are the equilibria of the ODE, with its rates held at one time.
EQUILIBRIA = Method(
    "Equilibria",
    supports=_SPATIAL | _TIME_VARYING | SOJOURNS_AND_TRAITS,
    approximates=_TIME_VARYING | {Feature.TRAITS, Feature.GENERAL_SOJOURNS},
    message="The search for equilibria does not allow for {}.",
)
