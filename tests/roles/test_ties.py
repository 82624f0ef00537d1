"""Models in which the mathematics leaves a tie, or disagrees with a name. Each is read rightly, or asked about."""

import numpy as np
import pytest

from abmepi import analyze, solve
from tests.roles.examples import FEW, SIR, example, with_births
from tests.roles.numbers import comparison_of, numbers_of
from tests.roles.test_reading import offered

pytestmark = pytest.mark.usefixtures("no_equilibria")


def reading(initial, transitions, **keys):
    return comparison_of(example(initial, transitions, **keys)).roles


@pytest.mark.parametrize(
    "more",
    [
        {"sequelae": ("I -> D", "0.02 * I")},
        {"t3": ("I -> D", "0.02 * I"), "muerte": ("I -> M", "0.01 * I")},
        {"recovery_or_death": ("I -> M", "0.02 * I")},
        {"emigration": ("S ->", "0.02 * S"), "disease_death": ("I ->", "0.02 * I")},
    ],
)
def test_what_only_looks_like_a_death_is_asked_about(more):
    assert reading(FEW | {"D": 0, "M": 0}, SIR | more)["deaths"] is None


@pytest.mark.parametrize("label", ["t3", "I_to_D", "alpha"])
def test_the_letter_d_decides_where_the_transition_has_only_a_symbol(label):
    assert reading(FEW | {"D": 0}, SIR | {label: ("I -> D", "0.02 * I")})["deaths"] == [label]


def test_those_who_will_die_are_not_yet_dead():
    more = {"severe": ("I -> H_fatal", "0.02 * I"), "t4": ("H_fatal -> D", "0.05 * H_fatal")}
    assert reading(FEW | {"H_fatal": 0, "D": 0}, SIR | more)["deaths"] == ["t4"]


def test_those_who_only_shed_are_in_the_peak():
    transitions = {
        "infection": ("S -> I", "0.2 * S * (1e-5 * I + 2e-5 * W)"),
        "silent_infection": ("S -> A", "0.8 * S * (1e-5 * I + 2e-5 * W)"),
        "recovery": ("I -> R", "0.2 * I"),
        "clearance": ("A -> R", "0.2 * A"),
        "shedding": ("-> W", "5 * I + A"),
        "decay": ("W ->", "0.1 * W"),
    }
    assert comparison_of(example(FEW | {"A": 0, "W": 0}, transitions)).outcomes[0].of == "I + A"


def two_populations(a, b, rates, mortalities):
    """SIS in each, with infection only between them."""
    transitions = {}
    for own, other, rate, mortality in zip((a, b), (b, a), rates, mortalities, strict=True):
        s, i = f"S{own}", f"I{own}"
        transitions[f"infection_{len(transitions)}"] = (f"{s} -> {i}", f"{s} * I{other} * {rate}")
        transitions[f"t{len(transitions)}"] = (f"{i} -> {s}", f"{0.01 if own == a else 0.1} * {i}")
        for flow, count in [(f"-> {s}", 1000), (f"{s} ->", s), (f"{i} ->", i)] if mortality else ():
            transitions[f"t{len(transitions)}"] = (flow, f"{mortality} * {count}")
    hosts = reading({f"S{a}": 990, f"I{a}": 10, f"S{b}": 1000, f"I{b}": 0}, transitions)["hosts"]
    return hosts and [*hosts.values()]


def test_vectors_whose_dead_are_replaced_are_not_taken_for_the_people():
    assert two_populations("h", "v", [1e-4, 1e-4], [5e-5, 0]) == [["Sh", "Ih"], ["Sv", "Iv"]]
    assert two_populations("1", "2", [1e-4, 1e-4], [5e-5, 0]) is None


@pytest.mark.parametrize(("divisors", "mortalities"), [("bb", [0.02, 0.02]), ("ba", [0.2, 0.03])])
def test_the_sexes_are_not_taken_for_two_species(divisors, mortalities):
    def hosts(a, b):
        rates = [f"0.3 / (S{x} + I{x})" for x in map({"a": a, "b": b}.get, divisors)]
        return two_populations(a, b, rates, mortalities)

    assert hosts("_women", "_men") == [["S_women", "I_women", "S_men", "I_men"]]
    assert hosts("1", "2") is None


def test_an_infection_with_no_susceptible_compartment_is_asked_about():
    transitions = {
        "human_infection": ("-> X", "0.1 * Z * (1000 - X) / 1000"),
        "recovery": ("X ->", "0.02 * X"),
        "mosquito_infection": ("-> Z", "0.1 * X * (3000 - Z) / 1000"),
        "mosquito_death": ("Z ->", "0.1 * Z"),
    }
    ross = example({"X": 5, "Z": 0}, transitions)
    (line,) = offered(ross, "infected")
    settled = analyze(ross.replace(roles=line))
    assert (settled.r0, settled.roles["deaths"]) == (pytest.approx((0.1 * 0.3 / 0.02 / 0.1) ** 0.5), None)


