"""What to ask of a column that was not used, in a table of rates: a life table, vital rates, or entries of matrices.

Does it contradict the survival that was read, hold the rates' errors or another rate, or sort matrices into kinds?
"""

from collections.abc import Sequence

import numpy as np

from demography.checks import Array
from demography.estimation.linear_models import analysis_of_variance
from demography.findings import Check
from demography.io.guess.vocabulary import part_named
from demography.io.matrices.schedules import SURVIVAL, YearOfRates
from demography.io.options import Options
from demography.io.table.roles import GROUP
from demography.io.table.table import Table
from demography.io.table.unused import Column, Question, account_for_columns
from demography.names import in_formula, key, listed, numbered

ROUNDED = 0.03  # of a column's largest value: textbooks round, and differ in how they count the years lived
FEWEST_BORN = 10  # in a cohort
UNLIKELY = 0.01  # lenient, as a study has few matrices


def account_for_rates(table: Table, years: list[YearOfRates], options: Options) -> None:
    """Check the unused columns of a life table or of vital rates, which has these `years` of its groups."""
    if not (unused := table.unused(*options.group_headings(table))):
        account_for_columns(table, unused)
        return
    rates = years[0].numbers
    schedules = [each.rows[each["age"].argsort()] if "age" in rates else each.rows for each in years]
    survival = next(role for role in (*SURVIVAL, "survival") if role in rates)
    derived = [(rows, _derived({role: own[rows] for role, own in rates.items()}, survival)) for rows in schedules]
    could_have_errors = [table[role] for role in rates if role not in ("age", "open", "nx", "duration")]

    def question(column: Column) -> Check | None:
        numbers, known = column.numbers, column.numbers[np.isfinite(column.numbers)]
        if not known.any() or all(_is_derived(numbers[rows], *each) for rows, each in derived):
            return None
        is_whole = (known % 1 == 0).all()
        if "age" in table and all(_is_cohort(numbers[rows], is_whole) for rows in schedules):
            renaming = f"{'nx' if is_whole else 'lx'} = {in_formula(column.heading)}"
            text = (
                f"{column.heading!r} falls with age as the survivors of a cohort do, but gives another survival than "
                f"{table[survival]!r}, which was used. If it is the right one, add {renaming!r} to compute, and "
                f"{table[survival]!r} to ignore_columns."
            )
            otherwise = {"compute": [renaming], "ignore_columns": [table[survival]]}
            return Check("columns disagree", False, text, parameters=["compute"], otherwise=otherwise)
        if check := _errors(table, column, could_have_errors):
            return None if options.sample_sizes else check
        if not is_whole and not _are_shares(known) and 0 <= known.min() <= known.max() <= 1:
            text = (
                f"{column.heading!r} holds what could be chances, but the model has only survival, growth to the next "
                "class, and fertility. If it is a share, as of those that breed, work it in with compute. For other "
                "moves, such as shrinking, give a matrix."
            )
            return Check("another rate", False, text, parameters=["compute"])
        return None

    matrices = {row: (each.group, each.year) for each in years for row in each.rows.tolist()}
    sorting = _sorting(table, could_have_errors, [matrices[row] for row in range(len(table))], options)
    account_for_columns(table, unused, sorting, question)


def _derived(rates: dict[str, Array], role: str) -> tuple[list[Array], list[Array]]:
    """The columns that textbooks work out from one schedule, whose survival is under this `role`.

    First come those that are for each individual of a class, and then those that are for each one born.
    """
    given, fertility = rates[role], np.nan_to_num(rates["fertility"])
    if role == "survival":
        growth = np.nan_to_num(rates.get("growth", 1 / np.maximum(rates.get("duration", given), 1e-9)))
        return [given, 1 - given, given * growth, given * (1 - growth), 1 - growth, growth, given * fertility], []
    with np.errstate(all="ignore"):
        if role in ("px", "qx"):
            survival = np.nan_to_num(given if role == "px" else 1 - given)
            alive = np.cumprod(np.append(1, survival[:-1]))
        else:
            alive, survival = given / given[0], np.nan_to_num(np.append(given[1:], 0) / given)
        lived = [alive, alive * (1 + survival) / 2, alive * survival]  # at the start, in the middle, and at the end
        to_come = [np.cumsum(each[::-1])[::-1] for each in lived]
        by_class = [survival, 1 - survival, -np.log(survival), survival * fertility, *(own / alive for own in to_come)]
    births = [own * fertility for own in (*lived, rates["age"] * alive)]
    return by_class, [*lived, *to_come, *births, alive * (1 - survival)]


def _is_derived(numbers: Array, by_class: list[Array], by_newborn: list[Array]) -> bool:
    """Whether `numbers` are one of the columns from `_derived`, perhaps as percentages or for a whole cohort."""
    known = np.isfinite(numbers)
    if by_newborn and len(known) > 3:
        known[-1] = False  # life tables end in many ways
    own, candidates = numbers[known], [scale * each[known] for each in by_class for scale in (1, 100, 1000)]
    for theirs in (each[known] for each in by_newborn if each[known].any()):
        born = own @ theirs / (theirs @ theirs)
        candidates.append(theirs * (born if born >= FEWEST_BORN else 1))
    # Past the last survivor, a quotient is NaN.
    return any(not (np.abs(own - theirs) > ROUNDED * np.abs(own).max(initial=0)).any() for theirs in candidates)


