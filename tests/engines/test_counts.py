import ctypes

import numpy as np
import pytest

import abmepi
from abmepi import simulate
from abmepi.engines.counts_engine import uses_lanes
from abmepi.engines.simd import program as lane_program
from abmepi.jit.emitter import Program
from abmepi.runs.options import RunOptions
from abmepi.runs.runner import Job
from abmepi.system import lower
from tests.support import FALSE_ALARM, mean_p_value, sir


def test_a_run_does_not_depend_on_its_lane_or_its_neighbours():
    scenario = abmepi.load("congo-hiv").scaled(0.001)
    assert uses_lanes(lower(scenario))
    many = simulate(scenario, runs=150, seed=1, engine="counts", workers=1).values
    for runs, workers in [(1, 1), (9, 1), (41, 2), (150, 2)]:
        assert np.array_equal(
            simulate(scenario, runs=runs, seed=1, engine="counts", workers=workers).values, many[:runs]
        )
    job = Job(scenario, RunOptions(150, 1, "counts"))
    assert np.array_equal(job.run(range(3, 150)).reports, many[3:])  # in other lanes


def test_a_large_network_gives_the_very_counts_of_the_agents():
    scenario = sir().replace(
        places={str(n): {"initial": {"S": 90, "I": 10}} for n in range(20)},
        travel={"routes": [{"from": str(n), "to": str((n + 1) % 20), "rate": 0.1} for n in range(20)]},
    )
    assert not uses_lanes(lower(scenario))
    assert np.array_equal(*(simulate(scenario, runs=3, seed=1, engine=e).values for e in ("agents", "counts")))


def test_the_lanes_logarithm():
    block = lane_program._Block()
    block.data = block.function.args[1]
    block.store(0, block.log(block.load(0)))
    block.builder.ret_void()
    program = Program(block)
    call = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 3)(program.address)
    x = np.concatenate([np.geomspace(2.0**-53, 0.5, 800), np.linspace(0.5, 1 - 2.0**-53, 800)])
    logs = x.reshape(-1, lane_program.WIDTH).copy()
    for vector in logs:
        call(0.0, vector.ctypes.data, None, None)
    np.testing.assert_allclose(logs.ravel(), np.log(x), rtol=2e-15)


def test_hiv_in_lanes_follows_the_ode_across_the_change_of_beta():
    infected = simulate(abmepi.load("congo-hiv"), runs=64, seed=1, engine="counts").series("I", "Kinshasa")[:, -1]
    assert mean_p_value(infected, 39_580.562) > FALSE_ALARM


@pytest.mark.parametrize("engine", ["counts", "leap"])
def test_more_people_than_the_agents_could_hold(engine):
    assert simulate(sir(10**12, 5, end=2), seed=1, engine=engine).counts[0, -1].sum() == 10**12 + 5
