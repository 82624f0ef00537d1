import dataclasses
import json

import numpy as np
import pytest
from scipy import stats

import abmepi
from abmepi import compare, simulate, solve, summarize
from abmepi.analysis.comparison.causes.further_runs import further_runs
from tests.support import FALSE_ALARM, model, sir, with_demography


def causes_of(comparison):
    return {cause.name: cause.figures for cause in comparison.causes}


def counted(scenario, runs):
    return simulate(scenario, runs=runs, seed=1, engine="counts")


@pytest.fixture(scope="module")
def patient_zero():
    return compare(counted(abmepi.load("congo-patient-zero"), 192))


def test_patient_zero_is_extinction_and_timing_and_nothing_else(patient_zero):
    causes = causes_of(patient_zero)
    assert list(causes) == ["early extinction", "random timing"]
    assert causes["early extinction"]["predicted_share"] == pytest.approx(1 / 3)
    assert stats.binomtest(causes["early extinction"]["died_out"], 192, 1 / 3).pvalue > FALSE_ALARM
    for place in causes["random timing"]["places"].values():
        assert place["gap_after"] < 0.05 < place["gap_before"]
    assert [
        cause["name"] for cause in json.loads(json.dumps(patient_zero.to_dict(), allow_nan=False))["causes"]
    ] == list(causes)


def test_the_outcomes_are_those_of_the_runs_and_the_ode(patient_zero):
    runs, ode = patient_zero.ensemble, patient_zero.solution
    found = {(outcome.name, outcome.place): outcome for outcome in patient_zero.outcomes}
    assert found["peak size", None].mean == pytest.approx(runs.series("I").max(axis=1).mean())
    assert found["peak time", "Kinshasa"].ode == ode.series("I", "Kinshasa").argmax()
    assert found["deaths", "Cameroon"].mean == pytest.approx(runs.series("D", "Cameroon")[:, -1].mean())
    assert found["final size", None].ode == pytest.approx(361_999 - ode.series("S")[-1])
    cases = runs.series("E", "Kinshasa") + runs.series("I", "Kinshasa")
    arrival = found["arrival", "Kinshasa"]
    assert arrival.mean == pytest.approx(np.mean([np.flatnonzero(run)[0] for run in cases if run.any()]))
    assert arrival.share_of_runs == cases.any(axis=1).mean()
    assert ("arrival", "Cameroon") not in found


def test_a_village_of_200_is_blamed_on_extinction():
    comparison = compare(counted(sir(199, 1, end=100), 4000))
    assert comparison.causes[0].name == "early extinction"
    assert "unexplained" not in causes_of(comparison)
    size = next(outcome for outcome in comparison.outcomes if outcome.name == "final size")
    # The reference values count the first case too.
    assert size.ode + 1 == pytest.approx(159.70, abs=0.005)
    assert abs(size.mean + 1 - 78.10) < stats.norm.isf(FALSE_ALARM / 2) * size.standard_error


def test_timing_alone_where_nobody_recovers():
    causes = causes_of(compare(counted(abmepi.load("sz"), 400)))
    assert list(causes) == ["random timing"]
    # A pure birth process is late by the log of an exponential variable, which has this spread.
    assert causes["random timing"]["places"]["Sokndal"]["delay_sd"] == pytest.approx(np.pi / 6**0.5 / 0.06, rel=0.2)


def test_small_numbers_are_shown_by_scaling_up():
    fading = compare(counted(abmepi.load("sz-fading"), 400))
    assert list(causes_of(fading)) == ["small numbers"]
    figures = causes_of(fading)["small numbers"]
    assert figures["scaled"][-1]["gap"] < figures["gap"] / 2


def test_a_model_with_no_infection_is_explained_and_has_no_outcomes():
    comparison = compare(counted(abmepi.load("lotka-volterra").scaled(300), 200))
    assert list(causes_of(comparison)) == ["small numbers"]
    assert comparison.outcomes == ()


