"""Plots of linked sites: the flows between them, and how long each stays occupied."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import PercentFormatter

from demography.display.risk import mark_whole_years
from demography.display.style import BLUE, GREY, PALETTE, VERMILION, axes
from demography.display.text import plot_text
from demography.environments.linked_sites import LinkedSites
from demography.results import drawing_of
from demography.viability.occupancy import Occupancy

MOST_SITES_NAMED, MOST_ARROWS, MOST_ARROWS_LABELLED = 30, 900, 12
_MARKS = {"source": (BLUE, "o"), "sink": (VERMILION, "s"), "neither": (GREY, "D")}


@drawing_of(LinkedSites)
def plot_sites(links: LinkedSites, *, ax: Axes | None = None) -> Axes:
    """Draw the sites round a circle, with an arrow for each flow that is as wide as its yearly chance."""
    ax, table, chances = axes(ax), links.table(), links.movement.between
    angles = np.pi - 2 * np.pi * np.arange(len(table)) / len(table)
    places, width = np.column_stack([np.cos(angles), np.sin(angles)]), float(np.clip(150 / len(table), 3, 22))
    flows = np.argwhere(chances)[np.argsort(-chances[chances > 0], kind="stable")]
    alpha = float(np.clip(40 / max(len(flows), 1), 0.2 if len(flows) > 4 * len(table) else 0.8, 0.8))
    for origin, to in flows[:MOST_ARROWS]:
        start, end, chance = places[origin], places[to], chances[origin, to]
        gaps: dict[str, Any] = {"shrinkA": 0.7 * width, "shrinkB": 0.7 * width, "mutation_scale": 4 + width / 2}
        line = {"arrowstyle": "-|>", "linewidth": 0.4 + width / 8 * chance / chances.max(), "color": GREY}
        ax.add_patch(FancyArrowPatch(start, end, connectionstyle="arc3,rad=0.15", alpha=alpha, **gaps | line))
        if len(flows) <= MOST_ARROWS_LABELLED:
            # Short of the middle of the arc, where the arrows between opposite sites would cross.
            x, y = 0.6 * start + 0.4 * end + 0.072 * (end - start)[::-1] * [1, -1]
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            ax.text(x, y, f"{100 * chance:.2g}%" if chance < 0.99 else "100%", ha="center", va="center", bbox=box)
    for role, (colour, marker) in _MARKS.items():
        if (chosen := (table["role"] == role).to_numpy()).any():
            ax.plot(*places[chosen].T, marker, color=colour, markersize=width, label=role)
    if len(table) <= MOST_SITES_NAMED:
        for name, rate, (x, y) in zip(table.index, table["λ with emigrants"], places, strict=True):
            _name_site(ax, f"{plot_text(name)} ({rate:.2f})", x, y, width, turned=len(table) > 10)
    left_out = f" Only the {MOST_ARROWS} largest of {len(flows):,} are drawn." if len(flows) > MOST_ARROWS else ""
    ax.set_title(f"The widest arrow is a yearly chance of {100 * chances.max():.3g}%.{left_out}", fontsize=9)
    reach = 1.9 if 10 < len(table) <= MOST_SITES_NAMED else 1.3
    ax.set(xlim=(-2.2, 2.2), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()
    ax.legend(loc="lower right", markerscale=8 / width)
    return ax


def _name_site(ax: Axes, text: str, x: float, y: float, gap: float, *, turned: bool) -> None:
    """Write a site's name outside the circle. Many names are `turned` along its spokes, so that they do not meet."""
    side = "center" if abs(x) < 0.1 and not turned else "left" if x >= 0 else "right"
    angle = np.degrees(np.arctan2(y, x) if x >= 0 else np.arctan2(-y, -x)) if turned else 0
    style: dict[str, Any] = {"ha": side, "va": "center", "rotation": angle, "rotation_mode": "anchor"}
    ax.annotate(text, (x, y), (gap * x, gap * y), textcoords="offset points", fontsize=8 if turned else 10, **style)


@drawing_of(Occupancy)
def plot_occupancy(occupancy: Occupancy, *, ax: Axes | None = None) -> Axes:
    """Draw each site's chance of being occupied by year, and the mean over the sites."""
    ax, are_few = axes(ax), len(occupancy.sites) < len(PALETTE)
    if are_few:
        for name, chances, colour in zip(occupancy.sites, occupancy.by_year.T, PALETTE, strict=False):
            ax.plot(chances, color=colour, label=plot_text(name))
    else:
        ax.plot(occupancy.by_year, color=BLUE, alpha=0.3, linewidth=0.7)[0].set_label("each site")
    ax.plot(occupancy.by_year.mean(axis=1), "--", color="black", label="mean of the sites")
    ax.set(xlabel="Year", ylabel="Chance of being occupied", ylim=(-0.02, 1.02))
    ax.margins(x=0)
    mark_whole_years(ax)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax
