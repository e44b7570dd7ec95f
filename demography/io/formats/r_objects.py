"""The matrices and data frames in an R file, as sheets under their R names.

rdata's own conversion is not used: it drops an element whose name is repeated, and gives dates as numbers.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from demography.checks import Array
from demography.findings import Notes, Place, Refusal
from demography.io.formats.cells import cell_text
from demography.io.formats.frames import MatrixCell, corner_of, labelled_sheet
from demography.io.formats.r_file import SAVE_AGAIN, load_r
from demography.io.formats.sheet import Sheet, check_size
from demography.io.formats.variables import Names, chosen_variables, title
from demography.io.matrices.block import MOST_MATRICES
from demography.names import listed

_ATOMIC = ("LGL", "INT", "REAL", "STR")
_LISTS = {"list", "by", "listof", "AsIs"}  # a list of any other class is a fitted model or the like
_SLACK = 10  # most rows and columns may be a spreadsheet's empty ones; labelled_sheet counts the rest
_LATIN_1 = 4  # a flag on a text


def read_r(name: str, content: bytes, wanted: Sequence[str], encoding: str | None, notes: Notes) -> list[Sheet]:
    """The matrices and data frames that are `wanted` from an R file, or else all of them."""
    with opened_r(name, content, encoding, notes) as (objects, root):
        return objects.read(root, wanted)


@contextmanager
def opened_r(name: str, content: bytes, encoding: str | None, notes: Notes) -> Iterator[tuple["RObjects", Any]]:
    """A reader of the file's objects, and the outermost of them. Any failure meanwhile is put down to the file."""
    try:
        parsed = load_r(name, content)
        yield RObjects(name, encoding or parsed.extra.encoding or "cp1252", notes), parsed.object
    except Refusal:
        raise
    except RecursionError:
        text = f"there are too many variables, or lists nested too deeply. {SAVE_AGAIN}"
        raise Place(name).refusal("too large", text) from None
    except Exception as error:  # a damaged file can raise nearly anything
        text = f"this is damaged, or holds a kind of object that cannot be read. {SAVE_AGAIN}"
        raise Place(name).refusal("damaged file", text) from error


def _kind(item: Any) -> str:
    return item.info.type.name


