"""The engines on the model of `changing_groups`. Each assertion has the false-alarm level FALSE_ALARM."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp

import abmepi
from abmepi import simulate, solve
from tests.changing_groups import FEW, MANY, change, jumps, scenario
from tests.individuals import fixed, gamma
from tests.support import FALSE_ALARM, distribution_p_value, mean_p_value, model

pytestmark = pytest.mark.filterwarnings("ignore:the sum of groups.settings is far")
AGES = {"names": ["young", "old"], "shares": [1, 0], "ageing": [0.5, 0]}


@cache
def exact_distribution():
    """Return {state: index}, and each state's probability at the end. Every rate is a + b sin(3 t)."""
    states, queue, rows = {FEW.tobytes(): 0}, [FEW], []
    for x in queue:
        for (level, source, target), (crest, _, _) in zip(jumps(0, x), jumps(np.pi / 6, x), strict=True):
            if level:
                y = x + change(source, target)
                if states.setdefault(y.tobytes(), len(states)) == len(queue):
                    queue.append(y)
                rows.append((level, crest - level, states[y.tobytes()], states[x.tobytes()]))
    *parts, to, of = zip(*rows, strict=True)
    steady, wave = (sparse.csc_array((part, (to, of)), (len(states), len(states))) for part in parts)
    steady, wave = (each - sparse.diags_array(each.sum(axis=0)) for each in (steady, wave))
    start = np.eye(1, len(states))[0]
    solved = solve_ivp(lambda t, p: steady @ p + np.sin(3 * t) * (wave @ p), (0, 1.5), start, rtol=1e-8, atol=1e-12)
    return states, solved.y[:, -1]


def p_value(runs):
    states, probabilities = exact_distribution()
    return distribution_p_value([states[counts.tobytes()] for counts in runs.counts[:, -1]], probabilities)


@pytest.mark.slow
def test_counts_follow_the_master_equation_and_a_wrong_rate_of_ageing_does_not():
    right = scenario(FEW)
    assert p_value(simulate(right, runs=6000, seed=1, engine="counts", workers=1)) > FALSE_ALARM
    wrong = right.replace(groups=right.to_dict()["groups"] | {"ageing": [0.5, 0.2]})
    assert p_value(simulate(wrong, runs=6000, seed=1, engine="counts", workers=1)) < FALSE_ALARM


@pytest.mark.slow
def test_batches_follow_the_master_equation(forced_batches):
    assert p_value(simulate(scenario(FEW), runs=6000, seed=1, engine="counts", workers=1)) > FALSE_ALARM


@pytest.mark.slow
def test_every_exact_engine_makes_the_same_run_and_recording_changes_nothing():
    counts, agents, mesa = (simulate(scenario(MANY), seed=1, engine=e, workers=1) for e in ("counts", "agents", "mesa"))
    assert np.array_equal(counts.values, agents.values)
    assert np.array_equal(counts.values, mesa.values)
    rows = agents.line_list().to_frame()
    assert (rows["transition"] == "move").sum() == agents.series("move").sum() > 0
    assert set(rows.loc[rows["transition"] == "breach", "group"]) == {"adult"}
    left = (rows["transition"] == "(ageing)") & rows["state"].isna()
    assert left.sum() + agents.series("death").sum() == MANY.sum() - agents.counts[0, -1].sum()
    assert "(travel)" not in set(rows["transition"])


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "scale", "runs"), [("counts", 10, 40), ("leap", 10_000, 4)])
def test_many_people_follow_the_ode(engine, scale, runs):
    """Noise is 0.1% of the largest count, and the leaps may be 0.3% off."""
    large = scenario(MANY).scaled(scale)
    expected = solve(large).counts
    found = simulate(large, runs=runs, seed=1, engine=engine).counts.mean(axis=0)
    assert np.abs(found - expected).max() < 0.005 * expected.max()


def test_rare_arrivals_in_an_empty_group_do_not_pile_up_at_a_report():
    transitions = {
        "arrival": {"flow": "-> X", "rate": 0.2, "groups": ["young"], "to_group": "old"},
        "exit": {"flow": "X ->", "rate": "X"},
    }
    rare = model({"X": 0}, end=50, groups=AGES | {"ageing": None}).replace(transitions=transitions)
    assert mean_p_value(simulate(rare, runs=300, seed=1, engine="leap").series("X")[:, -1], 0.2) > FALSE_ALARM


