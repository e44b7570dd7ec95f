"""Field data as their authors keep it, with a few facts declared."""

import pytest

import demography as dm

from .test_censuses import failed

SIZES = {
    "hypericum": {"columns": {"reproduced": "fec0", "offspring": "fec1"}, "recruit_if": "ontogenyNext = 1"},
    "cholla": {
        "columns": {"size": "Height_t", "next_size": "Height_t1", "survived": "Survival_t1", "offspring": "Goodbuds_t"},
        "keep_if": ["Transplant = 0", "Year_t < 2018"],
        "recruit_if": "Height_t1 < 5",
        "contradictions": "drop",
        "group_column": "none",
    },
    "wheatgrass": {
        "columns": {"size": "area", "offspring": "area"},
        "id_column": ["quad", "trackID"],
        "plot_column": "quad",
    },
}


# The references are from flexible curves. The wider tolerance allows for straight lines.
@pytest.mark.filterwarnings("ignore::demography.DemographyWarning")
@pytest.mark.parametrize(("name", "reference"), [("hypericum", 0.92), ("cholla", 0.989), ("wheatgrass", 0.96)])
def test_a_field_study_of_sizes(reference_data, name, reference):
    records = dm.read_size_records(reference_data / f"{name}.csv", **SIZES[name])
    assert dm.SizeFit(records).model.growth_rate == pytest.approx(reference, abs=0.03)
    fit = dm.SizeFit(records, curves="auto")
    assert fit.model.growth_rate == pytest.approx(reference, abs=0.025)
    assert not failed(records) | failed(fit) | failed(fit.audit_mesh())


def test_hypericum_fails_a_check_until_its_recruits_are_declared(reference_data):
    path = reference_data / "hypericum.csv"
    assert "newcomers" in failed(dm.read_size_records(path, columns=SIZES["hypericum"]["columns"], warn=False))


def test_the_census_of_aquilegia_agrees_with_its_table_of_transitions(reference_data):
    design = {"id_column": "plant", "plot_column": "plot", "recruit_if": "status = recruit0|recruit1"}
    census = dm.read_study(reference_data / "aquilegia_census.csv", stage_column="status", **design)
    paired = dm.read_study(reference_data / "aquilegia.csv")
    assert census.model.growth_rate == pytest.approx(paired.model.growth_rate, abs=0.01)


@pytest.mark.parametrize(("name", "groups"), [("calathea.csv", 4), ("monkeyflower.csv", 8)])
def test_published_matrices_come_by_group(reference_data, name, groups):
    assert len(dm.read_study(reference_data / name).groups) == groups
