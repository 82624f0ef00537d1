"""Gaps that come from what the ODE leaves out: individual heterogeneity, and a model's own code."""

from typing import Any

from abmepi.analysis.comparison.causes.cause import Cause, Residual
from abmepi.analysis.comparison.causes.further_runs import reference_runs, with_ode_approximation
from abmepi.analysis.comparison.causes.trajectories import Trajectories
from abmepi.base.wording import percent
from abmepi.lowering.expansions import expansion_of
from abmepi.lowering.features import individual_feature
from abmepi.lowering.networks import heterogeneous_traits
from abmepi.scenario.scenario import individuals_of


def individual_differences(trajectories: Trajectories, subject: str) -> tuple[Cause | None, Trajectories]:
    """Compare the runs with runs of the people that the ODE assumes. Return the cause if they differ, and those runs.

    Stochastic effects act on both, so a difference is due to traits or sojourn times. `subject` names the runs in the
    explanation, as in "These runs".
    """
    from abmepi.analysis.comparison.causes.reference import first_difference

    ode, scenario = trajectories.ode, trajectories.ode.system.scenario
    if not individual_feature(ode.system):
        return None, trajectories
    reference, source = reference_runs(with_ode_approximation(scenario), trajectories, ode_approximation=True)
    if (finding := first_difference(trajectories, reference, is_reference_true=False)) is None:
        return None, reference
    traits, sojourns = heterogeneous_traits(scenario), expansion_of(ode.system).caveats
    sentences = [
        *(
            f"People differ in {trait} ({individuals_of(scenario).traits[trait].distribution}), "
            "and the ODE gives everyone the mean."
            for trait in traits
        ),
        *sojourns,
        f"{subject} differ from {source} of people who are as the ODE has them. {finding.text}",
    ]
    figures: dict[str, Any] = {"traits": traits, "has_inexact_stays": bool(sojourns), **finding.figures}
    if trajectories.major_outbreaks.is_usable.all() and reference.major_outbreaks.is_usable.all():
        residual, expected = (Residual.of(each.major_outbreaks, ode) for each in (trajectories, reference))
        among = " among the runs that took off" if trajectories.died_out.any() or reference.died_out.any() else ""
        sentences.append(
            f"The largest gap from the ODE{among} is {percent(residual.largest)} of a curve's peak, "
            f"and {percent(expected.largest)} for those."
        )
        figures |= {"gap_from_ode": residual.largest, "gap_if_alike": expected.largest}
    return Cause("individual differences", " ".join(sentences), figures), reference


def effect_of_own_code(trajectories: Trajectories, reference: Trajectories, source: str, model: str) -> Cause | None:
    """Return the cause if runs with the code of the class `model` differ from the reference runs without it."""
    from abmepi.analysis.comparison.causes.reference import first_difference

    if (finding := first_difference(trajectories, reference, is_reference_true=False)) is None:
        return None
    text = (
        f"The equations know nothing of the code in {model}, and these runs differ from {source} without it. "
        f"{finding.text}"
    )
    return Cause("behaviour", text, {"model": model, **finding.figures})
