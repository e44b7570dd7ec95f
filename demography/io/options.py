"""What the user can declare about a file. A declaration always wins over a guess."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Self

from demography import checks, matching
from demography.findings import Notes, Refusal
from demography.io.by_name import is_named
from demography.io.table.roles import YEAR_MARK
from demography.io.table.table import Table
from demography.names import as_names, key, listed

_CHOICES = {
    "contradictions": ("refuse", "drop"),
    "recruits_missed": ("auto", "yes", "no"),
    "layout": ("auto", "matrix", "matrix_per_row", "long_table", "records", "life_table", "vital_rates"),
    "orientation": ("auto", "columns_from", "rows_from"),
    "timing": ("unknown", "prebreeding", "postbreeding"),
    "empty_stages": ("unknown", "died", "unobserved"),
    "blank_reproduction": ("auto", "zero", "unknown"),
    "recruitment": ("pooled", "yearly"),
    "sampling": ("random", "quotas"),
}


@dataclass(frozen=True, kw_only=True)
class Design:
    """How a table of individuals was kept, whether it holds stages or sizes. See `read_size_records`."""

    id_column: tuple[str, ...] = ()
    plot_column: tuple[str, ...] = ()
    group_column: tuple[str, ...] = ()
    keep_if: tuple[str, ...] = ()
    recruit_if: tuple[str, ...] = ()
    dormant_if: tuple[str, ...] = ()
    dead_if: tuple[str, ...] = ()
    contradictions: str = "refuse"
    interval: float = 1
    recruits_missed: str = "auto"
    compute: tuple[str, ...] = ()
    ignore_columns: tuple[str, ...] = ()

    @classmethod
    def checked(cls, **given: Any) -> Self:
        """The declarations in a caller's keywords, each checked. Where several names may be given, one will do."""
        for name in given:
            checks.choice("An option", name, [option.name for option in fields(cls)])
        for option in fields(cls):
            name, value = option.name, given.get(option.name, option.default)
            if isinstance(option.default, tuple):
                if matching.is_labelled(value):
                    value = [f"{label} = {number}" for label, number in value.items()]
                given[name] = as_names(value)
            elif name in _CHOICES:
                checks.choice(name, value, _CHOICES[name])
            elif isinstance(option.default, bool):
                checks.flag(name, value)
            elif not isinstance(option.default, str):
                checks.number(name, value, 0, strict=name == "interval")
            elif not isinstance(value, str):
                raise Refusal("not text", f"{name} is {value!r}. Give a name, in quotes.", parameters=[name])
        return cls(**given)

    @property
    def is_one_population(self) -> bool:
        """Whether the user has asked for any sites or treatments to be pooled."""
        return list(map(key, self.group_column)) == ["none"]

    @property
    def groups_by_name(self) -> bool:
        """Whether the user has said that the names of matrices, sheets or files tell the groups apart."""
        return list(map(key, self.group_column)) == ["name"]

    @property
    def conditions(self) -> tuple[str, ...]:
        """The text of every condition on rows."""
        return (*self.keep_if, *self.recruit_if, *self.dormant_if, *self.dead_if)

    def declares_years(self, headings: Iterable[str]) -> bool:
        """Whether a condition, a formula or any of these declared `headings` has {year} in it."""
        return any(YEAR_MARK in text for text in (*headings, *self.conditions, *self.compute))

    def group_headings(self, table: Table) -> list[str]:
        """The headings that `group_column` names. There are none if it pools the groups, or takes them from names."""
        if self.is_one_population or (self.groups_by_name and not table.has("name")):
            return []
        return [table.heading(name, "group_column") for name in self.group_column]


@dataclass(frozen=True, kw_only=True)
class Options(Design):
    """What can be declared about matrices, rates or individuals by stage. See `read_matrices`."""

    layout: str = "auto"
    population: str = ""
    leave_out: tuple[str, ...] = ()
    orientation: str = "auto"
    large_rates: bool = False
    timing: str = "unknown"
    empty_stages: str = "unknown"
    stage_column: str = ""
    fate_column: str = ""
    year_column: str = ""
    value_column: str = ""
    offspring_column: str = ""
    blank_reproduction: str = "auto"
    recruit_stage: str = ""
    recruits_per_offspring: float = 0
    recruitment: str = "pooled"
    dead: str = ""
    recruits: tuple[str, ...] = ()
    breeders: tuple[str, ...] = ()
    relative_fertility: tuple[str, ...] = ()
    seasons: tuple[str, ...] = ()  # then the matrices are no years, and the caller joins and checks them
    probabilities: tuple[str, ...] = ()
    sample_sizes: tuple[str, ...] = ()
    sampling: str = "random"

    @property
    def timing_of_samples(self) -> str:
        """The timing for resampling. If it is unknown, births are drawn apart from survival, as before breeding."""
        return "prebreeding" if self.timing == "unknown" else self.timing

    @property
    def are_recruits_given(self) -> bool:
        """Whether the user has said how many recruits there were, so that the newcomers are not counted for that."""
        return bool(self.recruits or self.recruits_per_offspring)

    @property
    def are_years(self) -> bool:
        """Whether the user has said that the matrices are times in one population's life, whatever their names."""
        return bool(self.is_one_population or self.probabilities or self.seasons)

    @property
    def has_yearly_recruits(self) -> bool:
        """Whether `recruits` has a number for each year, and not one total."""
        return len(self.recruits) > 1 or any(map(is_named, self.recruits))

    @property
    def columns(self) -> dict[str, str]:
        """The headings that the user named, by role."""
        return {role: getattr(self, f"{role}_column") for role in ("stage", "fate", "year", "value", "offspring")}

    def kept(self, names: list[str], notes: Notes) -> list[str]:
        """The names that are not in `leave_out`."""
        known = {key(name): name for name in names}
        if unknown := [name for name in self.leave_out if key(name) not in known]:
            remedy = checks.suggest(unknown[0], known.values())
            text = f"leave_out has {unknown[0]!r}, which is not in the data. {remedy}"
            raise Refusal("not in the data", text, parameters=["leave_out"])
        dropped = [known[key(name)] for name in self.leave_out]
        if set(dropped) == set(names):
            raise Refusal("all left out", "leave_out names every matrix. Keep at least one.", parameters=["leave_out"])
        if dropped:
            notes.note("left out", f"Left out {listed(dropped, 30)}, as leave_out says.", "leave_out")
        return [name for name in names if name not in dropped]
