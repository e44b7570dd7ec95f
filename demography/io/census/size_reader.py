"""Reading a table of individuals' sizes: its columns and years, and which are true sizes and on what scale."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from demography import checks, findings
from demography.checks import Array
from demography.estimation.climate.weather import Climate
from demography.estimation.comparison import merged
from demography.estimation.missed import recapture_checks, young_checks
from demography.estimation.sizes.jumps import tenfold_jumps
from demography.estimation.sizes.size_records import SizeRecords, as_size_records
from demography.estimation.transition_checks import MOST_UNDATED, newcomer_checks
from demography.estimation.transitions import DORMANT, MEANINGS, Outcome, Transitions
from demography.findings import Notes, Refusal, warn_of_failures
from demography.io.census.field_table import FieldTable, group_members
from demography.io.census.outcomes import accounts_of, read_transitions
from demography.io.census.rates_apart import MAIN, joined, own_declarations
from demography.io.census.record_checks import table_checks
from demography.io.census.size_births import SizeBirths
from demography.io.formats.cells import is_number
from demography.io.formats.files import Source, read_sheets, source_name
from demography.io.formats.sheet import Sheet
from demography.io.guess.columns import is_named_as_logged, likely_scale
from demography.io.guess.vocabulary import DEAD
from demography.io.options import Design
from demography.io.table.computed import compute_columns
from demography.io.table.dates import census_times
from demography.io.table.from_sheet import headings_shown, only_table, read_table
from demography.io.table.roles import NEXT_YEAR, SIZE_ROLES, YEAR_MARK, heading_key
from demography.io.table.table import Table
from demography.names import as_names, counted, key, listed, numbered

RATES = ("survival", "growth", "offspring")  # each may have a table of its own
_LINEAR = "set size_scale to 'linear'"
_UNMEASURED = "next size"  # the heading of a column of blanks, for a table in which nobody was measured again
_OF_FATES = ("unknown fates", "whole censuses", "plots visited", "the dead return")  # the checks of survival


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
    survival_data: "Source | None" = None,
    growth_data: "Source | None" = None,
    offspring_data: "Source | None" = None,
    only_growth: str = "no",
    climate: Climate | None = None,
    warn: bool = True,
    **design: Any,
) -> SizeRecords:
    """Read a file or a DataFrame of individuals' sizes.

    `columns` maps roles (size, next_size, survived, reproduced, offspring, year, covariate) to headings. A role that
    is left out, or "", is found by its usual headings; "none" ignores it. `scale` is "log", "linear", or "auto" for
    whichever fits growth better. A check that fails is also a warning, unless `warn` is false.

    `reproduction_census` is "second" if reproduction was counted at the end of each interval, and so only among
    survivors. `blank_reproduction` is "zero", "unknown", or "auto" for zero in a column that has no zeros.

    `survival_data`, `growth_data` and `offspring_data` are other tables, from which that rate alone is then fitted.
    `only_growth` is "yes" to use neither fates nor births. "auto" does so if the table has no column of reproduction,
    and no recruits or no deaths; but it keeps a column of survival. What a `climate` has used need not apply here.

    A row holds two censuses, or one (give `id_column`), or all (write {year} in the headings). The `design` is:

    id_column               the headings that together name an individual
    plot_column             where a plot has no rows in some year, its individuals did not die
    group_column            sites or treatments, each a population of its own; "none" pools them on purpose
    keep_if                 conditions, such as "site = Fen|Scree" or "size is blank", that every row used must meet
    recruit_if              conditions that a newcomer must meet, where it is first seen, to count as born; or "all"
    dormant_if, dead_if     conditions of which any one marks a census so
    recruits_missed         "yes" if the young and the first census are missed as often as the rest, "no", or "auto"
    contradictions          "refuse", or "drop" and list them
    interval                the years from one census to the next

    >>> import pandas as pd
    >>> import demography as dm
    >>> plants = pd.DataFrame({"height": [4.1, 7.5, None], "next_size": [5.2, None, 1.3], "seeds": [0, 12, None]})
    >>> dm.read_size_records(plants, columns={"size": "height"}).counts
    {'survivors': 1, 'deaths': 1, 'unknown fates': 0, 'recruits': 1}
    """
    checks.choice("scale", scale, ("auto", "log", "linear"))
    checks.choice("only_growth", only_growth, ("auto", "yes", "no"))
    named = _checked_names({} if columns is None else columns)
    declared, notes = Design.checked(**design), Notes()
    others = {"survival_data": survival_data, "growth_data": growth_data, "offspring_data": offspring_data}
    sources = {MAIN: path} | {name: each for name, each in others.items() if not isinstance(each, str | None) or each}
    written = {}
    for source, each in sources.items():
        page = _page(source, each, notes, as_names(sheet) if source == MAIN else (), decimal, encoding)
        with _with_help(page):
            written[source] = read_table(page, named)
    elsewhere = climate.declarations if climate else frozenset()
    if climate:  # the drivers may be columns of this table
        written[MAIN].sheet.sources.update(map(heading_key, climate.record.columns))
    with _with_help(written[MAIN].sheet):
        compute_columns(declared.compute, *written.values(), ignored=declared.ignore_columns, optional=elsewhere)
    found: dict[str, SizeRecords] = {}
    settled, first = scale, "growth_data" if "growth_data" in written else MAIN
    for source in dict.fromkeys([first, *written]):  # the table of growth settles the scale for the others
        rates = {rate for rate in RATES if source == (f"{rate}_data" if f"{rate}_data" in written else MAIN)}
        with _with_help(written[source].sheet):
            table = _field_table(source, written, declared, elsewhere)
            _find_columns(table, rates, is_main=source == MAIN)
            births = SizeBirths(table, reproduction_census, blank_reproduction, is_needed="offspring" in rates)
            choice = only_growth if source == MAIN else "no"
            found[source] = _read(table, rates, births, scale, settled, choice, is_main=source == MAIN)
        settled = "log" if found[first].log_scale else "linear"
    apart = {rate: found[f"{rate}_data"] for rate in RATES if f"{rate}_data" in found}
    read = joined(found[MAIN], apart, written)
    if checks.flag("warn", warn):
        warn_of_failures(read.checks)
    return read


as_size_records.register(object, read_size_records)


def _checked_names(columns: Mapping[str, str]) -> dict[str, str]:
    if not isinstance(columns, Mapping):
        raise ValueError(
            f"columns is {columns!r}. Give a mapping from roles to headings, such as {{'size': 'height'}}."
        )
    return {checks.choice("A role in columns", role, SIZE_ROLES): str(name or "") for role, name in columns.items()}


@contextmanager
def _with_help(sheet: Sheet) -> Iterator[None]:
    """End any refusal of a table with its headings, and with Python's names for the notebook's parameters."""
    try:
        with headings_shown(sheet):
            yield
    except Refusal as refusal:
        names = {f"{role}_column": f"columns={{{role!r}: ...}}" for role in SIZE_ROLES} | {"size_scale": "scale"}
        if named := [f"{name} is {names[name]}" for name in refusal.parameters if name in names]:
            refusal.add_note(f"In a call of read_size_records, {named[0]}.")  # which only a traceback shows
        raise


def _page(source: str, path: Source, notes: Notes, sheets: Sequence[str], decimal: str, encoding: str | None) -> Sheet:
    """The one sheet that holds the table which the user gave as the parameter `source`."""
    if isinstance(path, str | Path) and str(path) and Path(path).is_dir():
        raise Refusal("not one file", f"{path} is a folder. Give the one file that holds the table.", None, [source])
    pages = read_sheets(path, notes, sheets=sheets, decimal=decimal, encoding=encoding)
    if source == MAIN:
        return only_table(pages, source_name(path), "sheet")
    page = only_table(pages, source_name(path), source, "Save the one for this rate as a file of its own.")
    if not isinstance(path, str | Path):
        page.file = source  # which tells one DataFrame from another
    return page


def _field_table(source: str, tables: Mapping[str, Table], design: Design, elsewhere: frozenset[str]) -> FieldTable:
    """One of the `tables`, under those of the declarations that bear on it. Some were used `elsewhere`."""
    columns, own = own_declarations(source, tables, design, elsewhere)
    table = tables[source]
    return FieldTable(Table(table.cells, table.origins, table.rows, columns), SIZE_ROLES["size"], own)


def _find_columns(table: FieldTable, rates: set[str], *, is_main: bool) -> None:
    """Give each role its column, and refuse a table that lacks any that its `rates` need."""
    # Naming the size as the offspring shares out the recruits by size.
    may_share = "size" not in table.declared and "offspring" in table.declared
    for name, role in SIZE_ROLES.items():
        # One refusal names all the declared columns that are missing, so a second would repeat it.
        if not table.is_at_fault(name):
            with table.reading_on():
                table.find(role, shared=may_share and name == "size")
    if table.is_wide:
        table.roles.pop("next_size", None)
    if "reproduced" in table and "offspring" not in table and not table.declared.keys() & {"reproduced", "offspring"}:
        cells = filter(is_number, set(table.written(table["reproduced"])))
        if any(not re.fullmatch(r"[012]([.,]0*)?", cell) for cell in cells):  # 1 and 2 may be codes
            table.roles["offspring"] = table.roles.pop("reproduced")
    needs: dict[tuple[str, ...], str] = {
        ("size",): "For a column in each year, write it as size{year}. To work it out from others, use compute."
    }
    by_census = "If there is a row for each individual and census, set id_column instead."
    if _needs_no_second_size(table, rates, is_main=is_main):
        table.put(_UNMEASURED, [""] * len(table))
        table.roles["next_size"] = table.heading(_UNMEASURED)
    elif table.design.id_column and "next_size" not in table:
        needs["year",] = ""
    elif not table.is_wide and "growth" in rates:
        needs["next_size",] = f"{by_census} If growth is in another table, set growth_data." if is_main else by_census
    elif not table.is_wide and "survival" in rates:
        needs["survived", "next_size"] = by_census
    is_lacking = not all(any(role in table for role in roles) for roles in needs)
    if "offspring" in rates and not is_main:
        needs["offspring", "reproduced"] = ""
    elif "offspring" in rates and is_lacking:  # alone, the lack of reproduction is no bar
        needs["offspring", "reproduced"] = "If it was not recorded, set it to 'none'."
    needs = {roles: hint for roles, hint in needs.items() if not any(map(table.is_at_fault, roles))}
    if not is_main:  # a parameter that names the main table's column cannot name this one's too
        needs = {roles: f"If it is in use, add '{roles[0]} = HEADING' to compute. {needs[roles]}" for roles in needs}
    with table.reading_on():
        table.require(needs, *([] if table.design.id_column or "next_size" in table else ["id_column"]))
    table.refuse_faults()
    table.require_apart("size", "next_size", "survived", "reproduced", "year")
    table.require_apart("next_size", "survived", "reproduced", "offspring", "year")


def _needs_no_second_size(table: FieldTable, rates: set[str], *, is_main: bool) -> bool:
    """Whether each row gives all that the table's `rates` need, though the table has no column of next sizes."""
    if "growth" in rates or "next_size" in table or "size" not in table or table.is_wide:
        return False
    is_by_census = bool(table.design.id_column) and "year" in table
    if "survived" in table:  # in a row for each census, the dead have no size
        return not is_by_census or all(table.text(table["size"]))
    return "survival" not in rates and not (is_by_census and is_main)


