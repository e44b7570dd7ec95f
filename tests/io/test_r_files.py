"""R's own files, and what it prints. Those in the folder r were written by R."""

import gzip
import random
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import demography as dm
from demography.findings import Notes, Refusal
from demography.io.formats import r_file
from demography.io.formats.cells import Date
from demography.io.formats.files import read_sheets

from .writers import integers, r_frame, r_matrix, r_pairs, r_text, r_vector, rda, rds

FOLDER = Path(__file__).parent / "r"
STAGES = ("young", "adult")
WET, DRY = np.array([[0, 1.7], [0.35, 0.8]]), np.array([[0, 0.6], [0.15, 0.7]])
PRINTED = """$wet
      young adult
young  0.00   1.7
adult  0.35   0.8

$dry
      young adult
young  0.00   0.6
adult  0.15   0.7
"""
saved_or_printed = pytest.mark.parametrize("suffix", ["rds", "txt"])


def assert_wet_and_dry(models):
    assert list(models) == ["wet", "dry"]
    assert models["wet"].stages == STAGES
    assert_array_equal([model.matrix for model in models.values()], [WET, DRY])


@pytest.mark.parametrize(
    "name", ["years_gzip.rds", "years_bzip2.rds", "years_xz.rda", "years_plain.rda", "array.rds", "array.txt"]
)
def test_lists_variables_and_arrays(name):
    assert_wet_and_dry(dm.read_matrices(FOLDER / name))


@pytest.mark.parametrize(
    "text",
    [
        PRINTED,
        f"> years\n{PRINTED}\n> ",
        "".join(f"## {line}\n" for line in PRINTED.splitlines()),
        "\n".join(" ".join(line.split()) for line in PRINTED.splitlines()),
        PRINTED.replace(" ", "\xa0"),
        PRINTED.replace("$wet", "> wet").replace("\n$dry", "> print(dry)"),
    ],
    ids=["list", "console", "knitted", "spaces collapsed", "from a web page", "commands"],
)
def test_printed_matrices_keep_their_names(save, text):
    models = dm.read_matrices(save(text, "printed.txt"))
    assert_wet_and_dry(models)
    assert [round(model.growth_rate, 4) for model in models.values()] == [1.2689, 0.8110]


@saved_or_printed
def test_nested_lists_and_choosing_among_them(suffix):
    path = FOLDER / f"nested.{suffix}"
    models = dm.read_study(path).models
    assert list(models) == ["fen 2001", "fen 2002", "Łąka 2001", "Łąka 2"]
    assert_allclose([model.matrix for model in models.values()], [WET, DRY, DRY / 2, WET / 2])
    assert_allclose([model.matrix for model in dm.read_matrices(path, sheets="FEN").values()], [WET, DRY])
    assert_allclose(dm.read_study(path, sheets="fen$2002").model.matrix, DRY)
    with pytest.raises(Refusal, match=r"has no sheet 'fem'.*'fen'"):
        dm.read_matrices(path, sheets="fem")


@saved_or_printed
@pytest.mark.parametrize(("name", "last"), [("wide", "12"), ("wide_named", "> 10 cm")])
def test_a_wide_matrix_is_put_together(name, last, suffix):
    model = dm.read_study(FOLDER / f"{name}.{suffix}").model
    assert_allclose(model.matrix, np.arange(1, 145).reshape(12, 12).T / 2000)
    assert model.stages[-1] == last


@saved_or_printed
def test_what_else_is_in_a_list_is_pointed_out(suffix):
    study = dm.read_study(FOLDER / f"mixed.{suffix}")
    assert_wet_and_dry(study.models)
    assert "'lost" in study.notes.warnings[0]
    assert "'lambda" in study.notes.warnings[0]


@saved_or_printed
def test_the_names_of_the_axes_show_a_transposed_matrix(suffix):
    with pytest.raises(Refusal, match="looks transposed"):
        dm.read_matrices(FOLDER / f"rows_from.{suffix}")
    assert_array_equal(dm.read_study(FOLDER / f"rows_from.{suffix}", orientation="rows_from").model.matrix, DRY)


def test_a_workspace():
    with pytest.raises(Refusal, match="sheet 'plants'"):
        dm.read_matrices(FOLDER / "workspace.rda")
    study = dm.read_study(FOLDER / "workspace.rda", sheets="years")
    assert_wet_and_dry(study.models)
    assert "not a matrix or a data frame: 'growth', 'fit'" in study.notes[0]


def test_the_columns_of_a_data_frame_are_as_r_shows_them():
    (sheet,) = read_sheets(FOLDER / "workspace.rda", Notes(), sheets=["plants"])
    assert sheet.rows[:4] == [
        ["tag", "size", "next_size", "seeds", "site", "flowered", "day", "time", "order"],
        ["4", "4.1", "5.2", "0", "fen", "False", "2020-01-01", "2020-01-01", "4"],
        ["3", "7.5", "NA", "12", "NA", "True", "NA", "NA", "3"],
        ["2", "NA", "1.3", "NA", "été", "NA", "2020-01-02", "2020-01-01 00:01:00", "2"],
    ]
    assert isinstance(sheet.rows[1][6], Date)
    assert str(sheet.where(2, 1)) == "workspace.rda, sheet 'plants', row 2, column 'size'"


