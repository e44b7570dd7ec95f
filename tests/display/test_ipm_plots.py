import numpy as np
import pytest

import demography as dm
from demography.display import plot_cohort, plot_eviction, plot_kernel
from demography.display.style import png, styled_figure
from demography.examples import monkshood


@pytest.fixture
def ax():
    with styled_figure() as (figure, ax):
        yield ax
        png(figure, 30)


@pytest.mark.parametrize(
    ("surface", "name"),
    [("kernel", "kernel"), ("sensitivity", "sensitivity_surface"), ("elasticity", "elasticity_surface")],
)
def test_surfaces_are_drawn_as_densities(ax, surface, name):
    model = monkshood.model()
    assert plot_kernel(model, surface, size=r"$\oops$", ax=ax) is ax
    assert np.array_equal(ax.collections[0].get_array(), getattr(model, name))


def test_eviction_is_drawn_by_size(ax):
    model = monkshood.model()
    survivors, offspring = plot_eviction(model, ax=ax).lines
    assert np.array_equal(survivors.get_ydata(), model.evicted_survivors)
    assert np.array_equal(offspring.get_ydata(), model.evicted_offspring)


def test_cohorts_are_drawn_even_when_they_die_out(ax):
    shared = {"initial": dm.NormalSize(3, 0.5), "growth": dm.NormalSize(5, 1), "mesh": dm.Mesh.midpoint(0, 10, 40)}
    cohorts = {f"_${rate}$": dm.project_cohort(**shared, years=2, survival=rate) for rate in (1, 0)}
    assert plot_cohort(cohorts, ax=ax).lines[0].get_ydata() == pytest.approx([3, 5, 5])
    assert len(ax.get_legend().texts) == 2


@pytest.mark.parametrize("plot", [plot_kernel, plot_eviction, plot_cohort])
def test_a_matrix_is_refused(plot):
    with pytest.raises(ValueError, match="Give"):
        plot(dm.MatrixModel([[1]]))