def _read(
    table: FieldTable, rates: set[str], births: SizeBirths, scale: str, settled: str, only_growth: str, *, is_main: bool
) -> SizeRecords:
    """The records in a table that gives these `rates`. The `scale` is the user's, which another may have `settled`."""
    rows = SizeColumns(table, scale)
    years = _years(table)
    has_fates = "next_size" not in table or "survived" in table or any(table.text(table["next_size"]))
    if not has_fates and "survival" not in rates:
        # With no fates at all, nobody died and no census was the last.
        transitions = read_transitions(table, rows, [""] * len(table), absent_died=False)
        transitions = replace(transitions, year=np.array(years, dtype=object)[transitions.record])
    else:
        transitions = read_transitions(table, rows, years)
    any_died = (transitions.survived < 1).any()  # where some are missed, no death is certain
    has_cycle = transitions.having(Outcome.RECRUIT).any() and any_died
    has_only_growth = only_growth == "yes" or (only_growth == "auto" and not births.is_recorded and not has_cycle)
    if has_only_growth:
        # A blank next size may only mean that it was caught, so deaths count only if a column declares them.
        has_deaths = only_growth == "auto" and "survived" in table and any_died
        rates, births.is_recorded = {"growth", "survival"} if has_deaths else {"growth"}, True
    rows.refuse_codes(has_recruits=is_main)
    rows.note_fates(transitions, rates)
    is_parent = np.isfinite(transitions.state) & ~transitions.having(Outcome.UNFOLLOWED)
    reproduction = births.columns(transitions, is_parent, rows.unlogged(rows.sizes[table["size"]]))
    measured = rows.without_jumps(transitions) if "growth" in rates else transitions
    log_scale = rows.settle_scale(settled, measured)
    sizes = np.array([measured.state, measured.next_state])
    sizes = np.where(sizes == DORMANT, np.nan, sizes)
    columns = dict(zip(("size", "next_size"), np.log(sizes) if log_scale else sizes, strict=True))
    columns |= reproduction
    columns |= {"survived": transitions.survived, "weight": transitions.weight, "year": transitions.year.astype(str)}
    is_deathless = has_only_growth and "survival" not in rates
    if is_deathless:
        columns["survived"] = np.where(transitions.survived == 1, 1, np.nan)
    columns["covariate"] = _covariate(table, transitions)
    usable = is_parent | transitions.having(Outcome.RECRUIT)
    for role, unknown in {"year": transitions.year == "", "covariate": np.isnan(columns["covariate"])}.items():
        lacking = table.marked(transitions.record[usable & unknown])
        table.note_role(f"no {role}", lacking, role, f"with no {role}: left out of the analysis by {role} only")
    _check_years(table, transitions, is_parent)
    # Where only growth is used, a column or a condition that bears on the fates alone raises no doubt.
    of_table = table_checks(
        table, transitions.take(transitions.having(Outcome.SURVIVED)) if is_deathless else transitions
    )
    headings = {role: table[role] for role in SIZE_ROLES if role in table}
    if "next_size" not in table:
        headings = {role: name.replace(YEAR_MARK, "").strip(" _.") or role for role, name in headings.items()}
        headings = {"size": "", "next_size": f"next {headings['size']}", "survived": "survived"} | headings
    accounts, names = accounts_of(table, transitions), sorted(set(transitions.year))
    year_numbers = dict(zip(names, census_times(names, table.design.interval)[0].tolist(), strict=True))
    grouping = zip(table.design.group_column, table.group_headings, strict=False)  # "none" has no heading
    labels = {given: table.filled_down(heading) for given, heading in grouping}

    def population(members: Array, name: str) -> SizeRecords:
        own, are_marked = transitions.take(members), bool(table.design.recruit_if)
        first = own.record[0] if len(own) else 0
        found = () if are_marked else newcomer_checks(own)
        found += young_checks(own, table.design.recruits_missed, are_marked=are_marked)
        return SizeRecords(
            **{role: checks.locked(values[members & usable]) for role, values in columns.items()},
            source=checks.locked(np.flatnonzero(usable[members])),
            log_scale=log_scale,
            is_logged=log_scale or rows.are_logged,
            is_scale_declared=scale != "auto",
            reproduction_census=births.census,
            columns=headings,
            notes=tuple(table.sheet.notes),
            warnings=tuple(table.sheet.notes.warnings),
            transitions=own,
            accounts=accounts,
            checks=(*recapture_checks(own), *(found if is_main else ())) if not has_only_growth else (),
            groups={},
            name=name,
            apart={},
            labels={key(given): column[first] for given, column in labels.items()},
            year_numbers=year_numbers,
            interval=table.design.interval,
            has_only_growth=has_only_growth,
            reader_notes=table.sheet.notes,
        )

    whole = population(np.ones(len(usable), bool), "")
    groups = {name: population(members, name) for name, members in group_members(transitions.group).items()}
    own_checks = merged({name: group.checks for name, group in groups.items()}) if groups else whole.checks
    idle = (*(() if "survival" in rates else _OF_FATES), *(() if is_main else ["recruits recorded"]))
    if has_only_growth:
        idle += ("recruits recorded", "rows kept")
    found = [check for check in of_table if check.name not in idle]
    return replace(whole, checks=(*found, *births.checks(), *own_checks), groups=groups)


