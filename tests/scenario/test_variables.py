"""`[variables]` and `[labels]`."""

import numpy as np
import pytest

import abmepi
from abmepi import AbmepiWarning, InputError, analyze, simulate, solve
from abmepi.scenario.loading import from_toml
from tests.fitting.cases import fit, values
from tests.individuals import gamma
from tests.structured import GROUPS, mixing
from tests.support import model, sir

pytestmark = pytest.mark.usefixtures("no_equilibria")
VARIABLES = {"incidence": "force * S", "force": "beta * prevalence", "prevalence": "I / N"}
NAMED = sir().replace(
    variables=VARIABLES, transitions={**sir().transitions, "infection": {"flow": "S -> I", "rate": "incidence"}}
)
AGES = mixing(
    "force * S",
    groups=GROUPS,
    parameters={"h": [0.01, 0.1]},
    variables={"force": "beta * mix(I)", "beds": "h * I", "all_beds": "total(beds)", "share": "total(I) / total(N)"},
)


def test_a_variable_stands_for_its_expression_and_is_a_column():
    table = solve(NAMED).to_frame()
    assert [*table][-3:] == [*VARIABLES]
    assert table["incidence"].to_numpy() == pytest.approx(table["S"] * table["I"] / 1000)
    assert solve(NAMED).values == pytest.approx(solve(sir()).values)
    assert analyze(NAMED).r0 == pytest.approx(2)
    assert from_toml(NAMED.to_toml(), "") == NAMED


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["agents", "mesa", "counts", "leap"])
def test_each_run_has_the_values_of_its_own_events(engine):
    stop = {"when": "prevalence > 0.05", "lasts": 5, "once": True, "multiply": {"beta": 0}}
    runs = simulate(NAMED.replace(events=[stop]), runs=6, seed=1, engine=engine, workers=1)
    is_off = runs.series("force") != runs.series("prevalence")
    assert is_off.sum(axis=1).tolist() == [5] * 6
    assert len({*is_off.argmax(axis=1)}) > 1
    assert not runs.series("infection")[:, 1:][is_off[:, 1:] & is_off[:, :-1]].any()


def test_a_folder_and_a_summary_have_the_variables_too(tmp_path):
    scenario = NAMED.replace(events=[{"at": 3, "multiply": {"beta": 0.5}}], variables=VARIABLES | {"odd": "1 / R"})
    runs = simulate(scenario, runs=40, seed=1)
    assert runs.series("force")[:, 3] == pytest.approx(runs.series("I")[:, 3] / 2000)
    folder = abmepi.save_runs(scenario, tmp_path, runs=40, seed=1)
    assert folder.to_ensemble().to_frame().equals(runs.to_frame())
    summary = folder.to_summary().to_frame().set_index("column")
    force = runs.series("force")
    assert summary.loc["force", "mean"].to_numpy() == pytest.approx(force.mean(axis=0), abs=1e-9)
    assert summary.loc["force", "sd"].to_numpy() == pytest.approx(force.std(axis=0, ddof=1), abs=1e-9)
    assert summary.loc["force", "median"].to_numpy() == pytest.approx(np.median(force, axis=0), abs=0.002 * force.max())
    assert summary.loc["odd", "mean"].isna().tolist() == (runs.series("R") == 0).any(axis=0).tolist()


def test_only_numbers_of_people_are_added_up_over_groups():
    solution = solve(AGES)
    beds = 0.01 * solution.series("I", group="child") + 0.1 * solution.series("I", group="adult")
    assert solution.series("beds") == pytest.approx(beds)
    assert solution.series("all_beds") == pytest.approx(beds)
    assert solution.series("share") == pytest.approx(solution.series("I") / 100_000)
    with pytest.raises(InputError, match='"force" differs among places or groups'):
        solution.series("force")


