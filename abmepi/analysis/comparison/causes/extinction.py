"""Gaps that come from whole people: an infection or a strain can die out, where in the ODE a fraction lives on."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abmepi.analysis.comparison.causes.cause import Cause, Residue
from abmepi.analysis.comparison.causes.trajectories import Courses, Yardstick
from abmepi.analysis.outcomes.measures import MINOR
from abmepi.analysis.theory.invasion import Invasion
from abmepi.base.arrays import Indices
from abmepi.base.wording import amount, percent
from abmepi.ode.autonomous import Frozen
from abmepi.roles import Infection
from abmepi.system.initial_state import opening_of

_RARE_IMPORTS = 0.05  # in a run; the branching process, which leaves them out, is then off by no more than that
_FEWEST_CASES = 10  # at the ODE's peak, for a part of the infection to be missed in the runs


def early_extinction(courses: Courses, rest: Residue) -> Cause:
    """`rest` is what is left among the runs in which nothing died out."""
    ruler, runs = courses.yardstick, len(courses.counts)
    system, whole = ruler.system, int(courses.all_died_out.sum())
    held = ", with the rates as they are at the start" if system.timeline.signals or system.scenario.events else ""
    predicted, sentences = _predicted(ruler, ruler.infection), []
    if whole:
        fate = "died out early" if ruler.ode[0, :, _infected(ruler)].any() else "never arrived, or died out early"
        sentences.append(
            f"In {whole:,} of {runs:,} runs ({percent(whole / runs)}) the infection {fate}, "
            f"at under {percent(MINOR)} of the ODE's outbreak. The ODE cannot do that."
        )
        if predicted is not None:
            sentences.append(f"The branching process predicts {percent(predicted)}{held}.")
    strains: dict[str, dict[str, Any]] = {}
    for strain, died_out in courses.strains_died_out.items():
        died, own = int(died_out.sum()), _predicted(ruler, strain.infection)
        strains[strain.name] = {"died_out": died, "share": died / runs, "predicted_share": own}
        if died > whole:
            sentences.append(
                f"The {ruler.roles.strain_noun} {strain.name} died out early in {died:,} of {runs:,} runs "
                f"({percent(died / runs)}), which it cannot do in the ODE."
            )
            if own is not None:
                sentences.append(f"If it were alone, the branching process would predict {percent(own)}{held}.")
    gap = rest.largest if courses.survivors.is_usable.all() else None
    if gap is not None:
        sentences.append(f"Among the other runs, the largest gap is {percent(gap)} of a curve's peak.")
    died = int(courses.died_out.sum())
    figures = {
        "died_out": died,
        "runs": runs,
        "share": died / runs,
        "predicted_share": predicted if died == whole else None,
    }
    return Cause("early extinction", " ".join(sentences), figures | {"gap_among_the_rest": gap, "strains": strains})


def _infected(ruler: Yardstick) -> Indices:
    return np.flatnonzero(np.isin(ruler.system.compartments, ruler.roles.infected))


def _predicted(ruler: Yardstick, infection: Infection | None) -> float | None:
    if infection is None or ruler.infection is None or ruler.imports > _RARE_IMPORTS:
        return None
    if ruler.is_seeded_later and ruler.is_seeded_by_events(infection):
        return None
    healthy = ruler.infection.without_cases(opening_of(ruler.system).counts)
    chance = Invasion(Frozen(ruler.system, 0), infection, healthy).extinction_probability(ignores_imports=True)
    return None if isinstance(chance, str) else chance


def fade_out(courses: Courses, left: Residue) -> Cause | None:
    """The ODE grows an outbreak from less than one case: after a trough, or from a rare import or mutation."""
    ruler, counts = courses.yardstick, courses.counts[~courses.died_out]
    for subject, compartments, fewest in _lineages(ruler):
        cases = ruler.ode[..., compartments].sum(axis=(1, 2))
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
                f"In the ODE, {subject} comes back from {cases[lowest]:.2g} cases at t = {ruler.times[lowest]:g}. "
                f"Among whole people that is none, and it fades out in {percent(missing)} of the runs that took off."
            )
        else:
            text = (
                f"In the ODE, {subject} grows from a fraction of a case, which a rare import or mutation brings, to "
                f"{amount(cases[peak])} cases at t = {ruler.times[peak]:g}. Among whole people it must wait for a "
                f"whole case, and {percent(missing)} of the runs have none at that time."
            )
        figures = {"gap": left.largest, "trough": float(cases[lowest]), "faded_out": missing}
        names = [ruler.system.compartments[index] for index in compartments]
        text += f" That leaves a gap of {percent(left.largest)} of a curve's peak."
        return Cause("small numbers", text, figures | {"compartments": names})
    return None


def _lineages(ruler: Yardstick) -> Iterator[tuple[str, Indices, float]]:
    """Words for each part of the infection that can be missing, its compartments, and the fewest cases that count."""
    if ruler.infection is None:
        return
    yield "the infection", ruler.infection.infected, 1
    for strain in ruler.roles.occurring if len(ruler.roles.occurring) > 1 else ():
        yield f"the {ruler.roles.strain_noun} {strain.name}", strain.cycle.infected, _FEWEST_CASES
    # Strains that mutate into each other are one cycle.
    for index in ruler.infection.infectious:
        yield ruler.system.compartments[index], np.array([index]), _FEWEST_CASES
