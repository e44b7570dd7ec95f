import csv
import gzip
import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from openpyxl import Workbook

import demography as dm
from demography.examples import simulated_matrices

from ..io.writers import ods, r_frame, rds, shared_xlsx, xls

pytestmark = pytest.mark.benchmark
STAGES = [f"class {index}" for index in range(10)]


def records(count):
    lines = simulated_matrices.simulate(count // 40, 10, rng=1)["records.csv"].splitlines()[1:]
    return [[int(cell) if cell.isdigit() else cell for cell in line.split(",")] for line in lines], 10


def long_table(count):
    values = np.random.default_rng(1).random((count // 100, 10, 10)).round(4) / 8
    rows = [[year, STAGES[j], STAGES[i], value] for (year, i, j), value in np.ndenumerate(values)]
    return [["year", "from", "to", "value"], *rows], count // 100


def census(count):
    """A row for each plant and year. A fifth of them die each year, and as many are born."""
    rows = [
        [tag, 2001 + year, "adult" if tag < (year + 4) * count // 50 else "sprout", 2]
        for year in range(10)
        for tag in range(year * count // 50, (year + 5) * count // 50)
    ]
    return [["tag", "year", "stage", "fruits"], *rows], 9


def yearly_columns(count):
    rows = [[tag, "sprout", "adult", "adult" if tag % 2 else "dead", 0, 1, 1] for tag in range(count)]
    return [["tag", *(f"{name}{year}" for name in ("stage", "offspring") for year in (2001, 2002, 2003))], *rows], 2


def write(path, rows):
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(rows)
        return
    if path.suffix == ".rds":
        path.write_bytes(gzip.compress(rds(r_frame([[str(cell) for cell in row] for row in rows]))))
        return
    if path.suffix in (".xls", ".ods"):
        path.write_bytes((xls if path.suffix == ".xls" else ods)({"Sheet1": rows}))
        return
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(path)


@pytest.mark.parametrize(
    ("layout", "kind"),
    [(records, kind) for kind in ("csv", "xlsx", "xls", "ods", "rds")]
    + [(layout, "csv") for layout in (long_table, census, yearly_columns)],
)
def test_time_and_memory_grow_in_proportion(layout, kind, tmp_path, seconds, figure):
    times, peaks, path = [], [], tmp_path / f"data.{kind}"
    few, many = (6_000, 60_000) if kind == "xls" else (10_000, 100_000)  # xls holds 65,536 rows
    for count in (few, many):
        rows, matrices = layout(count)
        write(path, rows)

        def read(matrices=matrices):
            assert len(dm.read_study(path, id_column="tag" if layout is census else ()).models) == matrices

        times.append(seconds(read, 2))
        tracemalloc.start()
        read()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    work = f"read_matrices, {layout.__name__.replace('_', ' ')} in {kind}, {many:,} rows over {few:,}"
    figure(f"{work}: time ({times[1]:.2f} s, {times[0]:.2f} s)", times[1] / times[0], at_most=15)
    figure(f"{work}: memory ({peaks[1]:.0f} MB, {peaks[0]:.0f} MB)", peaks[1] / peaks[0], at_most=15)


@pytest.mark.parametrize(
    ("layout", "storage"),
    [(records, "shared strings"), (records, "inline strings"), (records, "formulas"), (long_table, "shared strings")],
)
def test_xlsx_against_csv(layout, storage, tmp_path, seconds, figure):
    rows, _ = layout(100_000)
    write(text := tmp_path / "data.csv", rows)
    workbook = tmp_path / "data.xlsx"
    if storage == "inline strings":
        write(workbook, rows)
    else:
        workbook.write_bytes(shared_xlsx(rows, formulas=storage == "formulas"))
    expected, found = dm.read_study(text).models, dm.read_study(workbook).models
    assert list(found) == list(expected)
    for name, model in expected.items():
        assert found[name].stages == model.stages
        assert_array_equal(found[name].parts, model.parts)
    # In turn, so that a busy spell slows both.
    rounds = [[seconds(partial(dm.read_study, path), 1) for path in (text, workbook)] for _ in range(3)]
    csv_time, xlsx_time = np.min(rounds, axis=0)
    work = f"read_study, 100,000 rows of {layout.__name__.replace('_', ' ')}, xlsx with {storage} over CSV"
    figure(f"{work} ({xlsx_time:.2f} s, {csv_time:.2f} s)", xlsx_time / csv_time, at_most=2)
