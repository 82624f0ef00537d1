"""Batches against master equations and the direct method. Each assertion has the false-alarm level FALSE_ALARM.

The populations are large enough that most events are sure ones. `test_exact_distribution`, `test_coupled_distribution`
and `test_changes_of_group` also force batches on smaller ones, in which most are doubtful.
"""

import math
from functools import cache

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.integrate import solve_ivp

import abmepi
from abmepi import InputError, simulate
from abmepi.engines.batching import channels, programs
from abmepi.engines.batching.run import BatchingRun
from abmepi.expressions.graph import apply
from abmepi.expressions.intervals import Interval, enclose
from abmepi.system import lower
from tests.changing_groups import MANY, scenario
from tests.forced_batches import forbid_batches, force_batches
from tests.structured import GROUPS, town_and_city
from tests.support import FALSE_ALARM, decay, distribution_p_value, model, sir, with_demography

pytestmark = pytest.mark.filterwarnings("ignore:the sum of groups.settings is far")


def master_equation(first, jumps, end):
    """Return {state: index} and the probabilities at `end`. A jump (a, b, next state) has the rate a + b sin t."""
    states, queue, rows = {first: 0}, [first], []
    for state in queue:
        for level, wave, after in jumps(*state):
            if level:
                if states.setdefault(after, len(states)) == len(queue):
                    queue.append(after)
                rows.append((level, wave, states[after], states[state]))
    *parts, to, of = zip(*rows, strict=True)
    steady, wave = (sparse.csc_array((part, (to, of)), (len(states),) * 2, dtype=float) for part in parts)
    steady, wave = (each - sparse.diags_array(each.sum(axis=0)) for each in (steady, wave))
    start = np.eye(1, len(states))[0]
    solved = solve_ivp(
        lambda t, p: steady @ p + math.sin(t) * (wave @ p), (0, end), start, t_eval=[end], rtol=1e-7, atol=1e-12
    )
    return states, solved.y[:, -1].clip(0)


def sir_jumps(s, i):
    yield 1.5 * s * i / 200, 0, (s - 1, i + 1)
    yield 0.5 * i, 0, (s, i - 1)


def seasonal_jumps(s, i):
    yield s * i / 200, 0.8 * s * i / 200, (s - 1, i + 1)
    yield 0.5 * i, 0, (s, i - 1)


def locked_down_jumps(s, i, is_locked):
    for rate, (s2, i2) in [((0.3 if is_locked else 1.5) * s * i / 200, (s - 1, i + 1)), (0.5 * i, (s, i - 1))]:
        yield rate, 0, (s2, i2, int(i2 >= 60 or (is_locked and i2 > 50)))


def travel_jumps(a, b):
    yield from [(0.8 * a, 0.4 * a, (a - 1, b + 1)), (0.3 * b, 0, (a + 1, b - 1))]
    yield from [(a * a / 200, 0, (a - 1, b)), (b * b / 200, 0, (a, b - 1))]


def single(*reactions):
    """The jumps of one count, which is cut off far beyond where it goes. A reaction is (its rate, its change)."""
    return lambda x: ((rate(x) * (x + change <= 700), 0, (x + change,)) for rate, change in reactions)


