import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import abmepi
from abmepi import InputError, analyze, simulate, solve
from abmepi.scenario.loading import from_toml
from tests.fitting.cases import fit, values
from tests.structured import GROUPS, mixing, town_and_city
from tests.support import FALSE_ALARM, decay, distribution_p_value, mean_p_value, model, sir, towns

ENGINES = ["agents", "counts", "leap"]
LOCKDOWN = [{"when": "I / N > 0.05", "set": {"beta": "0.3 * beta"}}, {"when": "I / N < 0.02", "set": {"beta": "beta"}}]


def still(*events, end=10, step=5, **keys):
    return model({"S": 1000, "V": 0}, end=end, step=step, events=events, **keys)


def test_a_campaign():
    scenario = still({"at": 3.5, "flow": "S -> V", "fraction": 0.4})
    assert solve(scenario).series("V").tolist() == [0, 400, 400]
    assert (
        distribution_p_value(
            simulate(scenario, runs=1000, seed=1).series("V")[:, 1], stats.binom.pmf(range(1001), 1000, 0.4)
        )
        > FALSE_ALARM
    )


@pytest.mark.slow
@pytest.mark.parametrize("engine", [None, "mesa", *ENGINES])
@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([{"at": [0, 5, 10], "flow": "S -> V", "count": 400}], [[600, 400], [200, 800], [0, 1000]]),
        ([{"at": 1, "every": 2, "until": 7, "flow": "-> V", "count": "2 * t"}], [[1000, 0], [1000, 18], [1000, 32]]),
        ([{"at": "2024-01-06", "set": {"S": 3, "V": 5000}}], [[1000, 0], [3, 5000], [3, 5000]]),
        (
            [{"at": 5, "flow": "S ->", "count": 1}, {"when": "S < 1000", "set": {"V": 7}}],
            [[1000, 0], [999, 7], [999, 7]],
        ),
        ([{"when": "(t >= 5) * (V < 2)", "flow": "-> V", "count": 1}], [[1000, 0], [1000, 1], [1000, 1]]),
        ([{"when": "S > 0", "once": True, "set": {"S": 0}}, {"at": 2, "set": {"S": 9}}], [[0, 0], [9, 0], [9, 0]]),
    ],
)
def test_a_report_shows_the_state_after_the_event(events, expected, engine):
    scenario = still(*events).replace(time={"end": 10, "step": 5, "start": "2024-01-01"})
    result = solve(scenario) if engine is None else simulate(scenario, seed=1, engine=engine)
    assert result.counts.reshape(3, 2).tolist() == expected
    assert from_toml(scenario.to_toml(), "") == scenario


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("at", [25, 22.5])
def test_a_reset_of_arrivals_and_deaths(engine, at):
    """As in DSMTS 28 and 29: binomial survivors, and Poisson arrivals."""
    transitions = {"arrival": ("-> X", "1"), "death": ("X ->", "0.1 * X")}
    scenario = model({"X": 0}, transitions, end=30, step=5, events=[{"at": at, "set": {"X": 50}}])
    left, counts = math.exp(-0.1 * (30 - at)), np.arange(120)
    law = np.convolve(stats.binom.pmf(counts, 50, left), stats.poisson.pmf(counts, 10 * (1 - left)))
    assert (
        distribution_p_value(simulate(scenario, runs=1500, seed=1, engine=engine).series("X")[:, -1], law) > FALSE_ALARM
    )


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["agents", "counts"])
def test_a_reset_on_a_threshold_follows_its_master_equation(engine):
    """As in DSMTS 33."""
    transitions = {"binding": ("2 P -> P2", "0.001 * P * (P - 1) / 2"), "release": ("P2 -> 2 P", "0.01 * P2")}
    scenario = model({"P": 100, "P2": 0}, transitions, end=25, events=[{"when": "P2 > 30", "set": {"P": 100, "P2": 0}}])
    generator = np.zeros((31, 31))
    for n in range(31):
        generator[n, (n + 1) % 31], generator[n, n - 1] = 0.001 * (100 - 2 * n) * (99 - 2 * n) / 2, 0.01 * n
    law = expm(25 * (generator - np.diag(generator.sum(axis=1))))[0]
    assert (
        distribution_p_value(simulate(scenario, runs=3000, seed=1, engine=engine).series("P2")[:, -1], law)
        > FALSE_ALARM
    )


