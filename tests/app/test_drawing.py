"""What the page shows, without a browser."""

import xml.etree.ElementTree as xml
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import abmepi
from abmepi.app.charts import draw_charts
from abmepi.app.geography import HEIGHT, WIDTH, lay_out
from abmepi.app.live import MOST_DOTS, LiveModel
from abmepi.app.map import draw_map
from abmepi.app.settings import Settings, check, numeric_parameters, slider_range
from abmepi.system import lower
from tests import individuals as cases
from tests.support import model, sir, towns


def live(scenario, **settings):
    return LiveModel(check(replace(Settings.starting_from(scenario), **settings)), lambda: 0)


@pytest.mark.parametrize("name", abmepi.builtin_names())
def test_every_builtin_can_be_watched(name):
    scenario = abmepi.load(name)
    assert 100 < check(Settings.starting_from(scenario)).solution.counts[0].sum() <= 1e6
    running = live(scenario, scale=str(2000 / lower(scenario).initial.sum()))
    running.step()
    charts = xml.fromstring(draw_charts(running.frame.run, running.setup.solution, None, list(scenario.places)))
    assert len(charts.findall(".//*[@class='run']")) == len(scenario.places) * len(scenario.compartments)
    dots = xml.fromstring(draw_map(running.frame)).findall("*[@class='dots']")
    assert sum(path.get("d").count("M") for path in dots) == len(running.frame.dots)


@pytest.mark.parametrize("scale", ["0.002", "0.2"])
def test_the_dots_are_a_bounded_sample_of_the_real_agents(scale):
    running = live(abmepi.load("congo-seird"), scale=scale)
    for _ in range(30):
        running.step()
    frame = running.frame
    assert MOST_DOTS / 2.5 <= len(frame.dots) <= MOST_DOTS
    sample = list(running.epidemic.agents)[frame.people_per_dot // 2 :: frame.people_per_dot]
    assert Counter(frame.dots) == Counter((person.cell.coordinate, person.state) for person in sample)


def test_the_journeys_are_those_of_the_last_step():
    running = live(towns({"A": 1000, "B": 0}, {"AB": 0.05}, step=1))
    for _ in range(2):
        before = running.epidemic.count("S", "B")
        running.step()
    assert running.frame.journeys_made == running.epidemic.count("S", "B") - before > 0
    assert len(xml.fromstring(draw_map(running.frame)).findall("*[@class='journey']")) == running.frame.journeys_made


def test_places_keep_their_bearings_and_do_not_overlap():
    centres, radii = lay_out(lower(abmepi.load("congo-seird")))
    cameroon, brazzaville, kinshasa = centres
    assert cameroon[1] < brazzaville[1]
    assert brazzaville[0] < kinshasa[0]
    assert np.linalg.norm(brazzaville - kinshasa) > radii[1] + radii[2]
    assert ((centres >= radii[:, None]) & (centres + radii[:, None] <= [WIDTH, HEIGHT])).all()


def test_a_rate_that_goes_wrong_in_a_run_stops_it_with_a_message():
    running = live(model({"X": 3}, {"birth": ("X -> 3 X", "X * (4 - X)")}))
    running.step()
    assert not running.running
    assert "is negative" in running.frame.error


def test_constants_get_sliders():
    assert numeric_parameters(abmepi.load("congo-hiv")) == {"needles": 150_000 / 365 / 12e6, "alpha": 0, "gamma": 0}


def test_a_followed_person_has_their_history_and_a_mark():
    running = live(abmepi.load("congo-seird"), scale="0.01")
    running.step()
    running.follow(person := running.newest_case())
    for _ in range(60):
        running.step()
    history, (agent,) = running.frame.followed, running.epidemic.agents.select(lambda each: each.unique_id == person)
    assert (history.state, history.place) == (agent.state, agent.cell.coordinate)
    assert history.infected == sum(each.infector is agent for each in running.epidemic.agents)
    assert ("infection → E, from", agent.infector.unique_id) in [(line.text, line.other) for line in history.entries]
    assert len(xml.fromstring(draw_map(running.frame)).findall("*[@class='followed']")) == 1
    with pytest.raises(abmepi.InputError, match="nobody with the number"):
        running.follow(10**6)
    assert running.frame.followed == history


def test_a_models_own_code_runs_and_its_fault_is_shown(capsys):
    class Fragile(abmepi.Person):
        def step(self):
            self.state = "R" if self.model.t == 0 else {}["no such key"]

    running = live(sir(), model=Fragile)
    running.step()
    assert running.frame.run.series("R")[0, -1] == 1000
    running.step()
    assert ("KeyError" in running.frame.error, running.running) == (True, False)
    assert "Traceback" in capsys.readouterr().err


@pytest.mark.parametrize("share", [0, 0.8])
def test_a_shares_slider_ends_at_1(share):
    exits = {"recovery": ("I -> R", cases.fixed(1)), "death": ("I -> D", cases.fixed(2), "fatal")}
    assert slider_range(
        cases.scenario("IRD", exits, initial={"I": 9}, parameters={"fatal": share}), "fatal", share
    ) == (
        0,
        1,
    )
