"""Every command counts cases and deaths by the same roles."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import abmepi
from abmepi import InputError, compare_variants, line_list, simulate, solve, sweep
from tests.roles.examples import AGES, EXAMPLES, FEW, SIR, example
from tests.roles.numbers import PUBLISHED
from tests.roles.references import REFERENCES


def averted(scenario, baseline, changed, engine="counts"):
    scenario = scenario.with_parameters(baseline).replace(variants={"policy": {"parameters": changed}})
    return compare_variants(scenario, runs=2, seed=1, engine=engine)


@pytest.mark.parametrize(
    ("name", "baseline", "changed", "expected"),
    [
        ("ring", {"nu": 0}, {"nu": 1}, {"cases": 5644.675}),
        ("reactive", {"nu": 0}, {"nu": 0.05}, {"cases": 5792.572}),
        ("ages", {}, {"shield": 0.2}, {"cases": 1944.995, "deaths": 117.8826}),
    ],
)
def test_what_a_variant_averts(name, baseline, changed, expected):
    result = averted(EXAMPLES[name], baseline, changed)
    assert {each.outcome: each.ode for each in result.averted} == pytest.approx(expected, rel=1e-5)
    assert result.to_dict()["roles"]["sentence"].startswith("The model was read")


def test_a_variant_that_shuts_out_one_class_averts_all_of_its_deaths():
    before, after = (solve(EXAMPLES["ages"].with_parameters(shield=shield)) for shield in (1, 0))
    deaths = [each.series("death_young").sum() + each.series("death_old").sum() for each in (before, after)]
    assert averted(EXAMPLES["ages"], {}, {"shield": 0}).averted[1].ode == pytest.approx(deaths[0] - deaths[1])


def test_variants_report_the_people_whichever_host_is_listed_first():
    scenario = PUBLISHED["ross_macdonald"]
    result = averted(scenario.replace(compartments=scenario.compartments[::-1]), {}, {"a": 0})
    assert result.averted[0].ode == pytest.approx(REFERENCES["ross_macdonald"]()["cases"], rel=1e-5)
    assert "host (Ih, Sh) alone" in result.notes[0]


def test_populations_that_may_be_two_hosts_have_no_total():
    transitions = {
        "inf_1": ("Sy -> Iy", "Sy * (4e-5 * Iy + 1e-5 * Io)"),
        "inf_2": ("So -> Io", "shield * So * (1e-5 * Iy + 9e-5 * Io)"),
        "rec_1": AGES["rec_young"],
        "rec_2": AGES["rec_old"],
    }
    result = averted(
        example(dict(EXAMPLES["ages"].places["all"].initial), transitions, parameters={"shield": 1}),
        {},
        {"shield": 0.2},
    )
    assert [each.outcome for each in result.averted] == ["cases in Sy, Iy, Ry", "cases in So, Io, Ro"]
    assert 'hosts = { host_1 = ["Sy", "Iy", "Ry", "So", "Io", "Ro"] }' in result.roles["withheld"]["hosts"]
    assert len(result.plot().axes) == 3


def test_leap_gives_no_spread_of_pairs_and_says_why():
    result = averted(EXAMPLES["ring"], {"nu": 0}, {"nu": 1}, "leap")
    assert math.isnan(result.averted[0].q05)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["averted"][0]["q95"] is None
    assert "single pairs is left out" in result.notes[-1]


def test_a_sweep_reads_the_model_inside_its_range():
    result = sweep(EXAMPLES["ages"], {"shield": [0, 1]}, workers=1)
    assert result.outcomes == ("peak(Iy + Io)", "peak_time(Iy + Io)", "total(inf_young + inf_old)")
    assert sweep(EXAMPLES["ring"], {"nu": [0, 1]}, workers=1).roles["cases"] == ["infection"]


@pytest.mark.parametrize(("name", "cases"), [("relapse", ["infection", "reinfection"]), ("ring", ["infection"])])
def test_a_line_list_has_the_cases_that_compare_counts(name, cases):
    scenario = EXAMPLES[name].replace(time={"end": 100}).scaled(0.2)
    run, table = simulate(scenario, seed=1), line_list(scenario, seed=1).cases()
    caught = table[table["time"] > 0]
    assert len(caught) == sum(run.series(label).sum() for label in cases) > 100
    assert caught["infector"].notna().all()
    assert not (table["ended"] < table["time"]).any()


def test_a_line_list_withholds_cases_that_are_unclear(tmp_path):
    lines = line_list(example(FEW, SIR | {"other": ("S -> R", "S * I / N")}, end=5), seed=1)
    with pytest.raises(InputError, match=r'cases are withheld(.|\n)*cases = \["infection"\]'):
        lines.cases()
    assert [path.name for path in lines.save(tmp_path)] == ["line-list.csv", "roles.json"]


def test_a_forecast_gives_the_cases_and_deaths_to_come():
    scenario = abmepi.load("sird")
    solution = solve(scenario)
    data = pd.DataFrame({"day": solution.times[1:21], "ill": solution.series("I")[1:21].round()})
    result = abmepi.fit(
        scenario, data, observe={"ill": "I"}, estimate=["i"], noise="poisson", forecast=10, runs=40, seed=1
    )
    expected = [solution.series(label)[21:31].sum() for label in ("infection", "death")]
    assert [np.mean(result.forecast_outcomes[key]) for key in ("cases", "deaths")] == pytest.approx(expected, rel=0.03)
    assert result.to_dict()["roles"]["deaths"] == ["death"]
