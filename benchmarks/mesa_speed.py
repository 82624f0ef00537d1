"""One run of congo-hiv as an EpidemicModel, against the usual way of writing it in Mesa.

The usual model is timed for a few days and scaled to 7,300. Its set-up is left out, and ours is counted.
"""

import math
import multiprocessing
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import mesa
from _measure import describe_machine, peak_megabytes, report, timed
from mesa.discrete_space import CellAgent, Network

import abmepi

DAYS = 10
SCENARIO = abmepi.load("congo-hiv")


class Resident(CellAgent):
    def __init__(self, model: Any, cell: Any, state: str) -> None:
        super().__init__(model)
        self.cell, self.state = cell, state

    def step(self) -> None:
        city = self.cell.coordinate
        if self.state == "S" and self.random.random() < self.model.risk[city]:
            self.state = "I"
        for destination, chance in self.model.journeys[city]:
            if self.random.random() < chance:
                self.cell = self.model.grid[destination]
                break


class UsualModel(mesa.Model):
    """The first decade of congo-hiv's base case, with every agent stepped every day."""

    BETA = 150_000 / 365 / 12e6 + 0.05 * 0.001 / 7

    def __init__(self) -> None:
        super().__init__(rng=1)
        graph = SCENARIO.graph
        self.grid = Network(graph, random=self.random)
        self.journeys = {city: [(to, edge["rate"]) for to, edge in graph[city].items()] for city in graph}
        self.risk: dict[str, float] = {}
        for city, place in SCENARIO.strata.items():
            for state, count in place.initial.items():
                for _ in range(int(count)):
                    Resident(self, self.grid[city], state)

    def infected(self) -> Counter[str]:
        return Counter(agent.cell.coordinate for agent in self.agents if agent.state == "I")

    def step(self) -> None:
        infected = self.infected()
        self.risk = {cell.coordinate: self.BETA * infected[cell.coordinate] / len(cell.agents) for cell in self.grid}
        self.agents.shuffle_do("step")


def usual() -> tuple[float, Counter[str]]:
    model = UsualModel()
    seconds = sum(timed(model.step)[0] for _ in range(DAYS))
    return seconds * SCENARIO.time.end / DAYS, model.infected()


def ours() -> tuple[float, float, int]:
    abmepi.simulate(SCENARIO.scaled(0.001), seed=1, engine="mesa")
    seconds, ensemble = timed(lambda: abmepi.simulate(SCENARIO, seed=1, engine="mesa"))
    return seconds, peak_megabytes(), int(ensemble.series("I", "Kinshasa")[0, 1])


if __name__ == "__main__":
    describe_machine(__doc__)
    # Each in a new process. The first fills the compile cache, so that the compiler's memory is not counted.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        pool.submit(ours).result()
        seconds, megabytes, arrived = pool.submit(ours).result()
        usual_seconds, infected = pool.submit(usual).result()
    expected = abmepi.solve(SCENARIO).series("I", "Kinshasa")[1]
    assert all(abs(count - expected) < 5 * math.sqrt(expected) for count in (arrived, infected["Kinshasa"]))
    report(f'Mesa {mesa.__version__}, shuffle_do("step"), scaled to 7,300 days', f"{usual_seconds:,.0f} s")
    report("EpidemicModel, with making its 362,000 agents", f"{seconds:.2f} s")
    report("ratio", f"{usual_seconds / seconds:,.0f}", "≥ 1,000", usual_seconds / seconds >= 1000)
    report("peak memory of the whole process", f"{megabytes:.0f} MB", "< 500 MB", megabytes < 500)