SIR = sir(160, 40, 1.5, 0.5, end=1.5, step=0.5)
LOCKDOWN = [{"when": "I >= 60", "set": {"beta": 0.3}}, {"when": "I <= 50", "set": {"beta": 1.5}}]
TOWNS = abmepi.Scenario(
    compartments=["X"],
    time={"end": 1},
    places={"A": {"initial": {"X": 100}}, "B": {"initial": {"X": 30}}},
    transitions={"crowding": {"flow": "X ->", "rate": "X^2 / 200"}},
    travel={"routes": [("A", "B", "0.8 + 0.4 * sin(t)"), ("B", "A", 0.3)]},
)
# Each is a scenario, its first state, its jumps, and how many of its counts are the state.
CASES = {
    "sir": (SIR, (160, 40), sir_jumps, 2),
    "sis": (
        model({"I": 1000, "S": 2000}, {"infection": ("S -> I", "S * I / N"), "recovery": ("I -> S", "0.5 * I")}, end=1),
        (1000,),
        lambda i: [(i * (3000 - i) / 3000, 0, (i + 1,)), (0.5 * i, 0, (i - 1,))],
        1,
    ),
    "seasonal": (SIR.with_parameters(beta="1 + 0.8 * sin(t)"), (160, 40), seasonal_jumps, 2),
    "lockdown": (SIR.replace(events=LOCKDOWN), (160, 40, 0), locked_down_jumps, 2),
    "travel": (TOWNS, (100, 30), travel_jumps, 2),
    # The four kinds of process in the Discrete Stochastic Model Test Suite (Evans, Gillespie and Wilkinson, 2008).
    "birth and death": (
        model({"X": 100}, {"birth": ("X -> 2 X", "0.1 * X"), "death": ("X ->", "0.11 * X")}, end=20),
        (100,),
        single((lambda x: 0.1 * x, 1), (lambda x: 0.11 * x, -1)),
        1,
    ),
    "immigration": (
        model({"X": 0}, {"arrival": ("-> X", 10), "death": ("X ->", "0.1 * X")}, end=20),
        (0,),
        single((lambda x: 10, 1), (lambda x: 0.1 * x, -1)),
        1,
    ),
    "dimerisation": (
        model(
            {"P": 100, "D": 0}, {"on": ("2 P -> D", "0.001 * P * (P - 1) / 2"), "off": ("D -> 2 P", "0.01 * D")}, end=50
        ),
        (100,),
        single((lambda p: 0.001 * p * (p - 1) / 2, -2), (lambda p: 0.01 * (100 - p) / 2, 2)),
        1,
    ),
    "immigration in groups": (
        model({"X": 0}, {"arrival": ("-> 10 X", 1), "death": ("X ->", "0.2 * X")}, end=20),
        (0,),
        single((lambda x: 1, 10), (lambda x: 0.2 * x, -1)),
        1,
    ),
}


@cache
def exact_distribution(case):
    """Return {the counts: index}, and their probabilities at the end."""
    tested, first, jumps, size = CASES[case]
    states, probabilities = master_equation(first, jumps, tested.time.end)
    counts = {}
    indices = [counts.setdefault(state[:size], len(counts)) for state in states]
    return counts, np.bincount(indices, probabilities)


def p_value(case):
    """The least of the p-values of the whole distribution and of the first count's mean, corrected for being two."""
    (tested, _, _, size), (states, probabilities) = CASES[case], exact_distribution(case)
    runs = 2_000 if tested.events else 10_000  # each event takes a call to Python
    final = simulate(tested, runs=runs, seed=1, engine="counts", workers=1).counts[:, -1].reshape(runs, -1)[:, :size]
    whole = distribution_p_value([states[*counts] for counts in final.tolist()], probabilities)
    mean = stats.ttest_1samp(final[:, 0], probabilities @ [state[0] for state in states]).pvalue
    return 2 * min(whole, mean)


def share_in_batches(tested):
    system = lower(tested)
    reports = np.empty((system.times.size, *system.state_shape), np.int64)
    run = BatchingRun(system, 1, 0, reports)
    for _ in run.advance(system.times.size - 1):
        pass
    return run.pace[0]["events"] / reports[..., len(system.compartments) :].sum()


@pytest.mark.parametrize("case", [c if c == "sir" else pytest.param(c, marks=pytest.mark.slow) for c in CASES])
def test_batches_follow_the_master_equation(case, forced_batches):
    assert share_in_batches(CASES[case][0]) > (0.2 if case == "lockdown" else 0.99)
    assert p_value(case) > FALSE_ALARM


def spoil_a_bound(monkeypatch, side, error):
    """Raise the first transition's lower bound by that fraction, or lower its upper bound."""

    def wrongly(roots, ranges):
        (low, high), *rest = enclose(roots, ranges)
        raised, lowered = low * (1 + error), high * (1 - error)
        if side == "low":
            return [Interval(raised, apply("max", raised, high)), *rest]
        return [Interval(apply("min", low, lowered), lowered), *rest]

    monkeypatch.setattr(programs, "enclose", wrongly)
    monkeypatch.setattr("abmepi.engines.batching.run.CompiledChannels", type("Wrong", (channels.CompiledChannels,), {}))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["poisson in narrow boxes", "uniformisation in narrow boxes"])
@pytest.mark.parametrize("side", ["low", "high"])
def test_the_master_equation_catches_a_bound_that_is_5_percent_off(monkeypatch, method, side):
    force_batches(monkeypatch, method)
    spoil_a_bound(monkeypatch, side, 0.05)
    assert p_value("sis") < FALSE_ALARM


def p_value_of_survivors(people, rate):
    """For a rate whose integral is 1."""
    slower = min(1, 1e8 / people)  # so that it takes 10^8 events at most
    tested, chance = decay(f"{slower} * ({rate})", people), -math.expm1(-slower)
    assert share_in_batches(tested) > 0.99
    lost = people - simulate(tested, runs=400, seed=2, engine="counts").series("I")[:, -1]
    return stats.kstest(lost, stats.norm(people * chance, math.sqrt(people * chance * (1 - chance))).cdf).pvalue


