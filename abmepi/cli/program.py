"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import sys
import traceback
import warnings
from typing import Annotated, Any, NoReturn

import typer

import abmepi
from abmepi.base.version import VERSION
from abmepi.cli import analyze, compare, fit, line_list, listing, new, simulate, solve, sweep, variants, view
from abmepi.cli.interrupts import stop_on_signals
from abmepi.cli.options import note

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _name, _module in {
    "list": listing,
    "new": new,
    "solve": solve,
    "simulate": simulate,
    "line-list": line_list,
    "compare": compare,
    "analyze": analyze,
    "fit": fit,
    "sweep": sweep,
    "variants": variants,
    "view": view,
}.items():
    app.command(_name, short_help=_module.command.__doc__)(_module.command)  # or --help would cut it short


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"abmepi {VERSION}")
        raise typer.Exit


@app.callback()
def _abmepi(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Run an epidemic model as agents and as equations, and see whether they agree.

    Start with: abmepi compare congo-seird
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    warnings.showwarning = _show_warning
    stop_on_signals()
    try:
        app(prog_name="abmepi")
    except abmepi.InputError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename or 'the output'}: {error.strerror or error}.")
    except MemoryError:
        _fail("there is not enough memory. Use fewer runs or workers, a larger time.step, or --scale.")
    except Exception:
        traceback.print_exc()
        sys.exit(3)  # Python's own 1 would pass for a failed --check


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"Warning: {message}")


def _fail(message: str) -> NoReturn:
    note(f"Error: {message}")
    sys.exit(2)
