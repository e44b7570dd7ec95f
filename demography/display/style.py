"""The look that every figure shares."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
GREY = "#666666"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY, "#000000")
MOST_VECTOR_POINTS = 5000  # more would make a figure's file large, and slow to open

STYLE: Any = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "font.size": 10,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "image.cmap": "viridis",
}


@contextmanager
def styled_figure(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] | None = None,
    layout: Any = "constrained",
    **options: Any,
) -> Iterator[Any]:
    """Yield (figure, axes) in the workbook's style, leaving pyplot and its global settings alone."""
    with matplotlib.rc_context(STYLE):
        size = size or (6.8 if columns == 1 else 9.6, 3.8 if rows == 1 else 2.8 * rows)
        figure = Figure(figsize=size, layout=layout)
        yield figure, figure.subplots(rows, columns, **options)


def png(figure: Figure, dpi: int) -> bytes:
    """The figure, drawn once. `savefig` would draw it twice, the first time to lay it out."""
    buffer = io.BytesIO()
    figure.set_dpi(dpi)
    FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})
    return buffer.getvalue()


def vector(figure: Figure, form: str) -> bytes:
    """A figure that has been drawn, as "svg" or "pdf". Its text stays text, and its bytes are the same on every run."""
    buffer = io.BytesIO()
    figure.set_layout_engine("none")  # each further layout would move the axes a little
    for line in figure.findobj(Line2D):
        if len(line.get_path()) > MOST_VECTOR_POINTS:
            line.set_rasterized(True)
    # Type 42 embeds TrueType fonts. Without a salt, an SVG's ids are random.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "demography", "pdf.fonttype": 42}):
        # Only heat maps and clouds of points have pixels, for which journals ask 300 to the inch.
        figure.savefig(buffer, format=form, dpi=300, metadata={"Date" if form == "svg" else "CreationDate": None})
    return buffer.getvalue()


def widen_to_log(ax: Axes, which: Literal["x", "y"]) -> None:
    """A log scale with plain numbers, if what is drawn spans a factor of ten. Over less it would have too few ticks."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_data_interval()
    if 0 < 10 * low < high:
        ax.set(**{f"{which}scale": "log"})
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=9))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        axis.set_minor_locator(NullLocator())


def axes(ax: Axes | None, **options: Any) -> Axes:
    """The given `ax`; or, if it is None, a new pyplot axes in the workbook's style, made with these `options`."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    with matplotlib.rc_context(STYLE):
        return pyplot.subplots(layout="constrained", **options)[1]
