"""A sweep's runs side by side: its index.html, summary.csv and plot."""

import base64
import csv
import io
import math
import textwrap
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from demography.display.style import PALETTE, png, styled_figure
from demography.display.text import csv_text, plot_text
from demography.estimation.counts.density_fit import NAMES
from demography.markup import is_rounded
from demography.workbook.runner import pages, storage
from demography.workbook.runner.notebooks import Notebook
from demography.workbook.runner.pages import result_text, settings_text, value_text

MOST_PANELS = 6
_MOST_LABELS = 25
_MARKERS = "osD^vP*X"


@dataclass(frozen=True)
class SweepRow:
    """One run: `status` is done, mismatch, failed or unfinished."""

    settings: dict[str, Any]
    status: str
    link: str
    results: dict[str, Any]
    message: str
    failed_checks: Sequence[str] = ()  # their names
    ledger: Mapping[str, int] | None = None  # the rows of each status

    @property
    def finished(self) -> bool:
        return self.status in ("done", "mismatch")


def write_summary(notebook: Notebook, entries: Sequence[SweepRow], folder: Path) -> list[str]:
    first = entries[0].settings
    varied = [name for name in first if any(entry.settings[name] != first[name] for entry in entries)]
    recorded = [(name, value) for entry in entries for name, value in entry.results.items()]
    arrays = {name for name, value in recorded if isinstance(value, list | dict)}
    columns = list(dict.fromkeys(name for name, _ in recorded if name not in arrays))
    numeric = [name for name in columns if any(_is_number(entry.results.get(name)) for entry in entries)]
    counts = dict(Counter(entry.status for entry in entries))
    files = {"summary.csv": _summary(entries, columns)}
    caption = ""
    if numeric:
        files["comparison.png"], caption = _plot(entries, varied, numeric)
    files["index.html"] = pages.render(
        "sweep.html",
        title=notebook.title,
        name=notebook.path.stem,
        entries=entries,
        counts=counts,
        fixed={name: value for name, value in first.items() if name not in varied},
        varied=varied,
        columns={name: _column([entry.results.get(name) for entry in entries]) for name in columns},
        numeric=numeric,
        image=base64.b64encode(files.get("comparison.png", b"")).decode(),
        caption=caption,
    )
    details = {"kind": "sweep", "title": notebook.title, "varied": varied, "counts": counts}
    return storage.publish(folder, files, details | {"finished": time.strftime("%Y-%m-%d %H:%M")})


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _column(values: list[Any]) -> list[str]:
    """Values to one number of decimals: none if all are whole, or five figures of the largest and two of each."""
    largest = max((abs(value) for value in values if _is_number(value)), default=0) or 1
    decimals = 0 if is_rounded(values) else max(0, 4 - math.floor(math.log10(largest)))

    def text(value: Any) -> str:
        if not isinstance(value, float):
            return "–" if value is None else NAMES.get(value, value_text(value))  # a form's name in words
        fixed = decimals <= 8 and abs(value) < 1e9 and (value == 0 or abs(value) >= min(1, 10.0 ** (1 - decimals)))
        return f"{value:,.{decimals}f}" if fixed else f"{value:.4g}"

    return list(map(text, values))


def _summary(entries: Sequence[SweepRow], columns: list[str]) -> bytes:
    """Full precision, with the byte-order mark that Excel needs. A name that is taken gets a suffix."""
    own = ("run", "status", "report", "message", "failed_checks")
    settings = [f"{name} (parameter)" if name in own else name for name in entries[0].settings]
    results = [f"{name} (result)" if name in own or name in settings else name for name in columns]
    rows: list[list[Any]] = [["run", *settings, "status", *results, "report", "message", "failed_checks"]]
    for number, entry in enumerate(entries, 1):
        values = [value_text(value) if isinstance(value, list) else value for value in entry.settings.values()]
        recorded = map(entry.results.get, columns)
        failed = len(entry.failed_checks) if entry.finished else None
        rows.append([number, *values, entry.status, *recorded, entry.link, entry.message, failed])
    text = io.StringIO()
    csv.writer(text).writerows([csv_text(value) for value in row] for row in rows)
    return text.getvalue().encode("utf-8-sig", errors="replace")


