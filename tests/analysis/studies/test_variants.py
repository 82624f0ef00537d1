import numpy as np
import pytest
from scipy import stats

import abmepi
from abmepi import InputError, compare_variants, solve
from abmepi.scenario.loading import from_toml
from tests.structured import GROUPS, town_and_city
from tests.support import FALSE_ALARM

VARIANTS = {
    "lockdown": {"events": [{"at": 7.5, "set": {"beta": "beta / 2"}}]},
    "steps": {"parameters": {"k": {"steps": [[0, 1], [7.25, 0.2]]}}},
    "closure": {"events": [{"at": 7.7, "mobility": 0}]},
    "never": {"events": [{"when": "I > N", "flow": "S -> R", "fraction": 1}]},
}


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["agents", "counts", "leap"])
@pytest.mark.parametrize("rate", ["beta * k * S * mix(I)", "beta * k * exp(-t / 9) * S * mix(I)"])
@pytest.mark.parametrize("coupled", [False, True])
def test_a_variant_is_the_baseline_until_they_differ(engine, rate, coupled):
    keys = {"groups": GROUPS} if coupled else {"commuting": None, "travel": {"routes": [("Town", "City", "0.02 * k")]}}
    scenario = town_and_city(0.1 if coupled else 0.8, rate=rate, parameters={"k": 1}, variants=VARIANTS, **keys).scaled(
        0.2
    )
    result = compare_variants(scenario, runs=3, seed=1, engine=engine)
    baseline = result.infectious["baseline"]
    for name in ("lockdown", "steps", "closure"):
        assert np.array_equal(result.infectious[name][:, :8], baseline[:, :8])
        assert not np.array_equal(result.infectious[name], baseline)
    assert np.array_equal(result.infectious["never"], baseline)


def test_cases_and_deaths_averted_beside_the_odes():
    campaign = {"description": "Half are vaccinated", "events": [{"at": 5, "flow": "S -> R", "fraction": 0.5}]}
    scenario = abmepi.load("sird").replace(variants={"=vaccine": campaign})
    assert from_toml(scenario.to_toml(), "") == scenario
    result = compare_variants(scenario, runs=100, seed=1, engine="counts")
    before, after = solve(scenario), solve(scenario.variant("=vaccine"))
    cases, deaths = result.averted
    assert cases.ode == pytest.approx(before.series("infection").sum() - after.series("infection").sum())
    assert deaths.ode == pytest.approx(before.series("D")[-1] - after.series("D")[-1])
    for each in result.averted:
        error = (each.high - each.mean) / stats.t.ppf(0.975, 99)
        assert abs(each.mean - each.ode) < stats.t.isf(FALSE_ALARM / 4, 99) * error
        assert each.q05 < each.low < each.high < each.q95
    assert [axes.get_title("left") for axes in result.plot().axes][1:] == ["Cases averted", "Deaths averted"]


def test_what_cannot_be_compared():
    with pytest.raises(InputError, match="needs one or more"):
        compare_variants(abmepi.load("sir"))
    with pytest.raises(InputError, match='Did you mean "lockdown"'):
        compare_variants(town_and_city(parameters={"k": 1}, variants=VARIANTS), ["lokdown"])
    with pytest.raises(InputError, match=r'variants.a.parameters: "bta"'):
        town_and_city(variants={"a": {"parameters": {"bta": 1}}})
