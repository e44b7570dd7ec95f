import numpy as np
import pytest

from demography.examples import chthamalus


def test_the_printed_matrix():
    model = chthamalus.model()
    found = [model.growth_rate, model.net_reproductive_rate, model.generation_time(), model.damping_ratio]
    assert found == pytest.approx([1.027069, 1.318056, 10.339, 1.9139], rel=5e-5)


def test_the_inferred_census_rounds_to_the_printed_matrix():
    assert np.array_equal(chthamalus.census().model.matrix.round(2), chthamalus.model().matrix)
