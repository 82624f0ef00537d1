"""The agents engine against laser-generic's SEIR, on one core each, warm, with set-up counted on both sides.

laser steps once a day and has no deaths, so the check is on the final size, which must agree within 1%.
"""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from _measure import describe_machine, peak_megabytes, report, timed_in_turn, use_avx2_at_most
from _models import seird
from _peers import laser_seir

import abmepi


def by_abmepi(people: int) -> int:
    return people - int(abmepi.simulate(seird(people), seed=1, workers=1).series("S")[0, -1])


def bytes_a_person(people: int) -> float:
    by_abmepi(100_000)
    before = peak_megabytes()
    by_abmepi(people)
    return (peak_megabytes() - before) * 1e6 / people


if __name__ == "__main__":
    os.environ["NUMBA_NUM_THREADS"] = "1"
    use_avx2_at_most()
    describe_machine(__doc__)
    laser_seir(1000), by_abmepi(100_000)
    times = []
    for people, repeats in [(10**6, 5), (10**7, 2)]:
        works = partial(laser_seir, people), partial(by_abmepi, people)
        (theirs, their_size), (ours, our_size) = timed_in_turn(*works, rounds=repeats)
        assert abs(our_size / their_size - 1) < 0.01, (our_size, their_size)
        what = f"{people:,} people: laser {theirs:.2f} s, agents {ours:.3f} s"
        report(what, f"{theirs / ours:.1f} times", "≥ 12", theirs / ours >= 12)
        times.append(ours)
    report("ten times the people", f"{times[1] / times[0]:.1f} times", "≤ 13", times[1] / times[0] <= 13)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        size = pool.submit(bytes_a_person, 10**7).result()
    report("memory for each of 10,000,000 people", f"{size:.1f} bytes", "≤ 24", size <= 24)
