import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import abmepi
from abmepi import InputError
from abmepi.fitting.estimation import optimiser
from tests.fitting.cases import FLU, GUESS, SCHOOL, TRUTH, exact, fit, says, scatter, values
from tests.structured import GROUPS, mixing
from tests.support import FALSE_ALARM, model

IN_BED = {"in_bed": "I"}


@pytest.mark.parametrize(
    ("noise", "expected"), [("normal", [1.66922633, 0.44345024]), ("negbin", [1.72664125, 0.54104593])]
)
@pytest.mark.parametrize("guess", [{}, {"beta": 0.05, "gamma": 2}])
def test_the_boarding_school(noise, expected, guess):
    result = fit(SCHOOL.with_parameters(guess), FLU, IN_BED, noise=noise)
    assert values(result)[:2] == pytest.approx(expected, rel=2e-5)
    assert result.is_converged


ARRIVALS = model({"X": 0}, {"arrival": ("-> X", "rate")}, end=8, step=1, parameters={"rate": 1})
COUNTS = pd.DataFrame({"day": range(1, 9), "n": [3, 14, 1, 5, 9, 26, 5, 8]})


def test_a_normal_interval_is_students():
    estimate = fit(ARRIVALS, COUNTS, {"n": "arrival"}, "rate").estimates["rate"]
    assert (estimate.low, estimate.high) == pytest.approx(
        stats.ttest_1samp(COUNTS["n"], 0).confidence_interval(), abs=0.02
    )


def test_a_poisson_interval_is_where_the_likelihood_falls_by_1_92():
    result = fit(ARRIVALS, COUNTS, {"n": "arrival"}, "rate", noise="poisson")
    estimate = result.estimates["rate"]
    best, *ends = (
        stats.poisson.logpmf(COUNTS["n"], rate).sum() for rate in (estimate.value, estimate.low, estimate.high)
    )
    assert (estimate.value, result.log_likelihood) == pytest.approx((COUNTS["n"].mean(), best))
    assert [best - end for end in ends] == pytest.approx([1.92, 1.92], abs=0.01)
    assert says(result, "--noise negbin")


def test_k_is_that_of_the_variance_mu_plus_mu_squared_over_k():
    mean = COUNTS["n"].mean()
    best = optimize.minimize_scalar(
        lambda k: -stats.nbinom.logpmf(COUNTS["n"], k, k / (k + mean)).sum(), bounds=(0.1, 50)
    )
    result = fit(ARRIVALS, COUNTS, {"n": "arrival"}, "rate", noise="negbin")
    assert [*values(result), result.log_likelihood] == pytest.approx([mean, best.x, -best.fun], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["normal", "poisson", "negbin"])
def test_the_intervals_cover_the_truth_95_times_in_100(noise):
    rng, repeats, data = np.random.default_rng(1), 300, exact().iloc[1::3]
    truth = {"beta": 0.4, "gamma": 0.2, "reporting": 0.5} | ({"k": 8} if noise == "negbin" else {})
    covered = dict.fromkeys(truth, 0)
    for _ in range(repeats):
        noisy = data.assign(seen=scatter(rng, 0.5 * data["I"], noise))
        result = fit(TRUTH, noisy, {"seen": "I"}, ["beta", "gamma", "reporting"], noise=noise, starts=1)
        for name, each in result.estimates.items():
            covered[name] += each.low <= truth[name] <= (each.high or np.inf)
    print(f"{noise}: covered in {covered} of {repeats}")
    assert min(stats.binomtest(count, repeats, 0.95).pvalue for count in covered.values()) > FALSE_ALARM / len(truth)


def test_first_counts_and_the_reporting_fraction():
    data = exact().assign(seen=lambda frame: 0.3 * frame["infection"])
    guess = GUESS.replace(initial={"S": 19_999, "I": 1}).with_parameters(gamma=0.2)
    result = fit(guess, data, {"seen": "infection"}, ["beta", "I(0)", "reporting"])
    assert values(result) == pytest.approx([0.4, 20, 0.3], rel=1e-4)
    assert result.scenario.places["all"].initial == {"S": 19_980, "I": 20}
    assert values(fit(GUESS, data, {"seen": "infection"}, reporting=0.3)) == pytest.approx([0.4, 0.2], rel=1e-4)