def _years(table: FieldTable) -> list[str]:
    """The year of each record. A paired row that has none still serves the pooled fit."""
    if "year" not in table:
        return [""] * len(table)
    years = table.filled_down(table["year"], needed=False)
    if all(years) or "next_size" not in table or not (heading := table.find(NEXT_YEAR)):
        return years
    # A recruit often has only the year in which it was found. Its interval is that of the others seen then.
    ends = table.text(heading)
    pairs = Counter(
        pair for pair, used in zip(zip(ends, years, strict=True), table.used, strict=True) if used and all(pair)
    )
    starts = dict(pair for pair, _ in reversed(pairs.most_common()))
    filled = [year or starts.get(end, "") for year, end in zip(years, ends, strict=True)]
    text = f"with no year: given that of the other rows with the same {heading!r}"
    table.note("year from the next", np.array(filled) != np.array(years), table["year"], text)
    return filled


def _check_years(table: FieldTable, transitions: Transitions, is_parent: Array) -> None:
    """Fail a check if so many of the recruits or the parents have no year that the years' effects are in doubt."""
    if len(set(transitions.year) - {""}) < 2:
        return
    kinds = {"recruit": (transitions.having(Outcome.RECRUIT), "recruitment"), "parent": (is_parent, "each rate")}
    for kind, (members, rate) in kinds.items():
        if (lacking := members & (transitions.year == "")).sum() > max(MOST_UNDATED * members.sum(), 2):
            rows = table.marked(transitions.record[lacking])
            text = (
                f"Of {counted(int(members.sum()), kind)}, {lacking.sum():,} have no year ({table.rows_named(rows)}). "
                f"They count in λ, but not in how {rate} varies, so its interval, λs and the risk may be wrong. If "
                "another column dates them, work out the year of the first census with compute, as in 'year = found - "
                "1'. To pool the years on purpose, set year_column to 'none'."
            )
            place = table.where(rows, table["year"])
            table.sheet.notes.fail("rows with no year", text, "compute", "year_column", place=place)