@pytest.mark.parametrize(
    "more",
    [
        {"vaccination": ("S -> V", "0.002 * S"), "spread": ("S -> V", "0.08 * S * V / N")},
        {
            "fear": ("S -> V", "0.2 * S * (I + V) / N"),
            "relaxing": ("V -> S", "0.3 * V * (S + R) / N"),
            "infection_of_the_careful": ("V -> I", "0.1 * V * I / N"),
        },
    ],
)
def test_a_vaccine_or_a_behaviour_that_spreads_can_be_left_out(more):
    assert {"infected": ["I"]} in offered(example(FEW | {"V": 10}, SIR | more), "infected")


def test_each_unclear_case_is_offered_by_itself():
    more = {"f2": ("S -> A", "0.1 * S * I / N"), "f3": ("S -> B", "0.2 * S * I / N")}
    assert {"cases": ["infection", "f2"]} in offered(example(FEW | {"A": 0, "B": 0}, SIR | more), "cases")


def test_r_t_is_1_at_an_endemic_state_in_which_two_strains_are_passed_on_together():
    transitions = {
        "infection_a": ("S -> A", "0.3 * S * (A + 0.5 * AB) / N"),
        "infection_b": ("S -> B", "0.25 * S * (B + 0.5 * AB) / N"),
        "infection_ab": ("S -> AB", "0.1 * S * AB / N"),
        "coinfection_a": ("B -> AB", "0.3 * B * (A + AB) / N"),
        "coinfection_b": ("A -> AB", "0.25 * A * (B + AB) / N"),
        **{f"recovery_{c}": (f"{c} -> S", f"0.1 * {c}") for c in ("A", "B", "AB")},
    }
    found = analyze(example({"S": 9980, "A": 10, "B": 10, "AB": 0}, transitions, end=2000))
    assert (found.r0, found.r_t[-1]) == pytest.approx((3, 1), rel=1e-4)


def test_a_host_that_dies_out_without_infection_is_given_as_the_reason():
    rate = "0.3 * (I / (S + I + R) + J / (U + J))"
    staff = {"infection_of_staff": ("U -> J", f"U * {rate}"), "recovery_of_staff": ("J -> U", "0.2 * J")}
    residents = with_births(SIR | {"infection": ("S -> I", f"S * {rate}")}, "SIR", 0.01)
    transitions = staff | {label: each for label, each in residents.items() if not each[0].startswith("->")}
    scenario = example(FEW | {"U": 100, "J": 0}, transitions)
    assert numbers_of(scenario)["r0_disease_free"] is None
    assert "dies out" in analyze(scenario).reasons["r0_disease_free"]


def test_those_vaccinated_at_birth_are_people():
    births = {"birth": ("-> S", "0.002 * N"), "t1": ("-> V", "0.008 * N"), "t2": ("V ->", "0.01 * V")}
    found = analyze(example(FEW | {"V": 0}, with_births(SIR, "SIR", 0.01) | births))
    assert (found.roles["not_people"], found.r0_disease_free) == ([], pytest.approx(0.2 * found.r0))


@pytest.mark.parametrize("label", ["vertical_infection", "t1"])
def test_infants_who_infect_nobody_are_cases_and_can_die(label):
    infants = {label: ("-> K", "0.003 * I"), "child_death": ("K ->", "0.3 * K"), "t2": ("K ->", "0.01 * K")}
    scenario = example(FEW | {"K": 0}, with_births(SIR, "SIR", 0.01) | infants)
    if label == "t1":
        scenario = scenario.replace(roles=offered(scenario, "cases")[0])
    found = comparison_of(scenario).roles
    assert (found["cases"], found["deaths"], found["not_people"]) == (["infection", label], ["child_death"], [])


def test_the_excess_of_a_death_rate_may_itself_depend_on_the_background():
    exits = {"death_I": ("I ->", "(mu + 0.25 * (0.2 + mu)) * I")}
    found = reading(FEW, with_births(SIR, "SIR", "mu") | exits, parameters={"mu": 0.04})
    assert found["death_shares"] == {"death_I": pytest.approx(0.6)}


@pytest.mark.parametrize("label", ["congenital_infection", "t1"])
def test_carriers_who_are_only_born_so_are_people_and_a_generation(label):
    carriers = {
        "infection": ("S -> I", "S * (0.1 * I + 0.3 * C) / 10000"),
        label: ("-> C", "0.02 * I"),
        "disease_death": ("C ->", "0.04 * C"),
        "t2": ("C ->", "0.01 * C"),
    }
    scenario = example(FEW | {"C": 0}, with_births(SIR, "SIR", 0.01) | carriers)
    if label == "t1":
        scenario = scenario.replace(roles=offered(scenario, "infected")[0])
    found, next_generation = analyze(scenario), [[0.1 / 0.21, 0.3 / 0.05], [0.02 / 0.21, 0]]
    assert (found.roles["cases"], found.roles["deaths"]) == (["infection", label], ["disease_death"])
    assert found.r0 == pytest.approx(max(np.linalg.eigvals(next_generation)))


