"""Ensembles: kept whole, summarised as they come, or saved to a folder."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from abmepi.base.arrays import Reports
from abmepi.base.user_models import Model
from abmepi.engines.streams import choose_seed
from abmepi.roles import check_roles
from abmepi.runs.folder import RunFolder, seed_in
from abmepi.runs.results import Ensemble
from abmepi.runs.runner import Job, Progress
from abmepi.runs.summary import Summary
from abmepi.scenario import Scenario
from abmepi.system import lower
from abmepi.system.initial_state import warn_of_vanished_counts


def simulate(
    scenario: Scenario,
    *,
    runs: int = 1,
    seed: int | None = None,
    engine: str = "agents",
    model: Model | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress = True,
) -> Ensemble:
    """Simulate the scenario `runs` times. Run i depends only on the scenario, the engine, the seed and i.

    Args:
        seed: if None, one is chosen, and the result holds it.
        engine: "agents"; "mesa", for the same runs through an `EpidemicModel`; "counts", which is exact
            and faster, with no individuals; or "leap", which is approximate, for very many people.
        model: a subclass of `EpidemicModel` or of `Person`, whose code is to run too. It takes the mesa engine.
        workers: how many cores to use. By default all, as far as memory allows.
        scheduler: a Dask client or a scheduler's address, to use a cluster in place of this machine.
        progress: whether to show a bar on a terminal, or a function to call with the runs done so far.

    Raises:
        InputError: if a rate goes wrong, or the work is beyond the limits.
    """
    job = _checked_job(scenario, engine, seed, runs, model)
    return Ensemble.from_chunks(job, _all_chunks(job, workers, scheduler, progress))


def summarize(
    scenario: Scenario,
    *,
    runs: int,
    seed: int | None = None,
    engine: str = "agents",
    model: Model | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress = True,
) -> Summary:
    """Make the runs of `simulate`, and keep only their mean, spread and quantiles. Memory does not grow with `runs`."""
    job = _checked_job(scenario, engine, seed, runs, model)
    return Summary(job, _all_chunks(job, workers, scheduler, progress))


def save_runs(
    scenario: Scenario,
    folder: str | os.PathLike[str],
    *,
    runs: int,
    seed: int | None = None,
    engine: str = "agents",
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress = True,
) -> RunFolder:
    """Write the runs of `simulate` to a folder, a chunk at a time.

    After an interruption, the same call makes only what is missing. Without a seed it takes the folder's.
    A folder that was made from other inputs is refused.
    """
    job = _checked_job(scenario, engine, seed_in(Path(folder)) if seed is None else seed, runs)
    saved = RunFolder.claim(Path(folder), job)
    if missing := saved.missing_chunks():
        done = job.runs - sum(map(len, missing))
        with job.workers(workers, scheduler, len(missing)) as pool:
            for chunk, reports in job.results(pool, missing, progress, done):
                saved.commit(chunk, reports)
    return saved


def _checked_job(scenario: Scenario, engine: str, seed: int | None, runs: int, model: Model | None = None) -> Job:
    job = Job(scenario, "mesa" if model is not None and engine == "agents" else engine, choose_seed(seed), runs, model)
    job.check()
    warn_of_vanished_counts(lower(scenario))
    check_roles(lower(scenario))
    return replace(job, runs=int(runs))


def _all_chunks(job: Job, workers: int | None, scheduler: Any, progress: Progress) -> Iterator[Reports]:
    with job.workers(workers, scheduler, job.runs) as pool:
        for _, reports in job.results(pool, job.chunks(job.chunk_size(pool.size, tasks=32 * pool.size)), progress):
            yield reports
