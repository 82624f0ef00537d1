"""Gaps that come from what the equations leave out: people's differences, and a model's own code."""

from typing import Any

import numpy as np

from abmepi.analysis.comparison.causes.cause import Cause, Residue
from abmepi.analysis.comparison.causes.further_runs import alike, further_runs
from abmepi.analysis.comparison.causes.trajectories import Trajectories
from abmepi.base.wording import percent
from abmepi.scenario import Scenario
from abmepi.scenario.scenario import individuals_of
from abmepi.system.expansions import expansion_of
from abmepi.system.features import individual_feature
from abmepi.system.networks import varied_traits

_REFERENCE_RUNS = 2_000


def trajectories_of(
    scenario: Scenario, like: Trajectories, *, as_the_ode: bool = False, if_leaping: Scenario | None = None
) -> tuple[Trajectories, str]:
    """Further runs, measured as those are, and words for them."""
    ode, runs = like.ode, further_runs(scenario, _REFERENCE_RUNS, as_the_ode=as_the_ode, if_leaping=if_leaping)
    counts = runs.counts[:, np.searchsorted(runs.times, ode.times * (1 - 1e-12))]
    return Trajectories(ode, counts), f"{runs.runs:,} {'exact' if runs.is_exact else 'approximate'} runs"


def individual_differences(trajectories: Trajectories, they: str) -> tuple[Cause | None, Trajectories]:
    """Set the runs, called `they`, against those of people who are as the ODE has them, which are also returned.

    Chance acts on both, so whatever tells them apart is due to the differences.
    """
    from abmepi.analysis.comparison.causes.reference import first_difference

    ode, scenario = trajectories.ode, trajectories.ode.system.scenario
    if not individual_feature(ode.system):
        return None, trajectories
    reference, source = trajectories_of(alike(scenario), trajectories, as_the_ode=True)
    left, expected = (Residue.of(each.survivors, ode) for each in (trajectories, reference))
    finding = first_difference(trajectories, reference, is_a_fault=False)
    if finding is None:
        return None, reference
    traits, sojourns = varied_traits(scenario), expansion_of(ode.system).caveats
    text = "".join(
        f"People differ in {trait} ({individuals_of(scenario).traits[trait].distribution}), "
        "and the ODE gives everyone the mean. "
        for trait in traits
    )
    text += "".join(f"{sentence} " for sentence in sojourns)
    text += f"{they} differ from {source} of people who are as the ODE has them. {finding.text}"
    figures: dict[str, Any] = {"traits": traits, "has_inexact_stays": bool(sojourns), **finding.figures}
    if trajectories.survivors.is_usable.all() and reference.survivors.is_usable.all():
        among = " among the runs that took off" * bool(trajectories.died_out.any() or reference.died_out.any())
        text += (
            f" The largest gap from the ODE{among} is {percent(left.largest)} of a curve's peak, "
            f"and {percent(expected.largest)} for those."
        )
        figures |= {"gap_from_ode": left.largest, "gap_if_alike": expected.largest}
    return Cause("individual differences", text, figures), reference


def behaviour(trajectories: Trajectories, reference: Trajectories, source: str, model: str) -> Cause | None:
    from abmepi.analysis.comparison.causes.reference import first_difference

    finding = first_difference(trajectories, reference, is_a_fault=False)
    if finding is None:
        return None
    text = (
        f"The equations know nothing of the code in {model}, and these runs differ from {source} without it. "
        f"{finding.text}"
    )
    return Cause("behaviour", text, {"model": model, **finding.figures})