@dataclass
class RObjects:
    """Reads the objects that rdata parsed from one `file`. Each `item` is such an object, with R's attributes."""

    file: str
    encoding: str
    notes: Notes
    cell_count: int = 0

    def read(self, root: Any, wanted: Sequence[str]) -> list[Sheet]:
        found, others = [], []
        variables = self.named(root) or {"": root}
        for variable, whole in variables.items():
            for names, item, layer in self.parts((variable,), whole):
                if layer is None:
                    others.append(names)
                else:
                    found.append((names, (item, layer)))
                self.check_count(len(found))
        if not found:
            raise Place(self.file).refusal(
                "no data",
                "this holds no matrix or data frame. In R, convert the data with as.matrix or as.data.frame, "
                'and save it, or a list of such, with saveRDS(x, "x.rds").',
            )
        chosen = chosen_variables(self.file, found, wanted)
        if others:
            text = f"left out what is not a matrix or a data frame: {listed(map(title, others))}."
            could_be_years = any(len(names) > 1 for names in others)  # as they are in a list
            self.notes.note("not a matrix", text, place=Place(self.file), warn=could_be_years)
        return [self.sheet(name, item, layer) for name, (item, layer) in chosen]

    def check_count(self, matrices: int) -> None:
        if matrices > MOST_MATRICES:
            text = f"there are more than {MOST_MATRICES:,} matrices, which is the limit. Save fewer."
            raise Place(self.file).refusal("too large", text)

    def named(self, pairs: Any) -> dict[str, Any]:
        """The variables of a workspace, or the attributes of an object."""
        found = {}
        while pairs is not None and _kind(pairs) == "LIST":
            symbol = pairs.tag.referenced_object or pairs.tag
            found[self.text(symbol.value)], pairs = pairs.value
        return found

    def fields(self, item: Any) -> dict[str, Any]:
        """The elements of a list by their names, or the slots of an S4 object."""
        if item is None:
            return {}
        if _kind(item) == "VEC":
            return dict(zip(self.attribute(item, "names"), item.value, strict=False))
        return self.named(item.attributes)

    def attribute(self, item: Any, name: str) -> list[str]:
        return self.texts(self.named(item.attributes).get(name))

    def parts(self, names: Names, item: Any) -> Iterator[tuple[Names, Any, int | None]]:
        """What is inside lists and arrays. A matrix comes with its layer in the array; other objects with None."""
        classes = set(self.attribute(item, "class"))
        if "data.frame" in classes or self.is_database(item):
            yield names, item, 0
        elif _kind(item) == "VEC" and item.value and (not classes or classes & _LISTS):
            labels = self.attribute(item, "names") or self.layers(item, 0) or [""] * len(item.value)
            for number, (label, element) in enumerate(zip(labels, item.value, strict=True), 1):
                yield from self.parts((*names, label or str(number)), element)
        elif _kind(item) in _ATOMIC and len(self.shape(item)) > 1:
            for layer, label in enumerate(self.layers(item, 2) or [""]):
                yield (*names, label) if label else names, item, layer
        else:
            yield names, item, None

    def is_database(self, item: Any) -> bool:
        is_older_form = {"metadata", "mat"} <= set(self.attribute(item, "names"))
        return is_older_form or "CompadreDB" in self.attribute(item, "class")

    def shape(self, item: Any) -> list[int]:
        shape = list(map(int, self.attribute(item, "dim")))
        if shape and math.prod(shape) != len(item.value):
            raise ValueError("An array does not fit its dimensions.")
        return shape if all(shape) else []

    def labels(self, item: Any, axis: int) -> list[str]:
        dimnames = self.named(item.attributes).get("dimnames")
        return self.texts(dimnames.value[axis]) if dimnames else []

    def layers(self, item: Any, first: int) -> list[str]:
        """A name for each combination of the axes from `first` on. In R the first axis varies fastest."""
        sizes = self.shape(item)[first:]
        self.check_count(math.prod(sizes))
        axes = [self.labels(item, axis) or _numbered(size) for axis, size in enumerate(sizes, first)]
        if list(map(len, axes)) != sizes:
            raise ValueError("An array does not fit its names.")
        return [" ".join(reversed(labels)) for labels in product(*reversed(axes))] if axes else []

    def sheet(self, name: str, item: Any, layer: int) -> Sheet:
        if self.is_database(item):
            text = (
                "this holds a whole COMPADRE or COMADRE database, with many populations. Set population to a species, "
                "or to a row's number. The notebook published_models lists them."
            )
            raise Place(self.file).refusal("whole database", text, "population")
        return self.table(name, item) if _kind(item) == "VEC" else self.matrix(name, item, layer)

    def reserve(self, rows: int, columns: int) -> None:
        """Count a table towards the limits, before its cells are made."""
        self.cell_count += rows * columns
        check_size(self.file, rows // _SLACK, columns // _SLACK, self.cell_count)

    def matrix(self, name: str, item: Any, layer: int) -> Sheet:
        height, width = self.shape(item)[:2]
        self.reserve(height, width)
        values = self.as_cells(item.value[layer * height * width : (layer + 1) * height * width])
        rows = [values[row::height] for row in range(height)]
        headings = self.labels(item, 1) or _numbered(width, "[,{}]")
        labels = self.labels(item, 0)
        if height == width:
            labels = labels or _numbered(height, "[{},]")
        dimnames = self.named(item.attributes).get("dimnames")
        axes = self.attribute(dimnames, "names") if dimnames else []
        corner = corner_of(*axes[:2]) if axes and height == width else ""
        return labelled_sheet(self.file, name, self.notes, headings, labels, rows, corner)

    def table(self, name: str, item: Any) -> Sheet:
        row_names = self.named(item.attributes)["row.names"]
        labels = self.texts(row_names)
        is_count = _kind(row_names) == "INT" and labels[:1] == ["NA"]  # R's short form of 1:n is c(NA, -n)
        height = abs(int(labels[1])) if is_count else len(labels)
        self.reserve(height, len(item.value))
        headings, columns = [], []
        for heading, column in zip(self.attribute(item, "names"), item.value, strict=True):
            if _kind(column) in _ATOMIC and len(column.value) == height:
                headings.append(heading)
                columns.append(self.column(column))
            elif matrices := self.matrix_columns(heading, column, height):
                headings += matrices
                columns += matrices.values()
            else:
                text = f"left out the column {heading!r}, as it is a list or a matrix."
                self.notes.note("column left out", text, place=Place(self.file), warn=True)
        # Numbers are what is left of the row numbers after subsetting, unless they are the stages of a square.
        has_labels = _kind(row_names) == "STR" or (not is_count and height == len(columns))
        rows = list(map(list, zip(*columns, strict=True)))
        return labelled_sheet(self.file, name, self.notes, headings, labels if has_labels else [], rows)

    def matrix_columns(self, heading: str, item: Any, height: int) -> dict[str, list[str]]:
        """The square matrices in a list column, by heading. If each row has a list of them, each is a column."""
        columns: dict[str, list[str]] = {}
        if _kind(item) != "VEC" or len(item.value) != height:
            return columns
        for row, element in enumerate(item.value):
            for names, matrix, _ in self.parts((heading,), element):
                if len(shape := self.shape(matrix)) == 2 and shape[0] == shape[1] and _kind(matrix) in _ATOMIC:
                    self.reserve(*shape)
                    if title(names) not in columns:
                        self.reserve(height, 1)
                        columns[title(names)] = ["NA"] * height
                    columns[title(names)][row] = self.matrix_cell(matrix)
        return columns

    def matrix_cell(self, item: Any) -> MatrixCell:
        rows, columns = self.labels(item, 0), self.labels(item, 1)
        order = list(range(self.shape(item)[0]))
        if rows and sorted(rows) == sorted(columns):  # the stages may be in another order down than across
            order = list(map(rows.index, columns))
        cell = MatrixCell(" ".join(self.as_cells(self.array(item)[order].ravel())))
        cell.stages = tuple(columns or rows)
        return cell

    def column(self, item: Any) -> list[str]:
        """A vector's cells as R shows them, with a factor's levels and with dates."""
        import pandas as pd

        classes = self.attribute(item, "class")
        if "factor" in classes:
            levels = dict(enumerate(self.attribute(item, "levels"), 1))
            return ["NA" if code is None else levels[code] for code in item.value.tolist()]
        if "Date" in classes or "POSIXct" in classes:
            times = pd.to_datetime(pd.Series(item.value), unit="D" if "Date" in classes else "s", utc=True)
            if "POSIXct" in classes:  # with no zone of its own, R shows it in the machine's
                times = times.dt.tz_convert(next(iter(self.attribute(item, "tzone")), "") or "tzlocal()")
            return ["NA" if time is pd.NaT else cell_text(time) for time in times.dt.tz_localize(None)]
        if "integer64" in classes:  # long tags, stored in the bits of doubles
            return ["NA" if value == -(2**63) else str(value) for value in item.value.view("int64").tolist()]
        return self.texts(item)

    def values(self, item: Any) -> list[Any]:
        """A column as numbers if it holds them, or else as text. NA is NaN or None."""
        if _kind(item) in ("INT", "REAL") and not self.attribute(item, "class"):
            return self.array(item).tolist()
        if _kind(item) not in _ATOMIC:
            return [None] * len(item.value)
        return [None if cell == "NA" else cell for cell in self.column(item)]

    def array(self, item: Any) -> Array:
        """Numbers in their shape, with NaN for NA. Anything else is empty."""
        if _kind(item) not in ("LGL", "INT", "REAL"):
            return np.empty(0)
        values = np.ma.filled(item.value.astype(float), np.nan)
        values[np.isnan(values)] = np.nan  # R's NA is a NaN that makes arithmetic warn
        return values.reshape(self.shape(item) or -1, order="F")

    def texts(self, item: Any) -> list[str]:
        if item is None or _kind(item) not in _ATOMIC:
            return []
        check_size(self.file, len(item.value) // _SLACK, 0, 0)
        return self.as_cells(item.value)

    def as_cells(self, values: Any) -> list[str]:
        """The cells of a vector's values, which rdata gives as a list of texts or an array of numbers."""
        if isinstance(values, list):
            return [cell_text(self.text(value)) for value in values]
        return ["NA" if value is None or math.isnan(value) else cell_text(value) for value in values.tolist()]

    def text(self, item: Any) -> str:
        """One of R's texts. Each has its own flag for its encoding, so the file is not decoded as a whole."""
        if item.value is None:
            return "NA"
        try:
            return item.value.decode("cp1252" if item.info.gp & _LATIN_1 else "utf-8")
        except UnicodeError:
            # Before version 4.2, R on Windows wrote text in the machine's code page.
            return item.value.decode(self.encoding, "backslashreplace")


def _numbered(count: int, form: str = "{}") -> list[str]:
    return [form.format(number) for number in range(1, count + 1)]
