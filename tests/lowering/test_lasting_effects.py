"""Events with `multiply`, `lasts` and `delay`, and the combinations of parameters that events can bring about."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import abmepi
from abmepi import AbmepiWarning, InputError, analyze, simulate, solve
from abmepi.system import lower
from tests.fitting.cases import fit, values
from tests.structured import GROUPS, mixing
from tests.support import FALSE_ALARM, mean_p_value, model, sir, towns

pytestmark = pytest.mark.usefixtures("no_equilibria")
LOCKDOWN = {"when": "I > 50", "delay": 2, "lasts": 6, "multiply": {"beta": 0.25}}


def arrivals(*events, end=6, **parameters):
    """X counts the arrivals at the rate a, and the clock C rises by 1 in each unit of time."""
    transitions = {"arrival": ("-> X", "a"), "tick": ("-> C", "1")}
    return model({"X": 0, "C": 0}, transitions, end, 1, parameters={"a": 100, **parameters}, events=events)


def rates(*events, **keys):
    return solve(arrivals(*events, **keys)).series("arrival")[1:]


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        (
            [{"at": 1, "lasts": 2, "multiply": {"a": 0.7}}, {"at": 2, "lasts": 2, "multiply": {"a": 0.5}}],
            [100, 70, 35, 50, 100, 100],
        ),
        ([{"at": 1, "multiply": {"a": 0.5}}, {"at": 3, "set": {"a": 10}}], [100, 50, 50, 5, 5, 5]),
        ([{"at": 1, "lasts": 4, "set": {"a": 20}}, {"at": 2, "lasts": 1, "set": {"a": 5}}], [100, 20, 5, 20, 20, 100]),
        ([{"at": 1, "lasts": 2, "set": {"a": 20}}, {"at": 2, "lasts": 2, "set": {"a": 5}}], [100, 20, 5, 5, 100, 100]),
        ([{"at": 1, "lasts": 3, "set": {"a": 20}}, {"at": 2, "set": {"a": 5}}], [100, 20, 5, 5, 5, 5]),
        ([{"at": 0, "every": 2, "delay": 0.5, "lasts": 1, "multiply": {"a": 0}}], [50] * 6),
        ([{"at": 0, "every": 1 / 3, "lasts": 1 / 3, "multiply": {"a": 0.5}}], [50] * 6),
        ([{"at": 1, "lasts": 0, "multiply": {"a": 0}}], [100] * 6),
        ([{"at": 2, "lasts": 2, "multiply": {"a": "t"}}], [100, 100, 250, 350, 100, 100]),
        ([{"when": "C > 1", "delay": 1.5, "lasts": 2, "multiply": {"a": 0}}], [100, 100, 50, 0, 50, 100]),
        # The condition turns true at every whole time, which has no effect while the event is pending or in force.
        ([{"when": "mod(C, 1) < 0.5", "delay": 0.25, "lasts": 1.5, "multiply": {"a": 0}}], [25, 25] * 3),
    ],
)
def test_what_is_in_force(events, expected):
    assert rates(*events) == pytest.approx(expected, abs=1e-6)


EFFECTS = st.sampled_from(
    [{key: {"a": value}} for key, values in {"set": (3, 7), "multiply": (0.5, 2)}.items() for value in values]
)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 4), st.booleans(), st.sampled_from([None, 1, 3]), EFFECTS), max_size=4))
def test_any_events_give_the_latest_value_that_is_set_times_all_the_factors(drawn):
    """A triggered event acts a little after its whole time, and so after the others of that time."""
    events = [
        ({"when": f"C > {at + 1e-7 * (1 + index)}"} if is_triggered else {"at": at}) | {"lasts": lasts} | effect
        for index, (at, is_triggered, lasts, effect) in enumerate(drawn)
    ]
    expected = []
    for t in np.arange(6) + 0.5:
        in_force = [effect for at, _, lasts, effect in sorted(drawn, key=lambda e: e[:2]) if 0 < t - at < (lasts or 9)]
        value = [100, *(each["set"]["a"] for each in in_force if "set" in each)][-1]
        expected.append(value * np.prod([each["multiply"]["a"] for each in in_force if "multiply" in each]))
    assert rates(*events) == pytest.approx(expected, abs=1e-2)


def test_a_delay_holds_back_a_flow_too():
    found = solve(arrivals({"when": "C > 1", "delay": 2.5, "flow": "X ->", "fraction": 1}))
    assert found.series("X")[3:5] == pytest.approx([300, 50])
    assert [firing.time for firing in found.firings] == pytest.approx([3.5])


def test_mobility_returns_to_what_else_is_in_force():
    events = [{"at": 1, "mobility": 0.5}, {"at": 2, "lasts": 1, "mobility": 0}]
    left = solve(towns({"A": 100, "B": 0}, {"AB": 0.1}, step=1, events=events)).series("S", "A")
    assert -np.diff(np.log(left)) == pytest.approx([0.1, 0.05, 0, 0.05, 0.05])


def test_dated_events_make_only_the_combinations_that_occur():
    names = [f"p{n}" for n in range(8)]
    events = [{"at": day, "set": dict.fromkeys(names, day)} for day in range(1, 7)]
    assert len(lower(arrivals(*events, **dict.fromkeys(names, 0))).parameter_sets.parameters) == 7


def lockdown_by_hand(times):
    def equations(t, y, beta):
        return [-beta * y[0] * y[1] / 1000, beta * y[0] * y[1] / 1000 - 0.5 * y[1]]

    def crossing(t, y, beta):
        return y[1] - 50

    crossing.terminal, crossing.direction = True, 1
    pieces, t, y = [], 0, [990, 10]
    while t < times[-1]:
        for length, beta, events in [(99, 1, crossing), (2, 1, None), (6, 0.25, None)]:
            part = solve_ivp(equations, (t, t + length), y, args=(beta,), events=events, dense_output=True, rtol=1e-11)
            pieces.append((t, part.sol))
            t, y = part.t[-1], part.y[:, -1]
    return [next(sol for start, sol in reversed(pieces) if start <= time)(time) for time in times]


def test_a_triggered_lockdown_in_the_ode_the_theory_and_a_fit():
    scenario = sir().replace(events=[LOCKDOWN])
    solution = solve(scenario)
    assert solution.counts[:, 0, :2] == pytest.approx(np.array(lockdown_by_hand(solution.times)), rel=1e-5)
    begins = solution.firings[0].time
    assert [analyze(scenario, at=begins + after).r0 for after in (-1, 5, 7)] == pytest.approx([2, 0.5, 2])
    unknown = scenario.replace(parameters={**scenario.parameters, "days": 5}, events=[LOCKDOWN | {"lasts": "days"}])
    found = fit(unknown, solution.to_frame()[["time", "I"]], {"I": "I"}, ["days"], starts=1)
    assert values(found) == pytest.approx([6], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["agents", "counts", "leap"])
def test_in_a_run_an_effect_begins_and_ends_between_reports(engine):
    """Nothing arrives until a trigger at t = 0, and its effect, from 0.4 to 1.1, lets 700 in on average."""
    event = {"when": "X < 1", "delay": 0.4, "lasts": 0.7, "set": {"a": 1000}}
    scenario = arrivals(event, end=2, a=0).replace(time={"end": 2, "step": 2})
    assert mean_p_value(simulate(scenario, runs=100, seed=1, engine=engine).series("X")[:, -1], 700) > FALSE_ALARM


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["counts", "leap"])
def test_a_condition_on_a_weighted_total(engine):
    stop = {"when": "total(h * R) >= 400", "set": {"gamma": 0}}
    scenario = mixing(
        beta=0.1, groups=GROUPS, parameters={"h": [0.01, 0.2]}, events=[stop], variables={"beds": "h * R"}
    )
    assert solve(scenario).series("beds")[-1] == pytest.approx(400)
    assert simulate(scenario, runs=5, seed=1, engine=engine).series("beds")[:, -1] == pytest.approx([401] * 5, abs=1.2)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([{"at": t, "set": {"a": a}} for t, a in [(1, 70), (2, 50), (3, "a"), (4, 100)]], "overlap.*multiply.*lasts"),
        (
            [{"when": f"X > {n}", "set": {"a": a}} for n, a in [(1, 70), (2, 50), (3, "a"), (4, "a")]],
            "overlap.*multiply",
        ),
        (
            [{"when": "X > 9", "set": {"lift": "t + 14"}}, {"when": "t > lift", "set": {"a": 1}}],
            "t goes on running.*multiply and lasts",
        ),
        ([{"at": [1, 2], "multiply": {"a": 0.5}}], "still pending or in force at t = 2"),
    ],
)
def test_traps_get_a_warning_once(events, message):
    with pytest.warns(AbmepiWarning, match=message):
        scenario = arrivals(*events, lift=99)
    assert scenario.with_parameters(lift=98).events == scenario.events


def test_measures_in_turn_get_no_warning():
    events = [{"at": t, "set": {"a": a}} for t, a in [(1, 70), (2, 50), (3, "a"), (4, 20), (5, "a * exp(0 * t)")]]
    assert rates(*events) == pytest.approx([100, 70, 50, 100, 20, 100])


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"at": 1, "multiply": {"X": 2}}, "is a compartment"),
        ({"at": 1, "multiply": {"b": 2}}, '"b" is not a parameter'),
        ({"at": 1, "multiply": {"a": "X"}}, "multiply.a: may use only parameters"),
        ({"at": 1, "lasts": 2, "flow": "-> X", "count": 1}, "only changes counts"),
        ({"at": 1, "lasts": -2, "multiply": {"a": 2}}, "lasts: -2 should be 0 or more"),
        ({"at": 1, "lasts": "2020-03-05", "multiply": {"a": 2}}, "a length of time, not a date"),
        ({"at": 1, "until": 5, "multiply": {"a": 2}}, "give its length as lasts"),
        ({"at": 1, "duration": 5, "multiply": {"a": 2}}, "Write lasts = 14"),
    ],
)
def test_bad_events(event, message):
    with pytest.raises(InputError, match=message):
        lower(arrivals(event))


@pytest.mark.slow
def test_variants_with_lasting_effects_stay_paired_until_they_differ():
    late = {"at": 39.5, "lasts": 0.25, "multiply": {"beta": 0}}
    variants = {"late": {"events": [late]}, "lockdown": {"events": [LOCKDOWN]}}
    found = abmepi.compare_variants(sir().replace(variants=variants), runs=10, seed=1, engine="counts")
    assert [each.mean > 50 for each in found.averted] == [False, True]
    assert found.averted[0].mean == 0
