"""Gaps that come from whole people: an infection or a strain can die out, where in the ODE a fraction lives on."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abmepi.analysis.comparison.causes.cause import Cause, Residue
from abmepi.analysis.comparison.causes.trajectories import ReferenceSolution, Trajectories
from abmepi.analysis.outcomes.measures import MINOR
from abmepi.analysis.theory.invasion import Invasion
from abmepi.base.arrays import Indices
from abmepi.base.wording import amount, percent
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection
from abmepi.system.initial_state import initial_state_of

_RARE_IMPORTS = 0.05  # in a run; the branching process, which leaves them out, is then off by no more than that
_FEWEST_CASES = 10  # at the ODE's peak, for a part of the infection to be missed in the runs


def early_extinction(trajectories: Trajectories, rest: Residue) -> Cause:
    """`rest` is what is left among the runs in which nothing died out."""
    ode, runs = trajectories.ode, len(trajectories.counts)
    system, whole = ode.system, int(trajectories.all_died_out.sum())
    held = ", with the rates as they are at the start" if system.timeline.forcing or system.scenario.events else ""
    predicted, sentences = _predicted(ode, ode.infection), []
    if whole:
        fate = "died out early" if ode.counts[0, :, _infected(ode)].any() else "never arrived, or died out early"
        sentences.append(
            f"In {whole:,} of {runs:,} runs ({percent(whole / runs)}) the infection {fate}, "
            f"at under {percent(MINOR)} of the ODE's outbreak. The ODE cannot do that."
        )
        if predicted is not None:
            sentences.append(f"The branching process predicts {percent(predicted)}{held}.")
    strains: dict[str, dict[str, Any]] = {}
    for strain, died_out in trajectories.strains_died_out.items():
        died, own = int(died_out.sum()), _predicted(ode, strain.infection)
        strains[strain.name] = {"died_out": died, "share": died / runs, "predicted_share": own}
        if died > whole:
            sentences.append(
                f"The {ode.roles.strain_noun} {strain.name} died out early in {died:,} of {runs:,} runs "
                f"({percent(died / runs)}), which it cannot do in the ODE."
            )
            if own is not None:
                sentences.append(f"If it were alone, the branching process would predict {percent(own)}{held}.")
    gap = rest.largest if trajectories.survivors.is_usable.all() else None
    if gap is not None:
        sentences.append(f"Among the other runs, the largest gap is {percent(gap)} of a curve's peak.")
    died = int(trajectories.died_out.sum())
    figures = {
        "died_out": died,
        "runs": runs,
        "share": died / runs,
        "predicted_share": predicted if died == whole else None,
    }
    return Cause("early extinction", " ".join(sentences), figures | {"gap_among_the_rest": gap, "strains": strains})


def _infected(ode: ReferenceSolution) -> Indices:
    return np.flatnonzero(np.isin(ode.system.compartments, ode.roles.infected))


def _predicted(ode: ReferenceSolution, infection: Infection | None) -> float | None:
    if infection is None or ode.infection is None or ode.imports > _RARE_IMPORTS:
        return None
    if ode.is_seeded_later and ode.is_seeded_by_events(infection):
        return None
    healthy = ode.infection.without_cases(initial_state_of(ode.system).counts)
    chance = Invasion(AutonomousSystem(ode.system, 0), infection, healthy).extinction_probability(ignores_imports=True)
    return None if isinstance(chance, str) else chance


def fade_out(trajectories: Trajectories, left: Residue) -> Cause | None:
    """The ODE grows an outbreak from less than one case: after a trough, or from a rare import or mutation."""
    ode, counts = trajectories.ode, trajectories.counts[~trajectories.died_out]
    for subject, compartments, fewest in _lineages(ode):
        cases = ode.counts[..., compartments].sum(axis=(1, 2))
        is_low = (cases < 1) & (np.maximum.accumulate(cases[::-1])[::-1] >= fewest)
        is_trough = is_low & (np.maximum.accumulate(cases) >= 1)
        if not is_low.any():
            continue
        lowest = int(np.where(is_trough, cases, np.inf).argmin()) if is_trough.any() else 0
        peak = lowest + int(cases[lowest:].argmax())
        missing = float(np.mean(~counts[:, peak][..., compartments].any(axis=(1, 2))))
        if missing < 0.5:
            continue
        if is_trough.any():
            text = (
                f"In the ODE, {subject} comes back from {cases[lowest]:.2g} cases at t = {ode.times[lowest]:g}. "
                f"Among whole people that is none, and it fades out in {percent(missing)} of the runs that took off."
            )
        else:
            text = (
                f"In the ODE, {subject} grows from a fraction of a case, which a rare import or mutation brings, to "
                f"{amount(cases[peak])} cases at t = {ode.times[peak]:g}. Among whole people it must wait for a "
                f"whole case, and {percent(missing)} of the runs have none at that time."
            )
        figures = {"gap": left.largest, "trough": float(cases[lowest]), "faded_out": missing}
        names = [ode.system.compartments[index] for index in compartments]
        text += f" That leaves a gap of {percent(left.largest)} of a curve's peak."
        return Cause("small numbers", text, figures | {"compartments": names})
    return None


def _lineages(ode: ReferenceSolution) -> Iterator[tuple[str, Indices, float]]:
    """Words for each part of the infection that can be missing, its compartments, and the fewest cases that count."""
    if ode.infection is None:
        return
    yield "the infection", ode.infection.infected, 1
    for strain in ode.roles.occurring if len(ode.roles.occurring) > 1 else ():
        yield f"the {ode.roles.strain_noun} {strain.name}", strain.cycle.infected, _FEWEST_CASES
    # Strains that mutate into each other are one cycle.
    for index in ode.infection.infectious:
        yield ode.system.compartments[index], np.array([index]), _FEWEST_CASES
