"""General plots. Each takes and returns an `ax`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from demography import matching
from demography.display.style import BLUE, GREY, VERMILION, axes
from demography.display.text import plot_text


def _inches(ax: Axes) -> float:
    return ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi


def label_categories(ax: Axes, categories: Sequence[object]) -> None:
    """Name the x positions 0, 1, 2, ..., slanted or upright where the names would collide."""
    labels = [plot_text(category) for category in categories]
    collide = max(map(len, labels)) * len(labels) > 10 * _inches(ax)
    ax.set_xticks(range(len(labels)), labels)
    if collide and len(labels) > 4.5 * _inches(ax):
        ax.tick_params("x", labelrotation=90)
    elif collide:
        for label in ax.get_xticklabels():
            label.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")


def plot_bars(
    categories: Sequence[object],
    series: Mapping[str, ArrayLike],
    *,
    errors: Mapping[str, ArrayLike] | None = None,
    xlabel: str = "",
    ylabel: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Grouped bars: a group for each category, and a colour for each series. `errors` are half-widths by series."""
    ax = axes(ax)
    width, names = 0.8 / len(series), [str(category) for category in categories]
    for index, (name, values) in enumerate(series.items()):
        positions = np.arange(len(categories)) - 0.4 + (index + 0.5) * width
        heights = np.asarray(matching.in_order(str(name), values, names))
        bars = matching.in_order("errors", (errors or {}).get(name), names)
        ax.bar(positions, heights, width, yerr=bars, label=plot_text(name))
    label_categories(ax, categories)
    ax.set(xlabel=plot_text(xlabel), ylabel=plot_text(ylabel))
    if len(series) > 1:
        in_a_row = sum(len(str(name)) + 6 for name in series) < 13 * _inches(ax)
        ax.margins(y=0.15 if in_a_row else 0.1 * len(series))  # room for the legend above the bars
        ax.legend(loc="upper right", ncols=len(series) if in_a_row else 1)
    return ax


def plot_table(table: Any, *, ylabel: str, xlabel: str = "", ax: Axes | None = None) -> Axes:
    """Each column of a DataFrame: as a line where the rows are numbers, such as sizes, and otherwise as bars."""
    xlabel = xlabel or str(table.index.name or "").capitalize()
    if table.index.dtype.kind not in "if":
        return plot_bars(list(table.index), dict(table.items()), xlabel=xlabel, ylabel=ylabel, ax=ax)
    ax = axes(ax)
    for name, values in table.items():
        ax.plot(table.index, values, label=plot_text(name))
    ax.set(xlabel=plot_text(xlabel), ylabel=plot_text(ylabel))
    ax.set_ylim(min(0, ax.dataLim.y0), 1.2 * ax.dataLim.y1 or 1)  # room for the legend above the lines
    if len(table.columns) > 1:
        ax.legend(loc="upper right", ncols=min(len(table.columns), 4))
    return ax


def plot_ranked(
    values: Mapping[str, float], errors: Mapping[str, float] | None = None, *, xlabel: str, ax: Axes | None = None
) -> Axes:
    """A horizontal bar for each name, the longest at the top. `errors` are half-widths."""
    ax, names = axes(ax), sorted(values, key=lambda name: abs(values[name]))
    widths = [values[name] for name in names]
    bars = None if errors is None else [errors[name] for name in names]
    ax.barh(range(len(names)), widths, xerr=bars, color=[BLUE if width < 0 else VERMILION for width in widths])
    ax.set_yticks(range(len(names)), [plot_text(name) for name in names])
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set(xlabel=xlabel)
    return ax


def plot_matrix(values: ArrayLike, stages: Sequence[object], *, label: str = "", ax: Axes | None = None) -> Axes:
    """A heat map laid out as the matrix is written, with the values in the cells where they fit."""
    ax = axes(ax)
    matrix = matching.square("values", values, [str(stage) for stage in stages])
    largest = float(np.abs(matrix).max()) or 1.0
    signed = matrix.min() < -1e-9 * largest
    image = ax.imshow(matrix, cmap="RdBu" if signed else "Blues", vmin=-largest * signed, vmax=largest, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=plot_text(label))
    if len(stages) <= 30:
        label_categories(ax, stages)
        ax.set_yticks(range(len(stages)), [plot_text(stage) for stage in stages])
    if len(stages) <= 8:
        for (row, column), value in np.ndenumerate(matrix):
            colour = "white" if abs(value) > 0.6 * largest else "black"
            text = f"{value:.3f}" if abs(value) < 1 else f"{value:.3g}"
            ax.text(column, row, text if value else "", ha="center", va="center", color=colour, fontsize=8)
    ax.set(xlabel="From stage", ylabel="To stage")
    return ax
