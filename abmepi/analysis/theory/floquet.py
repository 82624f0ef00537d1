"""The threshold under periodic rates, by Floquet theory.

The periodic R0 is the number by which every new infection must be divided for cases just to replace themselves over a
period (Bacaër and Guernaoui, 2006; Wang and Zhao, 2008). It is above 1 exactly when the Floquet exponent is above 0.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy

from abmepi.analysis.theory.disease_free import DiseaseFreeSystem
from abmepi.analysis.theory.next_generation import InfectedSubsystem, rates_per_case
from abmepi.analysis.theory.support import PERIODIC_THRESHOLD
from abmepi.base.arrays import Vector
from abmepi.base.unavailable import Unavailable
from abmepi.expressions.derivatives import differentiate
from abmepi.expressions.graph import JUMPS, KINKS, ROUNDINGS, STEP_TIME, TIME, Expr, evaluate, fold, rebuild, walk
from abmepi.lowering import System
from abmepi.lowering.features import Feature, why_unsupported
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection, roles_of
from abmepi.scenario.flow import parse_flow

_STEPS, _MAX_STEPS = 1_000, 10_000  # in the shortest cycle, and in the period
_MAX_STATES = 40


class Period(NamedTuple):
    """The common period of the rates, in the scenario's unit of time."""

    length: float
    cycles: int  # how often the fastest part repeats in it


def period_of(system: System) -> Period | None:
    """Return the period of the rates if they depend on time only through waves, mod() and series that repeat."""
    forcing = [*system.parameter_sets.forcing]
    repeating = [node for node in walk(forcing) if _repeats(node)]
    frequencies = sorted({frequency for node in repeating if (frequency := _frequency(node))})
    others = walk(forcing, enter=lambda node: not _repeats(node))
    if not frequencies or TIME in others or STEP_TIME in others:
        return None
    slowest = math.lcm(
        *(Fraction(frequency / frequencies[0]).limit_denominator(20).denominator for frequency in frequencies)
    )
    length, times = slowest * 2 * math.pi / frequencies[0], np.random.default_rng(0).uniform(0, system.times[-1], 256)
    # The square or the absolute value of a wave repeats twice as often.
    for period in (length / 2, length) if all(node.op in ("sin", "cos") for node in repeating) else (length,):
        now, later = (np.array(evaluate(forcing, {"t": t, STEP_TIME.value: t})) for t in (times, times + period))
        if np.allclose(now, later, rtol=1e-6, atol=1e-9 * np.abs(now).max()):
            return Period(period, cycles=round(slowest * frequencies[-1] / frequencies[0]))
    return None


def _repeats(node: Expr) -> bool:
    """Return whether the node is periodic in its argument, or is the time since the last point of a series that is."""
    is_since_a_point = node.op == "-" and node.args[0] is TIME and node.args[1].op == "periodic"
    return is_since_a_point or node.op in ("sin", "cos", "mod", "periodic")


def _frequency(node: Expr) -> float:
    """Return the angular frequency of a node that repeats, or 0 if its argument is not linear in time."""
    if node.op == "periodic":
        return float(2 * math.pi / node.value.period)
    phase = node.args[0] * math.tau / node.args[1] if node.op == "mod" else node.args[0]
    # floor(t) rises as fast as t does. Whether the rates then repeat is tried by their values.
    unrounded: list[Expr] = fold([phase], lambda each, args: args[0] if each.op in ROUNDINGS else rebuild(each, args))
    (slope,) = differentiate(unrounded, TIME)
    return abs(slope.value) if slope.op == "number" and node.op != "-" else 0.0