def _covariate(table: FieldTable, transitions: Transitions) -> Array:
    """The covariate at the start of each transition."""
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


class SizeColumns:
    """The `StateReader` for sizes. It keeps the `sizes` that it has read, by heading and record, to check them."""

    first, second = "size", "next_size"
    stages: tuple[str, ...] | None = None

    def __init__(self, table: FieldTable, scale: str) -> None:
        self.table = table
        self.is_named_log = is_named_as_logged(table["size"])
        self.zero_is_a_size = scale == "linear" or self.is_named_log
        self.sizes: dict[str, Array] = {}

    def says_dead(self, heading: str) -> Array:
        table, labels = self.table, self.table.text(heading)
        words = {label for label in set(labels) if key(label) in DEAD}
        dead = np.array([label in words for label in labels])
        if "survived" in table and heading == table.roles.get("next_size", heading):
            at_zero = (table.flags(table["survived"]) == 0) & (np.array(labels) == "0")
            table.note("read as dead", at_zero, heading, "marked dead with a next size of 0: read as dead")
            dead |= at_zero
        return dead

    def read(self, heading: str, skip: Array, dormant: Array) -> Array:
        self.sizes[heading] = self.table.numbers(heading, skip=skip | dormant)
        return np.where(dormant, DORMANT, self.sizes[heading])

    def refuse_codes(self, *, has_recruits: bool) -> None:
        """Refuse a 0, or a lone negative number, that may stand for something other than a size."""
        if self.zero_is_a_size:
            return
        table, negative = self.table, {size for sizes in self.sizes.values() for size in sizes[sizes < 0].tolist()}
        for heading, sizes in reversed(self.sizes.items()):
            if len(negative) == 1 and min(negative).is_integer():
                text = (
                    f"the only negative size may be a code. If it means dead, add '{heading} = {min(negative):g}' to "
                    f"dead_if; if unknown, add '{heading} != {min(negative):g}' to keep_if; if it is a size, {_LINEAR}"
                )
                table.fault("code for missing", sizes < 0, heading, text, "dead_if", "keep_if", "size_scale")
            elif not negative and heading == table["size"] and "next_size" in table:
                sign, parameter = ("=", "recruit_if") if has_recruits else ("!=", "keep_if")
                remedy = f"Add '{heading} {sign} 0' to {parameter} if so; if 0 is a true size, {_LINEAR}"
                text = f"0 may mean that it is a recruit. {remedy}"
                table.fault("size of 0", sizes == 0, heading, text, parameter, "size_scale")
            elif not negative:
                remedy = f"Set dead_if or dormant_if to {heading + ' = 0'!r} if so; if 0 is a true size, {_LINEAR}"
                text = f"0 may mean that it died, or was dormant. {remedy}"
                table.fault("size of 0", sizes == 0, heading, text, "dead_if", "dormant_if", "size_scale")
        table.refuse_faults()

    def note_fates(self, transitions: Transitions, rates: set[str]) -> None:
        """Note the rows that were read as dead for want of a size, or that one of the `rates` must do without."""
        table = self.table
        second = "next_size" if "next_size" in table else "size"
        messages = {}
        if "survival" in rates:
            messages[Outcome.LOST] = "with no fate and no next size: left out of the survival fit"
            messages[Outcome.VANISHED] = "with no next size: read as dead"
        if "growth" in rates:
            messages[Outcome.UNMEASURED] = "alive but unmeasured: not in the growth fit"
        messages[Outcome.UNFOLLOWED] = "from a last census, or before a missed visit: left out"
        for outcome, message in messages.items():
            rows = table.marked(transitions.record[transitions.having(outcome)])
            table.note_role(MEANINGS[outcome], rows, second, message)
        if second == "next_size":
            text = "with neither a size nor a next size: left out"
            table.note_role("no size", ~table.marked(transitions.record), "size", text)

    @property
    def are_logged(self) -> bool:
        """Whether the table's sizes are logarithms, as its heading or its negative sizes show."""
        return self.is_named_log or any((sizes[self.table.used] < 0).any() for sizes in self.sizes.values())

    def unlogged(self, sizes: Array) -> Array:
        """These sizes from the table, as they were measured."""
        heading = self.table["size"]
        base = 10 if "log10" in heading.lower() else 2 if "log2" in heading.lower() else np.exp(1)
        with np.errstate(over="ignore"):
            return base**sizes if self.are_logged else sizes

    def without_jumps(self, steps: Transitions) -> Transitions:
        """Fail a check if some sizes jump tenfold; or, if contradictions are to be dropped, blank those next sizes."""
        table, jumps = self.table, tenfold_jumps(self.unlogged(steps.state), self.unlogged(steps.next_state))
        if not jumps.any():
            return steps
        rows = table.marked(steps.record[jumps])
        place = table.where(rows, table.roles.get("next_size", table["size"]))
        cause = (
            f"In {counted(int(jumps.sum()), 'case')}, the size at the next census is about ten times larger or smaller "
            f"than the others' growth explains (row {listed(dict.fromkeys(steps.place[jumps]), 50, quoted=False)})."
        )
        if table.design.contradictions == "refuse":
            text = f"{cause} If a decimal point has slipped, correct it, or set contradictions to 'drop'."
            table.sheet.notes.fail(
                "tenfold jumps", text, "contradictions", place=place, otherwise={"contradictions": "drop"}
            )
            return steps
        text = f"{cause} They count as survivors, but are left out of the growth fit."
        table.sheet.notes.note("tenfold jumps", text, "contradictions", place=place, warn=True)
        # The same wrong size starts that individual's next interval.
        wrong = {
            (name, size) for name, size in zip(steps.individual[jumps], steps.next_state[jumps], strict=True) if name
        }
        jumps |= [pair in wrong for pair in zip(steps.individual, steps.state, strict=True)]
        return replace(steps, next_state=np.where(jumps, np.nan, steps.next_state))

    def settle_scale(self, scale: str, transitions: Transitions) -> bool:
        """Whether sizes are analysed as logarithms. This also warns of any that lie far from the rest on that scale."""
        table = self.table
        if scale == "auto":
            are_positive = not any((sizes[table.used] <= 0).any() for sizes in self.sizes.values())
            scale = likely_scale(table["size"], transitions, table.sheet.notes, are_positive=are_positive)
        if scale == "log" and self.is_named_log:
            text = f"{table['size']!r} looks logged already, and is logged again. If so, {_LINEAR}."
            findings.warn("logged twice", text, parameters=["size_scale"])
        for heading, sizes in self.sizes.items():
            values = np.where(table.used, sizes, np.nan)
            if scale == "log":
                text = f"it has no logarithm. If sizes are logged already, {_LINEAR}"
                table.refuse("no logarithm", values <= 0, heading, text, "size_scale")
                values = np.log(values)
            if np.isfinite(values).any():
                low, high = np.nanquantile(values, [0.05, 0.95])
                if (far := (values < low - 2 * (high - low)) | (values > high + 2 * (high - low))).any():
                    text = (
                        f"this is far from the other sizes ({counted(int(far.sum()), 'row')} in all). It is used, and "
                        "may sway the fits: check it for a typing error."
                    )
                    findings.warn("outlying size", text, table.where(far, heading))
        return scale == "log"