def _is_cohort(numbers: Array, is_whole: bool) -> bool:
    """Whether `numbers` fall steadily, from a count or from 1, to half of that or less."""
    starts_well = numbers[0] >= FEWEST_BORN if is_whole else numbers[0] == 1
    return bool(starts_well and (np.diff(numbers) <= 0).all() and 0 <= numbers[-1] <= numbers[0] / 2)


def _are_shares(numbers: Array) -> bool:
    """Whether `numbers` sum to 1 in each matrix, as elasticities and stable structures do."""
    return bool(numbers.sum() > 0.99 and abs(numbers.sum() - round(numbers.sum())) < 0.005)


def _errors(table: Table, column: Column, headings: Sequence[str]) -> Check | None:
    """Could a column hold the errors of the rates under one of these `headings`? They are small, and 0 for a 0."""
    errors, fits = np.nan_to_num(column.numbers), []
    if _are_shares(errors) or (errors < 0).any() or (errors % 1 == 0).all():
        return None
    for heading in headings:
        rates = np.nan_to_num(Column.of(table, heading).numbers)
        is_rate = (rates > 0) & (errors > 0)
        if not errors[rates == 0].any() and is_rate.sum() > (rates > 0).sum() / 2:
            ratios = errors[is_rate] / rates[is_rate]
            if np.median(ratios) <= 0.5 and ratios.max() <= 2:
                fits.append(((rates > 0).sum() - is_rate.sum(), heading))
    if not fits:
        return None
    role = next((role for role, heading in table.roles.items() if heading == min(fits)[1]), "")
    parameter, remedy = "estimates", "Write names in place of the rates, and set estimates; or set sample_sizes."
    if "survival" in table:
        line = f"{role}_se = {in_formula(column.heading)}"
        parameter, remedy = "compute", f"If it is, add {line!r} to compute; or {role}_sd for variation between years."
    text = (
        f"{column.heading!r} could be the errors of {min(fits)[1]!r}, but the rates were taken as exact, so that any "
        f"interval is too narrow and any risk too sure. {remedy} If it is a share instead, such as a sex ratio, work "
        "it in with compute."
    )
    return Check("errors not used", False, text, parameters=[parameter, "sample_sizes"])


def account_for_entries(
    table: Table, unused: list[str], values: Sequence[str], matrices: list[tuple[str, ...]], options: Options
) -> None:
    """Check the `unused` columns of a table with rates under `values`. `matrices` has each row's group and year."""
    is_long = "fate" in table

    def holds_errors(column: Column) -> Check | None:
        # With a matrix in each row, any small numbers are below some entry, so the errors must bear its name.
        headings = [heading for heading in values if is_long or key(heading) in key(column.heading)]
        return None if options.sample_sizes else _errors(table, column, headings)

    def holds_births(column: Column) -> Check | None:
        if is_long or options.value_column or part_named(column.heading) != "fecundity":
            return None
        return Check(
            "births not used",
            False,
            f"{column.heading!r} was not added to the matrix, whose entries must include the births.",
        )

    account_for_columns(table, unused, holds_births, _sorting(table, values, matrices, options), holds_errors)


def _sorting(table: Table, values: Sequence[str], matrices: Sequence[tuple[str, ...]], options: Options) -> Question:
    """Does a column sort whole matrices into kinds? They may be sites, or only the weather."""
    matrix = numbered(matrices)
    first_rows = np.unique(matrix, return_index=True)[1]
    groups = numbered(matrices[row][0] for row in first_rows)

    def question(column: Column) -> Check | None:
        labels = column.labels[first_rows]
        is_named = GROUP.fits(column.heading) and not np.nan_to_num(column.numbers % 1).any()
        is_whole = (labels[matrix] == column.labels).all() and all(labels) and (is_named or not column.is_numeric)
        if options.group_column or not is_whole or numbered(groups, labels).max() == groups.max():
            return None
        totals = np.sum([np.bincount(matrix, np.nan_to_num(Column.of(table, each).numbers)) for each in values], axis=0)
        if is_named or analysis_of_variance(totals, labels, np.ones(len(labels)), [groups])[1] < UNLIKELY:
            text = (
                f"The matrices differ by {column.heading!r} ({listed(dict.fromkeys(labels), 4)}), yet were taken as "
                "years of one population. Set group_column to it to compare them, or to 'none' if they are years."
            )
            otherwise = {"group_column": [column.heading]}
            return Check("one population", False, text, parameters=["group_column"], otherwise=otherwise)
        if len(set(labels)) < len(labels) and not groups.any():
            text = f"If {column.heading!r} tells populations apart, set group_column to it; if not, to 'none'."
            table.sheet.note("could be groups", text, "group_column", warn=True)
        return None

    return question
