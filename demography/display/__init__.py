"""Plots, tables and sliders."""

from demography.display.plots import plot_bars, plot_matrix
from demography.display.sliders import explore, menu, slider
from demography.display.style import PALETTE
from demography.display.tables import Table
from demography.display.text import plot_text

__all__ = ["PALETTE", "Table", "explore", "menu", "plot_bars", "plot_matrix", "plot_text", "slider"]
