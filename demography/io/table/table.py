"""The one table behind every reader: a DataFrame of text that knows where each cell stands in the user's file."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from demography import checks
from demography.checks import Array
from demography.findings import Place, Refusal
from demography.io.formats.cells import Formula, is_blank, is_number
from demography.io.formats.sheet import Sheet, check_size
from demography.io.table.roles import MISSING_CODES, YEAR_MARK, Role, heading_key
from demography.names import counted, key, listed
from demography.results import DataFrame

FAR_BEYOND = 3  # a code for missing is refused if it is this many times the largest ordinary value

FLAGS = dict.fromkeys(["1", "yes", "y", "true", "t", "alive", "live", "survived", "wahr", "vrai", "verdadero"], 1.0)
FLAGS |= dict.fromkeys(["0", "no", "n", "false", "f", "dead", "died", "falsch", "faux", "falso"], 0.0)
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|[A-Z]+[!?])|Err:\d{3}")


@dataclass(frozen=True, eq=False)
class Origin:
    """The sheet that some records came from, with the position and the written heading of each column that it has.

    A column that a reader added has no position. If `is_turned`, each record is a column of the sheet.
    """

    sheet: Sheet
    columns: dict[str, tuple[int | None, str]]
    is_turned: bool = False


class Table:
    """Records as text, in `cells`. Each has its origin, and its position among the `rows` of that origin's sheet.

    `roles` has the heading of each role that has been found, so that `table["year"]` is a heading, and `"year" in
    table` says whether there is one. `declared` has the user's own heading for a role, or "none" to do without it.
    Only the records that `used` marks are checked, or read as numbers.
    """

    # How a message tells the user to declare a role's column. It is "" where they cannot.
    parameter_hint = "{role}_column"

    def __init__(self, cells: DataFrame, origins: Array, rows: Array, declared: Mapping[str, str]) -> None:
        self.cells, self.origins, self.rows = cells, origins, rows
        self.sheet: Sheet = origins[0].sheet
        self.headings: list[str] = cells.columns.tolist()
        self.declared = {role: name for role, name in declared.items() if name}
        self.roles: dict[str, str] = {}
        self.used = np.ones(len(rows), bool)
        self._faults: list[Refusal] = []

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def __getitem__(self, role: str) -> str:
        return self.roles[role]

    # Making tables.

    @staticmethod
    def of_sheet(
        sheet: Sheet, header: Sequence[str], rows: Sequence[int], declared: Mapping[str, str], *, turned: bool = False
    ) -> "Table":
        """The table of some `rows` of a sheet; or, if `turned`, of some columns. What has no heading is left out."""
        import pandas as pd

        columns: dict[str, tuple[int | None, str]] = {}
        cells = {}
        check_size(sheet.title, 0, 0, len(rows) * sum(map(bool, header)))
        for at, written in enumerate(header):
            if heading := " ".join(written.split()):
                while heading in columns:
                    heading += " "  # a heading that comes twice is refused only if it is asked for
                columns[heading] = (at, written)
                cells[heading] = [sheet.cell(at, row) if turned else sheet.cell(row, at) for row in rows]
        origins = np.full(len(rows), Origin(sheet, columns, turned), dtype=object)
        return Table(pd.DataFrame(cells, dtype=object), origins, np.array(rows), declared)

    @staticmethod
    def stacked(tables: Sequence["Table"]) -> "Table":
        """The records of each table, one below another. A column is blank for any table that lacks it."""
        import pandas as pd

        headings = dict.fromkeys(heading for table in tables for heading in table.headings)
        size = sum(map(len, tables))
        check_size(f"{tables[0].sheet.title}, with a row for each census,", size, 0, size * len(headings))
        cells = pd.concat([table.cells for table in tables], ignore_index=True).astype(object)
        origins = np.concatenate([table.origins for table in tables])
        rows = np.concatenate([table.rows for table in tables])
        return Table(cells.where(cells.notna(), ""), origins, rows, tables[0].declared)

    def select(self, headings: Mapping[str, str], constants: Mapping[str, str]) -> "Table":
        """A table with some of these columns, each under a new heading, and others that hold one value throughout."""
        import pandas as pd

        cells = {new: self.cells[old].to_numpy() for new, old in headings.items()}
        cells |= {new: np.full(len(self), value, dtype=object) for new, value in constants.items()}
        renamed = {}
        for origin in self._distinct_origins:
            kept = {new: origin.columns[old] for new, old in headings.items() if old in origin.columns}
            renamed[origin] = replace(origin, columns=kept | dict.fromkeys(constants, (None, "")))
        origins = np.array([renamed[origin] for origin in self.origins], dtype=object)
        return Table(pd.DataFrame(cells, dtype=object), origins, self.rows, self.declared)

    def take(self, records: Array) -> "Table":
        """The table of the records that `records` marks or lists, with the same roles."""
        part = Table(self.cells.iloc[records], self.origins[records], self.rows[records], self.declared)
        part.roles = dict(self.roles)
        return part

    def put(self, name: str, cells: Sequence[str]) -> None:
        """Add a computed column, or put it in the place of the column that has this name."""
        heading = next((each for each in self._named(name) if heading_key(each) == heading_key(name)), name)
        check_size(self.sheet.title, 0, len(self.headings) + 1, len(self) * (len(self.headings) + 1))
        self.cells = self.cells.assign(**{heading: np.array(cells, dtype=object)}).astype(object)
        self.headings = self.cells.columns.tolist()
        for origin in self._distinct_origins:
            origin.columns.setdefault(heading, (None, heading))
            origin.sheet.computed.add(heading_key(heading))
            origin.sheet.ignored.discard(heading_key(heading))

    @cached_property
    def _distinct_origins(self) -> list[Origin]:
        return list(dict.fromkeys(self.origins))

    # Finding columns.

    def has(self, name: str) -> bool:
        """Whether a name that the user gave is that of a column."""
        return bool(self._named(name))

    def _named(self, name: str) -> list[str]:
        for spelling in (str.split, key, heading_key):
            if spelling(name) and (found := [each for each in self.headings if spelling(each) == spelling(name)]):
                return found
        return []

    def heading(self, name: str, *parameters: str) -> str:
        """The heading that the user means by `name`, whatever its case and spacing. They gave it in `parameters`."""
        found = self._named(name)
        if not found:
            remedy = "".join(f" Set {each} to headings of the table." for each in parameters if "column" in each)
            text = f"the table has no column {name!r}. {checks.suggest(name, self.headings)}{remedy}"
            for role, other in self.declared.items():  # so that the user can correct them all at once
                if parameters and not (
                    other.lower() in (name.lower(), "none") or YEAR_MARK in other or self.has(other)
                ):
                    text += f" Nor has it {other!r}, which is named as the {role} column."
                    parameters += (f"{role}_column",)
            raise self.sheet.place.refusal("no such column", text, *parameters)
        if len(found) > 1:
            first, second = (self.where(0, each).column or repr(each) for each in found[:2])
            text = f"the table has the name {name!r} in columns {first} and {second}. Rename one."
            raise self.sheet.place.refusal("repeated heading", text)
        if lacking := self._lacking(found[0]):
            text = f"the table has no column {found[0]!r}, which the others have. Add it, or leave this table out."
            raise lacking[0].sheet.place.refusal("no such column", text)
        return found[0]

    def _lacking(self, heading: str) -> list[Origin]:
        return [origin for origin in self._distinct_origins if heading not in origin.columns]

    def find(self, role: Role, *, shared: bool = False) -> str:
        """Give a role its column, and return the heading, or "" if it has none. This is the one finder of columns.

        It is the column that the user declared, or computed under the role's name, or else the one with a usual
        heading. A column that they ignore is passed over. Unless `shared`, so is one declared for another role.
        """
        parameter = f"{role.name}_column"
        if role.name in self.declared:
            name = self.declared[role.name]
            found = [] if name.lower() == "none" else [name]
        else:
            taken = set() if shared else {each for name in self.declared.values() for each in self._named(name)}
            free = [each for each in self.headings if each not in taken and heading_key(each) not in self.sheet.ignored]
            computed = [each for each in free if heading_key(each) in self.sheet.computed]
            found = role.with_its_name().likeliest(computed)
            found = found or role.likeliest(each for each in free if not self._lacking(each)) or role.likeliest(free)
            if len(found) > 1 and len(role.usual) > 1 and len(set(map(heading_key, found))) == 1:
                found = [self.heading(heading_key(found[0]))]  # of Year and year, the usual heading is the second
        if len(found) > 1:
            hint = self.parameter_hint.format(role=role.name)
            remedy = f"Set {hint} to the right one." if hint else "Set ignore_columns to the wrong one."
            text = f"both {found[0]!r} and {found[1]!r} could be the {role.name} column. {remedy}"
            raise self.sheet.place.refusal("two columns for one role", text, parameter if hint else "ignore_columns")
        if found:
            self.roles[role.name] = self.heading(found[0], parameter)
        return self.roles[role.name] if found else ""

    def require(self, needs: Mapping[tuple[str, ...], str], *hinted: str) -> None:
        """Refuse a table that lacks any of `needs`: roles of which one will do, each with a hint. All are named.

        `hinted` are any other parameters that the hints speak of.
        """
        if lacking := [roles for roles in needs if not any(role in self for role in roles)]:
            lines = [
                f"None is known to hold {' or '.join(roles)}. Set {self.parameter_hint.format(role=roles[0])} to its "
                f"heading. {needs[roles]}".strip()
                for roles in lacking
            ]
            text = "\n".join(["the table lacks a column that is needed.", *lines])
            raise self.sheet.place.refusal(
                "missing column", text, *(f"{roles[0]}_column" for roles in lacking), *hinted
            )

    def require_apart(self, *roles: str) -> None:
        """Refuse one column in two of these roles."""
        holders: dict[str, str] = {}
        for role in (role for role in roles if role in self):
            if (other := holders.setdefault(self[role], role)) != role:
                text = f"{self[role]!r} is named as both the {other} and the {role} column. Give each its own."
                raise self.sheet.place.refusal("one column in two roles", text, f"{other}_column", f"{role}_column")

    def unused(self, *others: str) -> list[str]:
        """The headings that have no role, are not among `others`, and are not ones that the user ignores."""
        taken = {*self.roles.values(), *others}
        return [each for each in self.headings if each not in taken and heading_key(each) not in self.sheet.ignored]

    def is_ignored(self, heading: str) -> bool:
        """Whether `ignore_columns` clears any doubt about this column, by naming it or by being "all"."""
        return not self.sheet.ignored.isdisjoint([heading_key(heading), "all"])

    # Reading columns. Each method takes one of `headings`.

    def written(self, heading: str) -> list[str]:
        """The cells of a column as they stand."""
        return self.cells[heading].tolist()

    def all_differ(self, headings: Iterable[str]) -> bool:
        """Whether no two records are alike in these columns."""
        return len(set(zip(*map(self.written, headings), strict=True))) == len(self)

    def text(self, heading: str) -> list[str]:
        """A column as labels, with "" for a blank or NA. Those that differ in case or spacing get one spelling."""
        cells, spellings, labels = self.written(heading), dict[str, str](), {}
        for cell in dict.fromkeys(cells):
            label = re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(cell.split()))  # a year saved as 1996.0
            labels[cell] = "" if is_blank(cell) else spellings.setdefault(key(label), label)
        return [labels[cell] for cell in cells]

    def labels(self, heading: str) -> list[str]:
        """The names of stages, individuals or the like, as `text` gives them. A spreadsheet's error is no name."""
        cells = self.written(heading)
        if errors := {cell for cell in set(cells) if isinstance(cell, Formula) or _SPREADSHEET_ERROR.fullmatch(cell)}:
            remedy = "this is a formula that gave no result. Correct it in a spreadsheet, and save the file"
            self.refuse("formula with no result", np.array([cell in errors for cell in cells]), heading, remedy)
        return self.text(heading)

    def is_written_once(self, heading: str) -> bool:
        """Whether each label stands only at the top of its rows, with empty cells below it."""
        cells = self.written(heading)
        if not cells[0] or all(cells):
            return False
        labels = list(filter(None, self.text(heading)))
        return set(cells) - {""} == set(labels) and len(set(labels)) == len(labels)

    def filled_down(self, heading: str, *, needed: bool = True) -> list[str]:
        """The labels of years, sites or the like, where one that is written once holds for the rows below it.

        Any other gap is refused if the labels are `needed`, and is otherwise "".
        """
        labels = self.labels(heading)
        if self.is_written_once(heading):
            text = f"{labels.count(''):,} blanks in the column {heading!r} took the value above them."
            self.sheet.note("labels filled down", text)
            for index in range(1, len(labels)):
                labels[index] = labels[index] or labels[index - 1]
        elif needed and not all(labels) and (gaps := self.used & (np.array(labels) == "")).any():
            text = f"the cell is empty. Fill it in, or set keep_if to {heading + ' is not blank'!r}."
            raise self.where(gaps, heading).refusal("empty label", text, "keep_if")
        return labels

    def _converted(self, heading: str, records: Array, convert: Callable[[Sheet, str], float]) -> Array:
        """A number for each of the marked `records`, and NaN for a blank and for any other record."""
        # Each file has its own decimal mark, so a cell is read by its own sheet.
        pairs = list(zip(self.origins[records], self.cells[heading].to_numpy()[records], strict=True))
        known = {}
        for origin, cell in dict.fromkeys(pairs):
            try:
                known[origin, cell] = math.nan if is_blank(cell) else convert(origin.sheet, cell)
            except Refusal as refusal:
                raise refusal.at(self.where(np.flatnonzero(records)[pairs.index((origin, cell))], heading)) from None
        values = np.full(len(self), np.nan)
        values[records] = [known[pair] for pair in pairs]
        return values

    def values(self, heading: str, records: Array) -> Array:
        """The numbers of the marked `records`, unchecked, with NaN for a blank and for any other record."""
        return self._converted(heading, records, Sheet.number)

    def numbers(self, heading: str, *, skip: Array | None = None, signed: bool = True) -> Array:
        """A column of measurements, with NaN for what is unknown. A code for missing is refused."""
        values = self.values(heading, self.used if skip is None else self.used & ~skip)
        if not signed:
            self.refuse("negative count", values < 0, heading, "a count cannot be negative. Leave it blank if unknown")
        if (far := self.are_codes(heading, values)).any():
            remedy = f"Leave it blank, or add '{heading} != {values[far][0]:g}' to keep_if"
            self.refuse("code for missing", far, heading, f"this looks like a code for 'missing'. {remedy}", "keep_if")
        return values

    def are_codes(self, heading: str, values: Array) -> Array:
        """Mark the codes for missing among a column's `values`. This is the one rule for them.

        A number such as 999 is a code if it is far beyond the other values. Among them it may be true, so it is used,
        with a warning.
        """
        coded = np.isin(values, MISSING_CODES)
        far = coded & (np.abs(values) / FAR_BEYOND > np.abs(values[np.isfinite(values) & ~coded]).max(initial=0))
        if (near := coded & ~far).any():
            text = f"{values[near][0]:g} is all nines, and was read as a number. If it means 'missing', clear it."
            self.sheet.notes.note("code for missing", text, place=self.where(near, heading), warn=True)
        return far

    def counts(self, heading: str) -> Array:
        """A column of offspring, fruits or individuals, with NaN for what is unknown."""
        return self.numbers(heading, signed=False)

    def flags(self, heading: str) -> Array:
        """A column of 1 for yes, 0 for no and NaN for unknown, from 1/0, yes/no, TRUE/FALSE or alive/dead."""
        return self._converted(heading, self.used, _flag)

    # Findings. `records` marks the records concerned.

    @cached_property
    def row_names(self) -> Array:
        """Each record's row as the user's editor numbers it, with its sheet or file if there are several."""
        several = len({origin.sheet.title for origin in self._distinct_origins}) > 1
        names = []
        for origin, row in zip(self.origins, self.rows.tolist(), strict=True):
            name = str(row + 1 if origin.is_turned else origin.sheet.row_name(row))
            names.append(f"{name} of {origin.sheet.name or origin.sheet.file}" if several else name)
        return np.array(names, dtype=object)

    def rows_named(self, records: Array) -> str:
        """The first few of the records that `records` marks or lists, for a message."""
        noun = "column " if self.origins[0].is_turned else "row "
        return noun + listed(dict.fromkeys(self.row_names[records]), quoted=False)

    def position(self, heading: str) -> int:
        """The position of a column in the table's first sheet."""
        return self.origins[0].columns[heading][0]

    def where(self, records: Array | int, heading: str = "") -> Place:
        """The place of one record, or of the first that `records` marks; with a `heading`, that of its cell."""
        index = int(np.argmax(records)) if np.ndim(records) else int(records)
        origin, row = self.origins[index], int(self.rows[index])
        position, written = origin.columns.get(heading, (None, ""))
        if heading_key(heading) in origin.sheet.computed and not origin.is_turned:  # no cell of the file holds it
            return origin.sheet.where(row).of_column(heading)
        return (
            origin.sheet.where(position or 0, row) if origin.is_turned else origin.sheet.where(row, position, written)
        )

    def refuse(self, name: str, records: Array, heading: str, text: str, *parameters: str) -> None:
        """Refuse the table if any of these records is in use, naming the first one's cell."""
        if (records := records & self.used).any():
            cell = self.written(heading)[int(records.argmax())]
            more = f" ({records.sum():,} rows are like this)" if records.sum() > 1 else ""
            text = f"the cell is {cell!r}. {text[0].upper()}{text[1:]}{more}."
            raise self.where(records, heading).refusal(name, text, *parameters)

    def fault(self, name: str, records: Array, heading: str, text: str, *parameters: str) -> None:
        """As `refuse`, but reading goes on without these records until `refuse_faults`, to find what else is wrong."""
        with self.reading_on():
            self.refuse(name, records, heading, text, *parameters)
        self.used = self.used & ~records

    @contextmanager
    def reading_on(self) -> Iterator[None]:
        """Hold any refusal back until `refuse_faults`."""
        try:
            yield
        except Refusal as fault:
            self._faults.append(fault)

    def is_at_fault(self, role: str) -> bool:
        """Whether a refusal that is held back already names this role's column."""
        return any(f"{role}_column" in fault.parameters for fault in self._faults)

    def refuse_faults(self) -> None:
        """Raise one refusal that names every fault so far."""
        if self._faults:
            first, *others = self._faults
            text = "\nAlso, ".join([first.text, *map(str, others)])
            raise first.reworded(text, *(name for fault in others for name in fault.parameters))

    def note(self, name: str, records: Array, heading: str, text: str, *parameters: str) -> None:
        """Note how many of these records are in use, if any are. The `text` goes on from "3 rows"."""
        if (records := records & self.used).any():
            first = self.where(records, heading)
            self.sheet.notes.note(name, f"{counted(int(records.sum()), 'row')} {text} (first at {first}).", *parameters)


def _flag(sheet: Sheet, cell: str) -> float:
    value = sheet.number(cell) if is_number(cell) or isinstance(cell, Formula) else FLAGS.get(cell.lower())
    if value is None or value not in (0, 1):
        text = f"{cell[:60]!r} is neither yes nor no. Write 1 or 0, or leave it blank if unknown."
        raise Refusal("not yes or no", text)
    return value
