"""Gaps that come from stochastic extinction: an infection can die out, where the ODE keeps a fraction of a case."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abmepi.analysis.comparison.causes.cause import Cause, Residual
from abmepi.analysis.comparison.causes.trajectories import ReferenceSolution, Trajectories
from abmepi.analysis.outcomes.measures import MINOR_OUTBREAK
from abmepi.analysis.theory.invasion import extinction_probability, linearise
from abmepi.base.arrays import Indices
from abmepi.base.unavailable import Unavailable
from abmepi.base.wording import amount, percent
from abmepi.lowering.features import Feature
from abmepi.lowering.initial_state import initial_state_of
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection

_RARE_IMPORTS = 0.05  # imports per run; the branching process ignores them, and is then off by at most this
_MIN_CASES = 10  # a strain or compartment with a lower peak in the ODE is too small to count as missing


def early_extinction(trajectories: Trajectories, rest: Residual) -> Cause:
    """Return the cause for runs that died out early. `rest` is the residual among the other runs."""
    ode, runs = trajectories.ode, len(trajectories.counts)
    system, extinct = ode.system, int(trajectories.all_died_out.sum())
    rates_vary = system.compiled_forcing.forcing or Feature.INTERVENTIONS in system.features
    held = ", with the rates as they are at the start" if rates_vary else ""
    predicted, sentences = _predicted(ode, ode.infection), []
    if extinct:
        has_initial_cases = ode.counts[0][:, np.isin(system.compartments, ode.roles.infected)].any()
        fate = "died out early" if has_initial_cases else "never arrived, or died out early"
        sentences.append(
            f"In {extinct:,} of {runs:,} runs ({percent(extinct / runs)}) the infection {fate}, "
            f"at under {percent(MINOR_OUTBREAK)} of the ODE's outbreak. The ODE cannot do that."
        )
        if predicted is not None:
            sentences.append(f"The branching process predicts {percent(predicted)}{held}.")
    strains: dict[str, dict[str, Any]] = {}
    for strain, died_out in trajectories.strains_died_out.items():
        died, own = int(died_out.sum()), _predicted(ode, strain.infection)
        strains[strain.name] = {"died_out": died, "share": died / runs, "predicted_share": own}
        if died > extinct:
            sentences.append(
                f"The {ode.roles.strain_noun} {strain.name} died out early in {died:,} of {runs:,} runs "
                f"({percent(died / runs)}), which it cannot do in the ODE."
            )
            if own is not None:
                sentences.append(f"If it were alone, the branching process would predict {percent(own)}{held}.")
    gap = rest.largest if trajectories.major_outbreaks.is_usable.all() else None
    if gap is not None:
        sentences.append(f"Among the other runs, the largest gap is {percent(gap)} of a curve's peak.")
    died = int(trajectories.died_out.sum())
    figures = {
        "died_out": died,
        "runs": runs,
        "share": died / runs,
        "predicted_share": predicted if died == extinct else None,
        "gap_among_the_rest": gap,
        "strains": strains,
    }
    return Cause("early extinction", " ".join(sentences), figures)


def _predicted(ode: ReferenceSolution, infection: Infection | None) -> float | None:
    """Return the branching process's extinction probability, or None if it does not apply, as with later imports."""
    if infection is None or ode.infection is None or ode.imports > _RARE_IMPORTS:
        return None
    if ode.is_seeded_later and ode.is_seeded_by_interventions(infection):
        return None
    disease_free = ode.infection.without_cases(initial_state_of(ode.system).counts)
    invasion = linearise(AutonomousSystem(ode.system, 0), infection, disease_free)
    probability = extinction_probability(invasion, ignores_imports=True)
    return None if isinstance(probability, Unavailable) else probability


def fade_out(trajectories: Trajectories, residual: Residual) -> Cause | None:
    """Return the cause if the ODE grows an outbreak from less than one case, which most runs then lack.

    That happens after a trough between epidemics, or from a rare import or mutation.
    """
    ode, counts = trajectories.ode, trajectories.counts[~trajectories.died_out]
    for subject, compartments, min_cases in _lineages(ode):
        cases = ode.counts[..., compartments].sum(axis=(1, 2))
        is_low = (cases < 1) & (np.maximum.accumulate(cases[::-1])[::-1] >= min_cases)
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
        names = [ode.system.compartments[index] for index in compartments]
        text += f" That leaves a gap of {percent(residual.largest)} of a curve's peak."
        return Cause(
            "small numbers",
            text,
            {"gap": residual.largest, "trough": float(cases[lowest]), "faded_out": missing, "compartments": names},
        )
    return None


def _lineages(ode: ReferenceSolution) -> Iterator[tuple[str, Indices, float]]:
    """Yield each part of the infection that can fade out: its description, compartments and least peak that counts."""
    if ode.infection is None:
        return
    yield "the infection", ode.infection.infected, 1
    for strain in ode.competing_strains:
        yield f"the {ode.roles.strain_noun} {strain.name}", strain.cycle.infected, _MIN_CASES
    # Strains that mutate into each other are read as one, so each infectious compartment is tried too.
    for index in ode.infection.infectious:
        yield ode.system.compartments[index], np.array([index]), _MIN_CASES
