"""The numbers that rest on a model's roles, as a user gets them."""

import warnings
from pathlib import Path

import abmepi
from abmepi.analysis.theory.threshold import threshold_of
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.system import lower

PUBLISHED = {path.stem: abmepi.load(path) for path in sorted((Path(__file__).parent / "published").glob("*.toml"))}
THEORY = ("r0", "r0_disease_free", "r0_periodic", "growth_rate", "extinction_probability")


def comparison_of(scenario):
    """With two copies of the ODE as its runs, since only the ODE's outcomes are wanted."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", abmepi.AbmepiWarning)
        solution = abmepi.solve(scenario)
    return abmepi.compare(
        abmepi.Ensemble(scenario, solution.times, solution.values[None].repeat(2, 0), "counts", 1), solution
    )


def numbers_of(scenario):
    """None is withheld, or does not exist. The outcomes are those of the host that is reported first."""
    threshold, comparison = threshold_of(AutonomousSystem(lower(scenario), 0)), comparison_of(scenario)
    found = {key: getattr(threshold, key) for key in THEORY}
    strains = [strain.r0 for strain in threshold.strains]
    found["strains"] = sorted(strains) if strains and None not in strains else None
    first = {}
    for outcome in comparison.outcomes:
        if outcome.name in first:
            break
        first[outcome.name] = outcome.ode
    return found | {
        "cases": first.get("final size"),
        "deaths": first.get("deaths", 0 if first else None),
        "peak": first.get("peak size"),
    }
