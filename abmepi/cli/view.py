"""The command `abmepi view`."""

import gc
import inspect
from typing import Annotated

import typer

from abmepi.cli import options
from abmepi.cli.model_loading import load_model

_FROZEN_MODULES = ("importlib._bootstrap", "importlib._bootstrap_external", "runpy")


def command(
    scenario: options.ScenarioName = "congo-seird",
    port: Annotated[int, typer.Option(metavar="P", min=0, max=65_535, help="On 127.0.0.1; 0 for any free one.")] = 8765,
    no_open: Annotated[bool, typer.Option("--no-open", help="Print the address, and start no browser.")] = False,
    own_model: options.Model = None,
    settings: options.Settings = None,
    scale: options.Scale = 1,
    end: options.End = None,
    step: options.ReportStep = None,
    variant: options.Variant = None,
) -> None:
    """Watch the people and the equations side by side, in the browser."""
    gc.disable()  # until the first page is drawn; the imports make a million objects and no garbage
    # Mesa's loggers call inspect.stack(), which searches every module for each of these frames: a second or two.
    inspect.modulesbyfile.update({f"<frozen {name}>": name for name in _FROZEN_MODULES})
    from abmepi.app.server import serve

    loaded = options.load_scenario(scenario, settings, scale, end, step, variant)
    serve(loaded, load_model(own_model), port, open_browser=not no_open)
