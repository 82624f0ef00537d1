"""A variant that stops a spillover, or starts one, is compared on the same host and the same transitions."""

import pytest

import abmepi
from tests.roles.examples import example

pytestmark = pytest.mark.usefixtures("no_equilibria")
BIRDS = {"bird_infection": ("X -> Y", "3e-4 * X * Y"), "bird_death": ("Y ->", "0.1 * Y")}
PEOPLE = {"spillover": ("S -> B", "b * S * Y"), "death_B": ("B ->", "0.1 * B"), "recovery_B": ("B -> R", "0.1 * B")}
MUTANT = {"mutation": ("B -> H", "0.01 * B"), "infection": ("S -> H", "1e-4 * S * H"), "death_H": ("H ->", "0.2 * H")}
INITIAL = {"X": 990, "Y": 10, "S": 3000, "B": 0, "H": 0, "R": 0}


@pytest.mark.parametrize("sign", [1, -1], ids=["stopped", "started"])
@pytest.mark.parametrize(
    ("more", "roles"), [({}, {}), (MUTANT, {}), (MUTANT, {"deaths": ["bird_death", "death_B", "death_H"]})]
)
def test_a_spillover_that_is_switched_off_averts_all_of_its_cases_and_deaths(sign, more, roles):
    scenario = example(INITIAL, BIRDS | PEOPLE | more, parameters={"b": 1e-5}, roles=roles)
    solution = abmepi.solve(scenario)
    cases, deaths = (
        sum(solution.series(label).sum() for label in labels if label in scenario.transitions)
        for labels in (("spillover", "infection"), ("death_B", "death_H"))
    )
    baseline, variant = (1e-5, 0)[::sign]
    scenario = scenario.replace(parameters={"b": baseline}, variants={"other": {"parameters": {"b": variant}}})
    found = abmepi.compare_variants(scenario, runs=2, seed=1, engine="counts", progress=False)
    expected = {"cases": sign * cases, "deaths": sign * deaths}
    assert {each.outcome: each.ode for each in found.averted} == pytest.approx(expected, rel=1e-5)


def test_there_is_no_disease_free_equilibrium_if_the_vectors_die_out():
    vectors = {
        "bite": ("S -> I", "0.3 * V * S / (S + I + R)"),
        "recovery": ("I -> R", "0.1 * I"),
        "meal": ("U -> V", "0.3 * U * I / (S + I + R)"),
        "emergence": ("-> U", "0.099 * (U + V)"),
        "death_U": ("U ->", "0.1 * U"),
        "death_V": ("V ->", "0.1 * V"),
    }
    found = abmepi.analyze(example({"S": 990, "I": 10, "R": 0, "U": 2000, "V": 0}, vectors))
    assert "dies out" in found.reasons["r0_disease_free"]
