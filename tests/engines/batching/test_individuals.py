"""Batches under runs with individuals. Each statistical assertion has the false-alarm level FALSE_ALARM."""

import hashlib
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import abmepi
from abmepi import EpidemicModel, compare_variants, simulate
from tests.changing_groups import MANY, scenario
from tests.structured import CONTACTS, GROUPS, mixing, town_and_city
from tests.support import FALSE_ALARM, decay, model, sir, with_demography

pytestmark = pytest.mark.filterwarnings("ignore:.*is far from reciprocal", "ignore:.*still infected")
POLICIES = [{"at": 3.5, "flow": "S -> R", "fraction": 0.1}, {"when": "I > 900", "set": {"beta": 0.6}, "lasts": 2}]
SEASONAL = with_demography(sir(4900, 100, "1.2 + 0.3 * sin(t)", end=10), mu=0.05)
SCENARIOS = {
    "seasonal": SEASONAL,
    "policies": pytest.param(SEASONAL.replace(events=POLICIES), marks=pytest.mark.slow),
    "everything": pytest.param(scenario(MANY), marks=pytest.mark.slow),
    "not linear": pytest.param(
        town_and_city(0.1, rate="S * (1 - exp(-beta * mix(I)))", groups=GROUPS).scaled(0.05), marks=pytest.mark.slow
    ),
}


@pytest.mark.parametrize("tested", SCENARIOS.values(), ids=SCENARIOS)
def test_every_exact_engine_makes_the_same_run_with_a_line_list_or_without(tested, forced_batches):
    counts, agents, mesa = (simulate(tested, seed=1, engine=e, workers=1) for e in ("counts", "agents", "mesa"))
    assert np.array_equal(counts.values, agents.values)
    assert np.array_equal(counts.values, mesa.values)
    plain, recorded = EpidemicModel(tested, rng=1), EpidemicModel(tested, rng=1, line_list=True)
    plain.run_model(), recorded.run_model()
    assert np.array_equal(recorded.history, counts.values[0])
    assert [(p.unique_id, p.state) for p in plain.agents] == [(p.unique_id, p.state) for p in recorded.agents]
    rows = recorded.line_list().to_frame()
    assert rows["time"].is_monotonic_increasing
    infections = rows[rows["transition"] == "infection"]
    assert np.histogram(infections["time"], counts.times)[0].tolist() == counts.series("infection")[0, 1:].tolist()
    assert infections["infector"].notna().all()


def test_each_persons_sojourns_are_independent_and_exponential(forced_batches):
    chain = model({"E": 20_000, "I": 0, "R": 0}, {"onset": ("E -> I", "E"), "end": ("I -> R", "2 * I")}, end=30)
    chain = chain.replace(transitions={**chain.transitions, "infection": {"flow": "R -> E", "rate": "0 * R * I"}})
    rows = abmepi.line_list(chain, seed=1).to_frame().pivot(index="person", columns="transition", values="time")
    first, second = stats.expon.cdf(rows["onset"]), stats.expon.cdf(rows["end"] - rows["onset"], scale=0.5)
    assert stats.chisquare(np.histogram2d(first, second, 20, [[0, 1]] * 2)[0].ravel()).pvalue > FALSE_ALARM


def test_times_follow_a_rate_that_varies(forced_batches):
    times = abmepi.line_list(decay("2 * t", 20_000, end=5), seed=1).to_frame().query("time > 0")["time"]
    assert stats.kstest(times**2, stats.expon.cdf).pvalue > FALSE_ALARM


