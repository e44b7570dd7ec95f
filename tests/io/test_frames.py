"""A DataFrame is read as the file that it came from would be."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import demography as dm
from demography.io.bundled import bundled

MATRIX = [[0, 1, 2], [0.2, 0, 0], [0, 0.7, 0.8]]
STAGES = ["seed", "small", "large"]


def template(*parts, **options):
    path = bundled("data", *parts)
    return path, pd.read_csv(path, comment="#", **options)


def only(source, **options):
    (model,) = dm.read_matrices(source, **options).values()
    return model


@pytest.mark.parametrize("name", ["records.csv", "long_table.csv", "one_matrix.csv"])
@pytest.mark.parametrize("index_col", [None, 0])
def test_the_templates(name, index_col):
    path, table = template("your_matrices", name, index_col=index_col)
    for from_file, from_table in zip(dm.read_matrices(path).values(), dm.read_matrices(table).values(), strict=True):
        assert from_table.stages == from_file.stages
        assert_array_equal(from_table.matrix, from_file.matrix)


@pytest.mark.parametrize(
    "change", [lambda table: table, pd.DataFrame.convert_dtypes, lambda table: table.astype({"year": "category"})]
)
def test_a_table_of_sizes(change):
    path, table = template("your_ipm", "simulated_plants.csv")
    before = table.copy()
    pd.testing.assert_frame_equal(dm.read_size_records(change(table)).table(), dm.read_size_records(path).table())
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("labels", [STAGES, [0, 1, 2], [1, 2, 3], [5, 10, 20]])
def test_rows_are_matched_to_columns_by_label(labels):
    table = pd.DataFrame(MATRIX, labels, labels)
    for model in (only(table), only(table.iloc[[2, 0, 1]])):
        assert model.stages == tuple(map(str, labels))
        assert_array_equal(model.matrix, MATRIX)


def test_two_numbered_stages_in_another_order():
    table = pd.DataFrame([[0.2, 0.9], [0.6, 0.8]], [1, 2], [1, 2])
    assert_array_equal(only(table.loc[[2, 1]]).matrix, table)


def test_rows_and_columns_with_different_labels_are_refused():
    with pytest.raises(ValueError, match="same names"):
        only(pd.DataFrame(MATRIX, ["a", "b", "c"], STAGES))


def test_axes_named_from_and_to_are_heeded():
    table = pd.DataFrame([[0.1, 0.5], [0.9, 0.6]], pd.Index(["a", "b"], name="from"), pd.Index(["a", "b"], name="to"))
    with pytest.raises(ValueError, match='rows are "from"'):
        only(table)
    assert_array_equal(only(table, orientation="rows_from").matrix, table.T)


def test_a_mapping_is_a_workbook():
    table = pd.DataFrame(MATRIX, STAGES, STAGES)
    models = dm.read_matrices({2001: table, 2002: table.iloc[::-1, ::-1] / 2, 2003: table / 3}, sheets=[2001, 2002])
    assert list(models) == ["2001", "2002"]
    assert_allclose(models["2002"].matrix, table / 2)


def test_rounded_survival_is_scaled_as_in_a_file():
    survival = pd.DataFrame([[0.167, 0, 0], [0.667, 0.5, 0], [0.167, 0.2, 0.8]], STAGES, STAGES)
    fecundity = pd.DataFrame([[0, 1, 2], [0, 0, 0], [0, 0, 0]], STAGES, STAGES)
    with pytest.warns(dm.DemographyWarning, match="through rounding"):
        model = only({"survival": survival, "fecundity": fecundity})
    assert_allclose(model.survival[:, 0], survival["seed"] / 1.001)
    assert_allclose(dm.split_births(survival + fecundity, "seed").model.survival, model.survival)


def test_every_digit_is_kept():
    values = np.array([[1.234, 2 / 3], [1e-7 / 3, 0.1 + 0.2]])
    assert_array_equal(only(pd.DataFrame(values)).matrix, values)


def test_arithmetic_noise_is_not_a_negative_rate():
    assert only(pd.DataFrame([[1 - 0.9 - 0.1, 2], [0.5, 0.5]])).matrix[0, 0] == 0


def test_a_missing_entry_is_not_a_zero():
    with pytest.raises(ValueError, match="DataFrame, row 'small', column 'small': 'NA' marks an unknown rate"):
        only(pd.DataFrame(MATRIX, STAGES, STAGES).mask(np.diag([False, True, False])))


@pytest.mark.parametrize(
    ("read", "parts"),
    [(dm.read_study, ("your_matrices", "records.csv")), (dm.read_size_records, ("your_ipm", "simulated_plants.csv"))],
)
@pytest.mark.parametrize(("code", "name"), [(9999, "code for missing"), (-1, "negative count")])
def test_every_kind_of_record_gets_the_same_checks(read, parts, code, name, tmp_path):
    table = template(*parts)[1].iloc[5:].copy()
    table.loc[17, "offspring"] = code
    table.to_csv(tmp_path / "plants.csv", index=False)
    for source, row in [(table, 17), (tmp_path / "plants.csv", 14)]:
        with pytest.raises(ValueError) as caught:
            read(source)
        assert (caught.value.name, caught.value.place.row, caught.value.place.heading) == (name, row, "offspring")


@pytest.mark.parametrize("read", [dm.read_study, dm.read_size_records])
@pytest.mark.parametrize(
    "source", [None, "", MATRIX, {"a": MATRIX}, pd.Series([1]), pd.DataFrame(), pd.DataFrame(columns=["stage", "fate"])]
)
def test_what_is_not_a_table_is_refused(read, source):
    with pytest.raises(ValueError, match=r"Give|Add"):
        read(source)


def test_a_mistyped_option_is_named():
    with pytest.raises(ValueError, match=r"'year_colum'.*Did you mean 'year_column'"):
        dm.read_study(pd.DataFrame(MATRIX), year_colum="when")