def lockdowns_by_scipy(end):
    t, y, beta, moments = 0.0, [9990, 10, 0], 1.0, []
    while True:

        def crossing(_, y, beta=beta):
            return (y[1] / 10_000 - (0.05 if beta == 1 else 0.02)) * (1 if beta == 1 else -1)

        def slope(_, y, beta=beta):
            return [-beta * y[0] * y[1] / 1e4, beta * y[0] * y[1] / 1e4 - 0.5 * y[1], 0.5 * y[1]]

        crossing.terminal, crossing.direction = True, 1
        run = solve_ivp(slope, (t, end), y, "DOP853", events=crossing, rtol=1e-12, atol=1e-12)
        t, y, beta = run.t[-1], run.y[:, -1], 0.3 if beta == 1 else 1.0
        if run.status == 0:
            return moments, y
        moments.append(t)


@pytest.mark.parametrize(
    ("options", "error"), [({}, 1e-6), ({"method": "lsoda"}, 1e-5), ({"method": "rk4", "dt": 0.05}, 1e-5)]
)
@pytest.mark.parametrize("step", [1, 60])
def test_the_ode_finds_when_lockdowns_start_and_lift(options, error, step):
    solution = solve(sir(9990, 10, end=60, step=step).replace(events=LOCKDOWN), **options)
    moments, final = lockdowns_by_scipy(60)
    assert len(moments) > 5
    # The lifting also fires at the start, and as the last wave ebbs, with nothing to lift.
    assert [firing.time for firing in solution.firings][:-1] == pytest.approx([0, *moments], rel=error)
    assert solution.counts[-1, 0] == pytest.approx(final, rel=10 * error)
    assert solution.series("infection")[1:] == pytest.approx(-np.diff(solution.series("S")))


def test_a_fixed_step_keeps_its_grid_across_an_event():
    scenario = decay(0.1, end=2, step=1).replace(events=[{"at": 0.25, "set": {"rate": 0.2}}])
    assert solve(scenario, method="euler", dt=1).series("I")[-1] == pytest.approx(1000 * 0.975 * 0.85 * 0.8)


def test_an_event_can_avert_a_failure():
    growth = model({"X": 1}, {"birth": ("-> X", "X * X")}, end=3, events=[{"when": "X > 10", "set": {"X": 1}}])
    assert [firing.time for firing in solve(growth).firings] == pytest.approx([0.9, 1.8, 2.7])


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "scale"), [("counts", 200), ("leap", 10_000)])
def test_runs_lock_down_as_the_ode_does(engine, scale):
    scenario = sir(9990, 10, end=20).replace(events=LOCKDOWN).scaled(scale)
    run, solution = simulate(scenario, seed=1, engine=engine), solve(scenario)
    assert run.series("R")[0, -1] == pytest.approx(solution.series("R")[-1], rel=0.03)
    assert run.series("I").max() < 0.051 * 10_000 * scale


@pytest.mark.slow
def test_each_place_watches_itself_unless_they_go_together():
    places = {"A": {"initial": {"I": 100}}, "B": {"initial": {"I": 300}}}
    scenario, event = decay(0.1, end=30).replace(places=places), {"when": "I < 80", "set": {"rate": 0}}
    alone, together = (scenario.replace(events=[event | {"together": flag}]) for flag in (False, True))
    assert solve(alone).counts[-1, :, 0] == pytest.approx([80, 80])
    assert solve(together).counts[-1, :, 0] == pytest.approx([20, 60])
    assert simulate(alone, seed=1).counts[0, -1, :, 0].tolist() == [79, 79]
    assert simulate(together, seed=1).series("I")[0, -1] == 79


