"""Ensembles: kept whole, summarised as they come, or saved to a folder."""

import os
from pathlib import Path
from typing import Any

from abmepi.base.user_models import Model
from abmepi.runs.folder import RunFolder, seed_in
from abmepi.runs.options import Execution, Progress, RunOptions
from abmepi.runs.results import Ensemble
from abmepi.runs.runner import Job, run_chunks
from abmepi.runs.summary import Summary
from abmepi.scenario import Scenario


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
    job = Job.checked(scenario, RunOptions.checked(runs, seed, engine, model))
    return ensemble_of(job, Execution(workers, scheduler, progress))


def ensemble_of(job: Job, execution: Execution) -> Ensemble:
    """Make all the runs of a checked job, and keep them."""
    return Ensemble.from_chunks(job, (chunk.result for chunk in run_chunks([job], execution)))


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
    job = Job.checked(scenario, RunOptions.checked(runs, seed, engine, model))
    return Summary(job, (chunk.result for chunk in run_chunks([job], Execution(workers, scheduler, progress))))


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
    job = Job.checked(scenario, RunOptions.checked(runs, seed_in(Path(folder)) if seed is None else seed, engine))
    saved = RunFolder.claim(Path(folder), job)
    if missing := saved.missing_chunks():
        for chunk in run_chunks([job], Execution(workers, scheduler, progress), only=missing):
            saved.commit(chunk.runs, chunk.result.reports, chunk.result.variables)
    return saved
