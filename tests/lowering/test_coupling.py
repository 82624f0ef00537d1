import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import abmepi
from abmepi import AbmepiWarning, InputError, analyze, compare, simulate, solve
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.scenario.loading import from_toml
from abmepi.system import lower
from tests.fitting.cases import fit, values
from tests.structured import CONTACTS, GROUPS, mix, mixing, town_and_city
from tests.support import FALSE_ALARM

pytestmark = pytest.mark.usefixtures("no_equilibria")
AGES = mixing(groups=GROUPS, time={"end": 400, "step": 400})


def test_two_age_groups():
    solution = solve(AGES)
    assert [solution.series("R", group=g)[-1] for g in ("child", "adult")] == pytest.approx([25644.2392, 39004.3234])
    assert solution.to_frame()[["place", "group"]].to_numpy()[:2].tolist() == [["all", "child"], ["all", "adult"]]
    assert analyze(AGES).r0 == pytest.approx(2.0082763)


def test_commuters_carry_infection_home():
    solution = solve(town_and_city())
    assert [solution.series("I", place)[-1] for place in ("Town", "City")] == pytest.approx(
        [1190.061381446, 6745.714481273]
    )


@pytest.mark.parametrize("density", [0.08, 0.9])
def test_everything_at_once_against_the_formula(density):
    rng, places = np.random.default_rng(1), 12
    people = rng.integers(1000, 9000, places)
    commuters = rng.integers(1, 80, (places, places)) * (rng.random((places, places)) < density) * (1 - np.eye(places))
    scenario = mixing(
        beta={"child": 0.04, "adult": "0.06 * exp(-t / 50)"},
        places={
            f"P{n}": {"initial": {"S": people[n] - 5 * (n == 0), "I": {"adult": 5 * (n == 0)}}} for n in range(places)
        },
        groups=GROUPS,
        commuting={"away": 0.4, "routes": [(f"P{a}", f"P{b}", commuters[a, b]) for a, b in np.argwhere(commuters)]},
        travel={"routes": [("P0", "P1", "w")], "stay": ["R"]},
        parameters={"w": [0, 0.02]},
    )
    away = 0.4 * commuters / people[:, None]
    away += np.diag(1 - away.sum(axis=1))

    def slope(t, flat):
        x = flat.reshape(places, 2, 3)
        infections = (
            np.array([0.04, 0.06 * np.exp(-t / 50)]) * x[..., 0] * mix(x[..., 1], x.sum(axis=2), away, CONTACTS)
        )
        change = np.stack([-infections, infections - 0.25 * x[..., 1], 0.25 * x[..., 1]], axis=-1)
        change[:2, 1, :2] += np.outer([-0.02, 0.02], x[0, 1, :2])
        return change.ravel()

    solution = solve(scenario)
    by_hand = solve_ivp(slope, (0, 20), solution.counts[0].ravel(), rtol=1e-9, atol=1e-9).y[:, -1]
    assert solution.counts[-1].ravel() == pytest.approx(by_hand, rel=1e-6, abs=1e-6)
    frozen, x = AutonomousSystem(lower(scenario), 3), solution.counts[-1].ravel()
    way = rng.random(x.size) * 1e-3
    assert frozen.jacobian(x) @ way == pytest.approx((slope(3, x + way) - slope(3, x - way)) / 2, rel=1e-5, abs=1e-10)
    assert from_toml(scenario.to_toml(), "") == scenario


def test_with_one_beta_commuting_leaves_r0_at_beta_over_gamma():
    analysis = analyze(
        town_and_city().replace(places={"Town": {"initial": {"S": 9999, "I": 1}}, "City": {"initial": {"S": 100_000}}})
    )
    assert (analysis.r0, analysis.growth_rate, analysis.extinction_probability) == pytest.approx((2, 0.25, 0.5))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["counts", "leap"])
def test_a_child_starts_an_outbreak_as_often_as_the_branching_process_says(engine):
    scenario = mixing(groups=GROUPS, initial={"S": 5000, "I": {"child": 1}}, time={"end": 100, "step": 100})
    predicted, runs = analyze(scenario).extinction_probability, simulate(scenario, runs=1500, seed=1, engine=engine)
    assert predicted < analyze(scenario.replace(initial={"S": 5000, "I": {"adult": 1}})).extinction_probability
    assert stats.binomtest(int((runs.series("R")[:, -1] < 300).sum()), 1500, predicted).pvalue > FALSE_ALARM


def test_without_groups_or_commuting_mix_is_i_over_n():
    plain = solve(mixing("beta * S * I / N", beta=0.5))
    assert solve(mixing("beta * S * mix(I) * total(S) / S", beta=0.5)).values == pytest.approx(plain.values)
    even = mixing("beta * S * total(I) / total(N)", beta=0.5, groups={"names": ["a", "b"], "shares": [0.2, 0.8]})
    assert solve(even.scaled(3)).series("I") == pytest.approx(3 * plain.series("I"))
    assert analyze(even).r0 == pytest.approx(2)