@pytest.mark.parametrize("engine", [None, *ENGINES])
def test_a_parameter_can_be_set_to_one_that_varies_and_derived_ones_follow(engine):
    scenario = decay("2 * k", k=0.01).replace(events=[{"at": 4, "set": {"k": "0.005 * t"}}])
    left = 1000 * math.exp(-0.08 - 0.005 * (100 - 16))
    if engine is None:
        assert solve(scenario).series("I")[-1] == pytest.approx(left)
    else:
        assert mean_p_value(simulate(scenario, runs=300, seed=1, engine=engine).series("I")[:, -1], left) > FALSE_ALARM


@pytest.mark.parametrize("engine", [None, *ENGINES])
@pytest.mark.parametrize("rate", [0.1, "0.1 + 1e-9 * t"])
@pytest.mark.parametrize("which", [{"places": ["B"]}, {"routes": [["A", "B"]]}])
def test_a_route_is_closed_and_partly_opened(engine, rate, which):
    events = [{"at": 1, "mobility": 0, **which}, {"at": 3, "mobility": 0.5, **which}]
    scenario = towns({"A": 1000, "B": 0, "C": 500, "D": 0}, {"AB": rate, "CD": 0.1}, events=events)
    for place, expected in [("B", 1000 * (1 - math.exp(-0.2))), ("D", 500 * (1 - math.exp(-0.5)))]:
        if engine is None:
            assert solve(scenario).series("S", place)[-1] == pytest.approx(expected)
        else:
            assert (
                mean_p_value(simulate(scenario, runs=100, seed=1, engine=engine).series("S", place)[:, -1], expected)
                > FALSE_ALARM
            )


@pytest.mark.slow
@pytest.mark.parametrize("engine", [None, *ENGINES])
def test_commuters_can_be_kept_at_home(engine):
    scenario = town_and_city(events=[{"at": 0, "mobility": 0}, {"at": 10, "mobility": 1}])
    cases = (
        (solve(scenario) if engine is None else simulate(scenario, seed=1, engine=engine)).series("I", "City").ravel()
    )
    assert (cases[10], cases[-1] > 100) == (0, True)


@pytest.mark.slow
@pytest.mark.parametrize("engine", [None, *ENGINES])
def test_a_count_is_for_each_place_and_is_shared_among_its_groups(engine):
    events = [
        {"at": 0, "flow": "S -> R", "count": 1000, "places": ["Town"]},
        {"at": 0, "flow": "-> R", "count": 10, "places": ["City"], "groups": ["adult"]},
        {"at": 0, "flow": "I -> R", "fraction": "share"},
    ]
    scenario = town_and_city(0, groups=GROUPS, events=events, parameters={"share": [1, 0]}).scaled(2)
    first = (solve(scenario) if engine is None else simulate(scenario, seed=1, engine=engine)).counts.reshape(-1, 4, 3)[
        0
    ]
    assert (first[:2, 2].sum(), *first[2:, 2], *first[:2, 1]) == pytest.approx((2060, 0, 20, 0, 140))
    assert first[0, 2] == pytest.approx(660, abs=80)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"at": 1, "flow": "S -> R", "count": "d"}, "count: is one number for a place"),
        ({"at": 1, "set": {"R": "d"}}, "set.R: is one number for a place"),
        ({"at": 1, "mobility": "d / 500"}, "mobility: is one number for a place"),
        ({"when": "I > d", "set": {"R": 1}}, "when: reads a parameter that differs"),
    ],
)
def test_no_group_speaks_for_the_others(event, words):
    with pytest.raises(InputError, match=words):
        solve(town_and_city(groups=GROUPS, events=[event], parameters={"d": [5, 500]}))


def test_no_place_speaks_for_the_others_once_an_event_has_parted_them():
    events = [{"when": "I > d", "together": True, "set": {"R": 1}}, {"at": 5, "set": {"d": 1}, "places": ["City"]}]
    scenario = town_and_city(events=events, parameters={"d": 1e6})
    assert not solve(scenario.replace(time={"end": 4})).firings
    with pytest.raises(InputError, match="reads a parameter that differs"):
        solve(scenario)


