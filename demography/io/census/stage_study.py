"""A study from records of individuals by stage: for each group, a matrix for each year."""

from dataclasses import replace

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.by_group import merged
from demography.estimation.stages.matrix_checks import plausible_growth
from demography.estimation.stages.tally import Individuals, Tally, sample_checks, with_own_stages
from demography.estimation.transition_checks import newcomer_checks
from demography.estimation.transitions import Outcome, Transitions
from demography.findings import Check, Notes, Refusal
from demography.io.census.field_table import FieldTable, group_members
from demography.io.census.outcomes import accounts_of
from demography.io.census.record_checks import table_checks
from demography.io.census.reproduction import Output, fertility_of, read_output
from demography.io.census.stage_records import read_stages, stage_table
from demography.io.formats.sheet import MOST_ROWS
from demography.io.matrices.block import check_count
from demography.io.options import Options
from demography.io.study import Study
from demography.io.table.table import Table
from demography.names import listed, numbered


def read_individuals(tables: list[tuple[str, Table]], options: Options, notes: Notes) -> Study:
    """The study in some `tables`, each with the name of its sheet or file."""
    table = stage_table(tables, options)
    steps = read_stages(table, options, tables[0][0])
    checks.whole_number("The number of individuals", steps.count.sum(), 1, MOST_ROWS * 5)
    output = read_output(table, steps.stages or ())
    years = options.kept(list(dict.fromkeys(steps.year)), notes)
    found = table_checks(table, steps, *output.columns)
    whole = Study({}, notes, None, transitions=steps, accounts=accounts_of(table, steps), options=options)
    if not (members := group_members(steps.group)):
        individuals, own = _population(table, steps, output, years, options, notes)
        return replace(whole, models=individuals.models, individuals=individuals, checks=(*found, *own))
    if counts := [name for name in ("recruits", "breeders") if getattr(options, name)]:
        text = f"{counts[0]} counts one population, but there are {len(members)}. Set keep_if to choose one."
        raise Refusal("several populations", text, parameters=["keep_if"])
    groups, refusals = {}, {}
    for name, rows in members.items():
        own_notes, own_steps = Notes(), steps.take(rows)
        try:
            individuals, own = _population(table, own_steps, output, years, options, own_notes)
        except Refusal as refusal:
            refusals[name] = refusal
            continue
        groups[name] = replace(whole, models=individuals.models, notes=own_notes, individuals=individuals)
        groups[name] = replace(groups[name], name=name, checks=own, transitions=own_steps)
        notes.keep(own_notes.in_group(name))
    if not groups:
        name, first = next(iter(refusals.items()))
        raise Refusal(first.name, f"In {name}, as in every group, there is no matrix. {first}", None, first.parameters)
    own_checks = {name: (*group.checks, Check("a matrix for each group", True, "")) for name, group in groups.items()}
    for name, each in refusals.items():
        own_checks[name] = (Check("a matrix for each group", False, str(each), parameters=each.parameters),)
    models = {f"{name} {year}": model for name, group in groups.items() for year, model in group.models.items()}
    return replace(whole, models=models, groups=groups, checks=(*found, *merged(own_checks)))


def _population(
    table: FieldTable, steps: Transitions, output: Output, kept_years: list[str], options: Options, notes: Notes
) -> tuple[Individuals, tuple[Check, ...]]:
    """The matrices of one population, and their checks."""
    kept = np.isfinite(steps.survived) & (steps.count > 0) & np.isin(steps.year, kept_years)
    _require_rates(table, steps, kept)
    steps = with_own_stages(steps, kept)
    years = list(dict.fromkeys(steps.year))
    if all(name.isdecimal() for name in years):  # records are often sorted by individual
        years.sort(key=int)
    year = numbered([*years, *steps.year])[len(years) :]
    check_count(table.sheet.title, len(steps.stages or ()), len(years))
    fertility, found = fertility_of(steps, kept, years, year, output, options, notes)
    if not fertility.output[kept].any():
        text = (
            "The records show no reproduction, so the matrices hold survival alone, and their λ is not the "
            "population's growth rate. Add a column named offspring, or set offspring_column."
        )
        notes.note("no reproduction", text, "offspring_column", warn=True)
    tally = Tally(steps, kept, years, year, fertility)
    individuals = tally.individuals(options.sampling, notes)
    if "fate" not in table and tally.dead_ends:
        text = f"Nobody in {listed(tally.dead_ends)} survives or breeds. If that marks death, set dead to it."
        notes.note("stage may mark death", text, "dead", warn=True)
    if tally.effort.any() and not options.seasons:
        found += (plausible_growth({"": individuals.census.model}, options.interval),)
    if not options.recruit_if:
        found += newcomer_checks(steps, tally.breeding)
    return individuals, (*sample_checks(individuals), *found)


def _require_rates(table: FieldTable, steps: Transitions, kept: Array) -> None:
    """Refuse a stage that individuals enter, but in which none of known fate starts."""
    if not kept.any():
        text = "no individual has a known fate. Check keep_if, leave_out and dead."
        raise table.sheet.place.refusal("no known fate", text, "keep_if", "leave_out", "dead")
    is_used = kept | steps.having(Outcome.RECRUIT)
    unstarted = is_used & np.isfinite(steps.next_state) & ~np.isin(steps.next_state, steps.state[kept])
    if unstarted.any():
        stages, first = steps.stages or (), int(unstarted.argmax())
        text = (
            "this leads to a stage whose rates are unknown: no individual of known fate starts in "
            f"{stages[int(steps.next_state[first])]!r}. Check the spelling of {listed(stages)}, or merge it with "
            "another stage. If it marks death, set dead to it; if it means not found, set keep_if to leave those rows "
            "out."
        )
        place = table.where(steps.record[first], table.roles.get("fate", table["stage"]))
        raise place.refusal("stage with no rates", text, "dead", "keep_if")
