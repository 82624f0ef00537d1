"""The inner loop of the `counts` engine for small systems: Gillespie's direct method on many runs side by side.

It is written once over LLVM's vector types, which LLVM fits to whatever instructions the processor has. It has no
branch, and a lane never reads another, so a run does not depend on its neighbours.

The data are blocks of shape (rows, WIDTH), with a column for each lane. The rows named below come first, and the
system's own begin at FIRST_ROW. In a *round*, every lane of every block tries one event.
"""

import math
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

from llvmlite import ir

from abmepi.expressions.graph import Expr, apply, name, number
from abmepi.jit.emitter import Emitter, Program

WIDTH = 8  # the lanes in a block
# SKIPS_RATE_CHECK holds for one round, once a negative rate has proved to be only rounding. STREAM takes four rows.
NOW, HORIZON, IS_ACTIVE, SKIPS_RATE_CHECK, STOP_REASON, STREAM = range(6)
FIRST_ROW = STREAM + 4
RUNNING, AT_HORIZON, HAS_SUSPECT_RATE = 0.0, 1.0, 2.0  # the values of STOP_REASON

_WORD = ir.IntType(64)
_ONE_BITS, _SQRT_HALF_BITS, _TWO_TO_52_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 0x4330000000000000


class Channel(NamedTuple):
    """One kind of event: a transition in one stratum, or the journeys of one compartment along one route."""

    rate: Expr  # in terms of row(n)
    changes: tuple[tuple[int, int], ...]  # (row, amount)


def row(index: int) -> Expr:
    """Return the leaf that stands for that row of a block in a rate."""
    return name(f"@row {index}")


class _Block(Emitter):
    """An emitter of the code for one event in each lane of the block at `data`."""

    def __init__(self) -> None:
        super().__init__(WIDTH)
        self.words = ir.VectorType(_WORD, WIDTH)
        self._word = partial(self.constant, kind=self.words)
        self.data: Any = None

    def _address(self, index: int, kind: Any) -> Any:
        return self.builder.bitcast(self.element(self.data, index * WIDTH), kind.as_pointer())

    def load(self, index: int, kind: Any = None) -> Any:
        return self.builder.load(self._address(index, kind or self.real), align=8)

    def store(self, index: int, value: Any) -> None:
        self.builder.store(value, self._address(index, value.type), align=8)

    def two_uniforms(self) -> list[Any]:
        """Emit two uniform random numbers in [1, 2), by the xoshiro256++ of `engines.streams`."""
        b, word = self.builder, self._word

        def rotate(value: Any, bits: int) -> Any:
            return b.or_(b.shl(value, word(bits)), b.lshr(value, word(64 - bits)))

        s, draws = [self.load(STREAM + i, self.words) for i in range(4)], []
        for _ in range(2):
            bits = b.add(rotate(b.add(s[0], s[3]), 23), s[0])
            draws.append(b.bitcast(b.or_(b.lshr(bits, word(12)), word(_ONE_BITS)), self.real))
            c, d = b.xor(s[2], s[0]), b.xor(s[3], s[1])
            s = [b.xor(s[0], d), b.xor(s[1], c), b.xor(c, b.shl(s[1], word(17))), rotate(d, 45)]
        for i, value in enumerate(s):
            self.store(STREAM + i, value)
        return draws

    def log(self, x: Any) -> Any:
        """Emit the natural logarithm, to a relative error of 1e-15.

        With x = 2^k m and m near 1, log m = 2 artanh s, where s = (m − 1) / (m + 1).
        """
        b, word, real = self.builder, self._word, self.constant
        shifted = b.add(b.bitcast(x, self.words), word(_ONE_BITS - _SQRT_HALF_BITS))
        k = b.fsub(b.bitcast(b.or_(b.lshr(shifted, word(52)), word(_TWO_TO_52_BITS)), self.real), real(2.0**52 + 1023))
        m = b.bitcast(b.add(b.and_(shifted, word(2**52 - 1)), word(_SQRT_HALF_BITS)), self.real)
        s = b.fdiv(b.fsub(m, real(1.0)), b.fadd(m, real(1.0)))
        square = b.fmul(s, s)
        series = reduce(lambda tail, n: b.fadd(b.fmul(tail, square), real(2 / n)), range(15, 0, -2), real(2 / 17))
        return b.fadd(b.fmul(k, real(math.log(2))), b.fmul(s, series))

    def event(self, channels: tuple[Channel, ...], rows: int) -> Any:
        """Emit one step of the direct method, and return the mask of the lanes that have stopped."""
        b, zero = self.builder, self.constant(0.0)
        index_of = {row(index): index for index in range(rows)}
        running = least = number(0)
        totals = []
        for position, channel in enumerate(channels):
            usable = apply("where", apply("<", channel.rate, 0), 0, channel.rate)
            running = running + usable if position else usable
            least = apply("where", apply("<", least, channel.rate), least, channel.rate) if position else channel.rate
            totals.append(running)
        *totals, total, least = self.emit([*totals, running, least], lambda leaf: self.load(index_of[leaf]))

        for_time, for_choice = self.two_uniforms()
        now, horizon = self.load(NOW), self.load(HORIZON)
        then = b.fsub(now, b.fdiv(self.log(b.fsub(for_time, self.constant(1 - 2.0**-53))), b.fadd(total, zero)))
        is_valid = b.or_(b.fcmp_ordered(">=", least, zero), self.is_true(self.load(SKIPS_RATE_CHECK)))
        is_valid = b.and_(is_valid, b.fcmp_ordered("<", total, self.constant(math.inf)))
        is_active = self.is_true(self.load(IS_ACTIVE))
        fires = b.and_(b.and_(is_valid, is_active), b.fcmp_ordered("<", then, horizon))
        stops = b.xor(is_active, fires)
        reason = b.select(is_valid, self.constant(AT_HORIZON), self.constant(HAS_SUSPECT_RATE))
        self.store(STOP_REASON, b.select(stops, reason, self.constant(RUNNING)))
        self.store(SKIPS_RATE_CHECK, zero)
        self.store(NOW, b.select(fires, then, now))

        point = b.fmul(b.fsub(for_choice, self.constant(1.0)), total)
        values: dict[int, Any] = {}
        for channel, cumulative in zip(channels, totals, strict=True):
            later = b.and_(fires, b.fcmp_ordered(">=", point, cumulative))
            is_chosen, fires = b.xor(fires, later), later
            for index, amount in channel.changes:
                value = values[index] if index in values else self.load(index)
                values[index] = b.select(is_chosen, b.fadd(value, self.constant(float(amount))), value)
        for index, value in values.items():
            self.store(index, value)
        return stops


