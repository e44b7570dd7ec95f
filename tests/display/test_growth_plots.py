import pytest

import demography as dm
from demography.display.model_plots import plot_approximation, plot_stochastic_sensitivity
from demography.display.style import png, styled_figure
from demography.examples import carlina, saiga


def test_the_approximation_is_drawn_beside_the_simulation():
    environment = saiga.environment()
    growth, approximation = dm.stochastic_growth(environment, 1_000, rng=1), dm.small_noise(environment)
    dead = dm.stochastic_growth(dm.MatrixModel([[0]]))
    with styled_figure() as (figure, ax), pytest.warns(dm.DemographyWarning, match="hits zero"):
        plot_approximation([1, 2], [growth, dead], [approximation] * 2, xlabel="$x^$", ax=ax)
        assert png(figure, 30)
    heights = [line.get_ydata()[0] for line in ax.lines]
    assert heights == [approximation.mean_term, approximation.log_rate, growth.log_rate]
    with pytest.raises(ValueError, match="differ in length"):
        plot_approximation([1, 2], [growth], [approximation])


@pytest.mark.parametrize("environment", [saiga.environment(), carlina.environment(nodes=20)])
@pytest.mark.filterwarnings("ignore:Eviction matters")  # the book's mesh is too short
def test_each_measure_is_drawn_as_it_is(environment):
    result = dm.stochastic_sensitivity(environment, 300, rng=1)
    with styled_figure() as (_, ax):
        plot_stochastic_sensitivity(result, "elasticity_to_sd", ax=ax)
    assert [*ax.images, *ax.collections][0].get_array().tolist() == result.surface("elasticity_to_sd").tolist()