@pytest.mark.parametrize("order", ["ABC", "CBA"])
def test_a_routes_factor_is_read_in_the_place_that_it_leaves(order):
    scenario = abmepi.Scenario(
        compartments=["S"],
        time={"end": 20},
        places={name: {"initial": {"S": 1000}, "parameters": {"m": 0.5 if name == "A" else 1}} for name in order},
        travel={"routes": [{"from": "A", "to": "B", "rate": 0.1}]},
        events=[{"at": 0, "mobility": "m", "routes": [["A", "B"]]}],
    )
    assert solve(scenario).series("S", "A")[-1] == pytest.approx(1000 / math.e)


def test_a_scaled_count_is_right_on_average():
    scenario = still({"at": 1, "every": 1, "flow": "-> V", "count": 4}).scaled(0.1)
    arrived = simulate(scenario, runs=300, seed=1, engine="counts").series("V")[:, -1]
    assert distribution_p_value(arrived, stats.binom.pmf(range(11), 10, 0.4)) > FALSE_ALARM


@pytest.mark.parametrize(
    ("cases", "event", "r0", "extinction"),
    [
        (2, {"flow": "S -> R", "fraction": 0.25}, 1.5, 1 / 1.5**2),
        (0, {"flow": "-> I", "count": 3}, 2, 1 / 8),
        (0, {"flow": "S -> I", "fraction": 1e-6}, 2, None),
    ],
)
def test_the_theory_starts_after_the_events_at_the_start(cases, event, r0, extinction):
    analysis = analyze(sir(10**6, cases, end=200).replace(events=[{"at": 0, **event}]))
    assert analysis.r0 == pytest.approx(r0, rel=1e-4)
    assert analysis.extinction_probability == (extinction and pytest.approx(extinction, rel=1e-4))
    assert analysis.equilibria[0].counts["all"]["S"] == pytest.approx(solve(analysis.scenario).series("S")[-1])


