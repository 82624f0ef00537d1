import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import abmepi
from abmepi.engines import streams
from abmepi.engines.agents.membership import members_of
from abmepi.engines.agents.run import AgentRun
from abmepi.jit.decorators import kernel
from abmepi.scenario.flow import parse_flow
from abmepi.system import lower
from tests.generated import scenarios
from tests.support import FALSE_ALARM, decay, model

seeds = st.integers(0, 2**32)


def results(scenario, seed):
    ensembles = (
        abmepi.simulate(scenario, runs=2, seed=seed, engine=e, workers=1) for e in ("agents", "counts", "leap")
    )
    return [abmepi.solve(scenario).values[None], *(ensemble.values for ensemble in ensembles)]


@given(scenarios(closed=True), seeds)
def test_closed_flows_conserve_people(scenario, seed):
    people = sum(sum(place.initial.values()) for place in scenario.places.values())
    for values in results(scenario, seed):
        counts = values[..., : len(scenario.compartments)]
        assert (counts >= 0).all()
        np.testing.assert_allclose(counts.sum(axis=(2, 3)), people, rtol=1e-10)


@given(scenarios(closed=False), seeds)
def test_every_change_in_a_count_is_an_event_or_a_journey(scenario, seed):
    size = len(scenario.compartments)
    flows = [parse_flow(transition.flow) for transition in scenario.transitions.values()]
    changes = np.array([[flow.change(c) for c in scenario.compartments] for flow in flows]).reshape(-1, size)
    sojourns = [c in scenario.travel.stay for c in scenario.compartments]
    for values in results(scenario, seed):
        by_travel = np.diff(values[..., :size], axis=1) - values[:, 1:, :, size:] @ changes
        np.testing.assert_allclose(by_travel.sum(axis=2), 0, atol=1e-8)
        np.testing.assert_allclose(by_travel[..., sojourns], 0, atol=1e-8)


def start(scenario, seed):
    system = lower(scenario)
    return AgentRun(
        system, seed, 0, np.zeros((system.times.size, *system.state_shape), dtype=np.int64), 10**7, is_editable=True
    )


def assert_lists_match_the_counts(run):
    for slot, count in enumerate(run.counts.ravel()):
        members = members_of(run.people, slot)
        assert len(members) == count
        assert (run.people.slots[members] == slot).all()
        assert (run.people.ranks[members] == np.arange(count)).all()


@given(scenarios(closed=False), seeds)
def test_each_move_takes_a_person_from_where_they_were(scenario, seed):
    run = start(scenario, seed)
    slot_of = dict(enumerate(np.repeat(np.arange(run.counts.size), run.counts.ravel().astype(int))))
    for moves in run.advance(run.system.times.size - 1):
        for source, target, person in moves[["source", "target", "person"]].tolist():
            assert slot_of.get(person, -1) == source
            slot_of[person] = target
    assert_lists_match_the_counts(run)


def test_the_lists_survive_great_growth():
    transitions = {"birth": ("X -> X + 3 Y", "X"), "growth": ("Y -> X", "Y"), "death": ("X ->", "0.2 * X")}
    run = start(model({"X": 20, "Y": 0}, transitions, end=8), seed=1)
    for _ in run.advance(1):
        pass
    assert run.counts.sum() > 100_000
    assert_lists_match_the_counts(run)


def test_an_event_is_as_likely_to_take_anyone():
    taken = np.zeros(20)
    for seed in range(3000):
        for moves in start(decay(0.03, people=20), seed).advance(1):
            taken[moves["person"]] += 1
    assert stats.chisquare(taken).pvalue > FALSE_ALARM


def test_the_generator_is_xoshiro256_plus_plus():
    draw = kernel(lambda stream: streams.uniform(stream))

    def rotate(word, bits):
        return (word << bits | word >> 64 - bits) % 2**64

    stream, s = np.array([1, 2, 3, 4], dtype=np.uint64), [1, 2, 3, 4]
    for _ in range(50):
        assert draw(stream) == ((rotate((s[0] + s[3]) % 2**64, 23) + s[0]) % 2**64 >> 11) / 2**53
        shifted = (s[1] << 17) % 2**64
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = rotate(s[3], 45)


@pytest.mark.parametrize("step", [0.5, 2])
def test_reporting_more_often_does_not_change_a_run(step):
    out_of_line, often = (abmepi.simulate(decay("0.02 * t", step=s), seed=3).series("I")[0] for s in (10, step))
    assert often[-1] == out_of_line[-1]
