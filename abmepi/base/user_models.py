"""Naming a user's own model."""

import shlex
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

# A subclass of EpidemicModel or of Person, or anything else that makes a model from EpidemicModel's arguments.
Model = Callable[..., Any]


def _bare(model: Model) -> Model:
    return _bare(model.func) if isinstance(model, partial) else model


def name_of(model: Model) -> str:
    return str(getattr(_bare(model), "__name__", type(model).__name__))


def module_name_for(path: Path) -> str:
    """For a file that is run and not imported. Nothing else is left to show where its classes came from."""
    return f"<{path.name}>"


def as_option(model: Model) -> str:
    """What to give --model."""
    module = getattr(_bare(model), "__module__", "")
    file = Path(getattr(sys.modules.get(module), "__file__", None) or module.strip("<>"))
    return shlex.quote(f"{file.name if file.suffix == '.py' else 'FILE.py'}:{name_of(model)}")
