"""Random streams: xoshiro256++ (Blackman and Vigna, 2021), seeded by NumPy's SeedSequence."""

import numbers
import secrets
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi.base.errors import InputError
from abmepi.jit.decorators import inline, kernel, with_allocation

Stream = NDArray[np.uint64]  # the generator's four words of state


class Streams(NamedTuple):
    """A run's two main streams. Each has one purpose, so that extra draws for one never shift the other."""

    events: Stream  # which event happens, and when
    people: Stream  # whom it happens to


class Purpose(IntEnum):
    """The spawn keys of a run's further streams. Their values are part of what a seed means."""

    MESA = 1
    LEAPS = 2
    FORECAST = 3
    INTERVENTIONS = 4
    INDIVIDUALS = 5
    SHARES_OF_EVENTS = 6  # in a forecast, which of a transition's events are deaths from the disease
    BATCHES = 7


def seed_sequence(seed: int, run: int, purpose: Purpose) -> np.random.SeedSequence:
    """Return the source of one run's random numbers for one purpose."""
    return np.random.SeedSequence(seed, spawn_key=(run, int(purpose)))


def choose_seed(seed: int | None) -> int:
    """Return the seed after checking it, or a random seed if it is None."""
    if seed is None:
        return secrets.randbelow(2**31)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"seed: should be a whole number, 0 or more, not {seed!r}.")
    return int(seed)


def seeded_streams(seed: int, key: tuple[int, ...], count: int) -> Stream:
    """Return `count` independent streams for the seed and the spawn key, one in each row."""
    words = np.random.SeedSequence(seed, spawn_key=key).generate_state(4 * count, np.uint64)
    return words.astype(np.uint64, copy=False).reshape(-1, 4)


def streams_for(seed: int, run: int) -> Streams:
    """Return the main streams of one run of the seed."""
    return Streams(*seeded_streams(seed, (run,), len(Streams._fields)))


@inline
def _rotate_left(word: Any, bits: int) -> Any:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@inline
def _step(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any, Any]:
    """Return 64 random bits from the generator's four words, and then its next four."""
    word, c, d = _rotate_left(a + d, 23) + a, c ^ a, d ^ b
    return word, a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotate_left(d, 45)


@inline
def next_word(stream: Stream) -> Any:
    """Advance the stream, and return 64 random bits."""
    word, stream[0], stream[1], stream[2], stream[3] = _step(stream[0], stream[1], stream[2], stream[3])
    return word


@inline
def reseed(stream: Stream, key: Stream, t: float) -> None:
    """Give the stream a state that depends only on a random key and a time, by the hash of SplitMix64."""
    offset = np.float64(t).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for index in range(4):
        word = key[index] + offset
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        stream[index] = word ^ (word >> np.uint64(31))


@inline
def _as_uniform(word: Any) -> float:
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@inline
def uniform(stream: Stream) -> float:
    """Return a uniform random number in [0, 1)."""
    return _as_uniform(next_word(stream))


@inline
def next_uniform(words: tuple[Any, Any, Any, Any]) -> tuple[float, tuple[Any, Any, Any, Any]]:
    """Return the number of `uniform` from a stream's four words, and the next four. A loop keeps those in registers."""
    word, a, b, c, d = _step(words[0], words[1], words[2], words[3])
    return _as_uniform(word), (a, b, c, d)


@inline
def draw_uniforms(out: NDArray[np.float64], count: int, stream: Stream) -> None:
    """Begin `out` with that many numbers of `uniform`."""
    words = stream[0], stream[1], stream[2], stream[3]
    for index in range(count):
        out[np.uint64(index)], words = next_uniform(words)
    stream[0], stream[1], stream[2], stream[3] = words


@kernel
def fill_with_uniforms(out: NDArray[np.float64], stream: Stream) -> None:
    """Fill `out` with uniform random numbers in [0, 1)."""
    draw_uniforms(out, out.size, stream)


@inline
def exponential(stream: Stream) -> float:
    """Return an exponential random number with mean 1. It is never 0."""
    return -float(np.log((np.int64(next_word(stream) >> np.uint64(12)) + 0.5) * 2.0**-52))


@with_allocation
def poisson(rng: np.random.Generator, mean: float) -> int:
    """Return a Poisson random number from NumPy's generator, inside a kernel."""
    return int(rng.poisson(mean))


@with_allocation
def binomial(rng: np.random.Generator, trials: int, probability: float) -> int:
    """Return a binomial random number from NumPy's generator, inside a kernel."""
    return int(rng.binomial(trials, probability))
