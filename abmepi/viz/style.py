"""What all figures share: their colours, their axes, and how they are saved."""

import io
import os
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib import dates as calendar
from matplotlib import figure as figures
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from abmepi.base.errors import InputError
from abmepi.base.files import check_writable, replacing
from abmepi.scenario import Scenario
from abmepi.scenario.clock import dates
from abmepi.scenario.schema import Time
from abmepi.viz.markup import clipped

FigurePath = str | os.PathLike[str] | None

# Okabe and Ito's palette, and then Paul Tol's muted one. Both are safe for colour-blind readers.
BLUE, ORANGE, VERMILION, GREEN, ASH, PURPLE, SKY = (
    "#0072B2", "#E69F00", "#D55E00", "#009E73", "#7f7f7f", "#CC79A7", "#56B4E9",
)  # fmt: skip
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, ASH, "#332288", "#999933", "#882255", "#44AA99")
GREY = "#595959"
DASHES = (0, (3.5, 2.5))
_CUSTOMARY = {"S": BLUE, "E": ORANGE, "I": VERMILION, "R": GREEN, "D": ASH}
_FORMATS = (".png", ".svg", ".pdf")
_STYLE: Any = {
    "text.usetex": False,
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=PALETTE),
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "grid.color": "#ececec",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "pdf.fonttype": 42,
}


class _Figure(figures.Figure):
    """A figure that needs no pyplot, and so no screen, and that a notebook still shows."""

    def _repr_png_(self) -> bytes:
        return to_png(self, dpi=110)


def to_png(figure: figures.Figure, dpi: int = 130) -> bytes:
    """Return the figure as the bytes of a PNG file."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi)
    return picture.getvalue()


def colours(compartments: Sequence[str]) -> dict[str, str]:
    """Return a colour for each compartment. S, E, I, R and D have the same colours in every model."""
    taken = {_CUSTOMARY.get(name) for name in compartments}
    free = cycle(colour for colour in PALETTE if colour not in taken)
    return {name: _CUSTOMARY.get(name) or next(free) for name in dict.fromkeys(compartments)}


def darker(colour: str) -> tuple[float, float, float]:
    """Return a darker shade for the ODE's dashes, which must show both on top of the runs' line and alone."""
    red, green, blue = to_rgb(colour)
    return 0.5 * red, 0.5 * green, 0.5 * blue


def check_figure_path(path: Path) -> None:
    """Raise an InputError unless a figure can be saved at the path."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a figure's name should end in {', '.join(_FORMATS)}.")
    check_writable(path)


@contextmanager
def new_figure(width: float, height: float, path: FigurePath = None) -> Iterator[figures.Figure]:
    """Yield a figure of that size in inches, in abmepi's style, and afterwards save it if there is a path."""
    if path is not None:
        check_figure_path(Path(path))
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the boxes in the label make that plain
        figure = _Figure(figsize=(width, height), layout="constrained")
        yield figure
        if path is not None:
            with replacing(Path(path), or_beside=True) as file:
                figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=170)


@contextmanager
def canvas(width: float, height: float, path: FigurePath, axes: Axes | None) -> Iterator[tuple[figures.Figure, Axes]]:
    """Yield a figure and the axes to draw on: the caller's own, or else the one panel of a new figure."""
    if axes is None:
        with new_figure(width, height, path) as figure:
            yield figure, figure.subplots()
    elif path is not None:
        raise ValueError("give axes or a path, not both: save the figure that the axes are in")
    else:
        yield cast(figures.Figure, axes.figure), axes


def as_label(text: str, length: int = 36) -> str:
    """Return a user's text cut to fit, with each $ escaped so that matplotlib does not read it as mathematics."""
    return clipped(text, length).replace("$", r"\$")


def label_of(scenario: Scenario, name: str) -> str:
    """Return what a figure calls a compartment, a transition or a variable: its label, or else its name."""
    return as_label(scenario.labels[name], 30) if name in scenario.labels else as_label(name, 16)


def add_heading(figure: figures.Figure, text: str, line_length: int) -> None:
    """Write a heading at the top left, wrapped at that many characters."""
    figure.suptitle(textwrap.fill(text, line_length), x=0.008, ha="left", fontsize=10.5)


def middle_90(runs: NDArray[Any]) -> NDArray[np.float64]:
    """Return the 5% and 95% quantiles over the first axis: the edges of the band that shows the runs' spread."""
    return np.quantile(runs, [0.05, 0.95], axis=0)


def time_label(time: Time) -> str:
    """Return the label of a time axis, such as "Date" or "Time (day)"."""
    return "Date" if time.start else "Time" if time.unit.startswith("time") else f"Time ({time.unit})"


def time_axis(axes: Axes, time: Time, times: NDArray[np.float64], *, labelled: bool = True) -> NDArray[Any]:
    """Set up the x axis, with dates if the scenario has a start, and return the x of each time."""
    days = dates(time, times)
    x = times if days is None else np.asarray(calendar.date2num(days))  # type: ignore[no-untyped-call]
    if days is not None:
        locator = calendar.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(calendar.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    if labelled:
        axes.set_xlabel(as_label(time_label(time)))
    if x[-1] > x[0]:
        axes.set_xlim(x[0], x[-1])
    return x


def thousands(*axes: Axis) -> None:
    """Give each axis round ticks, with commas between the thousands."""
    for axis in axes:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def people_axis(axes: Axes) -> None:
    """Set up the y axis for numbers of people, from zero."""
    thousands(axes.yaxis)
    axes.set_ylim(bottom=0)