@lru_cache(maxsize=64)
def compile_lanes(channels: tuple[Channel, ...], rows: int) -> Program:
    """Return the program (blocks, [number of blocks, most rounds]) → [rounds taken].

    The program returns early, after the first round in which any lane stops.
    """
    block = _Block()
    b, (_, data, control, out) = block.builder, block.function.args
    blocks, max_rounds = (b.fptosi(b.load(block.element(control, i)), _WORD) for i in range(2))
    entry = b.block
    each_round, each_block, round_done, done = (block.function.append_basic_block() for _ in range(4))
    b.branch(each_round)

    b.position_at_end(each_round)
    rounds = b.phi(_WORD)
    b.branch(each_block)

    b.position_at_end(each_block)
    index, stopped = b.phi(_WORD), b.phi(ir.IntType(WIDTH))
    block.data = b.gep(data, [b.mul(index, _WORD(rows * WIDTH))])
    now_stopped = b.or_(stopped, b.bitcast(block.event(channels, rows), stopped.type))
    next_index = b.add(index, _WORD(1))
    b.cbranch(b.icmp_signed("<", next_index, blocks), each_block, round_done)
    for phi, first, following in [(index, _WORD(0), next_index), (stopped, stopped.type(0), now_stopped)]:
        phi.add_incoming(first, each_round)
        phi.add_incoming(following, each_block)

    b.position_at_end(round_done)
    taken = b.add(rounds, _WORD(1))
    goes_on = b.and_(b.icmp_unsigned("==", now_stopped, stopped.type(0)), b.icmp_signed("<", taken, max_rounds))
    b.cbranch(goes_on, each_round, done)
    rounds.add_incoming(_WORD(0), entry)
    rounds.add_incoming(taken, round_done)

    b.position_at_end(done)
    b.store(b.sitofp(taken, ir.DoubleType()), out)
    b.ret_void()
    return Program(block)
