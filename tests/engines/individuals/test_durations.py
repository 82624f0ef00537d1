"""Sojourn times against their distributions. Each statistical assertion has the false-alarm level FALSE_ALARM."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import abmepi
from abmepi import AbmepiWarning, InputError, simulate, solve
from tests.individuals import fixed, gamma, outbreak, scenario
from tests.support import FALSE_ALARM, distribution_p_value, mean_p_value

DISTRIBUTIONS = {
    "gamma": (gamma(5, 2.5), stats.gamma(2.5, scale=2)),
    "gamma by sd": ({"distribution": "gamma", "mean": 5, "sd": 2.5}, stats.gamma(4, scale=1.25)),
    "exponential": ({"distribution": "exponential", "mean": 5}, stats.expon(scale=5)),
    "lognormal": (
        {"distribution": "lognormal", "mean": 5, "sd": 5},
        stats.lognorm(math.log(2) ** 0.5, scale=5 / 2**0.5),
    ),
    "weibull": ({"distribution": "weibull", "mean": 5, "shape": 2}, stats.weibull_min(2, scale=5 / math.gamma(1.5))),
    "weibull by sd": ({"distribution": "weibull", "mean": 2, "sd": 20**0.5}, stats.weibull_min(0.5)),
}


def sojourn(duration, people=1000, end=8, step=None, **others):
    return scenario("IRD", {"recovery": ("I -> R", duration), **others}, end, step, initial={"I": people})


def binomial_p_value(count, trials, probability):
    return stats.binomtest(int(count), trials, probability).pvalue


@pytest.mark.parametrize(("duration", "distribution"), DISTRIBUTIONS.values(), ids=DISTRIBUTIONS)
def test_sojourns_have_their_distribution_and_end_in_order(duration, distribution):
    times = abmepi.line_list(sojourn(duration, 100_000, end=2000), seed=1).to_frame()["time"]
    assert times.size == 100_000
    assert times.is_monotonic_increasing
    assert stats.kstest(times, distribution.cdf).pvalue > FALSE_ALARM
    assert stats.kstest(1.05 * times, distribution.cdf).pvalue < FALSE_ALARM


def test_fixed_sojourns_end_before_a_report_at_the_same_time():
    steps = {"onset": ("E -> I", fixed(0.1)), "recovery": ("I -> R", fixed(0.2))}
    runs = simulate(scenario("EIR", steps, 0.4, 0.1, initial={"E": 5000}), seed=1)
    assert (runs.counts[0, :, 0] // 5000).tolist() == [[1, 0, 0], [0, 1, 0], [0, 1, 0], [0, 0, 1], [0, 0, 1]]


def test_a_sojourn_is_kept_through_travel_with_the_mean_of_where_it_began():
    places = {"A": {"initial": {"E": 20_000}}, "B": {"parameters": {"wait": 1}}}
    keys = {"places": places, "travel": {"routes": [("A", "B", 0.2)]}, "parameters": {"wait": 5}}
    model = scenario("EI", {"onset": ("E -> I", fixed("wait"))}, 6, 2, **keys)
    runs = simulate(model, seed=1)
    assert runs.series("I")[0].tolist() == [0, 0, 0, 20_000]
    assert binomial_p_value(runs.series("onset", "B").sum(), 20_000, 1 - math.exp(-1)) > FALSE_ALARM
    assert "the ODE applies the change at once" in abmepi.analyze(model).approximations[1]


def test_a_sojourn_takes_the_mean_of_when_it_begins():
    steps = {"onset": ("E -> I", fixed(2)), "recovery": ("I -> R", fixed("period"))}
    model = scenario("EIR", steps, 6, 1, initial={"E": 10, "I": 1}, parameters={"period": {"steps": [[0, 5], [2, 1]]}})
    assert simulate(model, seed=1).series("recovery")[0].tolist() == [0, 0, 0, 10, 0, 1, 0]


@pytest.mark.parametrize("engine", ["ode", "agents", "counts", "leap"])
def test_shares_and_background_death_compete(engine):
    """30% have a short sojourn that ends in death. Anyone may also die by accident meanwhile."""
    model = sojourn(gamma(5, 4), 100_000, 4, death=("I -> D", gamma(2, 3), 0.3), accident=("I ->", "0.1 * I"))

    def by_then(distribution):
        return integrate.quad(lambda t: distribution.pdf(t) * math.exp(-0.1 * t), 0, 4, epsabs=1e-13)[0]

    slow, quick = stats.gamma(4, scale=5 / 4), stats.gamma(3, scale=2 / 3)
    probabilities = [(0.7 * slow.sf(4) + 0.3 * quick.sf(4)) * math.exp(-0.4), 0.7 * by_then(slow), 0.3 * by_then(quick)]
    result = solve(model) if engine == "ode" else simulate(model, seed=1, engine=engine)
    assert result.columns == ("I", "R", "D", "recovery", "death", "accident")
    left, recovered, dead, *events = result.values.reshape(-1, 6)[-1]
    assert events == pytest.approx([recovered, dead, 100_000 - left - recovered - dead])
    if engine == "ode":
        assert [left, recovered, dead] == pytest.approx(100_000 * np.array(probabilities), rel=1e-6)
    else:
        samples = np.repeat(range(4), [left, recovered, dead, events[2]])
        assert distribution_p_value(samples, [*probabilities, 1 - sum(probabilities)]) > FALSE_ALARM


def test_the_ode_is_the_chain_written_by_hand():
    places = {"A": {"initial": {"S": 990, "I": 10}}, "B": {"initial": {"S": 500}}}
    flows = {"infection": ("S + I -> 2 I", "0.8 * S * I / N"), "recovery": ("I -> R", gamma(3, 2))}
    flows["care"] = ("I -> R", "min(I, 20) / 5")
    model = scenario("SIR", flows, 20, places=places, travel={"routes": [("A", "B", 0.05)]}).scaled(3)

    def slope(_, y):
        s, first, second, _ = y = y.reshape(4, 2)
        cases = first + second
        new, care = 0.8 * s * cases / y.sum(axis=0), np.minimum(1, 60 / np.maximum(cases, 1e-9)) / 5
        local = [
            -new,
            new - (2 / 3 + care) * first,
            2 / 3 * first - (2 / 3 + care) * second,
            2 / 3 * second + care * cases,
        ]
        return (local + 0.05 * y[:, :1] * [-1, 1]).ravel()

    s, first, second, r = (
        integrate.solve_ivp(slope, (0, 20), [2970, 1500, 30, 0, 0, 0, 0, 0], rtol=1e-11, atol=1e-11)
        .y[:, -1]
        .reshape(4, 2)
    )
    np.testing.assert_allclose(solve(model).counts[-1].T, [s, first + second, r], rtol=1e-6)


@pytest.mark.parametrize(
    ("duration", "stages"),
    [(fixed(5), 100), (gamma(5, 2.6), 3), (DISTRIBUTIONS["lognormal"][0], 1), (fixed(5) | {"stages": 7}, 7)],
)
def test_the_ode_says_when_its_chain_is_only_the_nearest(duration, stages):
    with pytest.warns(AbmepiWarning, match=f"only a chain of {stages} stage"):
        left = solve(sojourn(duration, end=5)).series("I")[-1]
    assert left == pytest.approx(1000 * stats.gamma(stages, scale=5 / stages).sf(5), rel=1e-6)


@pytest.mark.parametrize("engine", ["ode", *(pytest.param(e, marks=pytest.mark.slow) for e in ("agents", "counts"))])
def test_events_take_people_from_any_part_of_a_sojourn_and_begin_new_ones(engine):
    events = [{"at": 3, "flow": "I -> D", "fraction": 0.5}, {"at": 3, "flow": "-> I", "count": 50_000}]
    model = sojourn(gamma(5, 4), 100_000, 6).replace(events=[*events, {"when": "I < 1", "set": {"D": 0}}])
    distribution = stats.gamma(4, scale=5 / 4)
    expected = 50_000 * (distribution.sf(6) + distribution.sf(3))
    if engine == "ode":
        assert solve(model).series("I")[-1] == pytest.approx(expected, rel=1e-6)
    else:
        assert mean_p_value(simulate(model, runs=12, seed=1, engine=engine).series("I")[:, -1], expected) > FALSE_ALARM


def test_a_condition_sees_all_the_stages():
    model = sojourn(gamma(5, 4), end=20).replace(events=[{"when": "total(I) < 500", "flow": "I -> D", "fraction": 1}])
    assert solve(model).firings[0].time == pytest.approx(stats.gamma(4, scale=5 / 4).median(), rel=1e-6)


def test_the_linear_noise_of_independent_sojourns_is_binomial():
    probability = stats.gamma(4, scale=5 / 4).sf(4)
    sd = solve(sojourn(gamma(5, 4), end=4), noise=True).sd[-1, 0, 0]
    assert sd == pytest.approx(math.sqrt(1000 * probability * (1 - probability)), rel=1e-6)


@pytest.mark.parametrize(
    "period",
    [fixed(5), gamma(5, 0.5), DISTRIBUTIONS["lognormal"][0], DISTRIBUTIONS["weibull"][0]],
    ids=lambda d: d["distribution"],
)
def test_with_many_first_cases_the_final_size_ignores_the_shape_of_the_period(period):
    escaped = 0.5
    for _ in range(200):
        escaped = 0.99 * math.exp(-2 * (1 - escaped))
    runs = simulate(outbreak(2, period, susceptible=49_500, infectious=500, end=1000), runs=30, seed=1)
    assert mean_p_value(runs.series("S")[:, -1], 50_000 * escaped) > FALSE_ALARM
    assert mean_p_value(runs.series("S")[:, -1], 1.05 * 50_000 * escaped) < FALSE_ALARM


@pytest.mark.parametrize("engine", ["counts", "leap"])
@pytest.mark.parametrize(
    ("model", "what"),
    [(outbreak(2, fixed(5)), "the sojourn time in I"), (outbreak(2, gamma(5, 2), k=1), "the trait spread")],
)
def test_counts_refuse_what_they_cannot_represent(engine, model, what):
    with pytest.raises(InputError, match=f"cannot run {what}.*--engine agents"):
        simulate(model, engine=engine)


@pytest.mark.parametrize(
    ("recovery", "message"),
    [
        ({}, "recovery.rate: is missing"),
        ({"rate": "I", "duration": fixed(1)}, "both a rate and a duration"),
        ({"rate": "I", "share": 0.5}, "share: needs a duration"),
        ({"duration": fixed(1), "share": 0.5}, "should add up to 1, not 0.5"),
        ({"duration": fixed(0)}, "mean: should be greater than 0"),
        ({"duration": fixed("5 - t")}, "greater than 0, not .* at t = 5"),
        ({"duration": fixed("I")}, "may use only parameters and t"),
        ({"duration": gamma(1, "1 + t")}, "shape: should be one number"),
        ({"duration": gamma(1, -1)}, "shape: should be greater than 0"),
        ({"duration": gamma(1, 1) | {"sd": 1}}, "either a shape or an sd"),
        ({"duration": fixed(1) | {"sd": 1}}, "no meaning for the fixed"),
        ({"duration": {"distribution": "gama", "mean": 1}}, 'Did you mean "gamma"'),
        ({"duration": {"distribution": "gamma", "mean": 1, "shap": 2}}, 'Did you mean "shape"'),
        ({"duration": 5}, "should be a table with the keys distribution, mean"),
        ({"flow": "I + R -> D", "duration": fixed(1)}, "take one person"),
    ],
)
def test_a_bad_duration_is_named(recovery, message):
    with pytest.raises(InputError, match=message):
        sojourn(fixed(1)).replace(transitions={"recovery": {"flow": "I -> R"} | recovery})


def test_an_event_cannot_spoil_the_shares():
    model = sojourn(fixed(1), death=("I -> D", fixed(1), 0.5)).to_dict()
    model["transitions"]["death"]["share"] = "p"
    with pytest.raises(InputError, match="should be from 0 to 1, not 2"):
        simulate(abmepi.Scenario(**model, parameters={"p": 0.5}, events=[{"at": 1, "set": {"p": 2}}]))


def test_a_fit_finds_the_mean_of_a_sojourn_and_refuses_its_shape():
    truth = outbreak(2, gamma(5, 3), susceptible=990, infectious=10, end=40, step=2)
    guess = truth.replace(
        parameters={"period": 4, "k": 3},
        transitions={**truth.transitions, "recovery": {"flow": "I -> R", "duration": gamma("period", "k")}},
    )
    data = solve(truth).to_frame()[["time", "I"]].assign(I=lambda table: table["I"] + 0.01 * (-1) ** table.index)
    assert abmepi.fit(guess, data, observe={"I": "I"}, estimate=["period"]).estimates["period"].value == pytest.approx(
        5, rel=1e-4
    )
    with pytest.raises(InputError, match="changes the shape"):
        abmepi.fit(guess, data, observe={"I": "I"}, estimate=["k"])


@pytest.mark.filterwarnings("ignore:The sojourn time in I is fixed")
@pytest.mark.parametrize("period", [gamma(5, 8), fixed(5)], ids=["gamma", "fixed"])
def test_a_condition_is_found_while_a_long_chain_fills(period):
    model = outbreak(2, period, susceptible=9990, infectious=10)
    (firing,) = solve(model.replace(events=[{"when": "I > 500", "flow": "S -> R", "fraction": 1}])).firings
    assert solve(model.replace(time={"end": firing.time})).series("I")[-1] == pytest.approx(500, rel=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::abmepi.AbmepiWarning")
def test_a_fitted_share_on_its_bound_is_called_out():
    flows = {"recovery": ("I -> R", gamma(5, 2)), "death": ("I -> D", gamma(5, 2), "p")}
    guess = scenario("IRD", flows, 20, 2, initial={"I": 1000}, parameters={"p": 0.5})
    data = solve(guess.with_parameters(p=1)).to_frame()[["time", "D"]].assign(D=lambda table: 1.05 * table["D"])
    warnings = abmepi.fit(guess, data, observe={"D": "D"}, estimate=["p"]).warnings
    assert any("The share of recovery comes to 0, so p is on a bound" in warning for warning in warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "event", [{"at": 5, "flow": "I -> R", "fraction": 1}, {"when": "I > 10", "flow": "I -> R", "fraction": 1}]
)
def test_events_wait_for_all_the_sojourns_that_end_together(event):
    events = [event, {"when": "I > 20", "set": {"x": 1}}]
    together = scenario("EIR", {"onset": ("E -> I", fixed(5))}, initial={"E": 100}, parameters={"x": 1}, events=events)
    assert simulate(together, seed=1).series("R")[0, -1] == 100


@pytest.mark.slow
@pytest.mark.parametrize(("condition", "moved"), [("I < 1990", 0), ("I > 2010", 0), ("(I > 1999) * (I < 2001)", 1)])
def test_a_condition_sees_no_count_between_sojourns_that_end_together(condition, moved):
    flows = {"onset": ("E -> I", fixed(5)), "recovery": ("I -> R", fixed(5))}
    events = [{"when": condition, "flow": "S -> V", "count": 1}]
    steady = scenario("SEIRV", flows, 8, initial={"S": 9, "E": 2000, "I": 2000}, events=events)
    assert simulate(steady, seed=1).series("V")[0, -1] == moved
