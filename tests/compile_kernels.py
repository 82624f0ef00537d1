"""Compile each numba kernel once, on all cores, so that pytest's workers do not each compile the same ones.

With --all, it also compiles those for coupling and conditions, which only the slow tests use.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import abmepi
from abmepi.jit.decorators import Kernel
from abmepi.runs.registry import ENGINES
from abmepi.system import lower
from tests.individuals import gamma
from tests.structured import GROUPS, mixing
from tests.support import sir

STOP = [{"when": "R > 0.3 * N", "set": {"beta": 0}}]
TIMED = sir().replace(transitions={**sir().transitions, "recovery": {"flow": "I -> R", "duration": gamma(2, 3)}})
LARGE = sir(50_000, 500)
# The agents come last, since they also need the ODE.
QUICK = [
    (None, sir()),
    ("leap", sir()),
    ("counts", sir(beta="1 + sin(t)")),
    (None, mixing(groups=GROUPS)),
    ("agents", TIMED),
    ("counts", sir()),
    ("agents", sir()),
    ("agents", LARGE),
    ("line list", LARGE),
]
SLOW = [("line list", LARGE.replace(events=STOP)), ("counts", sir().replace(events=STOP))]


def use(engine, scenario):
    warnings.simplefilter("ignore", abmepi.AbmepiWarning)
    Kernel.python_seconds = np.inf
    if engine in (None, "line list"):
        (abmepi.line_list if engine else abmepi.solve)(scenario)
        return
    system = lower(scenario)
    reports = np.empty((1, system.times.size, *system.state_shape), np.int64)
    for _ in ENGINES[engine].start(system, 1, range(1)).advance(system.times, reports):
        pass


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(use, *zip(*QUICK, *(SLOW if "--all" in sys.argv else ()), strict=True)))
