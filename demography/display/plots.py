"""General plots. Each takes and returns an `ax`."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from demography.display.style import axes
from demography.display.text import plot_text


def _inches(ax: Axes) -> float:
    return ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi


def label_categories(ax: Axes, categories: Sequence[object]) -> None:
    """Name the x positions 0, 1, 2, ..., slanted where the names would collide."""
    labels = [plot_text(category) for category in categories]
    crowded = max(map(len, labels)) * len(labels) > 10 * _inches(ax)
    ax.set_xticks(range(len(labels)), labels)
    if crowded:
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
    width = 0.8 / len(series)
    for index, (name, values) in enumerate(series.items()):
        positions = np.arange(len(categories)) - 0.4 + (index + 0.5) * width
        ax.bar(positions, np.asarray(values), width, yerr=(errors or {}).get(name), label=plot_text(name))
    label_categories(ax, categories)
    ax.set(xlabel=plot_text(xlabel), ylabel=plot_text(ylabel))
    if len(series) > 1:
        in_a_row = sum(len(str(name)) + 6 for name in series) < 13 * _inches(ax)
        ax.margins(y=0.15 if in_a_row else 0.1 * len(series))  # room for the legend above the bars
        ax.legend(loc="upper right", ncols=len(series) if in_a_row else 1)
    return ax


def plot_matrix(values: ArrayLike, stages: Sequence[object], *, label: str = "", ax: Axes | None = None) -> Axes:
    """A heat map laid out as the matrix is written, with the values in the cells where they fit."""
    ax = axes(ax)
    matrix = np.asarray(values, dtype=float)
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
