"""Which compartments and transitions make up the peak, the final size and the deaths, for each kind of host."""

import re
from typing import NamedTuple

import numpy as np

from abmepi.scenario.expression import name, substitute
from abmepi.system import System
from abmepi.system.infection import Infection, Pathways, reach
from abmepi.system.windows import Mask, Vector

_DEATH = re.compile(r"death|dead|dying|deceased|mortal|fatal|^die[sd]?$", re.IGNORECASE)


class Host(NamedTuple):
    """People, say, or mosquitoes: compartments between which individuals move."""

    infected: Mask  # [compartment]
    infectious: Mask
    infections: Vector  # [transition]: the cases that one event makes
    deaths: Vector


def hosts_of(system: System, infection: Infection) -> list[Host]:
    names, moves = np.array(system.compartments), [flow.moves() for flow in system.equations.flows]
    links, _, sources, after = ways = Pathways.of(system, infection)
    is_driven = np.asarray(infection.acts_on[:, infection.infectious].any(axis=1))

    def infects(j: int, source: str | None, target: str | None) -> bool:
        return bool(is_driven[j]) and ways.could_infect(source, target)

    rates = [reaction.rate for reaction in system.form.reactions]
    per_person = [
        {source: substitute([rate], {source: name("@dying")})[0] for source, _ in event if source}
        for rate, event in zip(rates, moves, strict=True)
    ]
    background = {rate for by_source in per_person for source, rate in by_source.items() if source in sources}

    def kills(j: int, source: str | None, target: str | None) -> bool:
        """Only a name can tell death from recovery. A rate that the susceptible die at too is not the disease's."""
        is_death = target == "D" or _DEATH.search(system.transitions[j]) or _DEATH.search(target or "")
        return bool(source and source in after and is_death and per_person[j][source] not in background)

    hosts = []
    either_way = [*links, *((b, a) for a, b in links)]
    for members in dict.fromkeys(frozenset(reach([first], either_way)) for first in names[infection.infected].tolist()):
        is_member = np.isin(names, [*members])
        infections, deaths = (
            np.array([sum(test(j, a, b) for a, b in event if a in members) for j, event in enumerate(moves)], float)
            for test in (infects, kills)
        )
        infections = np.maximum(infections, infection.gains @ is_member)
        ill, infectious = (
            is_member & np.isin(names, names[part]) for part in (infection.infected, infection.infectious)
        )
        if infections.any():
            hosts.append(Host(ill, infectious if infectious.any() else ill, infections, deaths))
    return hosts
