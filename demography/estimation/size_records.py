"""A table of individuals' sizes and fates, sorted into survivors, the dead and recruits."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.regression import fit_line
from demography.io.options import years_of
from demography.io.records import Records, read_records
from demography.io.sheet import counted, is_number
from demography.markup import Summarised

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
MISSING_CODES = (-9999, -999, -99, 9999, 99999)
FEWEST_UNFOLLOWED = 5  # a year with fewer rows may well have lost them all


@dataclass(frozen=True, repr=False, eq=False)
class SizeRecords(Summarised):
    """One entry for each usable row, with NaN for what is unknown. Sizes are on the scale of the analysis.

    A recruit has no `size`. `columns` maps each role to its heading, and `notes` says what was assumed or left out.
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

    def __len__(self) -> int:
        return len(self.size)

    @property
    def is_recruit(self) -> Array:
        return np.isnan(self.size)

    @property
    def years(self) -> list[str]:
        """The years that occur: in numerical order if they are numbers, otherwise in the file's."""
        names = [name for name in dict.fromkeys(self.year.tolist()) if name]
        return sorted(names, key=int) if all(name.isdecimal() for name in names) else names

    @property
    def size_label(self) -> str:
        return f"log({self.columns['size']})" if self.log_scale else self.columns["size"]

    def _take(self, rows: Array) -> "SizeRecords":
        arrays: dict[str, Any] = {role: getattr(self, role)[rows] for role in HEADINGS}
        return replace(self, **arrays)

    @property
    def counts(self) -> dict[str, int]:
        """How many rows there are of each kind."""
        return {
            "survivors": int((self.survived == 1).sum()),
            "deaths": int((self.survived == 0).sum()),
            "unknown fates": int((np.isnan(self.survived) & ~self.is_recruit).sum()),
            "recruits": int(self.is_recruit.sum()),
        }

    def summary(self) -> tuple[str, dict[str, object]]:
        return f"Records of {self.size_label}", dict(self.counts)


def read_size_records(
    path: str | Path,
    *,
    columns: Mapping[str, str] | None = None,
    scale: str = "auto",
    sheet: str | None = None,
    decimal: str = "auto",
    encoding: str | None = None,
) -> SizeRecords:
    """Read a table with a row for each individual and interval.

    `columns` maps roles (size, next_size, survived, reproduced, offspring, year, covariate) to headings. A role that
    is left out, or "", is found by its usual headings; "none" ignores it. `scale` is "log", "linear", or "auto" for
    whichever fits growth better.
    """
    checks.choice("scale", scale, ("auto", "log", "linear"))
    table = read_records(path, sheet=sheet, decimal=decimal, encoding=encoding)
    rows = _Rows(table, _find_columns(table, columns or {}))
    rows.settle_fates(zero_is_a_size=scale == "linear")
    rows.settle_reproduction()
    log_scale = rows.settle_scale(scale)
    usable = ~(np.isnan(rows.size) & np.isnan(rows.next_size))
    rows.note(~usable, "size", "with neither a size nor a next size: left out")
    for role, unknown in {"year": rows.year == "", "covariate": np.isnan(rows.covariate)}.items():
        if role in rows.columns:
            rows.note(usable & unknown, role, f"with no {role}: left out of the analysis by {role} only")
    if unused := [name for name in table.columns if name not in rows.columns.values()]:
        rows.notes.append(f"Columns not used: {', '.join(unused)}.")
    arrays = {role: checks.locked(getattr(rows, role)[usable]) for role in HEADINGS}
    return SizeRecords(**arrays, log_scale=log_scale, columns=rows.columns, notes=(*table.notes, *rows.notes))


def _bare(heading: str) -> str:
    """The heading without its units, case, spaces or punctuation."""
    heading = re.sub(r"(?i)(?<=t)\s*[-−–]\s*1", "minus1", heading)  # size_t-1 comes before size_t, unlike size_t1
    return re.sub(r"[\W_]+", "", re.sub(r"\s*[(\[](?!t)[^)\]]*[)\]]$", "", heading.casefold()))


def _find_columns(table: Records, given: Mapping[str, str]) -> dict[str, str]:
    for role in given:
        checks.choice("A role in columns", role, HEADINGS)
    named = {role: name for role, name in given.items() if name and name.lower() != "none"}
    found = {role: " ".join(table._header[table.position(name)].split()) for role, name in named.items()}
    for role, usual in HEADINGS.items():
        matches = [name for name in table.columns if _bare(name) in usual.split() and name not in found.values()]
        if not given.get(role) and len(matches) > 1:
            raise ValueError(
                f"{table.sheet.title}: both {matches[0]!r} and {matches[1]!r} could be the {role} column. "
                f'Name the right one, as in -p {role}_column "{matches[0]}".'
            )
        if not given.get(role) and matches:
            found[role] = matches[0]
    if "reproduced" in found and "offspring" not in found and not (given.get("reproduced") or given.get("offspring")):
        cells = filter(is_number, set(table.cells(found["reproduced"])))
        if any(not re.fullmatch(r"[012]([.,]0*)?", cell) for cell in cells):  # 1 and 2 may be codes
            found["offspring"] = found.pop("reproduced")
    for roles in (["size"], ["next_size"], ["offspring", "reproduced"]):
        if not found.keys() & roles:
            raise ValueError(
                f"{table.sheet.title}: no column is known to hold {' or '.join(roles)}. Name it, as in "
                f"-p {roles[0]}_column HEADING. The headings are: {', '.join(table.columns)}."
            )
    for role, name in found.items():
        if twins := [
            other for other in found if found[other] == name and other != role and "covariate" not in (role, other)
        ]:
            raise ValueError(f"{name!r} is named as both the {role} and the {twins[0]} column. Give each its own.")
    return {role: found[role] for role in HEADINGS if role in found}


