"""The built-in scenarios against published values, closed forms and independent solutions."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import abmepi
from abmepi import InputError, analyze, load, solve
from deterministic import Convergence

IN_FRACTIONS = {"endemic", "catalytic-oscillator", "lotka-volterra", "lotka-volterra-logistic"}

RECIPES = ("measles", "dengue", "two-strains", "hospital-capacity")


@pytest.mark.filterwarnings("ignore:The sojourn time in I is fixed")
@pytest.mark.parametrize("name", [name for name in abmepi.builtin_names() if name not in RECIPES])
def test_the_default_method_is_accurate_to_a_millionth(name):
    solution = solve(load(name))
    steps = 1000 if name == "superspreading" else 200  # each of its hundred stages takes a twentieth of a day
    finer = solve(load(name), method="rk4", dt=solution.scenario.time.step / steps)
    np.testing.assert_allclose(solution.counts, finer.counts, rtol=1e-6, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in abmepi.builtin_names() if not name.startswith("congo")])
def test_with_many_people_the_agents_follow_the_ode(name):
    scenario = load(name)
    # Enough people for 100 first cases, and for a run to be within a few per cent of the ODE.
    scale = 20_000 if name in IN_FRACTIONS else 1 if name in ("sis", "seir", "sird", "seird-fading") else 200
    # The recipes have small groups, imports and triggers, and so need more people than exact runs can afford.
    scenario, engine = (scenario.scaled(1000), "leap") if name in RECIPES else (scenario.scaled(scale), "agents")
    if name == "measles":
        scenario = scenario.replace(time={"end": 300, "step": 10, "start": "1950-01-01"})
    if name == "catalytic-oscillator":  # runs drift out of phase on a limit cycle
        scenario = scenario.replace(time={"end": 60})
    assert abmepi.compare(abmepi.simulate(scenario, runs=30, seed=1, engine=engine), tolerance=0.1).verdict == "agree"


def test_eulers_error_on_congo_hiv():
    euler = solve(load("congo-hiv"), method="euler", dt=1, estimate_error=True)
    true = solve(load("congo-hiv")).counts - euler.counts
    assert np.abs(euler.error[..., 1]).max(axis=0) == pytest.approx([3.596, 1.636, 1.630], abs=5e-4)
    assert np.abs(true[..., 1]).max(axis=0) == pytest.approx([3.595, 1.636, 1.629], abs=5e-4)


@pytest.mark.parametrize(
    ("method", "steps", "order"),
    [
        ("euler", [10, 5, 2], 1),
        ("heun", [10, 5, 2], 2),
        ("leapfrog", [10, 5, 2], 2),
        ("rk4", [365, 146, 73], 4),
        # With 7,300 / 45 and so on, the change of β falls inside a step.
        ("heun", [7300 / 135, 7300 / 405], 2),
        ("rk4", [7300 / 45, 7300 / 135], 4),
    ],
)
def test_the_order_holds_across_the_change_in_1960(method, steps, order):
    scenario = load("congo-hiv").replace(time={"end": 7300, "step": 7300})
    exact = solve(scenario, method="rk4", dt=2).counts
    errors = [np.abs(solve(scenario, method=method, dt=dt).counts - exact).max() for dt in steps]
    assert Convergence(method, steps, errors, []).order == pytest.approx(order, abs=0.15)


def test_sis_settles_at_80_percent():
    assert solve(load("sis").replace(time={"end": 1000})).series("I")[-1] == pytest.approx(80_000)
    assert analyze(load("sis")).equilibria[0].counts["all"]["I"] == pytest.approx(80_000)


def test_leapfrog_in_the_village():
    village = load("sir").replace(time={"end": 17})
    leapfrog = solve(village, method="leapfrog", dt=0.1)
    assert leapfrog.counts[-1, 0, :2] == pytest.approx([15.84715111, 156.76145124], rel=1e-8)
    assert np.abs(leapfrog.counts - solve(village).counts).max() < 0.01 * 800
    with pytest.raises(InputError, match=r"parasitic mode.* made I negative .* at t = 54\.6\."):
        solve(load("sir"), method="leapfrog", dt=0.1)


@pytest.mark.parametrize("initial", [{"S": 799, "I": 1}, {"S": 590, "I": 10}])
def test_leapfrog_never_returns_a_spoilt_answer(initial):
    outcomes = set()
    for end in range(10, 70, 2):
        village = load("sir").replace(initial=initial, time={"end": end, "step": end})
        try:
            ill = solve(village, method="leapfrog", dt=0.1).series("I")[-1]
        except InputError as refusal:
            outcomes.add("refused" if "parasitic" in str(refusal) else str(refusal))
        else:
            assert ill == pytest.approx(solve(village).series("I")[-1], rel=0.02)
            outcomes.add("answered")
    assert outcomes == {"answered", "refused"}


def test_seir_matches_its_equations():
    def seir(t, y):
        S, E, I, _ = y
        infection = 0.5 * S * I / y.sum()
        return [-infection, infection - E / 5, E / 5 - I / 7 - 0.005 * I, I / 7]

    expected = solve_ivp(seir, (0, 200), [99_700, 200, 100, 0], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    assert solve(load("seir")).counts[-1, 0] == pytest.approx(expected, rel=1e-6)


def test_fading_seird_matches_its_equations():
    def seird(t, y):
        S, E, I, _, _ = y
        infection = 2.1828 * math.exp(-0.16827 * t) * S * I / 59_170_000
        return [-infection, infection - E / 5.1, E / 5.1 - I / 20, 0.95 * I / 20, 0.05 * I / 20]

    expected = solve_ivp(seird, (0, 131), [59_169_556, 0, 444, 0, 0], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    assert solve(load("seird-fading")).counts[-1, 0] == pytest.approx(expected, rel=1e-6)


def sird(first, i, d):
    return load("sird").replace(initial={"S": 100_000 - first, "I": first}).with_parameters(i=i, d=d)


@pytest.mark.parametrize(
    ("first", "i", "d", "discrete", "continuous"),
    [
        (1, 0.2, 0, [19_751.208354, 0], [20_318.4544, 0]),
        (1, 0.2, 0.05, [54_305.856761, 15_227.803532], [54_586.8230, 15_134.1917]),
        (1, 0.4, 0.03, [4_653.644383, 22_003.005142], [5_452.0553, 21_818.7565]),
        (1, 0.4, 0.25, [75_907.347071, 17_208.842985], [76_083.9578, 17_082.6717]),
        (1000, 0.4, 0.03, [4_587.294700, 22_018.316608], [5_386.7545, 21_833.8259]),
        (1000, 0.4, 0.25, [71_061.434690, 20_670.403793], [71_386.3627, 20_438.3124]),
    ],
)
def test_sird(first, i, d, discrete, continuous):
    assert solve(sird(first, i, d), method="euler", dt=1).counts[364, 0, [0, 3]] == pytest.approx(discrete, abs=1e-6)
    assert solve(sird(first, i, d)).counts[365, 0, [0, 3]] == pytest.approx(continuous, abs=1e-4)


@pytest.mark.parametrize(("d", "susceptible"), [(0.03, 5_452.308503), (0.25, 76_083.959357)])
def test_sird_by_heun(d, susceptible):
    assert solve(sird(1, 0.4, d), method="heun", dt=0.1).series("S")[-1] == pytest.approx(susceptible, abs=1e-6)


@pytest.mark.parametrize(("village", "people", "survivors"), [("Dirdal", 683, 86.43), ("Sokndal", 3305, 3046.05)])
def test_zombies(village, people, survivors):
    steady = solve(load("sz"))
    assert steady.series("Z", village) == pytest.approx(people / (1 + (people - 1) * np.exp(-0.06 * steady.times)))
    assert solve(load("sz-fading")).series("S", village)[-1] == pytest.approx(survivors, abs=5e-3)


def test_the_attacks_on_dirdal():
    solution = solve(load("sezr").replace(time={"end": 600, "step": 600}))
    assert solution.counts[-1, 0, [0, 2, 3]] == pytest.approx([6.930938873268, 375.0986232914, 287.384576139], rel=1e-6)


@pytest.mark.parametrize("beta", np.arange(9, 17) / 10)
def test_every_endemic_path_spirals_in(beta):
    scenario, sigma = load("endemic").with_parameters(beta=beta), beta / 0.316
    expected = [1 / sigma, 0.016 * (sigma - 1) / beta]
    endemic, disease_free = analyze(scenario).equilibria
    assert list(endemic.counts["all"].values())[:2] == pytest.approx(expected)
    assert (endemic.kind, len(endemic.eigenvalues), disease_free.kind) == ("stable spiral", 2, "saddle")
    for s, i in [(0.35, 0.65), (0.25, 0.75), (0.4, 0.4)]:
        path = solve(scenario.replace(initial={"S": s, "I": i, "R": 1 - s - i}, time={"end": 1000}))
        assert path.counts[-1, 0, :2] == pytest.approx(expected)


def late_x(thirds):
    scenario = load("catalytic-oscillator").with_parameters(k_minus_1=thirds / 3)
    return solve(scenario.replace(time={"end": 12_000, "step": 0.1})).series("X")[-6000:]


@pytest.mark.parametrize(("thirds", "x"), [(0, 0.176894), (1, 0.108828), (2, 0.081436)])
def test_the_catalyst_comes_to_rest(thirds, x):
    assert late_x(thirds) == pytest.approx(x, abs=1e-6)


def test_the_catalyst_oscillates():
    assert all(np.ptp(late_x(thirds)) > 0.02 for thirds in range(3, 10))
    assert (late_x(6).min(), late_x(6).max()) == pytest.approx((0.02146, 0.08526), abs=5e-6)


@pytest.mark.parametrize(("x", "y"), [(0.3, 1.7), (0.5, 1.5), (0.7, 1.3)])
def test_lotka_volterra_orbits_are_closed(x, y):
    counts = solve(load("lotka-volterra").replace(initial={"X": x, "Y": y})).counts[:, 0]
    assert (counts - np.log(counts)).sum(axis=1) == pytest.approx(x + y - math.log(x * y), rel=1e-8)
    assert np.ptp(counts[:, 0]) > 0.5


@pytest.mark.parametrize(
    ("alpha", "K", "eigenvalues", "kind"),
    [
        (1.25, 0.2, [-0.125 + 0.9922j, -0.125 - 0.9922j], "stable spiral"),
        (2, 0.5, [-0.5 + 0.8660j, -0.5 - 0.8660j], "stable spiral"),
        (4, 0.75, [-0.382, -2.618], "stable node"),
        (8, 0.875, [-0.1459, -6.854], "stable node"),
    ],
)
def test_lotka_volterra_with_crowded_prey(alpha, K, eigenvalues, kind):
    point = analyze(load("lotka-volterra-logistic").with_parameters(alpha=alpha, K=K)).equilibria[0]
    assert point.counts["all"] == pytest.approx({"X": 1, "Y": 1})
    assert point.eigenvalues == pytest.approx(eigenvalues, rel=1e-4)
    assert point.kind == kind
