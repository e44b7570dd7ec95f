"""The life-cycle diagram of a matrix model."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Rectangle
from matplotlib.path import Path

from demography.display.style import BLUE, GREY, VERMILION, axes
from demography.display.text import plot_text
from demography.models.matrix import MatrixModel

MOST_STAGES = 30
MOST_STAGES_NAMED = 10
MOST_RATES_WRITTEN = 40


def plot_life_cycle(model: MatrixModel, *, ax: Axes | None = None) -> Axes:
    """Draw the stages in a row, with an arrow for each entry: above the row to later stages, and below to earlier.

    Where the names do not fit, the stages are numbered from 1. Beyond 40 arrows, their rates are left off.
    """
    size = len(model.stages)
    if size > MOST_STAGES:
        raise ValueError(f"A diagram of {size} stages cannot be read; the limit is {MOST_STAGES}. Use plot_matrix.")
    ax = axes(ax)
    kinds: dict[str, Any] = {"": (model.matrix, BLUE, "-")}
    if model.is_split:
        kinds = {"survival": (model.survival, BLUE, "-"), "births": (model.fecundity, VERMILION, "--")}
    written = sum(np.count_nonzero(rates) for rates, _, _ in kinds.values()) <= MOST_RATES_WRITTEN
    heights, edge = [-1.0, 1.0], 0.12 + 0.025 * size  # edge is half the height of a box
    for kind, (rates, colour, dashes) in kinds.items():
        for to, origin in np.argwhere(rates > 0).tolist():
            second = kind == "births" and model.survival[to, origin] > 0
            heights.append(height := _arrow(ax, origin, to, edge, colour, dashes, second=second))
            if written:
                rate = rates[to, origin]
                box = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
                text = f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}" if rate >= 1 else f"{rate:.2g}"
                ax.text((origin + to) / 2, height, text, color=colour, size=8, ha="center", va="center", bbox=box)
    lines_of = [textwrap.wrap(stage, (72 if size <= 7 else 96) // size) for stage in model.stages]
    fit = max(map(len, lines_of)) <= (2 if size <= MOST_STAGES_NAMED else 1)
    for index, wrapped in enumerate(lines_of):
        name = plot_text("\n".join(wrapped)) if fit else str(index + 1)
        ax.add_patch(Rectangle((index - 0.4, -edge), 0.8, 2 * edge, facecolor="#F2F2F2", edgecolor=GREY))
        ax.text(index, 0, name, size=10 if size <= 7 else 8, ha="center", va="center")
    ax.set(xlim=(-0.5, size - 0.5), ylim=(min(heights) - 0.25, max(heights) + 0.25))
    ax.set_axis_off()
    if model.is_split:
        lines = [Line2D([], [], color=colour, linestyle=dashes) for _, colour, dashes in kinds.values()]
        ax.legend(lines, list(kinds), loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
    return ax


def _arrow(ax: Axes, origin: int, to: int, edge: float, colour: str, dashes: str, *, second: bool) -> float:
    """Draw an arch, and return the height of its top. Longer ones start nearer the middle, so that they nest."""
    span, side = abs(to - origin), 1 if to >= origin else -1
    if span == 0:
        side = -1 if second else 1
        start, end, flare, height = origin - 0.04, origin + 0.04, 0.16, 0.5
    else:
        inset = side * (0.04 + 0.3 / (span + 0.5 * second))
        start, end, flare, height = origin + inset, to - inset, 0, 0.55 * span**0.9 - 0.15 + 0.25 * second
    base, control = side * edge, side * (edge + height / 0.75)
    points = [(start, base), (start - flare, control), (end + flare, control), (end, base)]
    path = Path(points, [Path.MOVETO, Path.CURVE4, Path.CURVE4, Path.CURVE4])
    ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-", color=colour, linestyle=dashes, linewidth=1.1))
    # The head is drawn apart, since dashes would break its outline.
    before = (end + 0.03 * flare, base + 0.03 * (control - base))
    head: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 11, "shrinkA": 0, "shrinkB": 0, "linewidth": 0}
    ax.add_patch(FancyArrowPatch(before, (end, base), color=colour, **head))
    return side * (edge + height)