TOWNS = TRUTH.replace(
    parameters={"beta": 0.4, "gamma": 0.2, "w": 0.002},
    places={"Port": {"initial": {"S": 9990, "I": 10}}, "=Hill": {"initial": {"S": 5000}, "parameters": {"beta": 0.6}}},
    travel={"routes": [{"from": "Port", "to": "=Hill", "rate": "w"}]},
)


@pytest.mark.parametrize("layout", ["long", "side by side", "total"])
def test_several_series_and_places(layout):
    data, options, observe = exact(TOWNS), {"by": "place"}, {"I": "I", "infection": "infection"}
    if layout == "side by side":
        data = data.pivot(index="date", columns="place", values="I")
        options, observe = {}, {"Port": "I@Port", "=Hill": "I @ =Hill"}
    elif layout == "total":
        options = {"add_rows": True}
    guess = TOWNS.replace(parameters={"beta": 0.5, "gamma": 0.2, "w": 0.01})
    result = fit(guess, data, observe, ["beta", "beta@=Hill", "w"], **options)
    assert values(result) == pytest.approx([0.4, 0.6, 0.002], rel=1e-4)
    assert abmepi.solve(result.scenario).values == pytest.approx(abmepi.solve(TOWNS).values, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("beta", "truth", "guess"),
    [
        ("0.6 * exp(-x * t)", 0.02, 0.1),
        ({"steps": [[0, 0.4], [20.5, "x"], [40, 0.5]]}, 0.15, 0.4),
        ("0.4 - 0.25 * (t > x)", 24.3, 15),
        ("0.3 + 9 * exp(-((t - x) / 0.03)^2)", 12.3, 14),
    ],
)
def test_what_shapes_a_rate_over_time(beta, truth, guess):
    scenario = TRUTH.replace(parameters={"beta": beta, "gamma": 0.2, "x": truth})
    result = fit(
        scenario.with_parameters(x=guess), exact(scenario), {"I": "I"}, {"x": (guess / 9, 2 * guess)}, starts=2
    )
    assert values(result) == pytest.approx([truth], rel=1e-3)


def test_parameters_that_only_act_together_are_called_out():
    scenario = SCHOOL.replace(
        parameters={"contacts": 10, "risk": 0.1, "beta": "contacts * risk", "gamma": 0.3, "idle": 1}
    )
    result = fit(scenario, FLU, IN_BED, ["contacts", "risk", "gamma", "idle"])
    assert [warning.split(":")[0].split(",")[0] for warning in result.warnings] == [
        "The data cannot tell contacts and risk apart",
        "idle has no effect on what is observed",
    ]
    assert (result.estimates["contacts"].low, result.estimates["contacts"].high) == (0, None)
    assert result.estimates["gamma"].value == pytest.approx(0.44345, rel=1e-4)


def test_early_growth_cannot_tell_beta_from_gamma():
    data = exact().iloc[:12].assign(seen=lambda frame: np.random.default_rng(1).poisson(frame["I"]))
    result = fit(GUESS, data, {"seen": "I"}, noise="poisson")
    assert says(result, "cannot tell beta and gamma apart")
    assert result.estimates["beta"].high > 0.4  # the best gamma is 0, which the profile has to get away from


def test_an_estimate_on_a_bound_says_so():
    with pytest.warns(abmepi.AbmepiWarning, match="beta sits on a bound, at 1.5"):
        result = abmepi.fit(SCHOOL, FLU, observe=IN_BED, estimate={"beta": (0.1, 1.5), "gamma": None})
    assert (result.estimates["beta"].is_on_bound, result.estimates["beta"].high) == (True, 1.5)


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(optimiser, "_MOST_EVALUATIONS", 1)
    result = fit(SCHOOL, FLU, IN_BED)
    assert not result.is_converged
    assert says(result, "did not converge")


def test_a_model_of_the_wrong_shape_is_doubted():
    assert says(fit(GUESS, exact(), {"I": "I"}, "beta"), "same side for long stretches")


