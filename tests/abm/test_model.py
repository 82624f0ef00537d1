import copy
import gc
import weakref
from collections import Counter

import mesa
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesa.discrete_space import Cell, CellAgent, Network

import abmepi
from abmepi import EpidemicModel, InputError, Person
from tests.generated import scenarios
from tests.support import decay, sir, towns


@pytest.fixture
def congo():
    return abmepi.load("congo-seird").scaled(0.005)


def test_it_is_a_mesa_model_on_the_city_graph(congo):
    model = EpidemicModel(congo, rng=1)
    assert isinstance(model, mesa.Model)
    assert isinstance(model.grid, Network)
    assert model.scenario == congo
    assert model.grid.G.edges["Cameroon", "Kinshasa"]["rate"] == 2e-4
    assert {cell.coordinate for cell in model.grid["Kinshasa"].neighborhood} == {"Cameroon", "Brazzaville"}
    assert [person.unique_id for person in model.agents] == list(range(1, 1811))
    assert len(model.agents_by_type[Person]) == len(model.grid.agents) == 1810


@settings(max_examples=40)
@given(scenarios(closed=False), st.integers(0, 2**32))
def test_the_agents_are_true_after_every_step(scenario, seed):
    expected = abmepi.simulate(scenario, runs=2, seed=seed)
    model = EpidemicModel(scenario, rng=seed, run=1)
    for time, counts in zip(expected.times, expected.counts[1], strict=True):
        assert model.t == time
        census = Counter((person.cell.coordinate, person.state) for person in model.agents)
        assert [[census[place, c] for c in scenario.compartments] for place in scenario.places] == counts.tolist()
        for cell in model.grid:
            assert set(cell.agents) == {person for person in model.agents if person.cell is cell}
            assert cell.is_empty == (not cell.agents)
        model.step()
    assert not model.running


def test_the_mesa_engine_gives_the_agents_counts(congo):
    agents, through_mesa = (abmepi.simulate(congo, runs=2, seed=5, engine=e, workers=1) for e in ("agents", "mesa"))
    assert np.array_equal(agents.values, through_mesa.values)


def test_each_person_goes_only_forwards_and_the_dead_stay_put(congo):
    model = EpidemicModel(congo.replace(time={"end": 300, "step": 20}), rng=2)
    while model.running:
        before = {person: ("SEIRD".index(person.state), person.cell) for person in model.agents}
        model.step()
        for person, (stage, cell) in before.items():
            assert "SEIRD".index(person.state) >= stage
            assert stage != 3 or person.state == "R"
            assert stage != 4 or person.cell is cell
    assert len(model.agents.select(lambda person: person.state == "D")) == model.count("D") > 0


def test_the_data_collector_has_a_row_for_each_report():
    scenario = sir(end=10, step=4)
    model = EpidemicModel(scenario, rng=np.int64(3))
    model.run_model()
    frame = model.datacollector.get_model_vars_dataframe()
    assert frame["time"].tolist() == [0, 4, 8, 10]
    assert frame["I"].tolist() == abmepi.simulate(scenario, seed=3).series("I")[0].tolist()


def test_a_generator_serves_as_a_seed():
    first, second = (EpidemicModel(sir(), rng=np.random.default_rng(4)) for _ in range(2))
    assert first.seed == second.seed
    assert first.random.random() == second.random.random()


def test_setting_a_state_takes_effect():
    model = EpidemicModel(sir(990, 0, beta=5), rng=1)
    model.step()
    for person in model.agents.select(at_most=50):
        person.state = "I"
    assert model.count("I") == 50
    model.run_model()
    assert model.count("R") > 900
    with pytest.raises(InputError, match='"X" is not a compartment'):
        person.state = "X"


def test_moving_and_removing_people_keeps_the_counts():
    model = EpidemicModel(towns({"A": 300, "B": 0}, {}), rng=1)
    people = list(model.agents)
    for person in people[:200]:
        person.move_to(model.grid["B"])
    people[0].remove()
    people[0].remove()
    model.step()
    assert (model.count("S", "A"), model.count("S", "B"), len(model.agents)) == (100, 199, 299)
    assert set(model.grid["B"].agents) == set(people[1:200])
    assert (people[0].state, people[0].cell) == (None, None)


def test_other_agents_can_share_the_cells():
    model = EpidemicModel(towns({"A": 2, "B": 0}, {}), rng=1)
    nurse = CellAgent(model)
    nurse.cell = model.grid["A"]
    nurse.cell = model.grid["B"]
    assert (len(model.grid["A"].agents), model.grid["B"].agents, nurse.unique_id) == (2, [nurse], 3)


def test_mesa_still_keeps_a_cells_agents_under_the_name_that_we_replace():
    assert Cell((0,))._agents == []


def test_a_finished_model_is_freed(congo):
    model = EpidemicModel(congo, rng=1)
    model.step()
    assert len(model.grid["Cameroon"].neighborhood) == 2
    reference = weakref.ref(model)
    del model
    gc.collect()
    assert reference() is None


def test_a_negative_rate_stops_the_model():
    with pytest.raises(InputError, match="negative"):
        EpidemicModel(decay(-1), rng=1).step()


def test_what_would_leave_the_agents_and_the_counts_apart_is_refused():
    model = EpidemicModel(sir(), rng=1)
    with pytest.raises(InputError, match="makes its own people"):
        Person(model)
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.deepcopy(model)
    assert len(model.agents) == 1000