@pytest.mark.parametrize("people", [10**6, pytest.param(10**12, marks=pytest.mark.slow)])
@pytest.mark.parametrize("rate", [0.1, "0.1 * (1 + sin(2 * pi * t / 5))"])
def test_survivors_of_very_many_are_binomial(people, rate):
    assert p_value_of_survivors(people, rate) > FALSE_ALARM


@pytest.mark.parametrize("side", ["low", "high"])
def test_which_catches_a_bound_that_is_a_fifth_of_a_percent_off(monkeypatch, side):
    spoil_a_bound(monkeypatch, side, 0.002)
    assert p_value_of_survivors(10**7, 0.1) < FALSE_ALARM


def ring(towns, people):
    return sir(end=12, step=4).replace(
        places={str(n): {"initial": {"S": people, "I": 20 * (n == 0)}} for n in range(towns)},
        travel={"routes": [(str(n), str((n + step) % towns), 0.03) for n in range(towns) for step in (1, -1)]},
    )


AT_FULL_SIZE = {
    "sir": sir(99_980, 20, end=24, step=8),
    "seasons and births": with_demography(sir(49_000, 1000, "1 + 0.5 * sin(t)", end=12, step=4), mu=0.05),
    "ring": ring(30, 1000),
    "groups and commuting": town_and_city(0.08, groups=GROUPS, time={"end": 15, "step": 5}),
    "everything": scenario(MANY).scaled(8),
    "on and off": sir(99_000, 1000, end=12, step=4).replace(
        events=[{"when": "I > 4000", "set": {"beta": 0.2}}, {"when": "I < 3000", "set": {"beta": 1}}]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", AT_FULL_SIZE)
def test_every_column_has_the_distribution_of_the_direct_method(case, monkeypatch):
    tested = AT_FULL_SIZE[case]
    assert share_in_batches(tested) > 0.3
    batched = simulate(tested, runs=1000, seed=3, engine="counts").values[:, 1:, :3].reshape(1000, -1)
    forbid_batches(monkeypatch)
    direct = simulate(tested, runs=1000, seed=4, engine="counts").values[:, 1:, :3].reshape(1000, -1)
    p_values = stats.ks_2samp(batched, direct, method="asymp").pvalue
    assert p_values.min() * p_values.size > FALSE_ALARM


@pytest.mark.slow
def test_a_condition_fires_at_the_very_event_that_makes_it_true():
    stop = [{"when": "R == 123456789", "set": {"gamma": 0, "beta": 0}}]
    runs = simulate(sir(10**9, 1000, end=60).replace(events=stop), runs=4, seed=1, engine="counts")
    assert (runs.series("R")[:, -1] == 123_456_789).all()


@pytest.mark.parametrize(
    ("rate", "problem"),
    [("1e-6 * S * sqrt(S - 500000.5)", "is not a finite number"), ("S * (S - 500000.5) / N", "is negative")],
)
def test_a_rate_that_goes_wrong_late_is_named_in_the_first_state_where_it_does(rate, problem):
    transitions = {"first": ("S -> R", rate), "second": ("S -> R", "0.1 * S")}
    with pytest.raises(InputError, match=rf"transitions\.first\.rate.*{problem}.*S = 500000\b"):
        simulate(model({"S": 10**6, "R": 0}, transitions, end=30), seed=1, engine="counts")


def test_so_it_is_if_the_event_that_leaves_a_box_brings_it_about(forced_batches):
    transitions = {"first": ("S -> R", "S * sqrt(S - 90.5) / 9"), "second": ("S -> R", "S")}
    for seed in range(40):
        with pytest.raises(InputError, match=r"is not a finite number.*S = 90\b"):
            simulate(model({"S": 100, "R": 0}, transitions), seed=seed, engine="counts")


def test_the_limit_on_events_is_that_of_the_work():
    assert simulate(sir(10**10, 10**4, end=100), seed=1, engine="counts").series("infection").sum() > 7.9e9
    # One particle that changes back and forth cannot be batched.
    flipping = model({"A": 1, "B": 0}, {"on": ("A -> B", "1e9 * A"), "off": ("B -> A", "1e9 * B")}, end=100)
    with pytest.raises(InputError, match="one run would take about"):
        simulate(flipping, seed=1, engine="counts")