def test_the_folder_has_a_scenario_that_is_ready_to_run(tmp_path):
    result = fit(SCHOOL.replace(time={"end": 5, "start": "1978-01-21"}), FLU, IN_BED, ["beta", "gamma", "I"])
    result.save(tmp_path)
    fitted = abmepi.load(tmp_path / "fitted.toml")
    assert fitted.parameters["beta"] == json.loads((tmp_path / "fit.json").read_text())["estimates"]["beta"]["value"]
    assert abmepi.simulate(fitted, seed=1).counts[0, -1].sum() == 763
    assert fitted.time.end == 14
    assert pd.read_csv(tmp_path / "series.csv")["fitted"].tolist() == pytest.approx(result.solution.series("I")[1:])
    with pytest.raises(InputError, match="would be overwritten"):
        fit(SCHOOL, tmp_path / "series.csv", {"observed": "I"}).save(tmp_path)


def test_no_text_in_the_tables_can_run_as_a_formula(tmp_path):
    data = exact(TOWNS).rename(columns={"I": "@SUM(1,2)"})
    fit(TOWNS, data, {"@SUM(1,2)": "I"}, ["beta@=Hill"], by="place").save(tmp_path)
    assert set(pd.read_csv(tmp_path / "series.csv")["series"]) == {"'@SUM(1,2) in Port", "'@SUM(1,2) in =Hill"}


def test_the_figure_has_r_of_t_on_a_second_axis():
    result = fit(SCHOOL, FLU, IN_BED)
    data, second = result.plot().axes
    assert data.lines[0].get_ydata().tolist() == FLU["in_bed"].tolist()
    assert second.lines[0].get_ydata()[0] == pytest.approx(1.66923 / 0.44345 * 762 / 763, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"observe": {"cases": "I"}}, 'no column "cases".*in_bed'),
        ({"observe": {"in_bed": "cumulative(infections)"}}, r'Did you mean "cumulative\(infection\)"'),
        ({"observe": {"in_bed": "cumulative(I + R)"}}, "takes one name"),
        ({"observe": {"in_bed": "2 * beta"}}, "no compartment or transition"),
        ({"observe": {"in_bed": "I@Rome"}}, "not a place"),
        ({"observe": {"in_bed": "log(R - 1e9)"}}, "not a finite number"),
        ({"estimate": ["bta"]}, 'Did you mean "beta"'),
        ({"estimate": ["I", "I(0)"]}, "named twice"),
        ({"estimate": {"beta": (2, 1)}}, "leave no room"),
        ({"scenario": SCHOOL.with_parameters(beta="exp(-t)")}, "changes with time"),
        ({"scenario": SCHOOL.replace(time={"end": 14})}, "time.start = 1978-01-22"),
        ({"scenario": SCHOOL.replace(time={"end": 14, "start": "1980-01-01"})}, "no value to fit"),
        ({"scenario": SCHOOL.with_parameters(gamma=-1), "estimate": ["beta"]}, "transitions.recovery.rate"),
        ({"data": FLU[:2]}, "too few"),
        ({"data": pd.concat([FLU, FLU[:1]])}, "rows 1, 15"),
        ({"noise": "gauss"}, "noise"),
        ({"until": "1979-01-01"}, "no data after"),
        ({"until": "3/2/78"}, "such as 2020-03-31"),
        ({"differences": True}, "running totals"),
    ],
)
def test_bad_input_names_its_cause(changes, words):
    with pytest.raises(InputError, match=words):
        fit(**{"scenario": SCHOOL, "data": FLU, "observe": IN_BED} | changes)


def test_a_first_count_keeps_its_split_among_groups():
    truth = mixing(groups=GROUPS, initial={"S": 10_000, "I": {"adult": 30}})
    data = abmepi.solve(truth).to_frame().groupby("time", as_index=False)["infection"].sum()[1:]
    result = fit(truth.with_parameters(beta=0.04), data, {"infection": "infection"}, ["I", "beta"], starts=1)
    assert values(result) == pytest.approx([30, 0.05], rel=1e-4)


def test_the_noises_k_is_told_from_a_parameter_of_that_name():
    with_k = ARRIVALS.replace(parameters={**ARRIVALS.parameters, "k": 4})
    assert [*fit(with_k, COUNTS, {"n": "arrival"}, "rate", noise="negbin").estimates] == ["rate", "k(n)"]


def test_what_the_ode_cannot_follow_is_refused_before_the_data_are_read(tmp_path):
    scenario = SCHOOL.replace(events=[{"when": "I == 50", "set": {"beta": 1}}])
    with pytest.raises(
        InputError, match=r"the ODE does not visit every count, and cannot follow the == in events\[0\]"
    ):
        fit(scenario, tmp_path / "absent.csv", IN_BED)