class _Rows:
    """The columns while they are being checked against one another."""

    def __init__(self, table: Records, columns: dict[str, str]) -> None:
        self.table, self.columns, self.notes = table, columns, list[str]()
        self.size, self.next_size, self.offspring, self.covariate = map(
            self._numbers, ("size", "next_size", "offspring", "covariate")
        )
        self.survived, self.reproduced = (
            table.flags(columns[role]) if role in columns else self._numbers(role)
            for role in ("survived", "reproduced")
        )
        self.year = np.array(self._years() if "year" in columns else [""] * len(table))

    def _years(self) -> list[str]:
        try:
            return years_of(self.table, self.columns["year"])
        except ValueError:
            return self.table.text(self.columns["year"])  # rows with no year still serve the pooled fit

    def _numbers(self, role: str) -> Array:
        if role not in self.columns:
            return np.full(len(self.table), np.nan)
        values = self.table.numbers(self.columns[role])
        coded = np.isin(values, MISSING_CODES)
        ordinary = np.abs(values[np.isfinite(values) & ~coded]).max(initial=0)
        self.refuse(
            coded & (np.abs(values) > 3 * ordinary), role, "this looks like a code for 'missing'. Leave it blank"
        )
        return values

    def _where(self, rows: Array, role: str) -> str:
        return self.table.where(int(np.argmax(rows)), self.columns[role])

    def refuse(self, rows: Array, role: str, message: str) -> None:
        if rows.any():
            cell = self.table.cells(self.columns[role])[int(np.argmax(rows))]
            more = f" ({rows.sum():,} rows are like this)" if rows.sum() > 1 else ""
            raise ValueError(f"{self._where(rows, role)} is {cell!r}: {message}{more}.")

    def note(self, rows: Array, role: str, message: str) -> None:
        if rows.any():
            self.notes.append(f"{counted(int(rows.sum()), 'row')} {message} (first at {self._where(rows, role)}).")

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
        self.refuse(self.offspring < 0, "offspring", "a count cannot be negative. Leave it blank if it is unknown")
        self.refuse(
            (self.reproduced == 0) & (self.offspring > 0), "offspring", "it did not reproduce. Correct one of the two"
        )
        for role in ("reproduced", "offspring"):
            values = getattr(self, role)
            self.note(~sized & (values > 0), role, f"with {role} but no first size: that entry is not used")
            values[~sized] = np.nan
        if "reproduced" in self.columns:
            self.reproduced[self.offspring > 0] = 1
            self.offspring[self.reproduced != 1] = np.nan
        role = "reproduced" if "reproduced" in self.columns else "offspring"
        values = getattr(self, role)
        blank = sized & np.isnan(values)
        if (values == 0).any():
            self.note(blank, role, "with reproduction unknown: given the average for their size")
        else:
            self.note(blank, role, "blank in a column that has no zeros: read as not reproducing")
            values[blank] = 0
        if role == "reproduced" and "offspring" in self.columns:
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
                        f"{self._where(far, role)} is far from the other sizes ({counted(int(far.sum()), 'row')} in "
                        "all). It is used, and may sway the fits: check it for a typing error."
                    )
        return log_scale

    def _log_fits_better(self) -> bool:
        both = np.isfinite(self.size) & np.isfinite(self.next_size)
        before, after = self.size[both], self.next_size[both]
        if (self.size <= 0).any() or (self.next_size <= 0).any():
            self.notes.append("Sizes are used as they are: some are negative, so they are taken to be logged already.")
            return False
        if len(np.unique(before)) < 4:
            return False  # the fits will say what is missing
        # The Jacobian puts both likelihoods on the scale of the measurements.
        plain, logged = fit_line(after, [before]).sd, fit_line(np.log(after), [np.log(before)]).sd
        gain = 2 * len(after) * (np.log(max(plain, 1e-300) / max(logged, 1e-300)) - np.log(after).mean())
        chosen, other = ("log", "linear") if gain > 0 else ("linear", "log")
        self.notes.append(f"Growth fits better on the {chosen} scale than the {other}, by {abs(gain):.0f} in AIC.")
        return bool(gain > 0)
