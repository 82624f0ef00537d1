"""Durations, a trait and the line list, against the plain agents run: a million people, on one core, warm.

The two take turns, so that both meet the same load on the machine. Their final sizes must agree within 1%.
"""

import statistics
from typing import Any

from _measure import describe_machine, report, timed
from _models import seird

import abmepi

_ROUNDS = 9


def gamma(mean: str | float, shape: float = 4) -> dict[str, Any]:
    return {"distribution": "gamma", "mean": mean, "shape": shape}


def with_individuals(scenario: abmepi.Scenario) -> abmepi.Scenario:
    transitions = {
        "infection": {"flow": "S -> E", "rate": "beta * S * weighted(I, spread) / N"},
        "onset": {"flow": "E -> I", "duration": gamma("1 / sigma")},
        "recovery": {"flow": "I -> R", "duration": gamma("1 / gamma")},
        "death": {"flow": "I -> D", "duration": gamma("1 / gamma"), "share": "fatality"},
    }
    return scenario.replace(transitions=transitions, traits={"spread": gamma(1, 0.16)})


class Watcher(abmepi.Person):
    def on_onset(self) -> None:
        """Only the call is timed."""


def seconds_for_a_hook() -> float:
    scenario = with_individuals(seird(20_000))
    bare, _ = timed(lambda: abmepi.simulate(scenario, seed=1, engine="mesa"), 3)
    hooked, runs = timed(lambda: abmepi.simulate(scenario, seed=1, model=Watcher), 3)
    return float((hooked - bare) / runs.series("onset").sum())


if __name__ == "__main__":
    describe_machine(__doc__)
    plain = seird(10**6)
    varied = with_individuals(plain)
    work: list[Any] = [
        lambda: abmepi.simulate(plain, seed=1),
        lambda: abmepi.simulate(varied, seed=1),
        lambda: abmepi.line_list(varied, seed=1),
    ]
    alike, different, lines = (each() for each in work)
    assert abs(different.series("infection").sum() / alike.series("infection").sum() - 1) < 0.01
    rounds = [[timed(each)[0] for each in work] for _ in range(_ROUNDS)]
    base, unrecorded, recorded = map(statistics.median, zip(*rounds, strict=True))
    report(f"plain {base:.2f} s; with durations and a trait {unrecorded:.2f} s", f"{unrecorded / base:.1f} times")
    report(f"and with the line list {recorded:.2f} s", f"{recorded / base:.1f} times")
    seconds, table = timed(lines.to_frame)
    assert table["infector"].count() == different.series("infection").sum()
    report(f"making its table of {len(table):,} rows", f"{seconds:.2f} s")
    report("one call of a Person's hook", f"{1e6 * seconds_for_a_hook():.0f} µs")