def test_size_records_from_a_data_frame(save):
    rows = [["size", "next_size", "seeds"], [4.1, 5.2, 0], [7.5, np.nan, 12], [np.nan, 1.3, np.nan]]
    for path in (save(rds(r_frame(rows)), "plants.rds"), save(rda(plants=r_frame(rows)), "plants.RData")):
        records = dm.read_size_records(path)
        assert records.counts == {"survivors": 1, "deaths": 1, "unknown fates": 0, "recruits": 1}
        assert_array_equal(records.size, [4.1, 7.5, np.nan])


def test_a_missing_rate_is_named(save):
    years = rda(wet=r_matrix([[0, 1.7], [np.nan, 0.8]], STAGES))
    for path in (save(years, "years.rda"), save(PRINTED.replace("0.35", "  NA"))):
        with pytest.raises(Refusal, match="sheet 'wet', row 'adult', column 'young': 'NA' marks an unknown rate"):
            dm.read_matrices(path)


def test_a_folder_of_r_files_and_a_workspace_beside_tables(save):
    save(rds(r_matrix(WET, STAGES)), "years/2001.rds")
    folder = save(rda(A=r_matrix(DRY, STAGES)), "years/2002.RData").parent
    assert list(dm.read_matrices(folder)) == ["2001", "2002"]
    save("0,1.7\n0.35,0.8\n", "years/2003.csv")
    study = dm.read_study(folder)
    assert list(study.models) == ["2003"]
    assert "'2001.rds', '2002.RData'" in study.notes.warnings[0]


def test_a_lone_printed_matrix_goes_by_the_name_of_its_file(save):
    assert list(dm.read_matrices(save("> A\n" + PRINTED[5:].partition("$")[0], "fen.txt"))) == ["fen"]


@pytest.mark.parametrize(
    ("content", "name", "finding"),
    [
        (rds(r_vector([1.0, 2.0])), "x.rds", "no data"),
        (b"A\n3\n263681\n", "x.rds", "unknown format"),
        (gzip.compress(gzip.compress(rds(r_matrix(WET, STAGES)))), "x.rds", "unknown format"),
        (rds(r_matrix(WET, STAGES))[:-9], "x.rds", "damaged file"),
        (rds(r_vector([1.0] * 5, dim=r_vector([2, 2]))), "x.rds", "damaged file"),
        (rds(integers(19, 1) * 5000), "x.rds", "too large"),
        ("A <- matrix(c(\n0, 0.35,\n0.7, 0.8\n), 2)\n", "x.txt", "code is not run"),
    ],
    ids=range(7),
)
def test_refusals(save, content, name, finding):
    with pytest.raises(Refusal) as caught:
        dm.read_matrices(save(content, name))
    assert caught.value.name == finding


def test_calathea(reference_data):
    path = reference_data / "calathea.rda"
    assert len(read_sheets(path, Notes())) == 17
    assert dm.read_study(path, sheets="pooled").model.growth_rate == pytest.approx(0.9923, abs=5e-5)
    assert next(iter(dm.read_study(path).models.values())).growth_rate == pytest.approx(0.8594, abs=5e-5)


@pytest.mark.parametrize("name", ["Compadre.rda", "CompadreLegacy.rda"])
def test_a_whole_database_is_refused_with_a_way_on(reference_data, name):
    with pytest.raises(Refusal) as caught:
        dm.read_matrices(reference_data / name)
    assert (caught.value.name, caught.value.parameters) == ("whole database", ("population",))


def test_the_limit_on_texts(save, monkeypatch):
    monkeypatch.setattr(r_file, "MOST_TEXTS", 50)
    assert dm.read_matrices(FOLDER / "array.rds")
    with pytest.raises(Refusal) as caught:
        read_sheets(save(rds(r_frame([["stage"], *[["adult"]] * 50])), "x.rds"), Notes())
    assert caught.value.name == "too large"


def sequence(length):
    """1:length, in R's short form."""
    return integers(238, 2, 1) + r_text("compact_intseq") + integers(254) + r_vector([length, 1, 1]) + integers(254)


TALL = r_pairs({"class": r_vector(["data.frame"]), "row.names": integers(13, 2, -(2**31), -(10**9))})


@pytest.mark.parametrize(
    ("item", "finding"),
    [
        (integers(14, 2 * 10**9), "no data"),
        (sequence(2e9), "too large"),
        (integers(16, 10**8), "damaged file"),
        (integers(0x213, 0) + TALL, "too large"),
        (r_vector([0.0] * 30_000, dim=r_vector([1, 1, 30_000])), "too large"),
    ],
    ids=["numbers", "sequence", "texts", "rows", "layers"],
)
def test_a_small_file_cannot_fill_the_memory(save, item, finding):
    dm.read_matrices(FOLDER / "array.rds")  # importing rdata takes memory too
    path = save(gzip.compress(rds(item)), "x.rds")
    tracemalloc.start()
    try:
        with pytest.raises(Refusal) as caught:
            dm.read_matrices(path)
        assert caught.value.name == finding
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["workspace.rda", "nested.rds", "array.rds"])
def test_damaged_files_raise_only_value_errors(save, name):
    whole, rng, refused = gzip.decompress((FOLDER / name).read_bytes()), random.Random(1), 0
    for _ in range(150):
        content = bytearray(whole if rng.random() < 0.8 else gzip.compress(whole, mtime=0))
        for _ in range(2):
            content[rng.randrange(len(content))] = rng.choice([0, 1, 255, rng.randrange(256)])
        try:
            dm.read_study(save(bytes(content), name), sheets=["years"] if name == "workspace.rda" else [])
        except ValueError:
            refused += 1
    assert 30 < refused < 150
