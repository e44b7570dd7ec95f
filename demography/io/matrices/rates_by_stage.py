"""The chance of moving on from each stage, from a column of growth or of durations.

Those in a stage that lasts d steps, with survival s, have been in it for k = 0, ..., d - 1 steps. In the stable
population their numbers go as (s / λ)^k, and only the oldest move on. So the share of survivors that do is

    γ = 1 / (1 + λ/s + ... + (λ/s)^(d - 1))

(Caswell 2001, Matrix Population Models, chapter 6). With λ from the model that has a class for each age, the stages
have that same λ. The usual γ = 1 / d does not give it.

Time spent in a stage is a legacy of earlier years, so a population's years share one γ, from their mean. A γ from a
barren year's own λ would have all the adults grow old at once.
"""

import numpy as np

from demography import matching
from demography.checks import Array
from demography.io.formats.sheet import Unreadable
from demography.io.matrices.block import MOST_STAGES, check_count
from demography.io.matrices.rate_columns import STEP_TOLERANCE, RateTable, Schedule, years_in_unit
from demography.models.life_cycle import LifeCycle
from demography.models.matrix import MatrixModel
from demography.names import listed

_ORDER = "Put the rows in the order of life"


def from_stages(tables: list[RateTable], interval: float) -> tuple[list[str], list[Schedule]]:
    """The stages, and a schedule for each table."""
    columns = tables[0].columns
    labels = np.array(columns.records.text(columns["stage"]), dtype=object)
    stages = labels[tables[0].rows].tolist()
    if ("growth" in columns) == ("duration" in columns):
        raise Unreadable(
            f"{columns.sheet.title} must have one of these columns, and not both: growth, the share of a stage's "
            "survivors that move on to the next; or duration, its length in years. Leave the last stage's cell blank "
            "if it lasts until death."
        )
    role = "growth" if "growth" in columns else "duration"
    groups: dict[str, list[RateTable]] = {}
    for table in tables:
        groups.setdefault(table.group, []).append(table)
        if (own := labels[table.rows].tolist()) != stages:
            raise Unreadable(
                f"{columns.records.where(table.rows[0], columns['stage'])}: the stages are {listed(own, 20)}, but "
                f"above they are {listed(stages, 20)}. {_ORDER}, with the same stages each time."
            )
        table.refuse(np.isnan(table.chances("survival")), "survival", "the survival is missing. Write an estimate")
        table.refuse(np.isnan(table[role][:-1]), role, f"only the last stage can do without this. {_ORDER}")
    breeds = np.any([table.fertility() > 0 for table in tables], axis=0)
    is_sorted = matching.is_alphabetical(stages) and not any(map(str.isdigit, "".join(stages)))
    is_reversed = breeds[:1] & ~breeds[1:2].all() & is_sorted
    tables[0].refuse(is_reversed, "fertility", f"the first stage breeds, and the next does not. {_ORDER}, from birth")
    columns.sheet.note(
        f"read as vital rates, with a life that runs from birth through {listed(stages, 20)} in that order. Survival "
        "is for one step, whether or not the survivor moves on, and growth is a share of the survivors. Fertility is "
        "the newborn daughters of a female that is in the stage when she breeds.",
        warn=is_sorted,
    )
    if role == "growth":
        return stages, [_schedule(table, np.nan_to_num(table.chances("growth"))) for table in tables]
    growth = {group: _growth_from_durations(years, interval, len(tables)) for group, years in groups.items()}
    return stages, [_schedule(table, growth[table.group]) for table in tables]


def _schedule(table: RateTable, growth: Array) -> Schedule:
    survival, fertility = table["survival"], table.fertility()
    if "growth" in table.columns:
        table.refuse(table.is_last & (growth > 0), "growth", f"no later stage follows. {_ORDER}, or leave this blank")
    survival[-1] *= 1 - growth[-1]  # to outlast the last stage is to die
    table.refuse(
        (growth[:1] == 1) & (fertility[:1] > 0),
        "fertility",
        "the first row starts at birth, and all have left it by the next births. Give each fertility to the stage "
        "that the parents have reached when they breed, or add a first row for the newborns",
    )
    return Schedule(survival, growth, fertility)


def _steps(table: RateTable, interval: float) -> Array:
    """The durations in steps, with NaN for a last stage that has no end."""
    unit = years_in_unit(table.columns["duration"])
    if not unit and interval != 1:
        raise Unreadable(
            f"{table.columns.sheet.title}: as interval is {interval:g}, the durations could be in years or in steps. "
            "Name their unit in the heading, as in 'duration (years)' or 'duration (months)'."
        )
    with np.errstate(over="ignore"):
        steps = table["duration"] * (unit or 1) / interval
        too_long = np.nan_to_num(steps.round(), nan=1).cumsum() > MOST_STAGES
    table.refuse(
        too_long,
        "duration",
        f"the limit is {MOST_STAGES} steps in all. Leave the last stage's duration blank, or give growth instead",
    )
    table.refuse(
        np.abs(steps - steps.round()) >= STEP_TOLERANCE * steps,
        "duration",
        f"a stage must last a whole number of steps, of {interval:g} year(s) each. Set interval to the years in the "
        "step that the rates are for; or merge a short stage with the next; or give growth in place of durations",
    )
    return steps.round()


def _growth_from_durations(years: list[RateTable], interval: float, table_count: int) -> Array:
    """γ for each stage of one population; 0 for a stage with no end."""
    first, steps = years[0], _steps(years[0], interval)
    classes, matrices = np.nan_to_num(steps, nan=1).astype(int), []
    check_count(f"{first.columns.sheet.title}, counted by age,", int(classes.sum()), table_count)
    for table in years:
        differs = np.nan_to_num(_steps(table, interval)) != np.nan_to_num(steps)
        table.refuse(differs, "duration", "a stage must last as long in every year. Correct it, or give growth instead")
        survival, fertility = np.repeat(table["survival"], classes), np.repeat(table.fertility(), classes)
        survival[-1] *= np.isnan(steps[-1])
        fertility[0] = 0  # these have only just been born
        matrices.append(LifeCycle(survival=survival, fertility=fertility, timing="postbreeding").matrix)
    growth_rate = MatrixModel(np.mean(matrices, axis=0)).growth_rate
    first.refuse(first.is_last & (growth_rate == 0), "fertility", "nobody lives to give birth. Correct the rates")
    first.columns.sheet.note(
        "each duration became a chance of moving on, which keeps the λ and stable structure of a model with every age "
        "(with several years in this table, those of their mean). R0, lifespans, sensitivities, single years and risk "
        "are only approximate: for those, give a life table.",
        warn=True,
    )
    survival = np.mean([table["survival"] for table in years], axis=0)
    with np.errstate(over="ignore"):
        # Where nobody survives, any share would do.
        ratios = np.divide(growth_rate, survival, out=np.ones(len(steps)), where=survival > 0)
        sums = [np.sum(ratio ** np.arange(count)) for ratio, count in zip(ratios, classes, strict=True)]
    return np.isfinite(steps) / np.array(sums)
