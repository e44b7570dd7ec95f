"""The rates that formulas name: their values, errors and variation in `estimates`, and their joint `draws`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from demography.checks import Array
from demography.findings import Notes, Place, Refusal
from demography.io.formats.files import Source, read_sheets, source_name
from demography.io.table.from_sheet import headings_shown, only_table, read_table
from demography.io.table.roles import STANDARD_ERROR, Role, Usual, heading_key
from demography.io.table.table import Table
from demography.io.table.unused import Column
from demography.models.rate_estimate import AMOUNT, CHANCE, NUMBER, RateEstimate, beta_shapes
from demography.names import counted, key, listed

FEWEST_DRAWS = 100
_COLUMNS = (
    "Head its columns name and value; and, if you have them, se (the standard error), sd (the standard deviation "
    "between years) and kind (chance or amount)."
)


def read_estimates(
    estimates: Source, draws: Source, ignored: Sequence[str], notes: Notes, **text_format: str
) -> dict[str, RateEstimate]:
    """Each rate in either table, by name. A table that is not given is "". The `ignored` columns raise no doubt."""
    found: dict[str, RateEstimate] = {}
    for parameter, source in {"estimates": estimates, "draws": draws}.items():
        if isinstance(source, str) and not source:
            continue
        try:
            remedy = f"Save the {parameter} as a file of their own."
            sheet = only_table(read_sheets(source, notes, **text_format), source_name(source), parameter, remedy)
            with headings_shown(sheet):
                table = read_table(sheet, {})
                table.parameter_hint = ""
                sheet.ignored.update(map(heading_key, ignored))
                if parameter == "draws":
                    found |= _with_draws(table, found)
                else:
                    found = _of_rows(table, has_draws=not isinstance(draws, str) or bool(draws))
        except Refusal as refusal:
            raise Refusal(refusal.name, refusal.text, refusal.place, [parameter]) from None
    return found


def _of_rows(table: Table, *, has_draws: bool) -> dict[str, RateEstimate]:
    """The estimates in a table with a row for each."""
    for role in ("name", "value", "se", "sd", "kind"):
        table.find(Role(role, {"se": STANDARD_ERROR.usual, "sd": (Usual("s d"),)}.get(role, ())).with_its_name())
    if lacking := [role for role in ("name", "value") if role not in table]:
        raise table.sheet.place.refusal("missing column", f"the table has no column {listed(lacking)}. {_COLUMNS}")
    names = [name.strip("`") for name in table.written(table["name"])]
    table.refuse("no name", np.array(names) == "", table["name"], "the rate needs a name. Fill it in")
    repeated = np.array([name in names[:row] for row, name in enumerate(names)])
    table.refuse("repeated name", repeated, table["name"], "that name is above too. Give each rate one row")
    values = table.numbers(table["value"])
    table.refuse("unknown rate", np.isnan(values), table["value"], "the rate needs a value. Write an estimate")
    kinds = list(map(key, table.text(table["kind"]))) if "kind" in table else [""] * len(table)
    if "kind" in table:
        text = (
            "write chance for a rate from 0 to 1, such as survival; amount, as for a clutch; or number, as for a logit"
        )
        table.refuse("unknown kind", ~np.isin(kinds, [CHANCE, AMOUNT, NUMBER, ""]), table["kind"], text)
    spreads = {role: spreads_in(table, role) for role in ("se", "sd")}
    found = {}
    for row, name in enumerate(names):
        kind = kinds[row] or (NUMBER if values[row] < 0 else CHANCE if values[row] < 1 else AMOUNT)
        se, sd = float(spreads["se"][row]), float(spreads["sd"][row])
        found[name] = RateEstimate(name, float(values[row]), kind, se, sd, is_kind_known=bool(kinds[row]))
        places = {role: table.where(row, table[role]) for role in ("value", "se", "sd") if role in table}
        check_estimate(found[name], places, table.sheet.notes)
    _account_for_columns(table, values, has_doubt=has_draws or "se" in table)
    return found


def _account_for_columns(table: Table, values: Array, *, has_doubt: bool) -> None:
    """Say which columns were not used. Numbers in them may well be the rates' doubt, in another form."""
    sheet, unused = table.sheet, table.unused()
    columns = {heading: Column.of(table, heading).numbers for heading in unused if not table.is_ignored(heading)}
    numeric = [heading for heading, numbers in columns.items() if np.isfinite(numbers).any()]
    small = [heading for heading in numeric if np.nanmedian(np.abs(columns[heading]) - np.abs(values) / 2) < 0]
    if small and has_doubt and not ("sd" in table and "se" in table):
        text = (
            f"{listed(small)} could be the rates' spread, but was not used. Head it se for a standard error, or sd for "
            "the variation between years; or add it to ignore_columns."
        )
        sheet.fail("errors not used", text, "estimates", "ignore_columns")
    elif numeric and not has_doubt:
        text = (
            f"{listed(numeric)} was not used, and there is no column se, so the rates were taken as exact. For a 95% "
            "interval, se is about a quarter of its width. If the rates are exact, add a column se of zeros."
        )
        sheet.fail("errors not used", text, "estimates")
    elif unused:
        sheet.note("columns not used", f"did not use {listed(unused, 30)}.", "estimates", warn=bool(numeric))
    if "sd" in table and not has_doubt:
        text = "sd was read as the variation between years. If it is a posterior's standard deviation, head it se."
        sheet.note("sd without se", text, "estimates", warn=True)


