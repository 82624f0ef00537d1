"""The threshold quantities as text, for both the terminal and the report."""

import math

from abmepi.analysis.theory.threshold import StrainThreshold, Threshold
from abmepi.base.wording import units


def describe_threshold(threshold: Threshold, unit: str, held_at: float | None) -> dict[str, str]:
    """Return a table's text by the label of its row. `held_at` is the time at which varying rates were held, if any."""
    if threshold.infected is None:
        reason = threshold.reasons["infected"]
        return {"R0, growth and extinction": reason if reason.startswith("Does not apply") else "withheld."}
    shown: set[str] = set()

    def text_of(name: str, suffix: str = "") -> str:
        if (value := getattr(threshold, name)) is not None:
            return f"{value:.4g}{suffix}"
        reason, is_new = threshold.reasons[name], threshold.reasons[name] not in shown
        shown.add(reason)
        return f"none. {reason}" if is_new else "none, for the same reason."

    moment = "" if held_at is None else f" with the rates of t = {held_at:g} alone"
    rows = {
        "Infected compartments": ", ".join(threshold.infected),
        f"R0{moment}": text_of("r0", _source_of_r0(threshold)),
    }
    if threshold.r0_disease_free is not None and f"{threshold.r0_disease_free:.4g}" != f"{threshold.r0 or 0:.4g}":
        held = "" if held_at is None else ", if those rates held for ever and no more events came"
        meaning = f", where the population would settle without infection{held}. The R0 above is for the initial counts"
        rows[f"R0 at the disease-free equilibrium{moment}"] = text_of("r0_disease_free", meaning)
    rows["Early growth rate"] = text_of("growth_rate", _growth_suffix(threshold.growth_rate, unit))
    rows["Probability that the first cases die out"] = text_of("extinction_probability")
    if threshold.period is not None:
        rows[f"R0 over the period of {threshold.period:.5g} {units(unit)}"] = text_of(
            "r0_periodic",
            ", on the disease-free cycle. This is the threshold: the infection can invade if it is above 1",
        )
        rows["Growth rate over that period"] = text_of(
            "growth_rate_periodic", _growth_suffix(threshold.growth_rate_periodic, unit)
        )
    elif held_at is not None and threshold.r0 is not None:
        rows["R0 over a period"] = text_of("r0_periodic")
    if len(threshold.strains) > 1:
        rows |= {
            f"{', '.join(each.compartments)} alone ({each.status})": _describe_strain(each)
            for each in threshold.strains
        }
    return rows


def _source_of_r0(threshold: Threshold) -> str:
    """Return a clause that names the strain whose R0 is the overall one, or "" unless there are several strains."""
    owners = [strain for strain in threshold.strains if strain.r0 == threshold.r0]
    if len(threshold.strains) < 2 or not owners:
        return ""
    owner = min(owners, key=lambda strain: ("present", "can arrive", "absent").index(strain.status))
    return f", that of {owner.name}" + (
        ", which has no first cases but can arrive" if owner.status == "can arrive" else ""
    )


def _growth_suffix(growth: float | None, unit: str) -> str:
    """Return the text that follows a growth rate: its unit, and the doubling or halving time."""
    per_unit = f" per {unit.removesuffix('s')}"
    if growth is None or abs(growth) <= 1e-12:
        return per_unit
    change, time = "double" if growth > 0 else "halve", math.log(2) / abs(growth)
    return f"{per_unit}, so cases {change} every {time:.3g} {units(unit)}"


def _describe_strain(strain: StrainThreshold) -> str:
    quantities = {
        "R0": strain.r0,
        "at the disease-free equilibrium": None if strain.r0_disease_free == strain.r0 else strain.r0_disease_free,
        "over the period": strain.r0_periodic,
        "growth rate": strain.growth_rate,
        "extinction probability": strain.extinction_probability,
    }
    known = [f"{label} {value:.4g}" for label, value in quantities.items() if value is not None]
    return ", ".join(known) or f"none. {strain.reasons['r0']}"
