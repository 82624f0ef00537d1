"""Coupled strata against their master equation. Each assertion has the false-alarm level FALSE_ALARM."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from abmepi import InputError, simulate, solve
from tests.structured import CONTACTS, GROUPS, mix, mixing, town_and_city
from tests.support import FALSE_ALARM, distribution_p_value, mean_p_value

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:groups.contacts is far")]

FIRST = np.array([[[1, 1, 0], [1, 0, 0]], [[1, 0, 0], [1, 0, 0]]])  # [place, group, S I R]
AWAY = np.array([[1 - 0.9 * 2 / 3, 0.9 * 2 / 3], [0.9 / 2, 1 - 0.9 / 2]])
# Each is a rate, and the same for one susceptible from (mix(I), total(I), total(N), I).
RATES = {
    "0.2 * S * mix(I)": lambda m, cases, people, own: 0.2 * m,
    "S * (0.1 * mix(I) + 0.3 * total(I) / total(N)) + 0.2 * S * I": lambda m, cases, people, own: (
        0.1 * m + 0.3 * cases / people + 0.2 * own
    ),
    "2 * S * (1 - exp(-0.2 * mix(I)))": lambda m, cases, people, own: 2 * (1 - np.exp(-0.2 * m)),
}


def exact_distribution(formula, moving, hazard=1.0):
    """Return {state: index}, and each state's probability at t = 1.

    With `moving`, the infectious may die, and anyone may go from A to B.
    """
    states, jumps = {FIRST.tobytes(): 0}, []
    queue = [FIRST]
    for x in queue:
        forces = mix(x[..., 1], x.sum(axis=2), AWAY, CONTACTS)
        for n, a in np.ndindex(2, 2):
            force = RATES[formula](forces[n, a], x[n, :, 1].sum(), x[n].sum() or 1, x[n, a, 1])
            events = [((n, a, 0), (n, a, 1), hazard * force), ((n, a, 1), None if moving else (n, a, 2), 0.7)]
            events += [((0, a, c), (1, a, c), 0.4) for c in range(2) if moving and n == 0]
            for source, target, rate in (event for event in events if x[event[0]] and event[2]):
                y = x.copy()
                y[source] -= 1
                if target:
                    y[target] += 1
                if y.tobytes() not in states:
                    states[y.tobytes()] = len(states)
                    queue.append(y)
                jumps.append((rate * x[source], states[y.tobytes()], states[x.tobytes()]))
    rates, to, of = zip(*jumps, strict=True)
    generator = sparse.csc_array((rates, (to, of)), (len(states), len(states)))
    return states, expm_multiply(generator - sparse.diags_array(generator.sum(axis=0)), np.eye(len(states))[0])


def p_value(formula, moving, engine, hazard=1.0):
    places = {
        name: {"initial": {c: dict(zip(GROUPS["names"], FIRST[n, :, i], strict=True)) for i, c in enumerate("SI")}}
        for n, name in enumerate("AB")
    }
    keys = {"commuting": {"away": 0.9, "routes": [("A", "B", 2), ("B", "A", 1)]}, "time": {"end": 1}}
    if moving:
        keys |= {
            "travel": {"routes": [("A", "B", 0.4)]},
            "transitions": {"recovery": {"flow": "I ->", "rate": "gamma * I"}},
        }
    runs = simulate(
        mixing(formula, gamma=0.7, places=places, groups=GROUPS, **keys), runs=6000, seed=1, engine=engine, workers=1
    )
    states, probabilities = exact_distribution(formula, moving, hazard)
    return distribution_p_value([states[counts.tobytes()] for counts in runs.counts[:, -1]], probabilities)


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("formula", RATES)
def test_groups_and_commuters_follow_the_master_equation(formula, moving):
    assert p_value(formula, moving, "counts") > FALSE_ALARM


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("formula", RATES)
def test_and_so_they_do_in_batches(formula, moving, forced_batches):
    assert p_value(formula, moving, "counts") > FALSE_ALARM


def test_a_force_of_infection_that_is_a_fifth_off_is_caught():
    assert p_value(next(iter(RATES)), False, "counts", hazard=1.2) < FALSE_ALARM


def test_agents_are_the_counts_with_people_in_them():
    scenario = town_and_city(0.06, groups=GROUPS).scaled(0.1)
    assert np.array_equal(
        *(simulate(scenario, runs=2, seed=1, engine=engine).values for engine in ("agents", "counts"))
    )


@pytest.mark.parametrize("engine", ["counts", "leap"])
def test_a_smooth_rate_with_births_keeps_to_a_linear_mean(engine):
    """With I fixed, the exposure of each susceptible is known, so the ODE is the mean but for small changes in N."""
    transitions = {"infection": {"flow": "S -> R", "rate": "beta * S * mix(I)"}, "birth": {"flow": "-> S", "rate": "5"}}
    scenario = town_and_city("0.3 * (1 + sin(t))", gamma=0, transitions=transitions, groups=GROUPS)
    runs, solution = simulate(scenario, runs=300, seed=1, engine=engine), solve(scenario)
    for place in scenario.places:
        assert (
            mean_p_value(runs.series("R", place, "child")[:, -1], solution.series("R", place, "child")[-1])
            > FALSE_ALARM
        )


def test_leaping_follows_a_large_outbreak_to_1_percent():
    scenario = town_and_city(0.08, groups=GROUPS, time={"end": 60}).scaled(10_000)
    run, solution = simulate(scenario, seed=1, engine="leap"), solve(scenario)
    assert (np.abs(run.counts[0] - solution.counts) < 0.01 * solution.counts.max(axis=0)).all()


def test_a_negative_factor_is_refused():
    with pytest.raises(InputError, match=r"transitions\.infection\.rate.*negative"):
        simulate(town_and_city(-0.1), seed=1)
