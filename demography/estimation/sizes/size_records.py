"""Individuals' sizes and fates, sorted into survivors, the dead and recruits."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import singledispatch
from typing import Any

import numpy as np

from demography.checks import Array
from demography.estimation.comparison import chosen
from demography.estimation.transitions import Accounts, Transitions
from demography.findings import Check, Notes
from demography.results import DataFrame, Result, frame

ROLES = ("size", "next_size", "survived", "reproduced", "offspring", "year", "covariate")


@dataclass(frozen=True, repr=False, eq=False)
class SizeRecords(Result):
    """The sizes and fates in each usable row, with NaN for what is unknown. Sizes are on the scale of the analysis.

    A recruit has no `size`. `columns` maps each role to its heading, and `notes` says what was assumed or left out.
    `survived` and `weight` are as in `transitions`. Each of the `groups`, if there are any, is fitted by itself.
    `apart` has the records of any other table from which "survival", "growth" or "offspring" is fitted.
    `labels` has a population's label under each heading that groups the table, by the heading's `key`.
    """

    size: Array
    next_size: Array
    survived: Array
    reproduced: Array
    offspring: Array
    year: Array
    covariate: Array
    log_scale: bool
    columns: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]  # the notes that could change a result
    weight: Array
    is_blank: Array  # its reproduction was taken as unknown, but may mean none
    source: Array  # its place in `transitions`
    is_logged: bool  # by the analysis, or already in the table
    is_scale_declared: bool
    reproduction_census: str
    transitions: Transitions
    accounts: Accounts
    checks: tuple[Check, ...] = ()
    groups: dict[str, "SizeRecords"] = field(default_factory=dict)
    name: str = ""  # of the group
    apart: dict[str, "SizeRecords"] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    year_numbers: dict[str, float] = field(default_factory=dict)  # of each year's name, or NaN
    interval: float = 1
    has_only_growth: bool = False  # and perhaps survival, but no births
    reader_notes: Notes = field(default_factory=Notes)  # the whole of what `notes` has in words

    def __len__(self) -> int:
        return len(self.size)

    @property
    def is_recruit(self) -> Array:
        """A mask of the recruits, which have a next size but no first one."""
        return np.isnan(self.size)

    @property
    def is_shared_by_size(self) -> bool:
        """Whether size stands in for a count of offspring."""
        return self.columns.get("offspring") == self.columns["size"]

    @property
    def is_positive(self) -> bool:
        """Whether sizes on the scale of the analysis cannot be negative."""
        return not self.is_logged

    @property
    def years(self) -> list[str]:
        """The years that occur: in numerical order if they are numbers, otherwise in the file's."""
        names = [name for name in dict.fromkeys(self.year.tolist()) if name]
        return sorted(names, key=int) if all(name.isdecimal() for name in names) else names

    @property
    def size_label(self) -> str:
        return f"log({self.columns['size']})" if self.log_scale else self.columns["size"]

    def response(self, rate: str) -> Array:
        """What the regression for a vital rate explains, with NaN in the rows that say nothing of it."""
        if rate in ("growth", "recruit"):
            return np.where(self.is_recruit == (rate == "recruit"), self.next_size, np.nan)
        return {"survival": self.survived, "reproduction": self.reproduced, "offspring": self.offspring}[rate]

    def of(self, rate: str) -> "SizeRecords":
        """The table from which a rate is fitted. Another table of offspring gives only the parts that it can show."""
        other = self.apart.get("offspring", self)
        if rate == "reproduction":
            return other if (other.reproduced == 0).any() else self
        if rate == "offspring":
            return other if "offspring" in other.columns else self
        return self.apart.get(rate, self)

    @property
    def tables(self) -> list["SizeRecords"]:
        """These records, and then each table that is kept apart."""
        return [self, *self.apart.values()]

    @property
    def all_sizes(self) -> Array:
        """The first and next sizes in all the tables, with NaN for those that are unknown."""
        return np.concatenate([sizes for table in self.tables for sizes in (table.size, table.next_size)])

    def in_each_table(self, change: Callable[["SizeRecords"], "SizeRecords"]) -> "SizeRecords":
        """The records after the same change to each of the tables."""
        return replace(change(self), apart={rate: change(table) for rate, table in self.apart.items()})

    def take(self, rows: Array) -> "SizeRecords":
        """The records at these positions."""
        arrays: dict[str, Any] = {role: getattr(self, role)[rows] for role in (*ROLES, "weight", "is_blank", "source")}
        return replace(self, **arrays)

    def group(self, name: str = "") -> "SizeRecords":
        """One population: the group of that name, or else the largest, or else all there is."""
        return chosen(self.groups, name) if name else max(self.groups.values(), key=len, default=self)

    @property
    def counts(self) -> dict[str, int]:
        """How many rows there are of each kind."""
        return {
            "survivors": int((self.survived == 1).sum()),
            "deaths": int((self.survived < 1).sum()),
            "unknown fates": int((np.isnan(self.survived) & ~self.is_recruit).sum()),
            "recruits": int(self.is_recruit.sum()),
        }

    def table(self, examples: int | None = None) -> DataFrame:
        """The rows as they were understood, with sizes as measured; or the first few `examples` of each fate."""
        values = {role: getattr(self, role) for role in self.columns}
        if self.log_scale:
            values |= {"size": np.exp(self.size), "next_size": np.exp(self.next_size)}
        table = frame(
            {name if name == role else f"{name} ({role})": values[role] for role, name in self.columns.items()}
        )
        if examples is None:
            return table
        kinds = [self.survived == 1, self.survived < 1, self.is_recruit]
        if np.isnan(self.survived).all():  # the fates are in another table
            kinds[0] = ~self.is_recruit
        rows = np.concatenate([np.flatnonzero(kind)[:examples] for kind in kinds])
        return table.iloc[rows].reset_index(drop=True).convert_dtypes()

    def summary(self) -> tuple[str, dict[str, object]]:
        return f"Records of {self.size_label}", dict(self.counts)


@singledispatch
def as_size_records(source: object) -> SizeRecords:
    """The records in `source`. This layer reads nothing, so `io` registers its reader of tables and files."""
    raise NotImplementedError


as_size_records.register(SizeRecords, lambda records: records)
