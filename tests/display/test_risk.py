import numpy as np
import pytest

import demography as dm
from demography.display import plot_final_sizes, plot_risk, plot_risk_sensitivity, plot_trajectories
from demography.display.style import png, styled_figure


@pytest.mark.parametrize(
    "totals", [np.zeros((3, 4)), [[5, 0, 0]] * 3, [[7.0]], [[1, 1e100, 1e270], [1, 0.5, 2]], [[5, 5, 5]] * 3]
)
def test_plots_work_when_all_die_or_none_do(totals):
    runs = dm.Projection(totals)
    with styled_figure(1, 3) as (figure, ax):
        plot_trajectories(runs, threshold=1, ax=ax[0])
        plot_final_sizes(runs, ax=ax[1])
        plot_risk({r"$\bad$": runs}, ax=ax[2])
        png(figure, dpi=20)
    assert ax[0].get_ylim()[1] >= runs.totals.max()
    assert ax[1].patches[-1].get_height() == np.mean(runs.final_sizes < 1)
    assert ax[2].lines[0].get_ydata()[-1] == runs.extinction_probability()


@pytest.mark.parametrize("log", [False, True])
def test_shared_axes_hold_every_panel(log):
    with styled_figure(1, 3, sharey=True) as (_, ax):
        for panel, size in zip(ax, [10, 5_000, 20], strict=True):
            plot_trajectories(dm.Projection([[1, size]]), log=log, ax=panel)
    assert ax[0].get_ylim()[1] > 5_000


def test_sensitivities_are_drawn_with_and_without_a_risk():
    def simulate(values, seed):
        return dm.Projection(values["size"] * np.arange(1, 101)[:, None])

    with pytest.warns(dm.DemographyWarning):
        none = dm.RiskSensitivity(simulate, {"size": 1})
    some = dm.RiskSensitivity(simulate, {"size": 1}, threshold=41, fraction=0.2)
    with styled_figure(1, 2) as (_, ax):
        assert plot_risk_sensitivity(none, ax=ax[0]).patches[0].get_width() == 0.01
        assert plot_risk_sensitivity(some, ax=ax[1]).patches[0].get_width() == pytest.approx(-11 / 40 / 0.2)