def test_cases_brought_in_at_the_start_can_die_out_early():
    events = [{"at": 0, "flow": "-> I", "count": 1}, {"at": 0, "set": {"beta": 1.5}}]
    scenario = sir(2000, 0).replace(events=events)
    cause, *_ = abmepi.compare(simulate(scenario, runs=200, seed=1, engine="counts"), solve(scenario)).causes
    assert (cause.name, cause.figures["predicted_share"]) == ("early extinction", pytest.approx(1 / 3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cases", "event"),
    [
        (1, {"when": "I >= 3", "once": True, "flow": "S -> R", "fraction": 0.3}),
        (0, {"at": 10, "flow": "-> I", "count": 1}),
    ],
)
def test_runs_that_die_out_are_counted_whatever_the_events_move(cases, event):
    scenario = sir(5000, cases, beta=1.5, end=60).replace(events=[event])
    runs = simulate(scenario, runs=200, seed=1, engine="counts")
    cause, *_ = abmepi.compare(runs).causes
    assert cause.name == "early extinction"
    assert cause.figures["died_out"] == (runs.series("infection").sum(axis=1) < 500).sum()


@pytest.mark.parametrize(("step", "is_kept"), [(1, True), (0.5, False)])
def test_another_programs_columns_of_events_must_add_up_beside_a_campaign(step, is_kept):
    scenario = sir(9900, 100, end=200).replace(events=[{"at": 2, "flow": "S -> R", "fraction": 0.1}])
    runs = simulate(scenario.replace(time={"end": 200, "step": step}), runs=30, seed=1, engine="counts")
    outcomes = abmepi.compare(abmepi.read_runs(runs.to_frame(), scenario)).outcomes
    sizes = [outcome.mean for outcome in outcomes if outcome.name == "final size"]
    assert sizes == pytest.approx([runs.series("infection").sum(axis=1).mean()] * is_kept)


def test_mesas_agents_come_and_go_with_an_event():
    model = abmepi.EpidemicModel(still({"at": 2, "set": {"S": 10}}, {"at": 2, "flow": "-> V", "count": 30_000}), rng=1)
    model.step()
    assert (len(model.agents), len(model.agents.select(lambda person: person.state == "V"))) == (30_010, 30_000)


@pytest.mark.slow
def test_a_change_by_hand_can_set_off_an_event():
    model = abmepi.EpidemicModel(still({"when": "V > 0", "flow": "S -> V", "count": 5}), rng=1)
    next(iter(model.agents)).state = "V"
    model.step()
    assert model.count("V") == 6


def test_r_of_t_follows_the_events():
    scenario = sir(9990, 10, end=60).replace(events=LOCKDOWN)
    analysis, solution = analyze(scenario), solve(scenario)
    betas = analysis.r_t * 0.5 * 10_000 / solution.series("S")
    assert set(betas.round(9)) == {1, 0.3}
    assert analyze(scenario, at=solution.firings[1].time + 0.1).r0 == pytest.approx(0.6)


def test_an_event_is_fitted_and_forecast_through():
    events = [{"at": "day", "set": {"beta": "after"}}, {"at": 24, "flow": "I -> R", "fraction": 1}]
    truth = sir(9990, 10, end=30).replace(parameters={"beta": 1, "gamma": 0.5, "day": 7.3, "after": 0.6}, events=events)
    guess, data = truth.with_parameters(day=6, after=0.4), solve(truth).to_frame()
    result = fit(guess, data, {"I": "I"}, ["day", "after"], noise="poisson", starts=1, until=20, runs=10, seed=1)
    assert values(result) == pytest.approx([7.3, 0.6], rel=1e-4)
    ahead = result.forecasts["I"].samples.mean(axis=0)
    assert (ahead[2], ahead[3:].sum()) == pytest.approx((data["I"][23], 0), rel=0.15)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"set": {"S": 1}}, "needs either a time"),
        ({"at": 1}, "does nothing"),
        ({"at": 1, "sett": {}}, 'Did you mean "set"'),
        ({"at": -1, "set": {}}, "before the scenario's start"),
        ({"at": "2024-01-01", "set": {}}, "time.start"),
        ({"at": 1, "set": {"Q": 1}}, r'events\[0\].set: "Q"'),
        ({"at": 1, "set": {"S": -1}}, "should be from 0"),
        ({"at": 1, "flow": "S -> V"}, "either a fraction or a count"),
        ({"at": 1, "flow": "S -> V", "fraction": 40}, "from 0 to 1, not 40"),
        ({"at": 1, "flow": "S -> V", "count": 0.5}, "whole number"),
        ({"at": 1, "flow": "2 S -> V", "count": 1}, "one by one"),
        ({"at": 1, "set": {}, "places": ["Rome"]}, "not a place"),
        ({"at": 1, "mobility": 0}, "no routes"),
        ({"when": "t == 5", "set": {}}, "Use at"),
        ({"when": "S > 5 & t > 5", "set": {}}, "the words and, or and not"),
        ({"when": "S", "set": {}}, "should compare"),
        ({"when": "S > 100 * t", "set": {}}, "smoothly"),
        ({"when": "S > 0", "every": 2, "set": {}}, "every: needs at"),
    ],
)
def test_bad_events(event, words):
    with pytest.raises(InputError, match=words):
        simulate(still(event), seed=1)


def test_events_that_set_each_other_off_for_ever_are_stopped():
    with pytest.raises(InputError, match="keeps firing"):
        solve(mixing(events=[{"when": "R < 1", "set": {"R": 2}}, {"when": "R > 1", "set": {"R": 0}}]))


@pytest.mark.slow
def test_a_condition_on_one_exact_count_is_refused_by_the_methods_that_would_pass_over_it():
    scenario = sir().replace(events=[{"when": "I + R == 50", "set": {"beta": 0}}])
    for run, method in [(solve, "the ODE"), (lambda each: simulate(each, engine="leap"), "the leap engine")]:
        with pytest.raises(InputError, match=f"{method} does not visit every count"):
            run(scenario)
    assert simulate(scenario, seed=1).series("S")[0, -1] == 950
    assert solve(sir().replace(events=[{"when": "I == 0", "set": {"beta": 0}}])).firings == ()
