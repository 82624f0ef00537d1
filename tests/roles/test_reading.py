"""The reading of models that are easy to misread. The values are from closed forms and from SciPy."""

import json
import tomllib

import numpy as np
import pytest

import abmepi
from abmepi import AbmepiWarning, InputError, analyze, compare, simulate, solve
from abmepi.scenario.loading import from_toml
from tests.roles.examples import EBOLA, EXAMPLES, FEW, SIR, example, with_births
from tests.roles.numbers import PUBLISHED, comparison_of, numbers_of
from tests.roles.references import REFERENCES
from tests.structured import GROUPS, town_and_city
from tests.support import FALSE_ALARM, mean_p_value

pytestmark = pytest.mark.usefixtures("no_equilibria")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("relapse", {"r0": 2.616822, "growth_rate": 0.09084953, "cases": 73202.26, "deaths": 0}),
        ("ebola", {"cases": 3826.016, "deaths": 2418.322}),
        ("absent strain", {"r0": 1.5, "growth_rate": 0.1, "extinction_probability": 1.5**-10, "strains": [1.5, 4]}),
        ("diagnosed", {"cases": 8064.786, "deaths": 0}),
        ("nonfatal", {"cases": 8883.754, "deaths": 89.33716}),
        ("background", {"cases": 7353.487, "deaths": 308.3914}),
        ("one rate", {"cases": 6671.558, "deaths": 320.0734, "r0_disease_free": 0}),
        ("spillover", {"r0": 2}),
    ],
)
def test_known_values(name, expected):
    found = numbers_of(EXAMPLES[name])
    for key, value in expected.items():
        assert found[key] == pytest.approx(value, rel=1e-5), key


@pytest.mark.parametrize("name", abmepi.builtin_names())
def test_no_built_in_needs_a_declaration(name):
    assert comparison_of(abmepi.load(name).scaled(1000)).roles["withheld"] == {}


def test_the_reading_is_said_and_is_in_the_json():
    for result in (analyze(EXAMPLES["ebola"]), comparison_of(EXAMPLES["ebola"])):
        roles = json.loads(json.dumps(result.to_dict()))["roles"]
        assert (roles["infected"], roles["cases"]) == (["E", "I", "H", "F"], ["infection"])
        assert roles["sentence"].endswith("deaths from the disease are counted by death and hospital_death.")


def offered(scenario, role):
    """Each line that the message offers, as a declaration."""
    return [tomllib.loads(line) for line in analyze(scenario).roles["withheld"][role].splitlines()[1:]]


@pytest.mark.parametrize(
    ("name", "role"),
    [
        ("fox_rabies", "deaths"),
        ("hepatitis_b", "deaths"),
        ("dengue_two_serotypes", "deaths"),
        ("hospital_mrsa", "hosts"),
    ],
)
def test_one_of_the_offered_lines_gives_the_right_numbers(name, role):
    expected, scenario = REFERENCES[name](), PUBLISHED[name]
    found = [numbers_of(scenario.replace(roles=line)) for line in offered(scenario, role)]
    assert [(each["cases"], each["deaths"]) for each in found].count(
        pytest.approx((expected["cases"], expected["deaths"]), rel=2e-5)
    ) == 1


def test_what_is_withheld_has_no_figure_and_the_rest_is_given():
    comparison = comparison_of(example(FEW, SIR | {"removal": ("I ->", "0.01 * I")}))
    found = {outcome.name: outcome for outcome in comparison.outcomes}
    assert (found["deaths"].withheld, found["deaths"].ode, comparison.roles["deaths"]) == (True, None, None)
    assert found["final size"].ode == pytest.approx(9950 - comparison.solution.series("S")[-1])
    assert "withheld" in comparison.to_html()