@pytest.mark.slow
def test_shares_are_rounded_within_each_count_and_the_ode_starts_there():
    with pytest.warns(AbmepiWarning, match='Split into groups, "I" in "child" rounds from 0.3 to nobody'):
        runs = simulate(mixing(groups=GROUPS, initial={"S": 995, "I": 1}), runs=2, seed=1)
    assert (
        compare(runs, solve(runs.scenario)).ode[0].tolist() == runs.counts[0, 0].tolist() == [[299, 0, 0], [696, 1, 0]]
    )


@pytest.mark.slow
def test_compare_and_outside_runs_go_by_place_and_group():
    scenario = town_and_city(0.06, groups=GROUPS).scaled(2)
    runs = simulate(scenario, runs=40, seed=1, engine="counts")
    comparison = compare(abmepi.read_runs(runs.to_frame().sample(frac=1, random_state=1).sort_values("run"), scenario))
    assert list(comparison.largest_gaps) == ["Town (child)", "Town (adult)", "City (child)", "City (adult)"]
    assert np.array_equal(comparison.ensemble.values, runs.values)
    assert [o.place for o in comparison.outcomes if o.name == "peak size"] == [None, "Town", "City"]
    assert comparison.spread.verdict != "differs"
    assert "commuters" in compare(simulate(scenario.scaled(0.02), runs=10, seed=1, engine="counts")).to_html()


def test_a_fit_by_group():
    truth = town_and_city(0.06, groups=GROUPS, parameters={"a": 0.25})
    truth = truth.replace(commuting={"away": "a", "routes": truth.commuting.routes})
    data = solve(truth).to_frame()
    guess = truth.with_parameters(beta=0.1, a=0.5)
    by_age = fit(
        guess.with_parameters(a=0.25).replace(commuting=town_and_city().commuting),
        data,
        {"I": "I"},
        ["beta"],
        by="group",
        add_rows=True,
    )
    assert values(by_age) == pytest.approx([0.06], rel=1e-5)
    city = data[(data["place"] == "City") & (data["group"] == "child")]
    assert values(fit(guess, city, {"I": "I@City (child)"}, {"beta": None, "a": (0, 1)}, starts=1)) == pytest.approx(
        [0.06, 0.25], rel=1e-4
    )


@pytest.mark.slow
def test_people_know_their_group():
    model = abmepi.EpidemicModel(town_and_city(0.06, groups=GROUPS).scaled(0.1), rng=1)
    model.step()
    child = next(person for person in model.grid["City"].agents if person.group == "child")
    child.group, child.cell = "adult", model.grid["Town"]
    assert (child.group, len(model.grid["Town"].agents)) == ("adult", 1001)
    assert sum(model.count(c, "City", "child") for c in "SIR") == 2999


def test_doubtful_input_is_warned_of_once():
    with pytest.warns(AbmepiWarning, match="probably the wrong way round"):
        turned = mixing(groups=GROUPS | {"contacts": CONTACTS.T.tolist()})
    with pytest.warns(AbmepiWarning, match=r"Write mix\(I\)"):
        mixing("beta * S * I / N", groups=GROUPS)
    assert turned.with_parameters(beta=1).groups == turned.groups


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"groups": GROUPS | {"shares": [0.3, 0.6]}}, "add up to 1"),
        ({"groups": GROUPS | {"contacts": [[1, 2]]}}, "2 rows of 2"),
        ({"groups": GROUPS | {"contacts": None}}, "needs groups.contacts"),
        ({"groups": GROUPS, "beta": {"child": 1}}, 'no value for the group "adult"'),
        ({"groups": GROUPS, "beta": [1, 2, 3]}, "has 3 value"),
        ({"groups": GROUPS, "initial": {"S": {"chlid": 1}}}, 'Did you mean "child"'),
        ({"beta": {"child": 1}}, r"needs \[groups\]"),
        ({"rate": "beta * S * mix(I / N)"}, "a sum of counts.* already divides"),
    ],
)
def test_bad_groups(keys, words):
    with pytest.raises(InputError, match=words):
        mixing(**keys)


@pytest.mark.parametrize(
    ("commuting", "words"),
    [
        ({"away": 0.3, "routes": [("Town", "City", 10_001)]}, r'routes\[0\].*"Town" has more commuters'),
        ({"away": 0.3, "routes": [("Town", "Citty", 1)]}, r'routes\[0\].to: "Citty"'),
        ({"away": 0.3, "routes": [("Town", "City", 1), ("City", "Town", -1)]}, r"routes\[1\].people"),
        ({"away": 0.3, "routes": [{"from": "Town", "to": "City", "rate": 1}]}, r"routes\[0\].rate: is not a known key"),
        ({"away": 1.5, "routes": []}, "commuting.away"),
    ],
)
def test_bad_commuting(commuting, words):
    with pytest.raises(InputError, match=words):
        solve(town_and_city(commuting=commuting))
