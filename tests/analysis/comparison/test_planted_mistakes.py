"""An outside simulator is accused when it is wrong, and only then."""

import pytest
from scipy import stats

import abmepi
from abmepi.analysis.comparison.causes.mistakes import _with_both
from abmepi.analysis.comparison.causes.reference import FALSE_ALARM as PROMISED
from abmepi.testing import assert_agrees
from tests import outside_simulator as outside
from tests.support import FALSE_ALARM, sir


def judged(cases, runs, seed, mistake=None):
    return abmepi.compare(abmepi.read_runs(outside.simulate(cases, runs, seed, mistake), outside.scenario(cases)))


def first_suspect(comparison):
    return next((m["kind"] for cause in comparison.causes for m in cause.figures.get("likely_mistakes", [])), None)


@pytest.mark.parametrize("mistake", outside.MISTAKES)
@pytest.mark.parametrize(("cases", "runs"), [(100, 200), (1, 1000)])
@pytest.mark.slow
def test_a_mistake_is_flagged_and_not_excused_as_chance(mistake, cases, runs):
    comparison = judged(cases, runs, 1, mistake)
    assert comparison.verdict == "differ"
    assert [cause.name for cause in comparison.causes] == ["unexplained"]
    assert cases == 1 or first_suspect(comparison) == outside.MISTAKES[mistake]


@pytest.mark.slow
@pytest.mark.parametrize("cases", [100, 1])
def test_the_correct_simulator_is_not_accused(cases):
    comparison = assert_agrees(outside.simulate(cases, 200, 1), outside.scenario(cases), allow_chance=True)
    assert comparison.causes
    assert "unexplained" not in [cause.name for cause in comparison.causes]


def test_a_failure_says_where_how_much_and_why():
    with pytest.raises(
        AssertionError, match=r'(?s)in "B" at t = \d+: the runs average.*% of its peak.*beta is about 1\.0'
    ):
        assert_agrees(outside.simulate(100, 200, 1, "beta"), outside.scenario(100), allow_chance=True)


def test_few_runs_say_what_they_could_hide():
    cause = abmepi.compare(
        abmepi.read_runs(abmepi.simulate(sir(199, 1), runs=30, seed=1).to_frame(), sir(199, 1))
    ).causes[0]
    assert cause.figures["resolution"] > 0.2
    assert "could go unseen" in cause.explanation


def test_chance_passes_only_when_it_is_allowed():
    runs = abmepi.simulate(sir(799, 1), runs=100, seed=1).to_frame()
    with pytest.raises(AssertionError, match=r"(?s)Early extinction.*allow_chance=True"):
        assert_agrees(runs, sir(799, 1))
    with pytest.raises(AssertionError, match="Verdict"):
        assert_agrees(runs[runs["run"] < 10], sir(799, 1), allow_chance=True)


def test_runs_that_share_a_seed_fail():
    scenario = sir(90_000, 10_000)
    run = abmepi.simulate(scenario, seed=1).to_frame()
    with pytest.raises(abmepi.InputError, match="its own seed"):
        assert_agrees([run] * 40, scenario)
    with pytest.raises(AssertionError, match="spread is wrong"):
        assert_agrees([run, run.assign(R=run["R"] + 1)] * 20, scenario)


@pytest.mark.slow
@pytest.mark.parametrize(("cases", "runs"), [(100, 50), (1, 200)])
def test_false_alarms_are_no_commoner_than_promised(cases, runs):
    repeats = 40
    accused = sum(any(c.name == "unexplained" for c in judged(cases, runs, seed).causes) for seed in range(repeats))
    assert stats.binom.sf(accused - 1, repeats, PROMISED) > FALSE_ALARM


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("beta_I * S * I^2 / (N + I2)", "beta_I * S * (I + E)^2 / (N + I2)"),
        ("beta * S * mix( I )", "beta * S * mix(I + E)"),
        ("force * S", "beta * ((I + E) / N) * S"),
        ("beta * S * weighted(I, spread)", "beta * S * (weighted(I, spread) + weighted(E, spread))"),
    ],
)
def test_a_rate_is_rewritten_by_its_structure_and_not_its_text(rate, expected):
    assert _with_both(rate, {"force": "beta * share", "share": "I / N"}, "I", "E") == expected
