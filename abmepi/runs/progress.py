"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from abmepi.jit.progress import compile_status, status_shown_by_caller


@contextmanager
def progress_bar(wanted: bool | Callable[[int], None], total: int) -> Iterator[Callable[[int], None]]:
    """Yield the function to call with the number of runs done so far.

    `wanted` is that function itself, or whether to show a bar if standard error is a terminal.
    """
    if callable(wanted):
        yield wanted
        return
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    console = Console(stderr=True)
    if not (wanted and console.is_terminal):
        yield lambda done: None
        return

    class Compiling(progress.ProgressColumn):
        def render(self, task: progress.Task) -> str:
            return compile_status()

    status = Compiling(Column(no_wrap=True))
    columns = ("Runs", progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn(), status)
    with (
        progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar,
        status_shown_by_caller(),
    ):
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)
