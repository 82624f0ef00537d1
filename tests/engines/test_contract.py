"""What every engine in the registry must do. A new engine is tested here with no further work."""

import numpy as np
import pytest

import abmepi
from abmepi import InputError
from abmepi.engines.interface import State
from abmepi.lowering.features import Feature
from abmepi.runs.registry import ENGINES
from abmepi.system import lower
from tests.engines.linear_models import LINEAR_MODELS
from tests.engines.minimal import MinimalEngine
from tests.support import FALSE_ALARM, decay, mean_p_value, model, sir, towns
from tests.test_seeded_output import SCENARIOS

WITH_THE_EXAMPLE = ENGINES | {"minimal": MinimalEngine()}
EACH_ENGINE = pytest.mark.parametrize("engine", WITH_THE_EXAMPLE.values(), ids=WITH_THE_EXAMPLE)
RESTARTING = pytest.mark.parametrize("name", [name for name, e in ENGINES.items() if Feature.RESTART in e.supports])
WITH_EVERY_FEATURE = [scenario for scenario, _ in LINEAR_MODELS.values()]


@pytest.fixture(autouse=True)
def with_the_example(monkeypatch):
    monkeypatch.setitem(ENGINES, "minimal", WITH_THE_EXAMPLE["minimal"])


def advance(batch, system, runs, times):
    out = np.empty((runs, len(times), *system.state_shape), np.int64)
    for _ in batch.advance(np.array(times, float), out):
        pass
    return out


def whole(engine, system, seed, runs):
    return advance(engine.start(system, seed, runs), system, len(runs), system.times)


@EACH_ENGINE
def test_a_run_depends_only_on_the_seed_and_its_number(engine):
    system = lower(sir(90, 10, end=10))
    many = whole(engine, system, 1, range(5))
    assert np.array_equal(many[3:], whole(engine, system, 1, range(3, 5)))
    assert not np.array_equal(many[0], many[1])
    assert not np.array_equal(many, whole(engine, system, 2, range(5)))


@EACH_ENGINE
def test_the_events_account_for_the_counts(engine):
    system = lower(sir(90, 10, end=10))
    counts, events = np.split(whole(engine, system, 1, range(3)), [3], axis=-1)
    assert (counts[:, 0] == system.initial).all()
    assert not events[:, 0].any()
    assert np.array_equal(np.diff(counts, axis=1), events[:, 1:] @ system.equations.stoichiometry)


@EACH_ENGINE
def test_the_mean_of_a_linear_model_is_right(engine):
    left = whole(engine, lower(decay(0.1, people=50)), 1, range(200))[:, -1, 0, 0]
    assert mean_p_value(left, 50 * np.exp(-1)) > FALSE_ALARM


@EACH_ENGINE
def test_an_event_that_lacks_its_inputs_does_not_happen(engine):
    system = lower(model({"A": 3, "B": 0}, {"pairing": ("2 A -> B", "20 * A")}))
    assert whole(engine, system, 1, range(5))[:, -1, 0, :2].tolist() == [[1, 1]] * 5


def test_there_is_a_linear_model_for_every_feature():
    assert LINEAR_MODELS.keys() == {*Feature} - {Feature.RESTART, Feature.LINE_LISTS}
    assert all(feature in lower(scenario).features for feature, (scenario, _) in LINEAR_MODELS.items())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "feature"), [(name, each) for name, e in ENGINES.items() for each in LINEAR_MODELS if each in e.supports]
)
def test_what_is_declared_is_run_rightly(name, feature):
    scenario, expected = LINEAR_MODELS[feature]
    left = whole(ENGINES[name], lower(scenario), 1, range(60))[:, -1, 0, 0]
    assert mean_p_value(left, expected) > FALSE_ALARM


def test_an_engine_that_declares_nothing_serves_every_study():
    scenario = sir(90, 10, end=5).replace(variants={"slower": {"parameters": {"beta": 0}}})
    options = {"runs": 3, "seed": 1, "engine": "minimal", "workers": 1, "progress": False}
    assert abmepi.simulate(scenario, **options).values.shape == (3, 6, 1, 5)
    assert abmepi.sweep(scenario, {"beta": [0, 1]}, outcomes=["final(S)"], **options).values[0].tolist() == [[90]] * 3
    (averted,) = abmepi.compare_variants(scenario, **options).averted
    assert averted.mean == averted.baseline > 0


@EACH_ENGINE
def test_what_is_not_declared_is_refused_by_name(engine, monkeypatch):
    monkeypatch.setattr(engine, "supports", frozenset())
    for scenario in (each for each in WITH_EVERY_FEATURE if lower(each).features):
        with pytest.raises(InputError, match=f"the {engine.name} engine .*cannot run") as refusal:
            abmepi.simulate(scenario, engine=engine.name)
        assert next(iter(lower(scenario).features.values())) in str(refusal.value)


@pytest.mark.parametrize(
    "name", [name for name, each in WITH_THE_EXAMPLE.items() if Feature.RESTART not in each.supports]
)
def test_a_state_is_refused_unless_restarting_is_declared(name):
    system = lower(decay(0.1))
    with pytest.raises(InputError, match="start again"):
        ENGINES[name].start(system, 1, range(1), State(1, system.initial[None], [None]))


@RESTARTING
def test_runs_can_begin_part_way(name):
    system = lower(
        towns({"A": 0, "B": 0}, {"AB": 0.1}, end=10).replace(
            parameters={"loss": {"steps": [[0, 5], [3, 0.2], [6, 0]]}},
            transitions={"death": {"flow": "S ->", "rate": "loss * S"}},
        )
    )
    state = State(4, np.array([[[60.0], [0]]]), [None]).take([0] * 300)
    reports = advance(ENGINES[name].start(system, 1, range(300), state), system, 300, [4, 9])
    assert mean_p_value(reports[:, 1, 1, 0], 60 * np.exp(-0.4) * (1 - np.exp(-0.5))) > FALSE_ALARM


@RESTARTING
def test_stopping_on_the_way_does_not_change_a_run(name):
    system = lower(sir().replace(events=[{"at": [5, 10], "flow": "S -> R", "fraction": 0.2}]))
    batch = ENGINES[name].start(system, 1, range(3))
    assert np.array_equal(batch.state().counts, [system.initial] * 3)
    early, late = advance(batch, system, 3, system.times[:11]), advance(batch, system, 3, system.times[10:])
    assert np.array_equal(np.hstack([early, late[:, 1:]]), whole(ENGINES[name], system, 1, range(3)))


@RESTARTING
def test_resampled_copies_keep_their_stages_and_interventions_and_then_diverge(name):
    events = [{"at": 2, "set": {"beta": 0}}, {"at": 4, "flow": "S -> R", "count": 7}]
    system = lower(SCENARIOS["erlang"].replace(events=events, initial={"S": 9000, "I": 1000}))
    batch = ENGINES[name].start(system, 1, range(2))
    before = advance(batch, system, 2, [0, 3])
    after = advance(ENGINES[name].start(system, 1, range(2, 5), batch.state().take([1, 1, 0])), system, 3, [3, 5])
    assert batch.state().counts.shape == (2, 1, 5)
    assert np.array_equal(after[:, 0, :, :3], before[[1, 1, 0], 1, :, :3])
    assert np.array_equal(after[:, 1, 0, 0], after[:, 0, 0, 0] - 7)
    assert not np.array_equal(after[0], after[1])
