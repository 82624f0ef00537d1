"""The Python driver of one tau-leaping run."""

from functools import partial

import numpy as np

from abmepi.base.arrays import Reports
from abmepi.engines.direct.run import DirectRun, Start
from abmepi.engines.leap.splitting import INTERVAL, MAX_TURNOVER, Leaping, advance_leaps
from abmepi.engines.leap.step import WORK_ROWS, sparse_stoichiometry
from abmepi.engines.leap.thresholds import new_margins
from abmepi.engines.process import CompiledProcess
from abmepi.engines.streams import Purpose, seed_sequence
from abmepi.lowering import System
from abmepi.lowering.interventions.actions import Interventions

# Tighter limits than MAX_TURNOVER.
_TURNOVER_IF_COUPLED = 0.25  # the other strata are taken to change linearly within an interval
_TURNOVER_IF_CHANGING_GROUPS = 0.1  # people arrive between the strata's turns
_TURNOVER_IF_TRIGGERED = 0.02  # conditions are checked only between intervals


class LeapRun(DirectRun):
    """One approximate run by tau-leaping. It shares the reports, interventions and errors of `DirectRun`."""

    compile_process = staticmethod(partial(CompiledProcess, splits_contacts=False))

    def __init__(self, system: System, seed: int, run: int, reports: Reports, start: Start | None = None) -> None:
        super().__init__(system, seed, run, reports, start)
        self._rng = np.random.default_rng(seed_sequence(seed, run, Purpose.LEAPS))
        interventions, equations = self.interventions or system.derived(Interventions), system.equations
        usual_turnover = _TURNOVER_IF_COUPLED if equations.coupled else MAX_TURNOVER
        usual_turnover = _TURNOVER_IF_CHANGING_GROUPS if self.process.changes_groups else usual_turnover
        self._leaping = Leaping(
            stoichiometry=system.derived(sparse_stoichiometry),
            interval=np.zeros(1, INTERVAL),
            work=np.zeros((WORK_ROWS, system.state_shape[1])),
            arrivals=np.zeros(system.initial.shape),
            spare=np.zeros(system.state_shape[1]),
            coupling=interventions.coupling,
            counts_ahead=np.zeros(system.initial.shape),
            coupled_ahead=self.workspace.coupled.copy(),
            triggers=interventions.triggers,
            margins=new_margins(system),
            max_turnover=_TURNOVER_IF_TRIGGERED if equations.conditions else usual_turnover,
        )
        self._leaping.interval["turnover"] = 1e3 / system.times[1]  # not known yet, so the first interval is short

    def _call_kernel(self, last_report: int) -> int:
        return advance_leaps(self.process, self.workspace, self._leaping, self._rng, last_report)
