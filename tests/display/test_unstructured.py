import numpy as np
import pytest
from matplotlib.figure import Figure

import demography as dm
from demography.display import plot_replacement


def test_the_cobweb_steps_between_the_curve_and_the_diagonal():
    model = dm.UnstructuredModel(9, form="ricker", capacity=100)
    across, up = plot_replacement(model, initial=10, years=5, ax=Figure().subplots()).lines[-1].get_data()
    np.testing.assert_allclose(up[1::2], model.next_size(across[1::2]))
    np.testing.assert_allclose(up[2::2], across[2::2])


def test_a_lagged_model_has_no_cobweb():
    with pytest.raises(ValueError, match="Leave out initial"):
        plot_replacement(dm.UnstructuredModel(2, form="ricker", capacity=100, lag=1), initial=10)