def _plot(entries: Sequence[SweepRow], varied: list[str], numeric: list[str]) -> tuple[bytes, str]:
    """Each result against the parameter with most values. Other parameters give the series, and seeds repeat points."""
    factors = [name for name in varied if name != "seed"] or varied
    levels = {name: list(dict.fromkeys(value_text(entry.settings[name]) for entry in entries)) for name in factors}
    continuous = {name for name in factors if all(_is_number(entry.settings[name]) for entry in entries)}
    across = max(factors, key=lambda name: (len(levels[name]), name in continuous), default=None)
    series: dict[str, list[tuple[float, SweepRow]]] = {}
    for entry in entries:
        value = entry.settings[across] if across else 1
        position = levels[across].index(value_text(value)) if across and across not in continuous else value
        label = settings_text({name: entry.settings[name] for name in factors if name != across})
        series.setdefault(label, []).append((position, entry))
    if too_many := len(series) > len(PALETTE):
        series = {"": [point for points in series.values() for point in points]}
    joined = across in continuous and across != "seed" and not too_many

    shown = numeric[:MOST_PANELS]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = math.ceil(len(shown) / columns)
    size = (6.4 if columns == 1 else 10.5, 3.1 * rows + (0.6 if len(series) > 1 else 0))
    with styled_figure(rows, columns, size, squeeze=False) as (figure, axes):
        for ax in axes.flat[len(shown) :]:
            ax.remove()
        for ax, name in zip(axes.flat, shown, strict=False):
            _draw_panel(ax, name, series, joined=joined)
            _label_across(ax, across, levels[across] if across else ["1"], numbers=across in continuous)
        if len(series) > 1:
            handles, labels = axes.flat[0].get_legend_handles_labels()
            letters_across, letters_each = int(10 * size[0]), 6 + max(map(len, labels))
            figure.legend(handles, labels, loc="outside upper left", ncols=max(1, letters_across // letters_each))
        image = png(figure, dpi=120)
    caption = (
        f"Results against {result_text(across)}. Each point is a run." if across else "The results of the one run."
    )
    if joined and "seed" in varied:
        caption += " Lines join the means over seeds."
    if len(shown) < len(numeric):
        caption += f" The table has {len(numeric) - len(shown)} more."
    return image, caption


def _draw_panel(ax: Any, name: str, series: dict[str, list[tuple[float, SweepRow]]], *, joined: bool) -> None:
    for (label, points), colour, marker in zip(series.items(), PALETTE, _MARKERS, strict=False):
        heights: dict[float, list[Any]] = {position: [] for position in sorted(position for position, _ in points)}
        for position, entry in points:
            if _is_number(entry.results.get(name)):
                heights[position].append(entry.results[name])
        xs = [position for position, values in heights.items() for _ in values]
        ys = [value for values in heights.values() for value in values]
        ax.plot(xs, ys, marker, color=colour, markersize=5, alpha=0.8, label=plot_text(textwrap.shorten(label, 90)))
        if joined:  # a missing run leaves a gap
            means = [sum(values) / len(values) if values else math.nan for values in heights.values()]
            ax.plot(list(heights), means, color=colour, linewidth=1.2)
    ax.set_ylabel(plot_text(textwrap.fill(result_text(name), 32)))


def _label_across(ax: Any, name: str | None, levels: list[str], *, numbers: bool) -> None:
    ax.set_xlabel(plot_text((name or "run").replace("_", " ")))
    if numbers:
        values = list(map(float, levels))
        if min(values) > 0 and max(values) >= 100 * min(values):
            ax.set_xscale("log")
        elif all(value.is_integer() for value in values):
            ax.locator_params(axis="x", integer=True, nbins=5)
        return
    step = math.ceil(len(levels) / _MOST_LABELS)
    labels = [plot_text(level if len(level) <= 24 else "…" + level[-23:]) for level in levels[::step]]
    slant = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 30 else {}
    positions = range(0, len(levels), step) if name else [1]
    ax.set_xticks(positions, labels, **slant)
    ax.set_xlim(positions[0] - 0.5, (len(levels) - 1 if name else 1) + 0.5)
