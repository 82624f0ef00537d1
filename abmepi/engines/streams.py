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
def next_word(stream: Stream) -> Any:
    """Advance the stream, and return 64 random bits."""
    a, b, c, d = stream[0], stream[1], stream[2] ^ stream[0], stream[3] ^ stream[1]
    word = _rotate_left(a + stream[3], 23) + a
    stream[0], stream[1], stream[2], stream[3] = a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotate_left(d, 45)
    return word


@inline
def uniform(stream: Stream) -> float:
    """Return a uniform random number in [0, 1)."""
    return float(np.int64(next_word(stream) >> np.uint64(11))) * 2.0**-53


@kernel
def fill_with_uniforms(out: NDArray[np.float64], stream: Stream) -> None:
    """Fill `out` with uniform random numbers in [0, 1)."""
    for index in range(out.size):
        out[index] = uniform(stream)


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
