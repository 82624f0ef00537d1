"""Loading the class that --model names from a user's Python file."""

import ast
import importlib.util
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

import abmepi
from abmepi.base.errors import InputError, quote, suggest, warn
from abmepi.base.user_models import NEIGHBOURS, module_name_for


def load_model(option: str | None, folder: Path | None = None) -> Any:
    """Return the class that FILE.py:CLASS names, or None if the option was not given.

    CLASS can be left out if the file defines one subclass of `EpidemicModel`, or none of those and one of `Person`.
    `folder` is the command's --folder, which cannot be used with a model.
    """
    if option is None:
        return None
    if folder is not None:
        raise InputError("--folder: cannot tell whether the code of a --model has changed since. Use --out.")
    file, colon, name = option.rpartition(":")
    path, name = (Path(file), name) if colon and name.isidentifier() else (Path(option), "")
    if path.suffix != ".py" or not path.is_file():
        raise InputError(f"--model: {quote(path)} is not a Python file. Give FILE.py, or FILE.py:CLASS.")
    defined = _run(path)
    models, persons = (
        [
            label
            for label, kind in defined.items()
            if isinstance(kind, type) and issubclass(kind, base) and kind.__module__ == module_name_for(path)
        ]
        for base in (abmepi.EpidemicModel, abmepi.Person)
    )
    if name and name not in defined:
        raise InputError(f"--model: {path} has no {quote(name)}. {suggest(name, [*models, *persons])}")
    if not name and len(models or persons) != 1:
        found = f"Say which, as in {path}:{(models or persons)[0]}." if models or persons else "It has none."
        raise InputError(f"--model: {path} should have one subclass of abmepi.EpidemicModel or abmepi.Person. {found}")
    if not name and models and defined[models[0]].person_class is abmepi.Person:
        mentioned = {node.id for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Name)}
        for unused in (label for label in persons if label not in mentioned):
            warn(f"--model: {unused} is never used. Does {models[0]} lack the line person_class = {unused}?")
    return defined[name or (models or persons)[0]]


def _run(path: Path) -> dict[str, Any]:
    """Run a Python file, and return its global names."""
    name = module_name_for(path)
    loader = SourceFileLoader(name, str(path))
    spec = importlib.util.spec_from_loader(name, loader)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    folder, known = path.resolve().parent, {*sys.modules}
    sys.path.insert(0, str(folder))  # as for a script, which can import its neighbours
    try:
        loader.exec_module(module)
    finally:
        del sys.modules[name]  # so that its classes are pickled by value, as workers cannot import it
    imported = (sys.modules[each] for each in {*sys.modules} - known if "." not in each)
    NEIGHBOURS.update(each for each in imported if _is_in(folder, each))
    return vars(module)


def _is_in(folder: Path, module: ModuleType) -> bool:
    """Return whether a module or package lies in the folder itself, and not, say, in a virtual environment there."""
    spec = getattr(module, "__spec__", None)
    if spec is None or spec.name == "deterministic":  # ours, though the file may be in the root of a clone
        return False
    return any(Path(place).parent == folder for place in spec.submodule_search_locations or [spec.origin or ""])
