"""The columns of a life table, or of a table of vital rates by stage."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demography.checks import Array
from demography.io.columns import Columns
from demography.names import key

SURVIVAL = ("nx", "lx", "px", "qx")  # where a life table has several, the earliest is used
STEP_TOLERANCE = 0.02  # a month may be written as 0.083 years

# Sx and Fx are absent: each means three different things in the textbooks.
_HEADINGS = {
    "age": r"x|ages?(class)?x?|xage|old",
    "stage": r"(life)?stages?(class|name)?|(size)?class|state",
    "nx": r"(number(alive|surviving)?|survivors)?nx",
    "lx": r"((survivorship|survival|proportion(alive|surviving))?lx|survivorship)(%|per10+)?",
    "px": r"(survival)?px%?",
    "qx": r"(mortality)?qx%?",
    "fertility": r"(fecundity|fertility|maternity)?[mb]x|fecundity|fertility",
    "survival": r"surv(ival)?%?",
    "growth": r"(growth|maturation)%?",
    "duration": r"(stage)?duration",
}
_YEARS_IN = {"day": 1 / 365.25, "week": 7 / 365.25, "month": 1 / 12, "year": 1, "yr": 1, "annual": 1}
_UNIT = re.compile(rf"\b(?:in |per )?({'|'.join(_YEARS_IN)})(?:s|ly)?\b")
_FILLER = re.compile(r"rates?|probability|age.specific|[^\w%]")


class Schedule(NamedTuple):
    """For each class from birth on: survival for a step, the share of survivors that move on, and daughters."""

    survival: Array
    growth: Array
    fertility: Array


def _spaced(heading: str) -> str:
    return re.sub(r"[_.]", " ", key(heading))


def role_of(heading: str) -> str:
    """What a column holds, or "". So l(x), l_x and "Survivorship (lx)" are all "lx", but log(lx) is not."""
    text = _FILLER.sub("", _UNIT.sub("", _spaced(heading)))
    symbol_last = text[2:] + text[:2]
    for role, usual in _HEADINGS.items():
        if re.fullmatch(usual, text) or re.fullmatch(usual, symbol_last):
            return role
    return ""


def years_in_unit(heading: str) -> float | None:
    """The years in the unit that a heading names, as "age (months)" and "annual survival" do."""
    unit = _UNIT.search(_spaced(heading))
    return _YEARS_IN[unit[1]] if unit else None


@dataclass(frozen=True)
class RateTable:
    """The `rows` of one year and group. `numbers` has the whole of each column, by role, with NaN for a blank."""

    columns: Columns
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
        return self.rows == self.rows[-1]

    def refuse(self, wrong: Array, role: str, message: str) -> None:
        """`wrong` marks some of this table's rows, and may stop short of the last."""
        if wrong.any():
            marked = np.arange(len(self.columns.records)) == self.rows[wrong.argmax()]
            self.columns.refuse(marked, self.columns[role], message)

    def chances(self, role: str) -> Array:
        self.refuse(self[role] > 1, role, "a chance cannot be above 1. Write a proportion, or add a % sign")
        return self[role]

    def fertility(self, reached: Array | bool = True) -> Array:
        """A blank is 0 for those too young to breed, and in a row not `reached`. Elsewhere it may mean "unknown"."""
        values = self["fertility"]
        blank, too_young = np.isnan(values), np.arange(len(self)) < (values > 0).argmax()
        self.refuse(blank & reached & ~too_young, "fertility", "the births are missing. Write an estimate, or 0")
        if blank.any():
            self.columns.sheet.note(f"blanks in {self.columns['fertility']!r} were read as 0.")
        return np.nan_to_num(values)
