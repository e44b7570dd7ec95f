"""Reading a table of individuals' sizes and fates."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.by_group import merged
from demography.estimation.linear_models import fit_line
from demography.estimation.sizes.size_records import SizeRecords, as_size_records
from demography.estimation.transitions import DORMANT, Outcome, Transitions
from demography.findings import failures
from demography.io.census.field_table import FieldTable, numbered
from demography.io.census.outcomes import accounts_of, read_transitions
from demography.io.census.record_checks import newcomer_checks, table_checks
from demography.io.census.size_births import Births
from demography.io.columns import Role, headings_shown, without_units
from demography.io.formats.cells import is_number
from demography.io.formats.files import Source
from demography.io.formats.sheet import Unreadable
from demography.io.guess.vocabulary import DEAD
from demography.io.options import Design
from demography.io.records import read_records
from demography.io.table.columns_by_year import YEAR_MARK
from demography.names import counted, key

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
_OPTION = "{role}_column (in Python, columns={{'{role}': ...}})"
_LINEAR = "set size_scale (in Python, scale) to 'linear'"
# Such as log_size, lnVol, Area (log10) or logheight; but not logger or length.
_LOGGED = re.compile(r"(?<![a-z])(log|ln)(?![a-z])|^(log|ln)(size|area|vol|height|length|mass|weight|diam|dbh|cover)")


def read_size_records(
    path: Source,
    *,
    columns: Mapping[str, str] | None = None,
    scale: str = "auto",
    sheet: str | None = None,
    decimal: str = "auto",
    encoding: str | None = None,
    reproduction_census: str = "first",
    blank_reproduction: str = "auto",
    warn: bool = True,
    **design: Any,
) -> SizeRecords:
    """Read a file or a DataFrame of individuals' sizes.

    `columns` maps roles (size, next_size, survived, reproduced, offspring, year, covariate) to headings. A role that
    is left out, or "", is found by its usual headings; "none" ignores it. `scale` is "log", "linear", or "auto" for
    whichever fits growth better. A check that fails is also a warning, unless `warn` is false.

    `reproduction_census` is "second" if reproduction was counted at the end of each interval, and so only among
    survivors. `blank_reproduction` is "zero", "unknown", or "auto" for zero in a column that has no zeros.

    A row holds two censuses, or one (give `id_column`), or all (write {year} in the headings). The `design` is:

    id_column               the headings that together name an individual
    plot_column             where a plot has no rows in some year, its individuals did not die
    group_column            sites or treatments, each a population of its own; "none" pools them on purpose
    keep_if                 conditions, such as "site = Fen|Scree" or "size is blank", that every row used must meet
    recruit_if              conditions that a newcomer must meet, where it is first seen, to count as born; or "all"
    dormant_if, dead_if     conditions of which any one marks a census so
    contradictions          "refuse", or "drop" and list them
    interval                the years from one census to the next

    >>> import pandas as pd
    >>> import demography as dm
    >>> plants = pd.DataFrame({"height": [4.1, 7.5, None], "next_size": [5.2, None, 1.3], "seeds": [0, 12, None]})
    >>> dm.read_size_records(plants, columns={"size": "height"}).counts
    {'survivors': 1, 'deaths': 1, 'unknown fates': 0, 'recruits': 1}
    """
    checks.choice("scale", scale, ("auto", "log", "linear"))
    named = _checked_names({} if columns is None else columns)
    declared = Design.checked(**design)
    records = read_records(path, sheet=sheet, decimal=decimal, encoding=encoding)
    with headings_shown(records.sheet):
        table = FieldTable(records, _role("size"), named, declared, _OPTION)
        _find_columns(table)
        read = _read(table, scale, Births(table, reproduction_census, blank_reproduction))
    for failure in failures(read.checks) if checks.flag("warn", warn) else ():
        checks.warn(failure)
    return read


as_size_records.register(object, read_size_records)


def _checked_names(columns: Mapping[str, str]) -> dict[str, str]:
    if not isinstance(columns, Mapping):
        raise ValueError(
            f"columns is {columns!r}. Give a mapping from roles to headings, such as {{'size': 'height'}}."
        )
    return {checks.choice("A role in columns", role, HEADINGS): str(name or "") for role, name in columns.items()}


def _role(name: str) -> Role:
    return Role(name, tuple(HEADINGS[name].split()), without_units, ranked=False)


def _find_columns(table: FieldTable) -> None:
    for role in HEADINGS:
        # Naming the size as the offspring shares out the recruits by size.
        table.find(_role(role), shared=role == "size" and "size" not in table.named and "offspring" in table.named)
    if table.is_wide:
        table.headings.pop("next_size", None)
    if "reproduced" in table and "offspring" not in table and not table.named.keys() & {"reproduced", "offspring"}:
        cells = filter(is_number, set(table.records.cells(table["reproduced"])))
        if any(not re.fullmatch(r"[012]([.,]0*)?", cell) for cell in cells):  # 1 and 2 may be codes
            table.headings["offspring"] = table.headings.pop("reproduced")
    needs: dict[tuple[str, ...], str] = {("size",): "For a column in each year, write it as size{year}."}
    if table.design.id_column and "next_size" not in table:
        needs["year",] = ""
    elif not table.is_wide:
        needs["next_size",] = "If there is a row for each individual and census, set id_column instead."
    if not all(role in table for (role,) in needs):  # alone, the lack of reproduction is no bar
        needs["offspring", "reproduced"] = "If it was not recorded, set it to 'none'."
    table.require(needs)
    roles: dict[str, str] = {}
    for role, name in table.headings.items():
        if (
            role != "covariate"
            and roles.setdefault(name, role) != role
            and (roles[name], role) != ("size", "offspring")
        ):
            raise Unreadable(f"{name!r} is named as both the {roles[name]} and the {role} column. Give each its own.")


def _read(table: FieldTable, scale: str, births: Births) -> SizeRecords:
    rows = _SizeRows(table, scale)
    # Paired rows with no year still serve the pooled fit.
    years = table.years(table["year"], needed=False) if "year" in table else [""] * len(table.records)
    transitions = read_transitions(table, rows, years)
    rows.refuse_codes()
    rows.note_fates(transitions)
    is_parent = np.isfinite(transitions.state) & ~transitions.having(Outcome.UNFOLLOWED)
    reproduction = births.columns(transitions, is_parent, rows.unlogged())
    log_scale = rows.settle_scale(scale, transitions)
    sizes = np.array([transitions.state, transitions.next_state])
    sizes = np.where(sizes == DORMANT, np.nan, sizes)
    columns = dict(zip(("size", "next_size"), np.log(sizes) if log_scale else sizes, strict=True))
    columns |= reproduction
    columns |= {"survived": transitions.survived, "credit": transitions.credit, "year": transitions.year.astype(str)}
    columns["covariate"] = _covariate(table, transitions)
    usable = is_parent | transitions.having(Outcome.RECRUIT)
    for role, unknown in {"year": transitions.year == "", "covariate": np.isnan(columns["covariate"])}.items():
        rows.note(
            table.marked(transitions.record[usable & unknown]),
            role,
            f"with no {role}: left out of the analysis by {role} only",
        )
    if unused := table.unused():
        table.sheet.notes.add(f"Columns not used: {', '.join(unused)}.")
    headings = {role: table[role] for role in HEADINGS if role in table}
    if "next_size" not in table:
        headings = {role: name.replace(YEAR_MARK, "").strip(" _.") or role for role, name in headings.items()}
        headings = {"size": "", "next_size": f"next {headings['size']}", "survived": "survived"} | headings
    accounts = accounts_of(table, transitions)

    def population(members: Array, name: str) -> SizeRecords:
        own = transitions.take(members)
        return SizeRecords(
            **{role: checks.locked(values[members & usable]) for role, values in columns.items()},
            source=checks.locked(np.flatnonzero(usable[members])),
            log_scale=log_scale,
            is_logged=log_scale or rows.are_logged,
            is_scale_declared=scale != "auto",
            reproduction_census=births.census,
            columns=headings,
            notes=tuple(table.sheet.notes),
            transitions=own,
            accounts=accounts,
            checks=() if table.design.recruit_if else newcomer_checks(own),
            groups={},
            name=name,
        )

    whole = population(np.ones(len(usable), bool), "")
    groups = {name: population(members, name) for name, members in table.members(transitions.group).items()}
    own_checks = merged({name: group.checks for name, group in groups.items()}) if groups else whole.checks
    return replace(whole, checks=(*table_checks(table, transitions), *births.checks(), *own_checks), groups=groups)


def _covariate(table: FieldTable, transitions: Transitions) -> Array:
    if "covariate" not in table:
        return np.full(len(transitions), np.nan)
    values = table.numbers(table["covariate"])[transitions.record]
    if "next_size" in table:
        return values
    # A newcomer's own row is a census too late, so it takes the mean of its plot at the census before.
    unit = numbered(transitions.group, table.plots[transitions.record], transitions.year)
    known = transitions.starts & np.isfinite(values)
    totals, counts = np.bincount(unit, np.where(known, values, 0)), np.bincount(unit, known)
    means = np.divide(totals, counts, out=np.full(len(counts), np.nan), where=counts > 0)
    return np.where(transitions.starts, values, means[unit])


class _SizeRows:
    """The columns, by record, while they are being checked against one another."""

    first, second = "size", "next_size"
    stages: tuple[str, ...] | None = None

    def __init__(self, table: FieldTable, scale: str) -> None:
        self.table, self.notes = table, table.sheet.notes
        self.is_named_log = bool(_LOGGED.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table["size"]).lower()))
        self.zero_is_a_size = scale == "linear" or self.is_named_log
        self.sizes: dict[str, Array] = {}

    def says_dead(self, heading: str) -> Array:
        table, labels = self.table, self.table.records.text(heading)
        words = {label for label in set(labels) if key(label) in DEAD}
        dead = np.array([label in words for label in labels])
        if "survived" in table and heading == table.headings.get("next_size", heading):
            at_zero = (table.flags(table["survived"]) == 0) & (np.array(labels) == "0")
            table.note(at_zero, heading, "marked dead with a next size of 0: read as dead")
            dead |= at_zero
        return dead

    def read(self, heading: str, skip: Array, dormant: Array) -> Array:
        self.sizes[heading] = self.table.numbers(heading, skip=skip | dormant)
        return np.where(dormant, DORMANT, self.sizes[heading])

    def note(self, rows: Array, role: str, message: str) -> None:
        if role in self.table:
            self.table.note(rows, self.table[role], message)

    def refuse_codes(self) -> None:
        if self.zero_is_a_size:
            return
        negative = {size for sizes in self.sizes.values() for size in sizes[sizes < 0].tolist()}
        for heading, sizes in reversed(self.sizes.items()):
            if len(negative) == 1 and min(negative).is_integer():
                remedy = f"Leave the cell blank if so; if it is a true size, {_LINEAR}"
                self.table.refuse(sizes < 0, heading, f"the only negative size may be a code. {remedy}")
            elif not negative and heading == self.table["size"] and "next_size" in self.table:
                remedy = f"Leave the cell blank if so; if 0 is a true size, {_LINEAR}"
                self.table.refuse(sizes == 0, heading, f"0 may mean that it is a recruit. {remedy}")
            elif not negative:
                remedy = f"Set dead_if or dormant_if to {heading + ' = 0'!r} if so; if 0 is a true size, {_LINEAR}"
                self.table.refuse(sizes == 0, heading, f"0 may mean that it died, or was dormant. {remedy}")

    def note_fates(self, transitions: Transitions) -> None:
        table = self.table
        second = "next_size" if "next_size" in table else "size"
        messages = {
            Outcome.LOST: "with no fate and no next size: left out of the survival fit",
            Outcome.VANISHED: "with no next size: read as dead",
            Outcome.UNMEASURED: "alive but unmeasured: not in the growth fit",
            Outcome.UNFOLLOWED: "from a last census, or before a missed visit: left out",
        }
        for outcome, message in messages.items():
            self.note(table.marked(transitions.record[transitions.having(outcome)]), second, message)
        if second == "next_size":
            self.note(~table.marked(transitions.record), "size", "with neither a size nor a next size: left out")

    @property
    def are_logged(self) -> bool:
        return self.is_named_log or any((sizes[self.table.used] < 0).any() for sizes in self.sizes.values())

    def unlogged(self) -> Array:
        heading = self.table["size"]
        base = 10 if "log10" in heading.lower() else 2 if "log2" in heading.lower() else np.exp(1)
        with np.errstate(over="ignore"):
            return base ** self.sizes[heading] if self.are_logged else self.sizes[heading]

    def settle_scale(self, scale: str, transitions: Transitions) -> bool:
        log_scale = scale == "log" or (scale == "auto" and self._log_fits_better(transitions))
        if log_scale and self.is_named_log:
            checks.warn(f"{self.table['size']!r} looks logged already, and is logged again. If so, {_LINEAR}.")
        for heading, sizes in self.sizes.items():
            values = np.where(self.table.used, sizes, np.nan)
            if log_scale:
                self.table.refuse(values <= 0, heading, f"it has no logarithm. If sizes are logged already, {_LINEAR}")
                values = np.log(values)
            if np.isfinite(values).any():
                low, high = np.nanquantile(values, [0.05, 0.95])
                far = (values < low - 2 * (high - low)) | (values > high + 2 * (high - low))
                if far.any():
                    checks.warn(
                        f"{self.table.where(far, heading)} is far from the other sizes "
                        f"({counted(int(far.sum()), 'row')} in all). It is used, and may sway the fits: check it for "
                        "a typing error."
                    )
        return log_scale

    def _log_fits_better(self, transitions: Transitions) -> bool:
        both = np.isfinite(transitions.state) & np.isfinite(transitions.next_state)
        before, after = transitions.state[both], transitions.next_state[both]
        if self.is_named_log:
            self.notes.add(f"Sizes are used as they are: the heading {self.table['size']!r} says that they are logged.")
            return False
        if any((sizes[self.table.used] <= 0).any() for sizes in self.sizes.values()):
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