@pytest.mark.parametrize(
    ("deaths", "shares"),
    [
        ({"death_I": ("I -> C", "(mu + 0.03) * I")}, {"death_I": 0.75}),
        ({"death_I": ("I -> C", "0.03 * I"), "t1": ("I -> C", "mu * I")}, {}),
    ],
)
def test_background_deaths_that_leave_a_carcass_are_not_from_the_disease(deaths, shares):
    carcass = {"infection": ("S -> I", "0.4 * S * (I + C) / 10000"), "decay": ("C ->", "0.2 * C")}
    found = reading(FEW | {"C": 0}, with_births(SIR, "SR", "mu") | carcass | deaths, parameters={"mu": 0.01})
    assert (found["deaths"], found["death_shares"]) == (["death_I"], shares)


def test_slaughter_of_the_uninfected_is_a_background_too():
    exits = {"slaughter": ("S ->", "m * S"), "death_I": ("I ->", "(m + 0.03) * I")}
    assert reading(FEW, SIR | exits, parameters={"m": 0.01})["death_shares"] == {"death_I": 0.75}


def test_an_inoculum_that_nobody_sheds_into_is_no_part_of_r0():
    inoculum = {"primary_infection": ("S -> I", "1e-4 * S * W"), "decay": ("W ->", "0.1 * W")}
    assert analyze(example(FEW | {"W": 100}, SIR | inoculum, roles={"not_people": ["W"]})).r0 == pytest.approx(2)


@pytest.mark.parametrize(("harvest", "rate"), [("harvest", "0.01"), ("harvest", "g"), ("t", "g")])
def test_an_exit_that_equals_the_background_by_coincidence_is_not_taken_for_it(harvest, rate):
    exits = {"loss_of_I": ("I ->", "0.01 * I")} | {f"{harvest}_{c}": (f"{c} ->", f"{rate} * {c}") for c in "SIR"}
    scenario = example(FEW, SIR | exits, parameters={"g": 0.01})
    assert offered(scenario, "deaths") == [{"deaths": ["loss_of_I"]}, {"deaths": []}]


@pytest.mark.parametrize(("background", "needs_splitting"), [("mu", False), ("(mu + 1e-7 * N)", True)])
def test_a_question_says_which_exit_would_count_in_full(background, needs_splitting):
    exits = {"loss": ("I ->", f"(0.03 + {background}) * I")}
    scenario = example(FEW, with_births(SIR, "SR", background) | exits, parameters={"mu": 0.01})
    assert ("loss would count in full" in analyze(scenario).roles["withheld"]["deaths"]) == needs_splitting


def test_hands_are_not_reported_in_place_of_patients():
    ward = {
        "admission": ("-> Pu", "40"),
        "colonisation": ("Pu -> Pc", "Pu * Hc / (Hu + Hc)"),
        "contamination": ("Hu -> Hc", "2 * Pc * Hu / (Hu + Hc)"),
        "washing": ("Hc -> Hu", "12 * Hc"),
        "discharge_u": ("Pu ->", "0.1 * Pu"),
        "discharge_c": ("Pc ->", "0.07 * Pc"),
    }
    assert analyze(example({"Pu": 390, "Pc": 10, "Hu": 100, "Hc": 0}, ward)).roles["hosts"] is None


def test_each_of_two_parallel_exits_is_offered_alone():
    scenario = example(FEW, SIR | {"wilting": ("I ->", "0.01 * I"), "roguing": ("I ->", "0.02 * I")})
    expected = [["wilting", "roguing"], ["wilting"], ["roguing"], []]
    assert offered(scenario, "deaths") == [{"deaths": labels} for labels in expected]


@pytest.mark.parametrize(("infectious", "roles"), [("C", {}), ("(I + C)", {"not_people": ["C"]})])
def test_the_peak_is_not_of_carcasses_alone_or_of_what_is_not_people(infectious, roles):
    anthrax = {
        "infection": ("S -> I", f"4e-5 * S * {infectious}"),
        "death": ("I -> C", "0.3 * I"),
        "decay": ("C ->", "0.1 * C"),
    }
    scenario = example({"S": 9990, "I": 10, "C": 0}, anthrax, roles=roles)
    assert numbers_of(scenario)["peak"] == pytest.approx(solve(scenario).series("I").max())


@pytest.mark.parametrize(
    "entry",
    [{"vaccination": ("-> R", "0.01 * N")}, {"t5": ("S -> R", "0.01 * S")}, {"vaccination": ("S -> I", "0.01 * S")}],
)
def test_a_vaccination_into_an_infected_compartment_is_asked_about(entry):
    transitions = SIR | {"relapse": ("R -> I", "0.004 * R"), **entry}
    assert reading(FEW, transitions)["cases"] is None
    assert reading(FEW, transitions, roles={"infected": ["I", "R"]})["cases"] is None
    assert reading(FEW, transitions, roles={"infected": ["I", "R"], "cases": ["infection"]})["cases"] == ["infection"]


@pytest.mark.parametrize("label", ["death", "disease_death"])
def test_a_rate_that_holds_the_background_counts_in_part_whatever_its_name(label):
    more = {label: ("I ->", "(mu + 0.03) * I"), "death_S": ("S ->", "mu * S"), "death_R": ("R ->", "mu * R")}
    assert reading(FEW, SIR | more, parameters={"mu": 0.01})["death_shares"] == {label: 0.75}
