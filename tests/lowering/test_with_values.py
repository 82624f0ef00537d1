"""`System.with_values` must be indistinguishable from lowering the changed scenario."""

import numpy as np
import pytest

import abmepi
from abmepi.expressions.graph import name
from abmepi.lowering import System, networks
from abmepi.ode.mean_field import compiled_field
from abmepi.ode.parametric import ParametricSystem
from abmepi.runs.registry import ENGINES, engine_named
from abmepi.runs.solving import solve_from
from abmepi.scenario.parameters import resolve_parameters
from abmepi.system import lower
from tests.fitting.cases import exact, fit
from tests.support import sir

SCENARIO = abmepi.Scenario(
    compartments=["S", "I", "R"],
    time={"end": 20, "step": 2},
    parameters={"beta": 0.6, "lockdown": 8, "journeys": 0.05, "period": 4, "k": 2},
    places={"A": {"initial": {"S": 290, "I": 10}}, "B": {"initial": {"S": 200}}},
    travel={"routes": [{"from": "A", "to": "B", "rate": "journeys"}, {"from": "B", "to": "A", "rate": 0.02}]},
    transitions={
        "infection": {"flow": "S -> I", "rate": "beta * (1 + 0.3 * sin(t)) * (1 - 0.5 * (t > lockdown)) * S * I / N"},
        "recovery": {"flow": "I -> R", "duration": {"distribution": "gamma", "mean": "period", "shape": "k"}},
    },
)
CHANGES = {
    "a rate": ({"beta": 1.5}, {}),
    "an initial count": ({}, {"places": {"A": {"initial": {"S": 290, "I": 40}}, "B": {"initial": {"S": 200}}}}),
    "a travel rate": ({"journeys": 0.3}, {}),
    "the time of a jump": ({"lockdown": 3.3}, {}),
    "a mean duration": ({"period": 7}, {}),
    "the shape of a duration": ({"k": 3}, {}),
}
for_each_change = pytest.mark.parametrize(("parameters", "keys"), CHANGES.values(), ids=CHANGES)


def afresh(parameters, keys):
    """Past the cache of `lower`, so that it shares nothing with any other system."""
    scenario = SCENARIO.with_parameters(parameters).replace(**keys)
    return System(scenario, networks.mean_field_network(scenario))


def solution(system):
    return solve_from(system, system.initial).values


def seeded_runs(system, engine):
    reports = np.empty((3, system.times.size, *system.state_shape), np.int64)
    for _ in engine_named(engine).start(system, 1, range(3)).advance(system.times, reports):
        pass
    return reports


@for_each_change
def test_the_ode_is_that_of_the_changed_scenario(parameters, keys):
    system = lower(SCENARIO)
    before = solution(system)
    changed = system.with_values(parameters, **keys)
    assert changed.equations is system.equations
    assert np.array_equal(solution(changed), solution(afresh(parameters, keys)))
    assert not np.allclose(solution(changed), before)
    assert np.array_equal(solution(system), before)


@pytest.mark.parametrize("engine", ["counts", "leap", "agents"])
@for_each_change
def test_seeded_runs_are_those_of_the_changed_scenario(parameters, keys, engine):
    system = lower(SCENARIO)
    before = seeded_runs(system, engine)
    runs = seeded_runs(system.with_values(parameters, **keys), engine)
    assert np.array_equal(runs, seeded_runs(afresh(parameters, keys), engine))
    assert not np.array_equal(runs, before)
    assert np.array_equal(seeded_runs(system, engine), before)


def test_a_bad_value_is_refused_with_the_scenarios_source():
    system = lower(SCENARIO.replace(source="towns.toml"))
    with pytest.raises(abmepi.InputError, match=r"^towns\.toml: travel\.routes\[0\]\.rate.*is negative"):
        system.with_values({"journeys": -1})


def seasonal():
    scenario = sir(1_980, 20, beta=0.5, gamma=0.2, end=30)
    infection = {"flow": "S -> I", "rate": "beta * (1 + 0.3 * sin(t)) * S * I / N"}
    return scenario.replace(transitions={**scenario.transitions, "infection": infection})


def assert_bounds_hold(system):
    """The placeholders are 0 and 1 at all times. True bounds hold the coefficient, and are close together."""
    tables, beta = system.compiled_forcing.tables, system.scenario.parameters["beta"]
    coefficient = beta * (1 + 0.3 * np.sin((tables.edges[:-1] + tables.edges[1:]) / 2))
    (low,), (high,) = tables.low.T, tables.high.T
    assert ((low <= coefficient) & (coefficient <= high) & (high < 1.2 * low)).all()


def test_a_parametric_system_keeps_its_placeholder_bounds_to_itself():
    system = lower(seasonal())
    before = seeded_runs(system, "counts")
    symbolic = resolve_parameters({**system.scenario.parameters, "beta": name("@beta")}, system.scenario.strata)
    placeholders = ParametricSystem(system, symbolic).field_at({"@beta": 3.0}).field.tables
    assert {*placeholders.low.flat, *placeholders.high.flat} == {0, 1}
    assert compiled_field(system).field.tables is not placeholders
    assert_bounds_hold(system)
    assert_bounds_hold(system.with_values({"beta": 3.0}))
    assert np.array_equal(seeded_runs(system, "counts"), before)


def test_the_runs_of_a_forecast_get_true_bounds(monkeypatch):
    started = []
    for engine in map(type, ENGINES.values()):

        def start(self, system, *args, original=engine.start):
            started.append(system)
            return original(self, system, *args)

        monkeypatch.setattr(engine, "start", start)
    truth = seasonal()
    fit(truth.with_parameters(beta=0.8), exact(truth)[:15], {"I": "I"}, ["beta"], forecast=5, runs=10, seed=1)
    assert started
    for system in started:
        assert system.scenario.parameters["beta"] != 0.8
        assert_bounds_hold(system)