def test_leaps_keep_the_mean_time_in_each_group():
    groups = {"names": list("abcd"), "shares": [1, 0, 0, 0], "ageing": [1, 2, 1, 0.5]}
    chain = model({"X": 10**12}, end=6, step=3, groups=groups)
    assert simulate(chain, seed=1, engine="leap").counts[0] == pytest.approx(solve(chain).counts, rel=2e-4)


@pytest.mark.parametrize("by", ["ageing", "to_group"])
def test_people_keep_their_identity_trait_and_sojourn_time_when_they_change_group(by):
    transitions = {"onset": {"flow": "E -> I", "duration": fixed(3)}}
    if by == "to_group":
        transitions["move"] = {"flow": "E -> E", "rate": "0.5 * weighted(E, risk)", "to_group": "old"}
    groups = AGES | ({} if by == "ageing" else {"ageing": None})
    people = model({"E": 200, "I": 0}, end=4, step=1, groups=groups, traits={"risk": gamma(1, 2)})
    mesa = abmepi.EpidemicModel(people.replace(transitions=transitions), rng=1, line_list=True)
    before = {person.unique_id: person.traits["risk"] for person in mesa.agents}
    while mesa.running:
        mesa.step()
    assert {person.unique_id: person.traits["risk"] for person in mesa.agents} == before
    assert 100 < sum(person.group == "old" for person in mesa.agents) == mesa.count("I", group="old") < 200
    assert mesa.line_list().to_frame().query("transition == 'onset'")["time"].tolist() == [3] * 200
    risks = {group: np.mean([p.traits["risk"] for p in mesa.agents if p.group == group]) for group in AGES["names"]}
    assert by == "ageing" or risks["old"] > 1.3 * risks["young"]


@pytest.mark.parametrize("by", ["ageing", "to_group"])
def test_people_keep_their_stage_in_the_ode_when_they_change_group(by):
    transitions = {"onset": {"flow": "E -> I", "duration": gamma(3, 4)}}
    still = model({"E": 200, "I": 0}, end=4, step=1, groups=AGES | {"ageing": None}).replace(transitions=transitions)
    move = {"move": {"flow": "E -> E", "rate": "0.5 * E", "to_group": "old"}}
    moving = solve(still.replace(groups=AGES) if by == "ageing" else still.replace(transitions=transitions | move))
    assert moving.series("E") == pytest.approx(solve(still).series("E"))
    assert moving.series("E", group="young") == pytest.approx(moving.series("E") * np.exp(-0.5 * moving.times))


def test_a_sojourn_whose_mean_differs_by_age_needs_individuals():
    onset = {"onset": {"flow": "E -> I", "duration": gamma("mean", 2)}}
    people = model({"E": 20, "I": 0}, groups=AGES, parameters={"mean": [2, 5]}).replace(transitions=onset)
    with pytest.raises(abmepi.InputError, match="sojourn time in E, whose mean or share changes"):
        simulate(people, engine="counts")


def test_ageing_is_no_journey_and_the_oldest_leave_the_mesa_model():
    class Traveller(abmepi.Person):
        def on_journey(self, origin):
            raise AssertionError

    mesa = abmepi.EpidemicModel(
        model({"S": 300}, end=4, groups=AGES | {"ageing": [1, 0.3]}), rng=1, person_class=Traveller
    )
    mesa.step()
    assert 0 < len(mesa.agents) == mesa.count("S") < 200


@pytest.mark.slow
def test_a_saved_run_goes_on_as_it_would_have(tmp_path):
    events = [{"when": "total(strain * H) > 0", "delay": 0.7, "lasts": 0.5, "multiply": {"open": 0}, "mobility": 0.2}]
    whole = abmepi.EpidemicModel(scenario(MANY, waves=0, events=events), rng=1)
    for step in range(3):
        whole.save(tmp_path / f"{step}.npz")
        assert whole.parameter("open", "A") == [1, 1, 0][step]
        whole.step()
    for step in range(3):
        resumed = abmepi.EpidemicModel.load(tmp_path / f"{step}.npz")
        while resumed.running:
            resumed.step()
        assert np.array_equal(resumed.history, whole.history)
        assert resumed.parameter("open", "A") == 1