@pytest.mark.slow
def test_infectors_come_from_each_stratum_in_proportion_to_its_part_of_the_mix(forced_batches):
    """The infected go to R and nobody recovers, so the parts stay as they begin."""
    cases, people = np.array([[40, 10], [5, 300]]), np.array([[5000, 9000], [7000, 4000]])
    places = {n: {"initial": {"S": (people - cases)[i].tolist(), "I": cases[i].tolist()}} for i, n in enumerate("AB")}
    flows = {"infection": {"flow": "S -> R", "rate": "beta * S * mix(I)"}, "onset": {"flow": "R -> I", "rate": "0 * R"}}
    commuting = {"away": 0.5, "routes": [("A", "B", 7000), ("B", "A", 2200)]}
    tested = mixing(beta=0.2, gamma=0, transitions=flows, places=places, groups=GROUPS, commuting=commuting)
    rows = abmepi.line_list(tested, seed=1).to_frame()
    home = rows[rows["transition"] == "(start)"].set_index("person")
    infectors = rows.query("transition == 'infection' and place == 'A' and group == 'child'")["infector"]
    found = home.loc[infectors].groupby(["place", "group"]).size().unstack()[["child", "adult"]].to_numpy()
    away = np.array([[0.75, 0.25], [0.1, 0.9]])
    parts = np.einsum("b,m,km,kb,mb->kb", CONTACTS[0], away[0], away, cases, 1 / (away.T @ people))
    assert stats.chisquare(found.ravel(), (parts / parts.sum() * found.sum()).ravel()).pvalue > FALSE_ALARM


@pytest.mark.parametrize("line_list", [False, True])
def test_a_saved_model_goes_on_as_it_would_have(tmp_path, line_list):
    whole = EpidemicModel(sir(29_000, 1000, end=12), rng=1, line_list=line_list)
    for _ in range(6):
        whole.step()
    assert whole._run.pace[0]["events"] > 5000
    whole.save(tmp_path / "model.npz")
    resumed = EpidemicModel.load(tmp_path / "model.npz")
    whole.run_model(), resumed.run_model()
    assert np.array_equal(whole.history, resumed.history)
    assert [person.state for person in whole.agents] == [person.state for person in resumed.agents]


class Isolating(abmepi.Person):
    def on_infection(self):
        assert self.model.count("I") == self.model._run.people.lists["size"][1]
        if self.random.random() < 0.1:
            self.state = "R"


@pytest.mark.slow
def test_a_hook_that_changes_the_state_voids_the_rest_of_the_batch(forced_batches):
    """Isolating a tenth of the cases at once is the same process as a flow from S to R."""
    hooked = simulate(sir(270, 30, end=3, step=3), runs=300, seed=1, model=Isolating, workers=1).counts[:, -1, 0]
    flows = {"a": ("S -> I", "0.9 * S * I / N"), "b": ("S -> R", "0.1 * S * I / N"), "c": ("I -> R", "0.5 * I")}
    written = simulate(model({"S": 270, "I": 30, "R": 0}, flows, end=3), runs=3000, seed=2, engine="counts")
    assert 3 * stats.ks_2samp(hooked, written.counts[:, -1, 0], method="asymp").pvalue.min() > FALSE_ALARM


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["agents", "counts"])
def test_variants_are_the_baseline_until_they_differ_and_stay_close_after(engine):
    variants = {
        "late": {"events": [{"at": 9.5, "set": {"beta": 0.5}}]},
        "seasonal": {"parameters": {"beta": "1 + (t > 9.25) * sin(t) / 2"}},
        "triggered": {"events": [{"when": "I > 60000", "set": {"beta": 0.5}}]},
        "slight": {"events": [{"at": 2, "set": {"beta": 0.999}}]},
    }
    result = compare_variants(sir(499_000, 1000, end=30).replace(variants=variants), runs=40, seed=1, engine=engine)
    baseline = result.infectious["baseline"]
    assert baseline[:, :10].max() < 60_000 < baseline.max(axis=1).min()
    for name in ("late", "seasonal", "triggered"):
        assert np.array_equal(result.infectious[name][:, :10], baseline[:, :10])
        assert (result.infectious[name] != baseline).any(axis=1).all()
    assert np.corrcoef(result.infectious["slight"][:, -1], baseline[:, -1])[0, 1] > 0.8


def digest_of_runs(workers):
    runs = simulate(abmepi.load("congo-seird").scaled(3), runs=4, seed=1, engine="counts", workers=workers)
    return hashlib.sha256(runs.values.tobytes()).hexdigest()


@pytest.mark.slow
def test_a_run_depends_on_neither_the_workers_nor_the_processor():
    script = f"from {__name__} import digest_of_runs; print(digest_of_runs(2))"
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    elsewhere = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert elsewhere.stdout.strip() == digest_of_runs(1), elsewhere.stderr
