"""The threshold under periodic rates, by Floquet theory.

The periodic R0 is the number by which every new infection must be divided for cases just to replace themselves over a
period (Bacaër and Guernaoui, 2006; Wang and Zhao, 2008). It is above 1 exactly when the Floquet exponent is above 0.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy

from abmepi.analysis.theory.disease_free import DiseaseFree
from abmepi.analysis.theory.next_generation import Generations, rates_per_case
from abmepi.base.arrays import Vector
from abmepi.expressions.derivatives import differentiate
from abmepi.expressions.graph import COMPARISONS, STEP_TIME, TIME, evaluate, walk
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection, Roles
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.scenario import individuals_of
from abmepi.system import System

_STEPS, _MOST_STEPS = 1_000, 10_000  # in the shortest cycle, and in the period
_MOST_STATES = 40


class Period(NamedTuple):
    length: float
    cycles: int  # of the quickest wave in it


def period_of(system: System) -> Period | None:
    """The period of rates that vary only as sines and cosines do, or None."""
    forcing = [*system.settings.forcing]
    waves = [node.args[0] for node in walk(forcing) if node.op in ("sin", "cos")]
    speeds = sorted({abs(slope.value) for slope in differentiate(waves, TIME) if slope.op == "number" and slope.value})
    others = walk(forcing, enter=lambda node: node.op not in ("sin", "cos"))
    if not speeds or TIME in others or STEP_TIME in others:
        return None
    slowest = math.lcm(*(Fraction(speed / speeds[0]).limit_denominator(20).denominator for speed in speeds))
    length, times = slowest * 2 * math.pi / speeds[0], np.random.default_rng(0).uniform(0, system.times[-1], 256)
    cycles = round(slowest * speeds[-1] / speeds[0])
    for period in (length / 2, length):  # the square or the size of a wave repeats twice as often
        now, later = (np.array(evaluate(forcing, {"t": t, STEP_TIME.value: t})) for t in (times, times + period))
        if np.allclose(now, later, rtol=1e-6, atol=1e-9 * np.abs(now).max()):
            return Period(period, cycles)
    return None


class Floquet:
    """The disease-free cycle over one period, on a grid that has every jump of a rate; or else `why_not`."""

    def __init__(self, autonomous: AutonomousSystem, roles: Roles, period: Period, disease_free: DiseaseFree) -> None:
        self._autonomous, self._period, self.why_not = autonomous, period, _obstacle(roles, period)
        if self.why_not:
            return
        jumps = autonomous.system.timeline.jumps
        grid = np.linspace(0, period.length, min(_STEPS * period.cycles, _MOST_STEPS) + 1)
        edges = np.union1d(grid, jumps[jumps < period.length])
        self._steps, self._middles = np.diff(edges), (edges[:-1] + edges[1:]) / 2
        states = disease_free.cycle(period.length, self._middles)
        self.why_not, self._states = (states, np.empty(0)) if isinstance(states, str) else ("", states)

    def threshold(self, cycle: Infection) -> tuple[float | str, float | str]:
        """The periodic R0, and the Floquet exponent per unit of time; or for each, the reason why there is none."""
        if self.why_not:
            return self.why_not, self.why_not
        moments = zip(map(self._autonomous.at, self._middles), self._states, strict=True)
        matrices = np.array([Generations.of(now, cycle, rates_per_case(now, cycle, state)) for now, state in moments])
        new, moves = (matrices * self._steps[:, None, None, None]).swapaxes(0, 1)
        growth = _log_multiplier(new + moves) / self._period.length
        guess = Generations(new.sum(axis=0), moves.sum(axis=0)).reproduction_number()
        if not guess:
            return "Cases never stop being infectious." if guess is None else 0.0, growth

        def excess(log_r0: float) -> float:
            return _log_multiplier(new * math.exp(-log_r0) + moves)

        near = far = math.log(guess)
        sign = 1 if excess(near) > 0 else -1
        while sign * excess(far := far + sign * 0.5) > 0:
            if abs(far - math.log(guess)) > 20:
                return "The search for it did not settle.", growth
            near = far
        return math.exp(scipy.optimize.brentq(excess, near, far, xtol=1e-10)), growth


def _obstacle(roles: Roles, period: Period) -> str:
    system = roles.system
    if individuals_of(system.scenario):
        return "The periodic threshold does not allow for durations or traits."
    for event in system.scenario.events:
        moves = parse_flow(event.flow).moves() if event.flow else []
        if event.set or event.mobility is not None or any(target not in roles.infected for _, target in moves):
            return "The periodic threshold does not allow for events, other than imported cases."
    if len(system.strata) * max(len(strain.compartments) for strain in roles.strains) > _MOST_STATES:
        return f"The periodic threshold is limited to {_MOST_STATES} infected counts."
    has_switch = any(node.op in (*COMPARISONS, "abs", "min", "max") for node in walk(system.settings.forcing))
    if has_switch and system.times[-1] < period.length * (1 - 1e-9):
        return f"The periodic threshold needs a time.end of at least one period, {period.length:g}."
    return ""


def _log_multiplier(exponents: Vector) -> float:
    """The logarithm of the spectral radius of the product of exp(A), for the matrices A in order of time."""
    factors, log_scale = scipy.linalg.expm(exponents), 0.0
    while len(factors) > 1:
        paired = 2 * (len(factors) // 2)
        factors = np.concatenate([factors[1:paired:2] @ factors[:paired:2], factors[paired:]])
        sizes = np.abs(factors).max(axis=(1, 2), keepdims=True)
        factors, log_scale = factors / sizes, log_scale + float(np.log(sizes).sum())
    return log_scale + math.log(np.abs(np.linalg.eigvals(factors[0])).max())
