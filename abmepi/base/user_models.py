"""The type of a user's own Mesa model, the modules that come with it, and how messages name it."""

import shlex
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

# A subclass of EpidemicModel or of Person, or anything else that makes a model from EpidemicModel's arguments.
Model = Callable[..., Any]
# The modules that a --model file has imported from its own folder, which a cluster's workers may lack.
NEIGHBOURS: set[ModuleType] = set()


def _unwrapped(model: Model) -> Model:
    return _unwrapped(model.func) if isinstance(model, partial) else model


def name_of(model: Model) -> str:
    """Return the name of the model's class or function, looking inside any `functools.partial`."""
    return str(getattr(_unwrapped(model), "__name__", type(model).__name__))


def module_name_for(path: Path) -> str:
    """Return the module name for a file that is run and not imported. `as_option` recovers the file from it."""
    return f"<{path.name}>"


def as_option(model: Model) -> str:
    """Return the value of --model that names this model, as FILE.py:CLASS, quoted for a shell."""
    module = getattr(_unwrapped(model), "__module__", "")
    file = Path(getattr(sys.modules.get(module), "__file__", None) or module.strip("<>"))
    return shlex.quote(f"{file.name if file.suffix == '.py' else 'FILE.py'}:{name_of(model)}")
