"""The options of an ensemble: those that decide its runs, and those that only decide how they are made."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from abmepi.base import limits
from abmepi.base.errors import whole_number
from abmepi.base.user_models import Model
from abmepi.engines.interface import Engine
from abmepi.engines.streams import choose_seed
from abmepi.runs.registry import engine_named

Progress = bool | Callable[[int], None]


@dataclass(frozen=True)
class RunOptions:
    """Everything besides the scenario that the runs depend on."""

    runs: int
    seed: int
    engine: str
    model: Model | None = None

    @classmethod
    def checked(cls, runs: int, seed: int | None, engine: str, model: Model | None = None) -> "RunOptions":
        """Return the options from a user's arguments. Without a seed one is chosen, and a model implies Mesa."""
        name = "mesa" if model is not None and engine == "agents" else engine_named(engine).name
        options = cls(whole_number("runs", runs, limits.RUNS), choose_seed(seed), name, model)
        options.make_engine()  # refuses a model that it cannot run
        return options

    def make_engine(self) -> Engine:
        """Return the engine, with the user's model if there is one."""
        engine = engine_named(self.engine)
        return engine if self.model is None else engine.with_model(self.model)


@dataclass(frozen=True)
class Execution:
    """Where the work is done, and how its progress is shown. It has no effect on the results."""

    workers: int | None = None
    scheduler: Any = None
    progress: Progress = False