@pytest.mark.parametrize(
    ("more", "readings"),
    [
        ({"relapse": ("R -> I", "0.01 * R"), "jab": ("S -> R", "0.01 * S")}, [["I", "R"], ["I"]]),
        ({"imitation": ("S -> V", "0.1 * S * V / N")}, [["I", "V"], ["I"]]),
    ],
)
def test_where_the_infected_are_unclear_it_asks(more, readings):
    scenario = example(FEW | {"V": 10}, SIR | more)
    assert (analyze(scenario).r0, comparison_of(scenario).outcomes) == (None, ())
    assert offered(scenario, "infected") == [{"infected": each} for each in readings]


def test_a_rate_that_acts_only_briefly_or_in_one_place_still_has_its_role():
    places = {
        f"P{n}": {"initial": FEW, "parameters": {"alpha": "(7 < t < 7.001)" if n == 40 else 0}} for n in range(45)
    }
    scenario = example(FEW, SIR | {"relapse": ("R -> I", "alpha * R")}, end=10, parameters={"alpha": 0})
    assert analyze(scenario).infected == ("I",)
    assert comparison_of(scenario.replace(places=places)).roles["infected"] == ["I", "R"]


def test_a_share_of_a_transition_gives_the_mean_and_not_the_spread():
    transitions = with_births(SIR, "SIR", "mu") | {"death_I": ("I ->", "(mu + 0.03) * I")}
    merged = example(FEW, transitions, end=50, parameters={"mu": 0.01})
    deaths = compare(simulate(merged, runs=200, seed=1, engine="counts")).outcomes[-1]
    assert (deaths.of, deaths.low) == ("0.75 death_I", None)
    assert deaths.ode == pytest.approx(0.75 * solve(merged).series("death_I").sum())
    # As a bare number it could be the infected's own rate, with no background in it.
    assert numbers_of(merged.replace(roles={"deaths": ["death_I"]}))["deaths"] == pytest.approx(deaths.ode)
    assert (
        numbers_of(example(FEW, transitions | {"death_I": ("I ->", "0.04 * I")}, parameters={"mu": 0.01}))["deaths"]
        is None
    )


def test_a_reading_that_the_jacobian_contradicts_is_withheld():
    analysis = analyze(EXAMPLES["relapse"].replace(roles={"infected": ["I"]}))
    assert (analysis.r0, analysis.growth_rate, analysis.extinction_probability, analysis.r_t) == (None,) * 4
    assert "R0 would be 0.7843 as the model was read, yet its disease-free state is unstable" in analysis.reasons["r0"]
    assert analysis.reasons["r0"].endswith('infected = ["I", "R"]')


def test_more_deaths_than_cases_are_withheld():
    transitions = with_births(SIR, "SIR", 0.02) | {"jab": ("S -> R", "0.05 * S")}
    comparison = comparison_of(example(FEW, transitions, roles={"deaths": ["death_I", "death_R"]}))
    assert comparison.outcomes[-1].withheld
    assert "deaths from" in comparison.roles["withheld"]["deaths"]


@pytest.mark.parametrize(
    ("name", "roles", "words"),
    [
        ("ebola", {"deaths": ["death", "burial"]}, "nobody dies twice"),
        ("ebola", {"cases": ["infection"], "deaths": ["infection"]}, "cannot be both"),
        ("ebola", {"deaths": ["infection"]}, "cannot be both"),
        ("ebola", {"deaths": ["onset"]}, "nobody recovers from death"),
        ("absent strain", {"cases": ["catchA"]}, 'leaves out "catchB"'),
        ("ebola", {"cases": ["infection", "recovery"]}, "from I, which is infected, to R, which is not"),
        ("ebola", {"cases": ["infection", "onset"]}, "infected already"),
        ("ebola", {"cases": []}, "is empty"),
        ("ebola", {"deaths": ["deth"]}, 'Did you mean "death"'),
        ("ebola", {"death": []}, 'Did you mean "deaths"'),
        ("ebola", {"infected": ["I", "I"]}, "twice"),
        ("ebola", {"infected": ["I"]}, "List every stage"),
        ("ebola", {"not_people": ["E"]}, "from E to I, who are people"),
        ("ebola", {"hosts": {"a": ["S"], "b": ["E"]}}, "are one host"),
        ("ebola", {"hosts": {"a": ["D"]}, "not_people": ["D"]}, "cannot be in both"),
        ("background", {"deaths": ["death_S"]}, "takes nobody who has been infected"),
        (
            "ages",
            {"cases": ["inf_young"], "infected": ["Iy", "Io"], "hosts": {"all": ["Sy", "So"]}},
            'leaves out "inf_old"',
        ),
    ],
)
def test_contradictory_roles_are_refused(name, roles, words):
    with pytest.raises(InputError, match=f"roles.*{words}"):
        solve(EXAMPLES[name].replace(roles=roles))


