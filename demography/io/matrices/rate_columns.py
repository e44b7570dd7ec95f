"""The columns of a life table, or of a table of vital rates by stage."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demography.checks import Array
from demography.io.table.roles import YEARS_IN, heading_key
from demography.io.table.table import Table

SURVIVAL = ("nx", "lx", "px", "qx")  # where a life table has several, the earliest is used
STEP_TOLERANCE = 0.02  # a month may be written as 0.083 years


class Schedule(NamedTuple):
    """For each class from birth on: survival for a step, the share of survivors that move on, and daughters."""

    survival: Array
    growth: Array
    fertility: Array


def years_in_unit(heading: str) -> float | None:
    """The years in the unit that a heading names, as "age (months)" and "annual survival" do."""
    unit = re.search(rf"\b({'|'.join(YEARS_IN)})(s|ly)?\b", heading_key(heading))
    return YEARS_IN[unit[1]] if unit else None


@dataclass(frozen=True)
class YearOfRates:
    """The `rows` of one year and group in a table. `numbers` has the whole of each column, by role."""

    table: Table
    numbers: dict[str, Array]
    rows: Array
    group: str
    year: str

    def __getitem__(self, role: str) -> Array:
        return self.numbers[role][self.rows]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def is_last(self) -> Array:
        """A mark on the last of the rows."""
        return self.rows == self.rows[-1]

    def refuse(self, name: str, wrong: Array, role: str, text: str, *parameters: str) -> None:
        """Refuse a role's cell in the first of the rows that `wrong` marks. The marks may stop short of the last."""
        if wrong.any():
            marked = np.arange(len(self.table)) == self.rows[wrong.argmax()]
            self.table.refuse(name, marked, self.table[role], text, *parameters)

    def chances(self, role: str) -> Array:
        """A role's numbers, none of which may be above 1."""
        text = "a chance cannot be above 1. Write a proportion, or add a % sign"
        self.refuse("chance above 1", self[role] > 1, role, text)
        return self[role]

    def fertility(self, reached: Array | bool = True) -> Array:
        """The daughters in each row. A blank is 0 for those too young to breed, and in a row that is not `reached`."""
        values = self["fertility"]
        blank, too_young = np.isnan(values), np.arange(len(self)) < (values > 0).argmax()
        text = "the births are missing. Write an estimate, or 0"
        self.refuse("unknown rate", blank & reached & ~too_young, "fertility", text)
        if blank.any():
            self.table.sheet.note("blank rate", f"blanks in {self.table['fertility']!r} were read as 0.")
        return np.nan_to_num(values)