def spreads_in(table: Table, role: str) -> Array:
    """A column of standard errors or deviations, with 0 for a blank, and for all if the table has no such column."""
    if role not in table:
        return np.zeros(len(table))
    spreads = np.nan_to_num(table.numbers(table[role]))
    table.refuse("negative spread", spreads < 0, table[role], "a standard error or deviation cannot be negative")
    return spreads


def check_estimate(rate: RateEstimate, places: dict[str, Place], notes: Notes) -> None:
    """Refuse a rate whose value, se or sd no such rate can have. `places` has the cell of each of those."""
    other_kind = "" if rate.is_kind_known else " If it is an amount, such as a clutch, say so in a column kind."
    if rate.kind != NUMBER and not 0 <= rate.value <= (1 if rate.kind == CHANCE else np.inf):
        text = (
            f"{rate.name!r} is {rate.value:g}, which no {rate.kind} can be. Correct it, and divide percentages by 100."
        )
        raise places["value"].refusal("rate out of range", text)
    for role, spread in {"se": rate.se, "sd": rate.sd}.items():
        stated = f"{rate.name!r} is {rate.value:g}, with an {role} of {spread:g}"
        if spread and rate.value <= 0 and rate.kind != NUMBER:
            text = f"{stated}, but a chance or an amount that varies must be above 0. A logit has the kind number."
            raise places[role].refusal("error too large", text)
        if not spread or rate.kind != CHANCE:
            continue
        if min(shapes := beta_shapes(rate.value, spread)) <= 1e-9:
            text = (
                f"{stated}, but for such a chance it must be below {np.sqrt(rate.value * (1 - rate.value)):.3g}. Give "
                f"it on the scale of the chance itself, and not in percent or in logits.{other_kind}"
            )
            raise places[role].refusal("error too large", text)
        if max(shapes) < 1:
            text = f"{places[role]}: {stated}, so most draws of it are near 0 or near 1. Check it.{other_kind}"
            notes.fail("error too large", text, "estimates", place=places[role])


def _with_draws(table: Table, known: dict[str, RateEstimate]) -> dict[str, RateEstimate]:
    """A rate for each column of numbers. One that is `known` from the estimates keeps its value, sd and any kind."""
    sheet, found = table.sheet, {}
    for heading in table.headings:
        name = table.heading(heading).strip("`")
        if not np.isfinite(Column.of(table, heading).numbers).any():
            continue
        draws = table.values(heading, table.used)
        table.refuse(
            "unknown rate", np.isnan(draws), heading, "each draw needs every rate. Fill it in, or drop the row"
        )
        kind = NUMBER if draws.min() < 0 else CHANCE if draws.max() <= 1 else AMOUNT
        rate = known.get(name, RateEstimate(name, float(draws.mean()), kind, is_kind_known=False))
        if rate.is_kind_known:
            wrong = (draws < 0) | ((draws > 1) & (rate.kind == CHANCE))
            text = (
                f"no {rate.kind} can be that. Give the draws on the rate's own scale, or change its kind in estimates"
            )
            table.refuse("rate out of range", wrong & (rate.kind != NUMBER), heading, text)
        elif rate.kind != kind and kind != CHANCE:
            rate = replace(rate, kind=kind)
        if not draws.min() - 1e-9 <= rate.value <= draws.max() + 1e-9:
            text = (
                f"the draws of {name!r} run from {draws.min():g} to {draws.max():g}, but its value in estimates is "
                f"{rate.value:g}. Give both on one scale."
            )
            raise sheet.place.of_column(heading).refusal("draws on another scale", text)
        if min(abs(rate.value - draws.mean()), abs(rate.value - np.median(draws))) > draws.std() / 2 + 1e-9:
            text = (
                f"the draws of {name!r} average {draws.mean():.4g}, but its value in estimates is {rate.value:g}. λ "
                "goes by the value, and the risk by the draws. Make them agree; to alter a rate, use changes."
            )
            sheet.fail("value and draws differ", text, "estimates", "draws")
        if rate.se:
            sheet.note("draws in place of se", "where a rate has draws, its se was not used.", "draws", warn=True)
        found[name] = replace(rate, se=0, draws=draws)
    if not found or table.has("name"):
        text = "give a column of numbers for each rate, headed by its name, and a row for each draw. For a table with "
        raise sheet.place.refusal("not draws", text + "a row for each rate, set estimates.")
    if len(table) < FEWEST_DRAWS:
        text = f"{counted(len(table), 'draw')} make the intervals too narrow. Give {FEWEST_DRAWS} or more."
        sheet.fail("few draws", text, "draws")
    return found
