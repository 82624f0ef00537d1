"""The agents engine against laser-generic's SEIR, on one core each, warm, with set-up counted on both sides.

laser steps once a day and has no deaths, so the check is on the final size, which must agree within 1%.
"""

import contextlib
import io
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from _measure import describe_machine, peak_megabytes, report, timed
from _models import BETA, DAYS, GAMMA, SIGMA, seird

import abmepi


def by_laser(people: int) -> int:
    from laser.core import PropertySet, distributions
    from laser.core.utils import grid
    from laser.generic import SEIR, Model

    nodes = grid(M=1, N=1, population_fn=lambda row, column: people)
    nodes["S"], nodes["E"], nodes["I"], nodes["R"] = people - 100, 0, 100, 0
    latent, infectious = distributions.exponential(1 / SIGMA), distributions.exponential(1 / GAMMA)
    with contextlib.redirect_stderr(io.StringIO()):
        model = Model(nodes, PropertySet({"nticks": DAYS, "beta": BETA}), skip_capacity=True)
        model.components = [
            SEIR.Susceptible(model),
            SEIR.Recovered(model),
            SEIR.Infectious(model, infectious),
            SEIR.Exposed(model, latent, infectious),
            SEIR.Transmission(model, latent),
        ]
        model.run()
    return people - int(model.nodes.S[-1].sum())


def by_abmepi(people: int) -> int:
    return people - int(abmepi.simulate(seird(people), seed=1, workers=1).series("S")[0, -1])


def bytes_a_person(people: int) -> float:
    by_abmepi(1000)
    before = peak_megabytes()
    by_abmepi(people)
    return (peak_megabytes() - before) * 1e6 / people


if __name__ == "__main__":
    os.environ["NUMBA_NUM_THREADS"] = "1"
    describe_machine(__doc__)
    by_laser(1000), by_abmepi(1000)
    times = []
    for people, repeats in [(10**6, 3), (10**7, 1)]:
        theirs, their_size = timed(partial(by_laser, people), repeats)
        ours, our_size = timed(partial(by_abmepi, people), repeats + 1)
        assert abs(our_size / their_size - 1) < 0.01, (our_size, their_size)
        what = f"{people:,} people: laser {theirs:.2f} s, agents {ours:.3f} s"
        report(what, f"{theirs / ours:.1f} times", "≥ 8", theirs / ours >= 8)
        times.append(ours)
    report("ten times the people", f"{times[1] / times[0]:.1f} times", "≤ 13", times[1] / times[0] <= 13)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        size = pool.submit(bytes_a_person, 10**7).result()
    report("memory for each of 10,000,000 people", f"{size:.1f} bytes", "≤ 24", size <= 24)