@pytest.mark.slow
def test_a_coarse_step_is_the_solvers_error():
    scenario = sir(9900, 100)
    causes = causes_of(compare(counted(scenario, 200), solve(scenario, method="euler", dt=1)))
    assert list(causes) == ["solver error"]
    exact, euler = solve(scenario).counts, solve(scenario, method="euler", dt=1).counts
    assert causes["solver error"]["error"] == pytest.approx((np.abs(euler - exact) / euler.max(axis=0)).max())


def test_runs_of_another_model_are_unexplained_even_among_few_people():
    comparison = compare(counted(sir(199, 1, beta=1.3, end=60), 1000), solve(sir(199, 1, end=60)))
    assert list(causes_of(comparison)) == ["unexplained"]


def test_a_gap_that_scaling_does_not_shrink_is_unexplained():
    """The ODE balances on an unstable point, and every run falls off it, to a side that is not its mirror."""
    transitions = {"up": ("A -> B", "A * (B > 50) + A / 20"), "down": ("B -> A", "B / 20")}
    assert list(causes_of(compare(counted(model({"A": 50, "B": 50}, transitions, step=1), 200)))) == ["unexplained"]


def test_agreement_needs_no_cause_and_has_the_predicted_spread():
    comparison = compare(counted(sir(49_500, 500), 200))
    assert (comparison.verdict, comparison.causes, comparison.spread.verdict) == ("agree", (), "consistent")


@pytest.mark.parametrize("factor", [0.5, 1.7])
def test_a_wrong_spread_is_noticed(factor):
    runs = counted(sir(49_500, 500), 200)
    comparison = compare(dataclasses.replace(runs, values=runs.mean + factor * (runs.values - runs.mean)))
    assert (comparison.verdict, comparison.spread.verdict) == ("agree", "differs")


def test_the_spread_is_not_judged_where_the_approximation_fails(patient_zero):
    assert patient_zero.spread.verdict == "not checked"


def test_a_summary_is_explained_as_its_runs_are():
    how = {"runs": 300, "seed": 1, "engine": "counts"}
    assert compare(summarize(sir(799, 1), **how)).causes == compare(simulate(sir(799, 1), **how)).causes != ()


def test_a_fade_out_in_a_deep_trough_is_small_numbers():
    waning = {"waning": {"flow": "R -> S", "rate": "0.001 * R"}}
    scenario = sir(990, 10, gamma=0.25, end=1000, step=2).replace(transitions={**sir().transitions, **waning})
    causes = causes_of(compare(counted(scenario, 200)))
    assert "unexplained" not in causes
    assert causes["small numbers"]["faded_out"] == 1


def test_births_and_deaths_are_not_taken_for_an_outbreak():
    comparison = compare(counted(with_demography(sir(499, 1, beta=0.5, gamma=0.25, end=200), mu=0.05), 1000))
    assert stats.binomtest(causes_of(comparison)["early extinction"]["died_out"], 1000, 0.6).pvalue > FALSE_ALARM
    assert "deaths" not in [outcome.name for outcome in comparison.outcomes]


def test_rare_large_runs_below_the_threshold_accuse_nobody():
    runs = counted(sir(99_999, 1, beta=0.225, gamma=0.25, end=100), 1000)
    for values in np.split(runs.values, 10):
        comparison = compare(dataclasses.replace(runs, values=values))
        assert (comparison.spread.verdict, comparison.causes) == ("not checked", ())


def test_outcomes_count_every_case_and_death_and_keep_hosts_apart():
    transitions = {
        "bite": ("S -> I", "0.2 * S * V / 1000"),
        "traced": ("S -> Q", "0.1 * S * V / 1000"),
        "release": ("Q -> R", "0.1 * Q"),
        "admission": ("I -> H", "0.1 * I"),
        "discharge": ("H -> R", "0.1 * H"),
        "loss": ("H -> D", "0.05 * H"),
        "meal": ("M -> V", "0.2 * M * I / 1000"),
        "hatching": ("-> M", "0.1 * (M + V)"),
        "death_M": ("M ->", "0.1 * M"),
        "death_V": ("V ->", "0.1 * V"),
    }
    scenario = model({"S": 950, "I": 50, "Q": 0, "H": 0, "R": 0, "D": 0, "M": 2000, "V": 0}, transitions, 200, 1)
    comparison = compare(counted(scenario, 4))
    ode = comparison.solution.series
    assert {(o.name, o.of): o.ode for o in comparison.outcomes if o.name != "peak time"} == pytest.approx(
        {
            ("peak size", "I"): ode("I").max(),
            ("final size", "bite + traced"): 950 - ode("S")[-1],
            ("deaths", "loss"): ode("D")[-1],
            ("peak size", "V"): ode("V").max(),
            ("final size", "meal"): ode("meal").sum(),
        }
    )


