"""Plots of replicate trajectories and their risks. Each takes and returns an `ax`."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator, PercentFormatter

from demography import checks
from demography.display.plots import plot_ranked
from demography.display.style import BLUE, GREY, PALETTE, VERMILION, axes, widen_to_log
from demography.display.text import plot_text
from demography.results import drawing_of
from demography.simulation.viability.replays import RankedOptions, SmallestStart
from demography.viability.diffusion import DiffusionRisk
from demography.viability.risk import Projection, Risk
from demography.viability.risk_sensitivity import RiskSensitivity

_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def _size_label(size: float, position: object = None) -> str:
    """The label for a tick on a log scale of population size, as a plain number or a power of ten."""
    return f"{size:.10g}" if size < 9_999 else "10" + str(round(np.log10(size))).translate(_RAISED)


def _percent(share: float, position: object = None) -> str:
    return f"{100 * share:g}%"


def _highest(ax: Axes) -> float:
    """The highest value drawn, here or on any axes that share this scale."""
    return max(other.dataLim.y1 for other in ax.get_shared_y_axes().get_siblings(ax))


def mark_whole_years(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def label_in_years(ax: Axes, interval: float) -> None:
    """Mark in years an axis that counts steps of `interval` years each."""
    if interval != 1:
        last = ax.get_xlim()[1] * interval
        years = np.array([year for year in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, last) if year <= last])
        ax.set_xticks(years / interval, [f"{year:g}" for year in years])


@drawing_of(Projection)
def plot_trajectories(
    runs: Projection,
    *,
    count: int = 15,
    bands: bool = True,
    threshold: float | None = None,
    log: bool = True,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The first `count` trajectories, over the median and the bands that hold 50% and 95% of replicates.

    The `log` scale turns linear below 1, so that extinction shows as zero.
    """
    ax, years = axes(ax), np.arange(runs.years + 1)
    if bands:
        lowest, low, median, high, highest = runs.quantiles()
        ax.fill_between(years, lowest, highest, color=BLUE, alpha=0.15, linewidth=0, label="95%")
        ax.fill_between(years, low, high, color=BLUE, alpha=0.3, linewidth=0, label="50%")
        ax.plot(years, median, color=BLUE, linewidth=2, label="median", zorder=3)
    ax.plot(years, runs.trajectories(count).T, color=GREY, linewidth=0.6, alpha=0.8)
    if threshold is not None:
        ax.axhline(threshold, color=VERMILION, linestyle="--", linewidth=1, label="threshold")
    if log:
        top = max(_highest(ax), 10)
        ax.set_yscale("symlog", linthresh=1, linscale=max(0.3, np.log10(top) / 15))
        ax.yaxis.set_major_formatter(FuncFormatter(_size_label))
        ax.yaxis.set_minor_locator(NullLocator())
        ax.set_ylim(top=top**1.1 if top < 1e250 else top)
    else:
        ax.set_ylim(top=1.12 * _highest(ax) or 1)
    ax.set_ylim(bottom=0)
    mark_whole_years(ax)
    ax.set(xlabel="Year", ylabel="Individuals", xlim=(0, max(runs.years, 1)))
    if legend and (bands or threshold is not None):
        ax.legend(loc="upper left", ncols=4, columnspacing=0.8, handlelength=1.2, handletextpad=0.4, borderaxespad=0)
    return ax


def plot_final_sizes(runs: Projection, *, largest: float | None = None, ax: Axes | None = None) -> Axes:
    """The sizes at the horizon, on a log scale. Those below 1 have a bar of their own.

    Give the same `largest` size to several plots to draw them on one scale; larger sizes join the last bar.
    """
    ax, sizes = axes(ax), runs.final_sizes
    top = max(sizes.max() if largest is None else checks.number("largest", largest, 0), 10)
    first = 0 if largest is not None else int(np.log10(sizes.min(where=sizes >= 1, initial=top / 10)))
    # Bins of small whole numbers would be combed by the log scale, so the edges are whole and bars show density.
    edges = np.log10(np.unique(np.ceil(np.geomspace(10.0**first, top * 1.0001, 36))))
    counts = np.histogram(np.log10(np.minimum(sizes[sizes >= 1], top)), edges)[0]
    step = (edges[-1] - first) / 35
    ax.stairs(counts / len(sizes) * step / np.maximum(np.diff(edges), step), edges, fill=True, color=BLUE)
    gone, place = np.mean(sizes < 1), first - 4 * step
    ax.bar(place, gone, 1.5 * step, color=VERMILION)
    powers = np.arange(first, edges[-1], max(1, int(np.ceil((edges[-1] - first) / 5))))
    ax.set_xticks([place, *powers], ["<1", *(_size_label(10**power) for power in powers)])
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(_percent))
    ax.set(xlabel=f"Individuals in year {runs.years}", ylabel="Share of replicates")
    return ax


