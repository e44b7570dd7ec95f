import numpy as np
import pytest

import demography as dm
from demography.display.model_plots import plot_life_cycle
from demography.display.style import png, styled_figure


def test_each_entry_has_its_rate_between_its_stages_and_names_stay_text():
    model = dm.MatrixModel(survival=[[0.1, 0.2], [0.3, 0]], fecundity=[[0, 4], [0, 0]], stages=[r"$\bad$", "<b>"])
    with styled_figure() as (figure, ax):
        assert plot_life_cycle(model, ax=ax) is ax
        png(figure, 30)  # raises if a name is typeset
    places = {text.get_text(): (text.get_position()[0], np.sign(text.get_position()[1])) for text in ax.texts}
    rates = {"0.1": (0, 1), "0.3": (0.5, 1), "0.2": (0.5, -1), "4": (0.5, -1)}
    assert places == rates | {r"\$\bad\$": (0, 0), "<b>": (1, 0)}
    assert len({text.get_position() for text in ax.texts}) == 6


def test_too_many_stages_are_refused():
    with pytest.raises(ValueError, match="the limit is 30"):
        plot_life_cycle(dm.MatrixModel(np.eye(31)))
