"""The `abmepi` program. Each command imports what it needs when it runs, so that --help is quick."""

import gc
import sys
import traceback
import warnings
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperOption

import abmepi
from abmepi.base.streams import escape_what_cannot_be_printed
from abmepi.base.version import VERSION
from abmepi.cli import analyze, compare, fit, line_list, listing, new, simulate, solve, sweep, variants, view
from abmepi.cli.interrupts import stop_on_signals
from abmepi.cli.options import ENGINE_LIST, note


class _Command(TyperCommand):
    """A command that lists the engines in its help only when that is shown, since their registry imports numba."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for option in self.params:
            if isinstance(option, TyperOption) and option.help and ENGINE_LIST in option.help:
                from abmepi.runs.registry import ENGINES

                engines = "; ".join(f"{name}: {engine.summary}" for name, engine in ENGINES.items())
                option.help = option.help.replace(ENGINE_LIST, engines)
        super().format_options(ctx, formatter)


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
    # Without short_help, `abmepi --help` would cut each description short.
    app.command(_name, cls=_Command, short_help=_module.command.__doc__)(_module.command)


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
    """Run the command line. It exits with 1 for a failed --check, 2 for bad input, and 3 for an unexpected error."""
    escape_what_cannot_be_printed()
    warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
    stop_on_signals()
    # Most objects are the libraries' own, which are never freed. Looking through them took a tenth of a command's time.
    gc.set_threshold(200_000)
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
    finally:
        gc.freeze()


def _fail(message: str) -> NoReturn:
    note(f"Error: {message}")
    sys.exit(2)
