"""A table of vital rates as formulas, if it has any, or has columns of errors such as `survival_se` or `fertility_sd`.

A number in such a table is a rate of its own, named as in a `LifeCycle`. The matrices are those of `life_tables.py`.
"""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise

import numpy as np

from demography.checks import Array
from demography.io.matrices.schedules import Schedule, YearOfRates
from demography.io.named_rates.estimates import check_estimate, spreads_in
from demography.io.named_rates.rate_models import Formulas, kind_of
from demography.io.table.roles import Role, Usual, heading_key
from demography.io.table.table import Table
from demography.models.rate_estimate import RateEstimate
from demography.names import in_formula, listed

_ROLES = ("survival", "growth", "fertility")


def find_spreads(table: Table, kinds: tuple[str, ...]) -> None:
    """Give the columns of each rate's `kinds` of spread, "se" or "sd", their roles. They bear its name or heading."""
    for role, kind in ((role, kind) for role in _ROLES if role in table for kind in kinds):
        names = f"({role}|{heading_key(table[role])})"
        heading = table.find(Role(f"{role}_{kind}", (Usual(f"{names} {kind}|{kind} {names}"),)))
        is_computed = [heading_key(each) in table.sheet.computed for each in (table[role], heading)]
        if heading and is_computed == [True, False] and heading_key(table[role]) in table.sheet.sources:
            text = (
                f"{table[role]!r} was computed anew, but {heading!r} was not. Put it on the same scale with compute; "
                f"or, if it is on that already, add '{role}_{kind} = {in_formula(heading)} * 1'."
            )
            table.sheet.fail("errors on another scale", text, "compute")


def vital_formulas(
    years: list[YearOfRates], schedules: list[Schedule], stages: list[str], first: int, timing: str
) -> list[Formulas | None]:
    """The formulas of each of the `years`, in which the classes from `first` on are counted; or None for each."""
    table = years[0].table
    spreads = {f"{role}_{kind}": spreads_in(table, f"{role}_{kind}") for role in _ROLES for kind in ("se", "sd")}
    if not table.sheet.formulas and not any(own.any() for own in spreads.values()):
        return [None] * len(years)
    names = {
        "survival": ["newborn survival"][:first] + [f"survival of {stage}" for stage in stages[first:]],
        "growth": [f"growth from {origin} to {to}" for origin, to in pairwise(stages)],
        "fertility": [f"fertility of {stage}" for stage in stages],
    }
    found: list[Formulas | None] = []
    for rates, schedule in zip(years, schedules, strict=True):
        whose = f" in {rates.group} {rates.year}".replace("  ", " ").rstrip() if len(years) > 1 else ""
        texts, own = {}, {}
        for role in (role for role in _ROLES if role in table):
            for place, row, value in zip(names[role], rates.rows.tolist(), np.nan_to_num(rates[role]), strict=False):
                se, sd = (float(spreads[f"{role}_{kind}"][row]) for kind in ("se", "sd"))
                if formula := _formula(table, row, role):
                    text = "this cell is a formula, whose errors are those of its rates. Give them in estimates alone"
                    table.refuse(
                        "errors given twice", (np.arange(len(table)) == row) & bool(se or sd), table[role], text
                    )
                    texts[place] = formula
                elif se or sd or (value and (role, value) != ("growth", 1)):
                    rate = RateEstimate(f"{place}{whose}".replace("`", "'"), float(value), kind_of(place), se, sd)
                    cells = {kind: table.where(row, table.roles.get(f"{role}_{kind}", "")) for kind in ("se", "sd")}
                    check_estimate(rate, cells, table.sheet.notes)
                    texts[place], own[rate.name] = f"`{rate.name}`", rate
        _doubt_twins(table, list(own.values()))
        found.append(Formulas(texts, partial(_as_schedule, names, schedule.growth, first, timing), own))
    return found


def _formula(table: Table, row: int, role: str) -> str:
    """The formula in a cell, or "" if it has a number. What `compute` made of a formula is a number."""
    if heading_key(table[role]) in table.sheet.computed:
        return ""
    return table.sheet.formulas.get((int(table.rows[row]), table.position(table[role])), "")


def _doubt_twins(table: Table, rates: list[RateEstimate]) -> None:
    """Rates with the same value and the same spread were most likely estimated as one."""
    alike: dict[tuple[float, ...], list[str]] = {}
    for rate in rates:
        if rate.se or rate.sd:
            alike.setdefault((rate.value, rate.se, rate.sd), []).append(rate.name)
    if twins := next((names for names in alike.values() if len(names) > 1), None):
        text = (
            f"{listed(twins)} have the same value and error, but were drawn apart. If they are one estimate, that "
            "makes the intervals too narrow: write one name in their cells, and give it in estimates."
        )
        table.sheet.note("one rate in several rows", text, "estimates", warn=True)


def _as_schedule(
    names: Mapping[str, list[str]],
    usual_growth: Array,
    first: int,
    timing: str,
    values: Mapping[str, Array],
    count: int,
) -> Array:
    """Survival and fecundity from the vital rates by name. A growth that is not among them is as usual."""
    size, stage = len(usual_growth), np.arange(len(usual_growth))
    survival, fertility, growth = np.zeros((3, size, count))
    growth += usual_growth[:, None]
    for own, role in zip((survival, growth, fertility), _ROLES, strict=True):
        for row, name in enumerate(names[role]):
            own[row] = values.get(name, own[row])
    parts = np.zeros((2, size, size, count))
    parts[0, stage, stage] = survival * (1 - growth)  # to outlast the last stage is to die
    parts[0, stage[1:], stage[:-1]] = (survival * growth)[:-1]
    if timing == "prebreeding":
        parts[1, :2] = parts[0, :2, :1] * fertility
    else:
        parts[1, 0] = np.einsum("ic,ijc->jc", fertility, parts[0])
    return parts[:, first:, first:].transpose(0, 3, 1, 2)