def plot_risk(
    runs: Projection | Mapping[str, Projection], threshold: float = 1, *, above: bool = False, ax: Axes | None = None
) -> Axes:
    """The chance of having passed `threshold` by each year, with its 95% Monte Carlo band, for one run or several."""
    named = runs if isinstance(runs, Mapping) else {"": runs}
    return plot_risk_curves({name: each.risk(threshold, above=above) for name, each in named.items()}, ax=ax)


@drawing_of(RankedOptions)
def plot_options(options: RankedOptions, *, ax: Axes | None = None) -> Axes:
    """Draw each management option's risk by year, with the highest first in the legend."""
    ax = plot_risk({name: options.runs[name] for name in reversed(options.lost)}, options.threshold, ax=ax)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


@drawing_of(Risk)
def plot_risk_curves(risks: Risk | Mapping[str, Risk], *, ax: Axes | None = None) -> Axes:
    """Draw a risk by year, with its Monte Carlo band; or several named `risks` of passing the same threshold."""
    ax, risks = axes(ax), risks if isinstance(risks, Mapping) else {"": risks}
    happens = any(risk.probability for risk in risks.values())
    for index, (name, risk) in enumerate(risks.items()):
        colour = PALETTE[index % len(PALETTE)]
        ax.set_ylabel(f"Chance of {risk.event}")
        years, dashes = np.arange(risk.years + 1), ("-", "--", ":")[index // len(PALETTE) % 3]
        if happens:
            ax.fill_between(years, risk.lower, risk.upper, color=colour, alpha=0.2, linewidth=0)
        (line,) = ax.plot(years, risk.by_year, color=colour, linestyle=dashes, label=plot_text(name), zorder=3)
        line.set_clip_on(bool(risk.probability))  # or else the axis would hide it
    # Even a chance of 0 has a band, which would fill axes that were fitted to it.
    least_band = max((risk.upper[0] for risk in risks.values()), default=0)
    ax.set_ylim(0, min(max(1.05 * _highest(ax), 5 * least_band, 0.01), 1.01))
    if not happens:
        text = f"No replicate did\n(simulation error: up to {100 * least_band:.2g}%)"
        ax.text(0.5, 0.4, text, ha="center", transform=ax.transAxes)
    ax.margins(x=0)
    mark_whole_years(ax)
    ax.yaxis.set_major_formatter(FuncFormatter(_percent))
    ax.set_xlabel("Year")
    if list(risks) != [""]:
        ax.legend()
    return ax


def plot_times(risk: Risk, *, ax: Axes | None = None) -> Axes:
    """The share of all replicates that first passed the threshold in each year."""
    ax = axes(ax)
    ax.stairs(np.diff(risk.by_year, prepend=0), np.arange(risk.years + 2) - 0.5, fill=True, color=VERMILION)
    if not risk.probability:
        ax.text(0.5, 0.5, "No replicate did", ha="center", transform=ax.transAxes)
    mark_whole_years(ax)
    ax.yaxis.set_major_formatter(FuncFormatter(_percent))
    ax.set(xlabel=f"Year of {risk.event}", ylabel="Share of replicates", xlim=(0, risk.years + 0.5), ylim=(0, None))
    return ax


def plot_starts(starts: Mapping[str, SmallestStart], *, ax: Axes | None = None) -> Axes:
    """The risk from each starting size that a search tried, by the search's name."""
    ax = axes(ax)
    for name, start in starts.items():
        ax.plot(*zip(*sorted(start.tried.items()), strict=True), "o-", markersize=3, label=plot_text(name))
    ax.axhline(next(iter(starts.values())).level, color=GREY, linestyle="--", linewidth=1, label="acceptable")
    ax.set(xlabel="Individuals at the start", ylabel="Risk", ylim=(0, None))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda size, _: f"{size:,.10g}"))
    widen_to_log(ax, "x")
    ax.yaxis.set_major_formatter(FuncFormatter(_percent))
    ax.legend()
    return ax


@drawing_of(RiskSensitivity)
def plot_risk_sensitivity(result: RiskSensitivity, *, ax: Axes | None = None) -> Axes:
    """Each parameter's elasticity with its 95% Monte Carlo interval; if the chance is 0, its value after the cut."""
    cut = f"{100 * result.fraction:g}%"
    if result.probability:
        values, errors = result.elasticity, result.elasticity_error
        label = f"Elasticity of the chance, from a {cut} cut"
    else:
        values, errors = result.changed_probability, result.change_error
        label = f"Chance after a {cut} cut (before it: 0)"
    return plot_ranked(values, {name: 1.96 * error for name, error in errors.items()}, xlabel=label, ax=ax)


@drawing_of(DiffusionRisk)
def plot_diffusion_risk(risk: DiffusionRisk, *, ax: Axes | None = None) -> Axes:
    """Draw the risk by year from the diffusion approximation, with its confidence band."""
    ax = axes(ax)
    ax.fill_between(range(risk.years + 1), risk.lower, risk.upper, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(risk.by_year, color=BLUE, clip_on=False, zorder=3)
    mark_whole_years(ax)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlabel="Years after the last count", ylabel=f"Chance of {risk.event}", xlim=(0, risk.years), ylim=(0, 1))
    return ax
