"""`compare`, where people differ."""

import pytest

import abmepi
from abmepi import compare, simulate
from tests.individuals import fixed, gamma, outbreak, scenario


def causes(model, runs=60):
    comparison = compare(simulate(model, runs=runs, seed=1))
    return comparison, {cause.name: cause for cause in comparison.causes}


def test_whole_gamma_stays_agree_with_their_chain():
    comparison, found = causes(outbreak(3, gamma(5, 4), None, 19_600, 400, end=40, step=1))
    assert (comparison.verdict, found, comparison.spread.verdict) == ("agree", {}, "consistent")
    assert "stages in the ODE" in comparison.to_html()


def test_unequal_susceptibility_is_the_cause():
    flows = {"infection": ("S -> I", "weighted(S, frailty) * I / N"), "recovery": ("I -> R", "0.5 * I")}
    comparison, found = causes(
        scenario("SIR", flows, 40, 1, initial={"S": 4900, "I": 100}, traits={"frailty": gamma(1, 1)})
    )
    assert (comparison.verdict, [*found]) == ("differ", ["individual differences"])
    figures = found["individual differences"].figures
    assert figures["traits"] == ["frailty"]
    assert figures["gap_if_alike"] < 0.05 < 0.3 < figures["gap_from_ode"]


@pytest.mark.slow
def test_superspreading_shows_as_more_extinction_than_alike_people_have():
    _, found = causes(abmepi.load("superspreading"), 300)
    assert [*found][:2] == ["individual differences", "early extinction"]
    assert "unexplained" not in found
    assert found["early extinction"].figures["predicted_share"] == pytest.approx(0.762188)
    assert found["individual differences"].figures["expected_share"] < 0.1


@pytest.mark.slow
def test_a_chain_that_is_too_short_is_the_cause():
    comparison, found = causes(outbreak(3, fixed(5) | {"stages": 2}, None, 4900, 100, end=40, step=1))
    assert [*found] == ["individual differences"]
    assert "only a chain of 2 stages" in comparison.caveat


@pytest.mark.slow
def test_a_trait_that_hardly_matters_is_not_blamed_for_chance():
    _, found = causes(outbreak(2, gamma(5, 1), 1000, 999, 1, end=100, step=1), 200)
    assert "early extinction" in found
    assert not found.keys() & {"individual differences", "unexplained"}


@pytest.mark.slow
def test_a_mean_that_changes_under_way_is_the_cause():
    flows = {"infection": ("S -> I", "0.3 * S * I / N"), "recovery": ("I -> R", gamma("p", 4))}
    keys = {"initial": {"S": 1900, "I": 100}, "parameters": {"p": {"steps": [[0, 10], [12, 3]]}}}
    _, found = causes(scenario("SIR", flows, 60, 1, **keys))
    assert [*found] == ["individual differences"]
    assert "People keep the sojourn time that they drew" in found["individual differences"].explanation


class Idle(abmepi.Person):
    def on_recovery(self):
        """It changes nothing."""


@pytest.mark.slow
def test_figures_from_further_runs_are_not_called_these_runs():
    comparison = compare(simulate(outbreak(3, fixed(5), 0.16, 499, 1, end=60, step=2), runs=60, seed=1, model=Idle))
    assert comparison.causes[0].name == "individual differences"
    assert "abmepi's own 2,000 exact runs of the scenario differ" in comparison.causes[0].explanation