class Floquet(NamedTuple):
    """The disease-free cycle over one period, on a grid that includes every jump of a rate."""

    autonomous: AutonomousSystem
    period: float
    steps: Vector  # the length of each step of the grid
    midpoints: Vector
    counts: Vector  # [step, stratum, compartment], at the midpoints

    def threshold(self, infection: Infection) -> tuple[float | Unavailable, float]:
        """Return the periodic R0, and the Floquet exponent per unit of time."""
        phases = zip(map(self.autonomous.at, self.midpoints), self.counts, strict=True)
        matrices = np.array(
            [InfectedSubsystem.of(now, infection, rates_per_case(now, infection, x)) for now, x in phases]
        )
        transmissions, transitions = (matrices * self.steps[:, None, None, None]).swapaxes(0, 1)
        growth = _log_multiplier(transmissions + transitions) / self.period
        guess = InfectedSubsystem(transmissions.sum(axis=0), transitions.sum(axis=0)).reproduction_number()
        if not guess:
            return Unavailable("Cases never stop being infectious.") if guess is None else 0.0, growth

        def excess(log_r0: float) -> float:
            return _log_multiplier(transmissions * math.exp(-log_r0) + transitions)

        near = far = math.log(guess)
        sign = 1 if excess(near) > 0 else -1
        while sign * excess(far := far + sign * 0.5) > 0:
            if abs(far - math.log(guess)) > 20:
                return Unavailable("The search for it did not settle."), growth
            near = far
        return math.exp(scipy.optimize.brentq(excess, near, far, xtol=1e-10)), growth


def floquet_of(
    autonomous: AutonomousSystem, period: Period | None, disease_free: DiseaseFreeSystem
) -> Floquet | Unavailable:
    """Return the disease-free cycle, from which each strain's periodic threshold follows."""
    if period is None and any(event.every for event in autonomous.system.scenario.events):
        return Unavailable(PERIODIC_THRESHOLD.refusal(Feature.INTERVENTIONS, "events that repeat"))
    if not autonomous.system.compiled_forcing.forcing:
        return Unavailable("No rate is a function of time, so there is no period.")
    if period is None:
        return Unavailable("The rates have no common period that can be found from sin, cos, mod or a series' period.")
    if reason := why_unsupported(PERIODIC_THRESHOLD, autonomous.system) or _why_beyond_limits(
        autonomous.system, period
    ):
        return Unavailable(reason)
    jumps = autonomous.system.compiled_forcing.jumps
    grid = np.linspace(0, period.length, min(_STEPS * period.cycles, _MAX_STEPS) + 1)
    edges = np.union1d(grid, jumps[jumps < period.length])
    midpoints = (edges[:-1] + edges[1:]) / 2
    if isinstance(counts := disease_free.cycle(period.length, midpoints), Unavailable):
        return counts
    return Floquet(autonomous, period.length, np.diff(edges), midpoints, counts)


def _why_beyond_limits(system: System, period: Period) -> str:
    """Return why a system with only supported features still cannot be analysed, or "" if it can."""
    roles = roles_of(system)
    if system.scenario.traits:  # one that is unused or the same for everyone is not among the features
        return PERIODIC_THRESHOLD.refusal(Feature.TRAITS, "")
    for event in system.scenario.events:
        moves = parse_flow(event.flow).moves() if event.flow else []
        if (
            event.set
            or event.multiply
            or event.mobility is not None
            or any(target not in roles.infected for _, target in moves)
        ):
            return PERIODIC_THRESHOLD.refusal(Feature.INTERVENTIONS, "events, other than imported cases")
    if len(system.strata) * max(len(strain.compartments) for strain in roles.strains) > _MAX_STATES:
        return f"The periodic threshold is limited to {_MAX_STATES} infected counts."
    has_switch = any(node.op in (*JUMPS, *KINKS, "periodic") for node in walk(system.parameter_sets.forcing))
    if has_switch and system.times[-1] < period.length * (1 - 1e-9):
        return f"The periodic threshold needs a time.end of at least one period, {period.length:g}."
    return ""


def _log_multiplier(exponents: Vector) -> float:
    """Return the log of the dominant Floquet multiplier: the spectral radius of the time-ordered product of exp(A)."""
    factors, log_scale = scipy.linalg.expm(exponents), 0.0
    while len(factors) > 1:
        paired = 2 * (len(factors) // 2)
        factors = np.concatenate([factors[1:paired:2] @ factors[:paired:2], factors[paired:]])
        sizes = np.abs(factors).max(axis=(1, 2), keepdims=True)
        factors, log_scale = factors / sizes, log_scale + float(np.log(sizes).sum())
    return log_scale + math.log(np.abs(np.linalg.eigvals(factors[0])).max())