def test_nobody_recovers_from_a_declared_death():
    with pytest.raises(InputError, match="nobody recovers from death"):
        solve(example(FEW, SIR | {"waning": ("R -> S", "0.01 * R")}, roles={"deaths": ["recovery"]}))


def test_roles_are_saved_with_the_scenario():
    roles = {"deaths": [], "hosts": {"z": ["Sv", "Iv"], "a b": ["Sh", "Ih"]}}
    scenario = PUBLISHED["ross_macdonald"].replace(roles=roles)
    assert from_toml(scenario.to_toml(), "") == scenario
    assert scenario != scenario.replace(roles=roles | {"hosts": dict(reversed(roles["hosts"].items()))})
    assert comparison_of(scenario).outcomes[0].of == "Iv"
    assert example(dict.fromkeys("SEIHFRD", 1), EBOLA, infected=["E", "I"]).infected == ("E", "I")


COUNTED = SIR | {"infection": ("S -> C + I", "0.4 * S * I / N")}


def test_an_n_that_takes_in_a_counter_or_a_host_gets_a_warning():
    for run in (solve, analyze, lambda scenario: simulate(scenario, engine="counts")):
        with pytest.warns(AbmepiWarning, match=r'infection.rate: its N takes in C.*not_people = \["C"\]'):
            run(example(FEW | {"C": 0}, COUNTED))
    vector = {"bite": ("S -> I", "S * V / N"), "meal": ("M -> V", "M * I / N"), "mosquito_death": ("V -> M", "V")}
    with pytest.warns(AbmepiWarning, match=r"its N takes in two hosts, \(S, I, R\) and \(M, V\)"):
        solve(example(FEW | {"M": 100, "V": 0}, vector | {"recovery": SIR["recovery"]}))
    without = solve(example(FEW | {"C": 0}, SIR | {"infection": ("S -> I + C", "0.4 * S * I / (N - C)")}))
    assert without.series("C")[-1] == pytest.approx(solve(example(FEW, SIR)).series("infection").sum())


def counted_town_and_city():
    """With and without a counter that starts large, which would dilute every contact and set off the event."""
    plain = town_and_city(0.1, groups=GROUPS, events=[{"when": "I / total(N) > 0.02", "set": {"beta": "beta / 2"}}])
    keys = plain.to_dict()
    keys["compartments"].append("C")
    keys["transitions"]["infection"]["flow"] += " + C"
    for place in keys["places"].values():
        place["initial"]["C"] = 50_000
    return plain, abmepi.Scenario(**keys, roles={"not_people": ["C"]})


def test_not_people_are_left_out_of_n_mix_and_conditions():
    plain, counted = counted_town_and_city()
    assert solve(counted).counts[..., :-1] == pytest.approx(solve(plain).counts, rel=1e-5, abs=1e-6)
    assert analyze(counted).r_t == pytest.approx(analyze(plain).r_t, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["agents", "leap"])
def test_the_engines_leave_them_out_too(engine):
    plain, counted = (simulate(each, runs=200, seed=1, engine=engine) for each in counted_town_and_city())
    assert (
        mean_p_value(
            np.sum(counted.series("infection") - plain.series("infection"), axis=1) + 1e-9 * np.resize([1, -1], 200), 0
        )
        > FALSE_ALARM
    )
