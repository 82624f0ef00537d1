"""The least that an engine must do: Gillespie's direct method in NumPy, for constant rates with no travel."""

from dataclasses import dataclass

import numpy as np

from abmepi.engines.interface import Engine
from abmepi.engines.streams import streams_for
from abmepi.lowering import System
from abmepi.lowering.initial_state import whole_initial_counts
from abmepi.ode.autonomous import AutonomousSystem


class MinimalEngine(Engine):
    name = "minimal"
    summary = "exact and slow"
    supports = frozenset()  # so a scenario with any Feature is refused

    def start(self, system, seed, runs, state=None):
        if state is not None:
            raise self.cannot_restart()
        return MinimalBatch(self, system, seed, runs)

    def cost(self, system):
        return 1000.0


@dataclass
class MinimalBatch:
    engine: Engine
    system: System
    seed: int
    runs: range

    def advance(self, times, out):
        system, rates_at = self.system, AutonomousSystem(self.system, 0).rates
        inputs = np.array([[flow.inputs[c] for c in system.compartments] for flow in system.equations.flows])
        for run, reports in zip(self.runs, out, strict=True):
            rng, counts, now = (
                np.random.default_rng(streams_for(self.seed, run).events),
                whole_initial_counts(system),
                0,
            )
            counts = counts.copy()
            for report, time in zip(reports, times, strict=True):
                events = np.zeros((len(counts), len(inputs)))
                while True:
                    # The mean field's rates do not know that an event needs whole people.
                    rates = rates_at(counts) * (counts[:, None] >= inputs).all(axis=-1)
                    if not rates.any() or (now := now + rng.exponential(1 / rates.sum())) > time:
                        break
                    stratum, transition = divmod(rng.choice(rates.size, p=rates.ravel() / rates.sum()), len(inputs))
                    counts[stratum] = counts[stratum] + system.equations.stoichiometry[transition]
                    events[stratum, transition] += 1
                report[:], now = np.hstack([counts, events]), time
                yield

    def state(self):
        raise self.engine.cannot_restart()
