"""Sliders that redraw a figure.

They write to an HTML widget through `observe`: `interact` and `Output` stall papermill at random and hide errors.
"""

import base64
import html
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets

from demography.display.style import png, styled_figure
from demography.findings import DemographyWarning
from demography.markup import NOT_MATH

_LABELLED = {"style": {"description_width": "15em"}, "layout": {"width": "38em"}}


def slider(label: str, value: float, low: float, high: float, step: float) -> Any:
    """A slider, over whole numbers if `step` is an int. Its range stretches to hold `value`."""
    options = {"value": value, "min": min(low, value), "max": max(high, value), "step": step, **_LABELLED}
    if isinstance(step, int):
        return ipywidgets.IntSlider(description=label, continuous_update=False, **options)
    decimals = len(f"{step:f}".rstrip("0").partition(".")[2])
    return ipywidgets.FloatSlider(description=label, continuous_update=False, readout_format=f".{decimals}f", **options)


def menu(label: str, value: object, options: Sequence[object]) -> Any:
    """A choice among `options`."""
    return ipywidgets.Dropdown(description=label, value=value, options=list(options), **_LABELLED)


def _fix_layout(figure: Any) -> None:
    """Fix the places of the labels. That keeps the axes still as a slider moves, and saves most of the drawing time."""
    figure.subplots_adjust(left=0.85 / figure.get_figwidth(), right=0.96, bottom=0.16, top=0.91, wspace=0.3)
    for ax in figure.axes:
        ax.xaxis.set_label_coords(0.5, -0.11)
        ax.yaxis.set_label_coords(-0.62 / (ax.get_position().width * figure.get_figwidth()), 0.5)
        ax.set_title("", y=1)
        ax.locator_params(nbins=5)


class Explorer(ipywidgets.VBox):
    """Controls above the figure that they redraw."""

    def __init__(self, draw: Callable[..., str | None], panels: int, controls: dict[str, Any]) -> None:
        self.draw, self.panels, self.controls = draw, panels, controls
        self.picture = ipywidgets.HTML(self._render())
        super().__init__([*controls.values(), self.picture])
        for control in controls.values():
            control.observe(self._redraw, names="value")

    def _render(self) -> str:
        size = (6.4 if self.panels == 1 else 9.6, 3.5)
        with (
            warnings.catch_warnings(record=True) as caught,
            styled_figure(1, self.panels, size, layout=None) as (figure, ax),
        ):
            warnings.simplefilter("always", DemographyWarning)
            _fix_layout(figure)
            sentence = self.draw(ax, **{name: control.value for name, control in self.controls.items()})
            image = base64.b64encode(png(figure, dpi=90)).decode()
        lines = dict.fromkeys([sentence or "", *(f"Warning: {warning.message}" for warning in caught)])
        text = "".join(f"<p>{html.escape(line)}</p>" for line in lines if line)
        return (
            f'<div class="demography-explorer {NOT_MATH}" style="line-height:1.4">'
            f'<img alt="The figure that the sliders redraw" src="data:image/png;base64,{image}">{text}</div>'
        )

    def _redraw(self, change: object) -> None:
        try:
            self.picture.value = self._render()
        except Exception as error:  # otherwise the old figure would stay, under the new settings
            self.picture.value = f'<p class="{NOT_MATH}" role="alert">No result: {html.escape(str(error))}</p>'

    def __repr__(self) -> str:
        return f"Sliders for {', '.join(self.controls)} (open this notebook in JupyterLab to move them)"


def explore(draw: Callable[..., str | None], *, panels: int = 1, **controls: Any) -> Explorer:
    """Call `draw(ax, **values)` whenever a control moves. It may return a sentence to show under the figure."""
    return Explorer(draw, panels, controls)
