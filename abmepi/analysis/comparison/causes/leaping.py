"""A gap that comes from tau-leaping, and that exact runs do not have."""

from abmepi.analysis.comparison.causes.cause import Cause
from abmepi.analysis.comparison.causes.further_runs import reference_runs
from abmepi.analysis.comparison.causes.trajectories import Trajectories


def leap_approximation(trajectories: Trajectories) -> tuple[Cause | None, Trajectories, str]:
    """Compare approximate runs with exact ones, or with shorter leaps if exact ones cost too much.

    Returns:
        The cause if they differ, the reference runs, and a description of those.
    """
    from abmepi.analysis.comparison.causes.reference import first_difference  # SciPy's statistics take a second to load

    reference, source = reference_runs(trajectories.ode.system.scenario, trajectories, shortens_leaps=True)
    if (finding := first_difference(trajectories, reference, is_reference_true=False)) is None:
        return None, reference, source
    text = (
        f"The leap engine takes many events a step, and these runs differ from {source} of the same scenario. "
        f"{finding.text} Use --engine counts, with a smaller --scale if need be."
    )
    return Cause("leap approximation", text, finding.figures), reference, source
