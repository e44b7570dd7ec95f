import pytest
from matplotlib.figure import Figure

from demography.estimation.comparison import Comparison
from demography.results import draw

GROUPS = {
    "wet": {"growth_rate": 1.1, "covariate": [0, 1], "growth_rate_by_covariate": [1.0, 1.2]},
    "dry": {"growth_rate": 0.9},
}


@pytest.mark.parametrize(
    ("covariate", "points"),
    [("", [[1.1, 0], [0.9, 1]]), ("rain", [[0, 1.0], [1, 1.2]])],
    ids=["by group", "along rain"],
)
def test_a_comparison_draws_each_groups_growth_rate(covariate, points):
    ax = Comparison(GROUPS, (), ()).plot(covariate=covariate, ax=Figure().subplots())
    assert ax.lines[0].get_xydata().tolist() == points


def test_a_class_without_a_drawing_is_named():
    with pytest.raises(TypeError, match="float"):
        draw(1.5)