def test_a_rare_spillover_does_not_hide_extinction():
    transitions = {"infection": ("S -> I", "0.4 * S * I / N + 1e-8 * S"), "recovery": ("I -> R", "0.2 * I")}
    figures = causes_of(compare(counted(model({"S": 9999, "I": 1, "R": 0}, transitions, 150, 1), 200)))[
        "early extinction"
    ]
    assert figures["predicted_share"] == pytest.approx(0.5)
    assert stats.binomtest(figures["died_out"], 200, 0.5).pvalue > FALSE_ALARM


def two_strains(first, second, beta, more, end):
    transitions = {
        "inf1": ("S -> I", "0.6 * S * I / N"),
        "rec1": ("I -> R", "0.2 * I"),
        "inf2": ("S -> J", f"{beta} * S * J / N"),
        "rec2": ("J -> R", "0.2 * J"),
        "wane": ("R -> S", "0.02 * R"),
    }
    return model({"S": 9900, "I": first, "J": second, "R": 0}, transitions | more, end, 10)


@pytest.mark.parametrize(
    "scenario",
    [
        two_strains(50, 50, "0.5 * (0.5 + 1.2 * (t > 300))", {}, 1200),
        two_strains(50, 0, 1.2, {"mutation": ("I -> J", "1e-10 * I")}, 600),
        two_strains(50, 0, 1.2, {"mutation": ("I -> J", "1e-10 * I"), "reversion": ("J -> I", "1e-10 * J")}, 600),
    ],
)
def test_a_strain_that_grows_from_a_fraction_of_a_case_is_small_numbers(scenario):
    causes = causes_of(compare(counted(scenario, 64)))
    assert list(causes) == ["small numbers"]
    assert causes["small numbers"]["compartments"] == ["J"]


def test_one_strain_can_die_out_early_while_the_other_spreads():
    causes = causes_of(compare(counted(two_strains(100, 1, 1.0, {}, 300), 200)))
    assert "unexplained" not in causes
    strains = causes["early extinction"]["strains"]
    assert (strains["I"]["died_out"], strains["J"]["predicted_share"]) == (0, pytest.approx(0.2))
    assert strains["J"]["died_out"] > 20


def test_the_time_of_the_peak_is_over_the_same_runs_everywhere(patient_zero):
    runs = patient_zero.ensemble
    took_off = runs.series("R")[:, -1] > 10_000
    for outcome in (each for each in patient_zero.outcomes if each.name == "peak time"):
        assert outcome.share_of_runs == pytest.approx(took_off.mean(), abs=0.02)
        assert outcome.mean == pytest.approx(runs.series("I", outcome.place)[took_off].argmax(axis=1).mean(), rel=0.02)


def test_an_error_of_leap_is_named_and_not_put_down_to_chance():
    """No scenario is known in which leap is this far off, so these runs are of a faster epidemic."""
    runs = dataclasses.replace(counted(sir(1980, 20, beta=1.15), 200), scenario=sir(1980, 20), engine="leap")
    assert compare(runs).causes[0].name == "leap approximation"
    honest = simulate(sir(199, 1, end=100), runs=200, seed=1, engine="leap")
    assert compare(honest).causes[0].name == "early extinction"


@pytest.mark.parametrize(("people", "is_exact"), [(10**8, True), (10**13, False)])
def test_further_runs_are_exact_unless_that_would_take_long(people, is_exact):
    assert further_runs(sir(people, 1000), 2).is_exact == is_exact
