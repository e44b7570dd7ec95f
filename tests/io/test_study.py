import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import demography as dm
from demography.io.bundled import bundled


def study(name):
    return dm.read_study(bundled("data", "your_matrices", name))


def test_records_are_pooled_and_matrices_averaged():
    records = pd.read_csv(bundled("data", "your_matrices", "records.csv"), comment="#").drop(range(5, 40))
    pooled = dm.read_study(records)
    averaged = dm.read_study(pooled.table())
    assert (pooled.model_name, averaged.model_name) == ("the pooled matrix", "the mean matrix")
    assert_allclose(pooled.model.matrix, dm.read_study(records.drop(columns="year")).model.matrix)
    assert_allclose(averaged.model.matrix, np.mean([model.matrix for model in pooled.models.values()], axis=0))
    assert pooled.individuals.table().loc["2015", "seedling"] == 5
    assert [(check.passed, "in 2015." in check.message) for check in pooled.checks] == [(False, True), (True, False)]
    assert [check.passed for check in study("records.csv").checks] == [True, True]


@pytest.mark.parametrize(
    ("name", "lacks"),
    [
        ("records.csv", set()),
        ("long_table.csv", {"records"}),
        ("years.csv", {"records", "births"}),
        ("one_matrix.csv", {"records", "births", "years", "chance"}),
    ],
)
def test_a_study_says_what_it_lacks(name, lacks):
    read = study(name)
    read.require(*{"reproduction", "records", "years", "births", "chance", "few states"} - lacks)
    for need in lacks:
        with pytest.raises(dm.Undefined):
            read.require(need)
    read.with_births().require("births", "chance")


def test_a_mistyped_need_is_not_taken_for_a_lack():
    with pytest.raises(ValueError, match="Did you mean 'years'") as error:
        study("years.csv").require("year")
    assert not isinstance(error.value, dm.Undefined)


def test_the_default_start_has_100_breeders():
    whole = dm.read_study(pd.DataFrame([[0, 3], [0.25, 0.25]], ["seed", "plant"], ["seed", "plant"]))
    marked = whole.with_births("plant to seed")  # λ is 1, with three seeds to a plant
    assert marked.start()[:3] == (400, 400, 40)
    assert whole.start()[:3] == (100, 100, 10)
    assert marked.start([55])[:3] == (55, 55, 6)
    assert marked.start({"plant": 30}, 2)[:3] == ([0, 30], 30, 2)
    with pytest.raises(dm.Undefined, match="already lost"):
        marked.start(threshold=401)
    with pytest.raises(ValueError, match="initial has 3 numbers"):
        marked.start([1, 2, 3])


def test_what_was_read_shows_itself():
    read = study("records.csv")
    census = read.individuals.census
    for result in (read, census, dm.split_births(read.models), dm.bootstrap(census, resamples=100, rng=1)):
        ax = Figure().subplots()
        assert result.plot(ax=ax) is ax
        assert len(result.table()) and repr(result) and result._repr_html_()
