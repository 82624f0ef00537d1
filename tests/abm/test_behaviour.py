"""Users' own Mesa code."""

import gc
import random
import weakref
from collections import Counter

import mesa
import numpy as np
import pytest
from scipy import stats

import abmepi
from abmepi import EpidemicModel, InputError, Person, simulate
from abmepi.engines.agents.run import AgentRun
from tests.abm.own_models import Vaccinee, Village
from tests.individuals import busy, fixed, gamma, outbreak, scenario
from tests.support import FALSE_ALARM, sir


def census_matches(model):
    census = Counter((person.cell.coordinate, person.state) for person in model.agents)
    return all(census[p, c] == model.count(c, p) for p in model.scenario.places for c in model.scenario.compartments)


def test_hooks_come_at_the_exact_time_and_watching_changes_nothing():
    seen = []

    class Watcher(Person):
        def on_infection(self):
            seen.append((self.unique_id, self.model.t, "infection", self.infector.unique_id))
            assert (self.state, self.infector.cell) == ("E", self.cell)

        def on_death(self):
            seen.append((self.unique_id, self.model.t, "death", 0))
            assert self.state is None

        def on_journey(self, origin):
            seen.append((self.unique_id, self.model.t, "(travel)", 0))
            assert origin is not self.cell

        def on_event(self, name):
            seen.append((self.unique_id, self.model.t, f"({name})", 0))
            assert census_matches(self.model)

    model = busy(100, events=[{"at": 3, "flow": "S -> R", "fraction": 0.1, "name": "jab"}])
    watched = EpidemicModel(model, rng=1, person_class=Watcher)
    watched.run_model()
    table = abmepi.line_list(model, seed=1).to_frame().fillna({"infector": 0})
    table = table[table["transition"].isin(["infection", "death", "(travel)", "(jab)"])]
    assert seen == [*table[["person", "time", "transition", "infector"]].itertuples(index=False, name=None)]
    assert np.array_equal(watched.history, simulate(model, seed=1).values[0])


def test_a_reaction_takes_effect_at_once():
    class Hermit(Person):
        def on_infection(self):
            self.traits["spread"] = 0

    model = EpidemicModel(outbreak(3, fixed(5), 1, 5000, 100), rng=1, person_class=Hermit, line_list=True)
    model.run_model()
    assert set(model.line_list().cases()["generation"]) == {0, 1}


def test_changing_the_state_begins_a_sojourn_and_changing_the_place_does_not():
    places = {"A": {"initial": {"S": 1, "I": 2}}, "B": {}}
    model = EpidemicModel(scenario("SIR", {"recovery": ("I -> R", fixed(3))}, 6, 1, places=places), line_list=True)
    late, moved, again = model.agents
    model.step()
    late.state, moved.cell, again.state = "I", model.grid["B"], "S"
    model.step()
    again.state = "I"
    model.run_model()
    table = model.line_list().to_frame().query("transition == 'recovery'")
    assert table[["person", "time", "place"]].to_numpy().tolist() == [[2, 3, "B"], [1, 4, "A"], [3, 5, "A"]]


def test_the_counts_stay_true_under_a_busy_model():
    model = Village(busy(), rng=2)
    while model.running:
        model.step()
        assert census_matches(model)
        assert np.array_equal(model.history[-1, :, :4], model._run.counts)
    births = [person.born for person in model.agents if person.born]
    assert len(set(births)) == len(births) > 100  # each was made at its own moment


def test_everyone_steps_once_before_each_report_step():
    class Stepper(Person):
        times = ()

        def step(self):
            self.times += (self.model.t,)

    model = EpidemicModel(sir(end=3), rng=1, person_class=Stepper)
    model.run_model()
    assert {person.times for person in model.agents} == {(0, 1, 2)}
    with pytest.raises(InputError, match=r"already calls Stepper\.step"):
        model.agents.shuffle_do("step")


def test_only_the_hooks_in_use_stop_the_kernel():
    class Mourner(Person):
        def on_death(self):
            pass

    model, batches = EpidemicModel(busy(), rng=1, person_class=Mourner), []
    model._on_moves = batches.append
    model.run_model()
    assert 0 < model.history[..., 7].sum() < len(batches) < model.history[..., 7].sum() + 60
    assert type(EpidemicModel(sir(), person_class=Vaccinee)._run) is AgentRun  # and so not the slower IndividualRun


@pytest.mark.slow
def test_a_model_runs_in_ensembles_whatever_the_workers():
    one, two = (simulate(busy(60), runs=3, seed=1, model=Village, workers=workers) for workers in (1, 2))
    assert one.engine == "mesa"
    assert np.array_equal(one.values, two.values)
    assert not np.array_equal(one.values[0], simulate(busy(60), seed=1).values[0])
    assert "(set)" in set(one.line_list(2).to_frame()["transition"])


