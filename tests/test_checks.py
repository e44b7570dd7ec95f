import pandas as pd
import pytest

import demography as dm
from demography import matching


def test_numbers_that_could_be_names_or_positions_are_refused():
    model = dm.MatrixModel([[0, 1, 2], [0.5, 0, 0], [0, 0.5, 0.5]])
    with pytest.raises(ValueError, match="named '1' or, counting from 0, the one named '2'"):
        dm.project(model, [1, 10, 100], 1, 1, demographic=False, counted=[1, 2])
    for counted in (["1", "2"], [0, 1]):
        assert dm.project(model, [1, 10, 100], 1, 1, demographic=False, counted=counted).totals[0, 0] == 11


def test_values_indexed_by_numbered_stages_are_read_by_name():
    assert matching.amounts("severity", pd.Series({2: 0.2, 1: 0.9}), ("1", "2")).tolist() == [0.9, 0.2]
