"""Plots for unstructured models. Each takes and returns an `ax`."""

import numpy as np
from matplotlib.axes import Axes

from demography import checks
from demography.display.style import BLUE, GREY, VERMILION, axes
from demography.display.text import plot_text
from demography.models.unstructured import UnstructuredModel
from demography.results import drawing_of


@drawing_of(UnstructuredModel)
def plot_replacement(
    model: UnstructuredModel,
    *,
    largest: float | None = None,
    initial: float | None = None,
    years: int = 30,
    label: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Next year's size against this year's, up to `largest`, with the line on which they are equal.

    With `initial`, it also traces the path from that size for `years`, as a cobweb.
    """
    path = None
    if initial is not None:
        if model.lag or model.order:
            raise ValueError(
                "With a lag or a changing R, a population does not follow one replacement curve. Leave out initial."
            )
        path = model.project(initial, years)
    if largest is None:
        largest = 2.5 * (model.capacity or max(model.allee, 40))
        largest = largest if path is None else max(largest, 1.05 * path.max())
    sizes = np.linspace(0, checks.number("largest", largest, 0, strict=True), 501)
    ax = axes(ax)
    if not ax.lines:
        ax.axline((0, 0), slope=1, color=GREY, linestyle=":", linewidth=1)
    ax.plot(sizes, model.next_size(sizes), label=plot_text(label), color=None if path is None else BLUE)
    if path is not None:
        corners = np.repeat(path, 2)
        ax.plot(corners[:-1], [0, *corners[2:]], color=VERMILION, linewidth=0.7)
    ax.set(xlim=(0, largest), xlabel="Individuals this year", ylabel="Individuals next year")
    ax.set_ylim(0, 1.05 * max(np.max(line.get_ydata()) for line in ax.lines))
    if label:
        ax.legend()
    return ax
