"""The cases, deaths and infectious counts that are compared between variants.

Each variant has its own roles, since it can switch a transition on.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import compress
from typing import Any

from abmepi.analysis.outcomes.measures import Measure, outcomes_of
from abmepi.base.arrays import Vector
from abmepi.base.errors import quote
from abmepi.roles import Host, Roles

CURVE = "infectious"
_NOTHING = Measure("total", ())


class VariantOutcomes:
    """The measures of each variant. `roles` are by the variant's name, with the baseline's first.

    They count the first host. If the hosts are not known there is no total, and each population has its own outcomes.

    Attributes:
        fractional: the outcomes that count a share of a transition's events in some variant.
    """

    def __init__(self, roles: dict[str, Roles]) -> None:
        self._roles, self._baseline = roles, next(iter(roles.values()))
        if any("hosts" in each.withheld for each in roles.values()):
            hosts = max((each.hosts for each in roles.values()), key=len)
            reported = {f" in {', '.join(host.compartments)}": host for host in hosts}
        else:
            hosts, reported = self._baseline.hosts, {"": self._baseline.hosts[0]}
        totals = {name: dict(_totals(each, reported, hosts)) for name, each in roles.items()}
        counted = {key for each in totals.values() for key, total in each.items() if total.columns}
        self._totals = {name: {key: each[key] for key in each if key in counted} for name, each in totals.items()}
        self.fractional = {key for each in totals.values() for key, total in each.items() if total.is_fractional}

        names, members = self._baseline.system.compartments, {c for h in reported.values() for c in h.compartments}
        infectious = {c for each in roles.values() for host in each.hosts for c in compress(names, host.infectious)}
        self._curve = Measure("peak", tuple(c for c in names if c in (infectious & members or infectious)))

    def measure(self, name: str, values: Any) -> dict[str, Vector]:
        """Return each outcome [run] of a variant, from values[run, time, stratum, column].

        The key CURVE has the infectious count [run, time].
        """
        system = self._roles[name].system
        totals = {key: total.of(system.scenario, system.times, values) for key, total in self._totals[name].items()}
        return totals | {CURVE: self._curve.series(system.scenario, values)}

    def roles_to_dict(self) -> dict[str, Any]:
        """Return the baseline's roles for JSON, with whatever any variant withholds."""
        found = self._baseline.to_dict()
        for name, roles in self._roles.items():
            for role, why in roles.withheld.items():
                found["withheld"].setdefault(role, f"In the variant {quote(name)}: {why}")
        return found

    def notes(self) -> Iterator[str]:
        """Yield a sentence for each thing that a reader of the outcomes should know."""
        baseline = self._baseline
        if len(baseline.hosts) > 1 and "hosts" not in baseline.withheld:
            yield f"These are of the host {baseline.describe(baseline.hosts[0])} alone. roles.hosts can pick another."
        if self.fractional:
            yield "The deaths are a share of a transition's events, which gives their mean but not their spread."
        for name, roles in self._roles.items():
            if not roles.withheld and self._totals[next(iter(self._roles))].keys() - self._totals[name].keys():
                yield f"The variant {quote(name)} has no rows, as its hosts seem to differ. Declare roles.hosts."
            if roles.sentence != baseline.sentence:
                yield f"In the variant {quote(name)}, {roles.sentence[0].lower()}{roles.sentence[1:]}"


def _totals(roles: Roles, reported: dict[str, Host], hosts: tuple[Host, ...]) -> Iterator[tuple[str, Measure]]:
    """Yield the label and the measure of the cases and deaths of each reported host, by one variant's `roles`.

    `reported` is by the suffix of the label. It and `hosts` come from another variant, whose hosts may be divided
    differently, so a host is left out if this variant merges it with another.
    """
    owners = Counter(compartment for host in hosts for compartment in host.compartments)  # two may share a D
    for suffix, host in reported.items():
        members = {c for c in host.compartments if owners[c] == 1}
        own = [each for each in roles.hosts if members.intersection(each.compartments)]
        if not own or any(owners[c] == 1 and c not in members for each in own for c in each.compartments):
            continue
        for key, outcome in (("cases", "final size"), ("deaths", "deaths")):
            found = [outcomes_of(roles, each).get(outcome, _NOTHING) for each in own]
            if None not in found:
                terms = dict(term for total in found if total for term in total.terms)
                yield key + suffix, Measure("total", (*terms,), (*terms.values(),))
