"""The frames that Mesa itself makes, on each version of Mesa that is supported."""

import itertools
import warnings
from collections import defaultdict
from typing import ClassVar

import mesa
import numpy as np
import pytest

from abmepi import EpidemicModel, InputError, compare, read_runs, simulate
from tests.support import decay

SCENARIO = decay(0.3, people=12, end=5, step=1)


class Patient(mesa.Agent):
    state = "I"


class Ward(mesa.Model):
    """One patient of twelve recovers in each step; or two, in every other model."""

    made: ClassVar = defaultdict(itertools.count)

    def __init__(self, rng=None, seed=None, by_agent=False, collects_first=True, beds=12):
        super().__init__()
        self.pace = 1 + next(self.made[beds]) % 2
        Patient.create_agents(self, 12)
        totals = {"Infected": lambda m: len(m.ill()), "Recovered": lambda m: 12 - len(m.ill())}
        self.datacollector = mesa.DataCollector(totals, {"State": "state"} if by_agent else None)
        if collects_first:
            self.datacollector.collect(self)

    def ill(self):
        return [agent for agent in self.agents if agent.state == "I"]

    def step(self):
        for agent in self.ill()[: self.pace]:
            agent.state = "R"
        self.datacollector.collect(self)


def collectors(**options):
    models = [Ward(**options) for _ in range(2)]
    for model, _ in itertools.product(models, range(5)):
        model.step()
    return [model.datacollector for model in models]


def batch(**parameters):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*iterations")  # Mesa 3.5 prefers seeds, which 3.3 does not take
        return mesa.batch_run(
            Ward, parameters, iterations=2, max_steps=6, data_collection_period=1, display_progress=False
        )


@pytest.mark.parametrize(
    "make",
    [
        lambda: [c.get_model_vars_dataframe() for c in collectors()],
        lambda: [c.get_agent_vars_dataframe() for c in collectors(by_agent=True)],
        batch,
        lambda: batch(by_agent=True),
    ],
)
def test_each_kind_of_frame(make):
    ill = read_runs(make(), SCENARIO).series("I")
    assert sorted(ill.tolist()) == [[12, 10, 8, 6, 4, 2], [12, 11, 10, 9, 8, 7]]


def test_a_missing_agent_is_refused():
    frames = [c.get_agent_vars_dataframe().iloc[:-1] for c in collectors(by_agent=True)]
    with pytest.raises(InputError, match="no row at some other times"):
        read_runs(frames, SCENARIO)


def test_a_batch_over_several_settings_is_not_averaged():
    rows = batch(beds=[12, 13])
    with pytest.raises(InputError, match='different values of "beds"'):
        read_runs(rows, SCENARIO)
    assert read_runs(rows, SCENARIO, where={"beds": 13}).runs == 2


def test_a_model_that_first_collects_after_a_step_is_told_so():
    frames = [c.get_model_vars_dataframe() for _ in range(20) for c in collectors(collects_first=False)]
    (cause,) = compare(read_runs(frames, SCENARIO.replace(time={"end": 4}))).causes
    assert "collect once before the first" in cause.explanation


def test_our_own_models_frames():
    models = [EpidemicModel(SCENARIO, rng=1, run=run) for run in range(3)]
    for model in models:
        model.run_model()
    runs = read_runs([model.datacollector.get_model_vars_dataframe() for model in models], SCENARIO)
    assert np.array_equal(runs.counts, simulate(SCENARIO, runs=3, seed=1).counts)
