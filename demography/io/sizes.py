"""Reading a table of individuals' sizes and fates."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.regression import fit_line
from demography.estimation.size_records import SizeRecords, as_size_records
from demography.io.columns import Columns, Role, without_units
from demography.io.files import Source
from demography.io.records import read_records
from demography.io.sheet import Unreadable, counted, is_number

# The headings under which each column is found unasked, without case, spaces or punctuation.
HEADINGS = {
    "size": "size sizet sizet0 size0 z firstsize initialsize",
    "next_size": "nextsize sizenext sizet1 size1 z1 znext finalsize",
    "survived": "survived survival surv alive",
    "reproduced": "reproduced repro repr reproduction reproductive flowered flowering",
    "offspring": "offspring flowers flowern nflowers seeds fruits eggs fec fecundity",
    "year": "year yr yeart",
    "covariate": "covariate",
}
FEWEST_UNFOLLOWED = 5  # a year with fewer rows may well have lost them all
_OPTION = "{role}_column (in Python, columns={{'{role}': ...}})"


def read_size_records(
    path: Source,
    *,
    columns: Mapping[str, str] | None = None,
    scale: str = "auto",
    sheet: str | None = None,
    decimal: str = "auto",
    encoding: str | None = None,
) -> SizeRecords:
    """Read a file or a DataFrame with a row for each individual and interval.

    `columns` maps roles (size, next_size, survived, reproduced, offspring, year, covariate) to headings. A role that
    is left out, or "", is found by its usual headings; "none" ignores it. `scale` is "log", "linear", or "auto" for
    whichever fits growth better.

    >>> import pandas as pd
    >>> import demography as dm
    >>> plants = pd.DataFrame({"height": [4.1, 7.5, None], "next_size": [5.2, None, 1.3], "seeds": [0, 12, None]})
    >>> dm.read_size_records(plants, columns={"size": "height"}).counts
    {'survivors': 1, 'deaths': 1, 'unknown fates': 0, 'recruits': 1}
    """
    checks.choice("scale", scale, ("auto", "log", "linear"))
    named = _checked_names({} if columns is None else columns)
    table = Columns(read_records(path, sheet=sheet, decimal=decimal, encoding=encoding), named, _OPTION)
    _find_columns(table)
    rows = _SizeRows(table)
    rows.settle_fates(zero_is_a_size=scale == "linear")
    rows.settle_reproduction()
    log_scale = rows.settle_scale(scale)
    usable = ~(np.isnan(rows.size) & np.isnan(rows.next_size))
    rows.note(~usable, "size", "with neither a size nor a next size: left out")
    for role, unknown in {"year": rows.year == "", "covariate": np.isnan(rows.covariate)}.items():
        if role in table:
            rows.note(usable & unknown, role, f"with no {role}: left out of the analysis by {role} only")
    if unused := table.unused():
        rows.notes.add(f"Columns not used: {', '.join(unused)}.")
    arrays = {role: checks.locked(getattr(rows, role)[usable]) for role in HEADINGS}
    headings = {role: table[role] for role in HEADINGS if role in table}
    return SizeRecords(**arrays, log_scale=log_scale, columns=headings, notes=tuple(rows.notes))


as_size_records.register(object, read_size_records)


def _checked_names(columns: Mapping[str, str]) -> dict[str, str]:
    if not isinstance(columns, Mapping):
        raise ValueError(
            f"columns is {columns!r}. Give a mapping from roles to headings, such as {{'size': 'height'}}."
        )
    return {checks.choice("A role in columns", role, HEADINGS): str(name or "") for role, name in columns.items()}


def _find_columns(table: Columns) -> None:
    for role, usual in HEADINGS.items():
        table.find(Role(role, tuple(usual.split()), without_units, ranked=False))
    if "reproduced" in table and "offspring" not in table and not table.named.keys() & {"reproduced", "offspring"}:
        cells = filter(is_number, set(table.records.cells(table["reproduced"])))
        if any(not re.fullmatch(r"[012]([.,]0*)?", cell) for cell in cells):  # 1 and 2 may be codes
            table.headings["offspring"] = table.headings.pop("reproduced")
    table.require("size")
    table.require("next_size")
    table.require("offspring", "reproduced")
    roles: dict[str, str] = {}
    for role, name in table.headings.items():
        if role != "covariate" and roles.setdefault(name, role) != role:
            raise Unreadable(f"{name!r} is named as both the {roles[name]} and the {role} column. Give each its own.")


class _SizeRows:
    """The columns while they are being checked against one another."""

    def __init__(self, table: Columns) -> None:
        self.table, self.notes = table, table.sheet.notes

        def column(role: str, read: Callable[[str], Array]) -> Array:
            return read(table[role]) if role in table else np.full(len(table.records), np.nan)

        self.size = column("size", table.numbers)
        self.next_size = column("next_size", table.numbers)
        self.offspring = column("offspring", table.counts)
        self.covariate = column("covariate", table.numbers)
        self.survived = column("survived", table.records.flags)
        self.reproduced = column("reproduced", table.records.flags)
        # Rows with no year still serve the pooled fit.
        self.year = np.array(table.years(table["year"], needed=False) if "year" in table else [""] * len(self.size))

    def refuse(self, rows: Array, role: str, message: str) -> None:
        if role in self.table:
            self.table.refuse(rows, self.table[role], message)

    def note(self, rows: Array, role: str, message: str) -> None:
        if role in self.table:
            self.table.note(rows, self.table[role], message)

    def settle_fates(self, *, zero_is_a_size: bool) -> None:
        dead_at_zero = (self.survived == 0) & (self.next_size == 0)
        self.note(dead_at_zero, "next_size", "marked dead with a next size of 0: read as dead")
        self.next_size[dead_at_zero] = np.nan
        negative = {size for sizes in (self.size, self.next_size) for size in sizes[sizes < 0].tolist()}
        if not zero_is_a_size and len(negative) == 1 and min(negative).is_integer():
            remedy = "Leave the cell blank if so; if it is a true size, set the scale to linear"
            for role in ("size", "next_size"):
                self.refuse(getattr(self, role) < 0, role, f"the only negative size may be a code. {remedy}")
        if not zero_is_a_size and not ((self.size < 0).any() or (self.next_size < 0).any()):
            remedy = "Leave the cell blank if so; if 0 is a true size, set the scale to linear"
            self.refuse(self.next_size == 0, "next_size", f"0 may mean that it died. {remedy}")
            self.refuse(self.size == 0, "size", f"0 may mean that it is a recruit. {remedy}")
        sized, measured = np.isfinite(self.size), np.isfinite(self.next_size)
        self.refuse(
            sized & measured & (self.survived == 0), "survived", "it died, yet has a next size. Correct one of the two"
        )
        blank = sized & ~measured & np.isnan(self.survived)
        years, counts = np.unique(self.year[blank], return_counts=True)
        followed = {"", *self.year[sized & ~blank]}
        unseen = [year for year in years[counts >= FEWEST_UNFOLLOWED] if year not in followed]
        self.refuse(
            blank & np.isin(self.year, unseen),
            "year",
            "nobody in this year has a next size or a fate. If it is the last census, delete its rows; if they all "
            "died, write 0 in a column named survived",
        )
        if (sized & (self.survived == 0)).any():
            self.note(blank, "survived", "with no fate and no next size: left out of the survival fit")
        else:
            self.note(blank, "next_size", "with no next size: read as dead")
            self.survived[blank] = 0
        self.note(sized & ~measured & (self.survived == 1), "next_size", "alive but unmeasured: not in the growth fit")
        self.note(~sized & measured & (self.survived == 1), "size", "marked as surviving, with no first size: recruits")
        self.survived[measured] = 1
        self.survived[~sized] = np.nan

    def settle_reproduction(self) -> None:
        sized = np.isfinite(self.size)
        self.refuse(
            (self.reproduced == 0) & (self.offspring > 0), "offspring", "it did not reproduce. Correct one of the two"
        )
        for role in ("reproduced", "offspring"):
            values = getattr(self, role)
            self.note(~sized & (values > 0), role, f"with {role} but no first size: that entry is not used")
            values[~sized] = np.nan
        if "reproduced" in self.table:
            self.reproduced[self.offspring > 0] = 1
            self.offspring[self.reproduced != 1] = np.nan
        role = "reproduced" if "reproduced" in self.table else "offspring"
        values = getattr(self, role)
        blank = sized & np.isnan(values)
        if (values == 0).any():
            self.note(blank, role, "with reproduction unknown: given the average for their size")
        else:
            self.note(blank, role, "blank in a column that has no zeros: read as not reproducing")
            values[blank] = 0
        if role == "reproduced" and "offspring" in self.table:
            uncounted = (self.reproduced == 1) & np.isnan(self.offspring)
            self.note(uncounted, "offspring", "reproducing but not counted: given the average for their size")

    def settle_scale(self, scale: str) -> bool:
        log_scale = scale == "log" or (scale == "auto" and self._log_fits_better())
        for role in ("size", "next_size"):
            values = getattr(self, role)
            if log_scale:
                self.refuse(
                    values <= 0, role, "it has no logarithm. If sizes are logged already, set the scale to linear"
                )
                np.log(values, out=values)
            if np.isfinite(values).any():
                low, high = np.nanquantile(values, [0.05, 0.95])
                far = (values < low - 2 * (high - low)) | (values > high + 2 * (high - low))
                if far.any():
                    checks.warn(
                        f"{self.table.where(far, self.table[role])} is far from the other sizes "
                        f"({counted(int(far.sum()), 'row')} in all). It is used, and may sway the fits: check it for "
                        "a typing error."
                    )
        return log_scale

    def _log_fits_better(self) -> bool:
        both = np.isfinite(self.size) & np.isfinite(self.next_size)
        before, after = self.size[both], self.next_size[both]
        if (self.size <= 0).any() or (self.next_size <= 0).any():
            self.notes.add("Sizes are used as they are: some are negative, so they are taken to be logged already.")
            return False
        if len(np.unique(before)) < 4:
            return False  # the fits will say what is missing
        # The Jacobian puts both likelihoods on the scale of the measurements.
        plain, logged = fit_line(after, [before]).sd, fit_line(np.log(after), [np.log(before)]).sd
        gain = 2 * len(after) * (np.log(max(plain, 1e-300) / max(logged, 1e-300)) - np.log(after).mean())
        chosen, other = ("log", "linear") if gain > 0 else ("linear", "log")
        self.notes.add(f"Growth fits better on the {chosen} scale than the {other}, by {abs(gain):.0f} in AIC.")
        return bool(gain > 0)
