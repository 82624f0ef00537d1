"""A gap that comes from tau-leaping, and that exact runs do not have."""

from abmepi.analysis.comparison.causes.cause import Cause
from abmepi.analysis.comparison.causes.individuals import trajectories_of
from abmepi.analysis.comparison.causes.trajectories import Trajectories

# While any condition is watched, leaps are about a fifth as long.
_SHORTER_LEAPS = {"when": "N < 0", "set": {}}


def leap_approximation(trajectories: Trajectories) -> tuple[Cause | None, Trajectories, str]:
    """Set approximate runs against exact ones, or shorter leaps if those cost too much. Returns those too, in words."""
    from abmepi.analysis.comparison.causes.reference import first_difference  # SciPy's statistics take a second to load

    scenario = trajectories.ode.system.scenario
    reference, source = trajectories_of(
        scenario, trajectories, if_leaping=scenario.replace(events=[*scenario.events, _SHORTER_LEAPS])
    )
    source += "" if "exact" in source else " with shorter leaps"
    finding = first_difference(trajectories, reference, is_a_fault=False)
    if finding is None:
        return None, reference, source
    text = (
        f"The leap engine takes many events a step, and these runs differ from {source} of the same scenario. "
        f"{finding.text} Use --engine counts, with a smaller --scale if need be."
    )
    return Cause("leap approximation", text, finding.figures), reference, source
