"""Traits against theory. Each statistical assertion has the false-alarm level FALSE_ALARM."""

import numpy as np
import pytest
from scipy import optimize, stats

import abmepi
from abmepi import EpidemicModel, InputError, simulate, solve
from abmepi.scenario.loading import from_toml
from tests.individuals import busy, fixed, gamma, outbreak, scenario
from tests.support import FALSE_ALARM, distribution_p_value, mean_p_value


def leaving(rate, people=100_000, **traits):
    traits = traits or {"x": gamma(1, 0.5)}
    return scenario("SR", {"leaving": ("S -> R", rate)}, 2, initial={"S": people}, traits=traits)


@pytest.mark.parametrize(
    ("rate", "probability"),
    [
        ("weighted(S, x)", (1 + 2 * 2) ** -0.5),
        ("0.5 * S + 0.25 * weighted(S, x)", np.exp(-1) * 2**-0.5),
        ("(weighted(S, x) + weighted(S, y)) * t / 2", 3**-0.5 * (1 + 3 / 2) ** -2),
    ],
)
def test_those_with_more_of_a_trait_go_first(rate, probability):
    """Each remains with probability exp(−their hazard), whose mean is the gamma's Laplace transform."""
    left = simulate(leaving(rate, x=gamma(1, 0.5), y=gamma(3, 2)), seed=1).series("S")[0, -1]
    assert stats.binomtest(int(left), 100_000, probability).pvalue > FALSE_ALARM
    assert stats.binomtest(int(left), 100_000, 1.1 * probability).pvalue < FALSE_ALARM


def test_readiness_to_travel_differs_by_person_in_every_compartment():
    places = {"A": {"initial": {"S": 50_000, "R": 50_000, "D": 100}}, "B": {}}
    travel = {"routes": [("A", "B", 1)], "trait": "x", "stay": ["D"]}
    runs = simulate(scenario("SRD", {}, 2, places=places, travel=travel, traits={"x": gamma(1, 0.5)}), seed=1)
    assert runs.series("D", "B")[0, -1] == 0
    for compartment in "SR":
        assert stats.binomtest(int(runs.series(compartment, "A")[0, -1]), 50_000, 5**-0.5).pvalue > FALSE_ALARM


def test_the_newborn_draw_their_own_traits():
    flows = {"birth": ("-> S", 20_000), "death": ("S ->", "weighted(S, x)")}
    runs = simulate(scenario("S", flows, 3, initial={}, traits={"x": gamma(1, 1)}), runs=10, seed=1)
    assert mean_p_value(runs.series("S")[:, -1], 20_000 * np.log(4)) > FALSE_ALARM


def test_unequal_susceptibility_lowers_the_final_size():
    flows = {"infection": ("S -> I", "weighted(S, x) * I / N"), "recovery": ("I -> R", "0.5 * I")}
    model = scenario("SIR", flows, 300, initial={"S": 49_500, "I": 500}, traits={"x": gamma(1, 1)})
    size = optimize.brentq(lambda z: 1 - z - 0.99 / (1 + 2 * z), 0.1, 1)
    assert mean_p_value(simulate(model, runs=20, seed=1).series("R")[:, -1], 50_000 * size) > FALSE_ALARM
    assert solve(model).series("R")[-1] == pytest.approx(40_010, abs=1)  # as if all were alike


def test_the_ode_takes_the_mean_and_scaling_keeps_it():
    model = leaving("weighted(S, x)", 1000, x=gamma(0.25, 2)).scaled(50)
    assert solve(model).series("S")[-1] == pytest.approx(50_000 * np.exp(-0.5))
    assert stats.binomtest(int(simulate(model, seed=1).series("S")[0, -1]), 50_000, 1.25**-2).pvalue > FALSE_ALARM


def test_offspring_are_negative_binomial():
    """Cases come from nowhere, so that the susceptible never run short."""
    flows = {"infection": ("-> E", "0.6 * weighted(I, spread)"), "recovery": ("I -> R", fixed(5))}
    flows |= {"onset": ("E -> I", fixed(50))}
    keys = {"initial": {"I": 200_000}, "traits": {"spread": gamma(1, 0.16)}, "infected": ["E", "I"]}
    offspring = abmepi.line_list(scenario("EIR", flows, 6, **keys), seed=1).offspring(until=0)
    assert offspring.size == 200_000
    assert distribution_p_value(offspring, stats.nbinom(0.16, 0.16 / 3.16).pmf(range(1000))) > FALSE_ALARM
    assert distribution_p_value(offspring, stats.nbinom(0.17, 0.17 / 3.17).pmf(range(1000))) < FALSE_ALARM


@pytest.mark.slow
@pytest.mark.parametrize(("r0", "k", "probability"), [(3, 0.16, 0.762188), (2, None, 0.203188)])
def test_introductions_die_out_as_the_branching_process_says(r0, k, probability):
    runs = 10_000
    model = outbreak(r0, fixed(5), k, susceptible=2_999, end=400)
    assert abmepi.analyze(model).extinction_probability == pytest.approx(probability, abs=1e-6)
    died_out = simulate(model, runs=runs, seed=1).series("R")[:, -1] < 300
    assert stats.binomtest(int(died_out.sum()), runs, probability).pvalue > FALSE_ALARM


def test_the_sums_stay_exact_through_births_deaths_travel_and_edits():
    model = EpidemicModel(busy(), rng=1)
    run = model._run
    while model.running:
        model.step()
        for person in model.random.sample(list(model.agents), 20):
            person.traits["spread"], person.state = 3 * model.random.random(), model.random.choice("SEIR")
        for column, (state, trait) in enumerate(run.system.network.weighted_sums.values(), run.system.state_shape[1]):
            sums = [sum(p.traits[trait] for p in cell.agents if p.state == state) for cell in model.grid]
            assert run.workspace.state[:, column] == pytest.approx(sums, abs=1e-7)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("x * S", "differs from person to person"),
        ("weighted(S, z)", '"z" is not a trait'),
        ("weighted(Q, x)", '"Q" is not a compartment'),
        ("weighted(S)", "takes a compartment and a trait"),
        ("weighted(R, x)", "does not vanish when S is empty"),
        ("S - 0.1 * weighted(S, x)", "does not show who leaves S"),
        ("weighted(S, x) * S / N", "does not show who leaves S"),
    ],
)
def test_a_bad_use_of_a_trait_is_named(rate, message):
    with pytest.raises(InputError, match=message):
        simulate(leaving(rate))


def test_a_trait_is_the_same_for_all_places_and_times():
    with pytest.raises(InputError, match=r"traits\.x\.mean: should be one number"):
        leaving("S").replace(traits={"x": fixed("m")}, parameters={"m": 1}, events=[{"at": 1, "set": {"m": 2}}])
    with pytest.raises(InputError, match="should have a mean of 1"):
        busy(traits={**busy().traits, "roaming": fixed(2)})


def test_durations_and_traits_survive_a_file():
    assert from_toml(busy().to_toml(), "") == busy()