def test_a_variable_can_be_swept_and_observed():
    swept = abmepi.sweep(AGES, {"beta": [0.05]}, outcomes=["peak(all_beds)"])
    assert swept.values.item() == pytest.approx(solve(AGES).series("beds").max())
    runs = abmepi.sweep(AGES, {"gamma": [0]}, outcomes=["final(share)", "final(I)"], runs=2, seed=1, engine="leap")
    assert runs.values[0, :, 0] == pytest.approx(runs.values[0, :, 1] / 100_000)
    truth = AGES.replace(events=[{"at": 10, "multiply": {"h": 2}}])
    data = solve(truth).to_frame().query("group == 'child'")[["time", "all_beds"]]
    found = fit(truth.with_parameters(beta=0.04), data, {"all_beds": "beds"}, ["beta"], starts=1)
    assert values(found) == pytest.approx([0.05], rel=1e-5)


def test_the_sum_of_a_trait_is_blank_in_runs_and_its_mean_in_the_ode():
    scenario = NAMED.replace(traits={"x": gamma(2, 1)}, variables=VARIABLES | {"prevalence": "weighted(I, x) / N"})
    assert solve(scenario).series("force")[0] == pytest.approx(0.02)
    with pytest.warns(AbmepiWarning, match="is blank in the tables of runs"):
        assert np.isnan(simulate(scenario, seed=1).series("force")).all()


def test_new_words_are_still_names():
    names = ["if", "and", "or", "not", "mod", "floor", "ceil", "tanh"]
    rate = "not - if + and * or + mod / floor + ceil^tanh + not"
    scenario = model({"X": 0}, {"arrival": ("-> X", rate)}, end=1, parameters=dict.fromkeys(names, 2))
    assert solve(scenario).series("X")[-1] == pytest.approx(11)


def test_labels_are_text_in_figures_and_the_report():
    scenario = NAMED.replace(labels={"I": "<b>Ill</b> $x$", "beta": "Contact rate", "force": "Force"})
    legend = solve(scenario).plot().axes[0].get_legend().get_texts()
    assert [text.get_text() for text in legend] == ["S", r"<b>Ill</b> \$x\$", "R"]
    page = abmepi.compare(simulate(scenario, runs=10, seed=1)).to_html()
    assert "&lt;b&gt;Ill" in page
    assert "<b>Ill" not in page
    assert "Contact rate" in page


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"variables": {"a": "b", "b": "a + I"}}, "circular: (a -> b -> a|b -> a -> b)"),
        ({"variables": {"beta": "I"}}, "already a name"),
        ({"variables": {"time": "I"}}, "is a column"),
        ({"variables": {"a": "J"}}, 'variables.a: "J" is not defined'),
        ({"variables": {"a": "infection"}}, "cannot read a transition"),
        ({"parameters": {"beta": "I / N", "gamma": 1}}, r"goes under \[variables\]"),
        ({"parameters": {"beta": "a", "gamma": 1}, "variables": {"a": "2"}}, r"move it to \[parameters\]"),
        ({"variables": {"a": "mix(I)"}, "events": [{"when": "a > 1", "set": {}}]}, r"when: cannot use mix\(I\)"),
        ({"labels": {"J": "Ill"}}, '"J" is not a compartment, parameter'),
        ({"transitions": {"x": {"flow": "-> I", "rate": 1, "label": "Imports"}}}, r"under the heading \[labels\]"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        sir().replace(**keys)


@pytest.mark.parametrize(
    ("formula", "words"),
    [("100 * I / 5000", "may be a share"), ("I / beta", "may be a share"), ("total(I) + R", "in each")],
)
def test_a_variable_that_may_be_a_share_or_is_partly_a_total_is_not_added_up(formula, words):
    solution = solve(AGES.replace(variables={**AGES.variables, "x": formula}))
    with pytest.raises(InputError, match=words):
        solution.series("x")
    assert solution.series("x", group=AGES.groups.names[0]).shape == solution.times.shape