def test_compare_names_a_models_own_code():
    runs = simulate(sir(), runs=30, seed=1, model=Vaccinee, workers=1)
    assert (
        stats.binomtest(int(runs.series("R")[:, 1].sum() - runs.series("recovery")[:, 1].sum()), 30 * 990, 0.4).pvalue
        > FALSE_ALARM
    )
    comparison = abmepi.compare(runs)
    assert (comparison.verdict, comparison.causes[0].name) == ("differ", "behaviour")
    assert "--model own_models.py:Vaccinee" in comparison.to_html()


def test_fifty_finished_models_leave_none_alive():
    references = []
    for seed in range(50):
        model = Village(busy(10), rng=seed, line_list=True)
        model.run_model()
        assert len(model.grid["A"].neighborhood) == 1
        copy = model.branch()
        references += [weakref.ref(model), weakref.ref(copy), weakref.ref(next(iter(model.agents)))]
    del model, copy
    gc.collect()
    assert [reference for reference in references if reference() is not None] == []


class Misspelt(Person):
    def on_recovry(self):
        pass


class Expectant(Person):
    def on_infection(self, infector):
        pass


class Forgetful(EpidemicModel):
    def __init__(self, scenario, **options):
        super().__init__(scenario)


class Inflexible(EpidemicModel):
    def __init__(self, scenario):
        super().__init__(scenario)


class Stuck(EpidemicModel):
    def step(self):
        pass


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Misspelt, 'Did you mean "on_recovery"'),
        (Expectant, r"should be def on_infection\(self\)"),
        (Forgetful, "does not keep the scenario, rng and run"),
        (Inflexible, "cannot be called as EpidemicModel is"),
        (Stuck, r"should call super\(\).step"),
        (dict, "should be a subclass"),
    ],
)
def test_a_mistake_in_a_model_is_named(model, message):
    with pytest.raises(InputError, match=message):
        simulate(sir(), seed=1, model=model)


def test_what_a_person_cannot_do_is_refused():
    person = next(iter(EpidemicModel(outbreak(2, gamma(5, 1), 1, 10)).agents))
    for name, value, message in [("spred", 1, "Did you mean"), ("spread", -1, "0 or more"), ("spread", 1e9, "too far")]:
        with pytest.raises(InputError, match=message):
            person.traits[name] = value
    with pytest.raises(InputError, match="line_list=True"):
        _ = person.infector
    with pytest.raises(InputError, match="keeps no line list"):
        EpidemicModel(sir()).line_list()
    with pytest.raises(InputError, match="is not a trait"):
        next(iter(EpidemicModel(sir()).agents)).traits["spread"] = 1
    with pytest.raises(InputError, match="Use mesa"):
        simulate(sir(), model=Vaccinee, engine="counts")


def test_a_run_that_cannot_be_made_again_has_no_line_list():
    unseeded = random.Random(1)

    class Wayward(Person):
        def on_infection(self):
            self.state = unseeded.choice("IR")

    with pytest.raises(InputError, match="came out differently"):
        simulate(sir(), seed=1, model=Wayward).line_list()


def test_the_line_list_has_peoples_ids_among_other_agents():
    class Householder(Person):
        def __init__(self, model):
            super().__init__(model)
            self.home = mesa.Agent(model) if self.unique_id % 4 == 0 else None

    model = EpidemicModel(sir(), rng=1, person_class=Householder, line_list=True)
    model.run_model()
    states = model.line_list().to_frame().groupby("person")["state"].last().to_dict()
    assert states == {p.unique_id: p.state for p in model.agents_by_type[Householder] if p.state != "S"}


def test_people_who_are_added_and_removed_at_one_time_stay_out():
    class Arrival(Person):
        def __init__(self, model):
            super().__init__(model)
            if model.t:
                self.state = "R"

        def on_event(self, name):
            assert (self.state is None) == (name == "out")

    events = [{"at": 2, "flow": "-> I", "count": 50}, {"at": 2, "flow": "I ->", "fraction": 0.5, "name": "out"}]
    model = EpidemicModel(sir(beta=0, end=3).replace(events=[*events, events[0]]), rng=1, person_class=Arrival)
    model.run_model()
    assert census_matches(model)
    assert 1050 < len(model.agents) == model.history[-1, 0, :3].sum() < 1100


def test_a_parameter_is_read_as_it_now_is():
    places = {"A": {"initial": {"S": 5}}, "B": {"initial": {"S": 5}, "parameters": {"gamma": "1 / 4"}}}
    parameters = {"beta": 1, "gamma": 0.5, "ramp": "2 * t", "level": {"steps": [[0, 3], [2, 4]]}}
    events = [{"at": 1, "set": {"beta": "beta / 2"}}]
    model = EpidemicModel(sir().replace(places=places, initial=None, parameters=parameters, events=events), rng=1)
    assert [model.parameter(name) for name in ("beta", "ramp", "level")] == [1, 0, 3]
    model.step()
    model.step()
    assert [model.parameter(name) for name in ("beta", "ramp", "level")] == [0.5, 4, 4]
    assert [model.parameter("gamma", place) for place in "AB"] == [0.5, 0.25]
    for name, message in [("gamma", "differs among places"), ("bta", 'Did you mean "beta"')]:
        with pytest.raises(InputError, match=message):
            model.parameter(name)
