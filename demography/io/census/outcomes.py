"""Every layout of individuals becomes one table of transitions. This decides who died, and who was born."""

import numpy as np

from demography.checks import Array
from demography.estimation.missed import allowed_for
from demography.estimation.transitions import DORMANT, MEANINGS, Accounts, Outcome, Transitions
from demography.io.census.field_table import FieldTable
from demography.io.census.intervals import Intervals, StateReader, from_censuses, from_pairs, read_marks
from demography.io.table import conditions
from demography.names import counted, key, numbered


def read_transitions(
    table: FieldTable,
    states: StateReader,
    years: list[str],
    *,
    count: Array | None = None,
    absent_died: bool | None = None,
) -> Transitions:
    """What became of each individual in each interval. `count` has the individuals that each record stands for.

    Those that disappear have died if `absent_died`: by default, unless the table marks its deaths.
    """
    marks = read_marks(table, states)
    raw = (from_pairs if states.second in table else from_censuses)(table, states, marks, years)
    starts = ~np.isnan(raw.state)
    if marks.absent or absent_died is None:
        absent_died = marks.absent or not (starts & (raw.mark == 0)).any()
    rules = {  # the first that holds decides
        Outcome.RETURNED: ~starts & (raw.earliest <= raw.start),
        Outcome.RECRUIT: ~starts & _were_born(table, states, raw),
        Outcome.JOINED: ~starts,
        Outcome.UNFOLLOWED: ~raw.followed,
        Outcome.SURVIVED: ~np.isnan(raw.next_state),
        Outcome.UNMEASURED: raw.mark == 1,
        Outcome.DIED: raw.mark == 0,
        Outcome.MISSED: raw.latest >= raw.end,
        Outcome.VANISHED: raw.dies_later | absent_died,
    }
    outcome = np.select(list(rules.values()), list(rules), Outcome.LOST)
    lived = np.isin(outcome, (Outcome.SURVIVED, Outcome.UNMEASURED, Outcome.MISSED))
    record = raw.record
    transitions = Transitions(
        record=record,
        place=table.row_names[record],
        individual=table.individuals[record],
        group=table.groups[record],
        year=raw.year,
        state=raw.state,
        next_state=np.where(raw.followed, raw.next_state, np.nan),
        outcome=outcome,
        survived=np.where(lived | np.isin(outcome, (Outcome.DIED, Outcome.VANISHED)), lived, np.nan),
        credit=np.ones(len(record)),
        count=np.ones(len(record)) if count is None else count[record],
        stages=states.stages,
    )
    plot = numbered(table.groups, table.plots)[record]
    last_visit = np.zeros(len(table.plots), int)
    np.maximum.at(last_visit, plot, np.where(raw.followed, raw.end, raw.start))
    is_last = raw.end >= last_visit[plot]
    transitions = allowed_for(
        transitions, seen_later=raw.latest > raw.end, is_last=is_last, start=raw.start, end=raw.end
    )
    _explain(table, transitions)
    return transitions


def _were_born(table: FieldTable, states: StateReader, raw: Intervals) -> Array:
    """Mark the newcomers that meet recruit_if where they are first seen."""
    born, newcomers = raw.next_state != DORMANT, np.isnan(raw.state) & (raw.earliest > raw.start)
    if table.design.recruit_if and not newcomers.any():
        table.sheet.note(
            "no effect", "recruit_if had no effect, as the table has no newcomers.", "recruit_if", warn=True
        )
    elif list(map(key, table.design.recruit_if)) != ["all"]:
        for text in table.design.recruit_if:
            condition = conditions.parse("recruit_if", text, table)
            if condition.heading == table[states.first] and states.second in table:
                condition = condition._replace(heading=table[states.second])  # a newcomer has no first census
            is_new = table.marked(raw.record[newcomers])
            born[newcomers] &= condition.holds(table, is_new)[raw.record[newcomers]]
            if not born[newcomers].any():
                fault = (
                    f"none of the {counted(int(newcomers.sum()), 'newcomer')} is left after {text!r}. Set recruit_if "
                    f"to what marks a recruit at the census where it is first seen ({table.rows_named(is_new)})."
                )
                raise table.sheet.place.refusal("no recruit left", fault, "recruit_if")
    return born


def _explain(table: FieldTable, transitions: Transitions) -> None:
    """Note the newcomers that are no recruits, and any allowance for missed sightings."""
    recruits, joined = (
        int(transitions.count[transitions.having(kind)].sum()) for kind in (Outcome.RECRUIT, Outcome.JOINED)
    )
    if joined:
        text = (
            f"of {recruits + joined:,} newcomers, {recruits:,} count as recruits. The others join the study from the "
        )
        table.sheet.note("newcomers that join", text + "census at which they are first seen.", "recruit_if")
    if (transitions.credit < 1).any():
        text = "some parents were missed or not measured, so only a share of the recruits is credited to the others."
        table.sheet.note(
            "missed parents", f"{text} That takes the first census and the counts of recruits as complete."
        )
    if missed := int(transitions.having(Outcome.MISSED).sum()):
        text = (
            f"in {counted(missed, 'case')} an individual was missed but seen later, so it neither died nor was born. "
        )
        if np.isnan(transitions.survived[transitions.having(Outcome.SURVIVED)]).any():
            hidden = np.nansum(transitions.survived[transitions.having(Outcome.VANISHED)])
            text += (
                f"At that rate, {hidden:,.0f} of those never seen again were also still alive, and survival allows for "
                "them. The last interval gives no survival, as nothing shows who was missed at its end."
            )
        else:
            text += "That is too few to allow for others that were missed and never seen again."
        table.sheet.note("missed sightings", text)


def accounts_of(table: FieldTable, transitions: Transitions) -> Accounts:
    """What became of every record. One that starts an interval goes by its outcome there."""
    uses = np.where(table.left_out == "", "blank: nobody seen", table.left_out)
    for outcome in reversed(Outcome):
        uses[transitions.record[transitions.outcome == outcome]] = MEANINGS[outcome]
    order = dict.fromkeys([*MEANINGS.values(), *sorted(set(uses))])
    found = {
        use: (int(rows.sum()), ", ".join(list(dict.fromkeys(table.row_names[rows]))[:3]))
        for use in order
        if (rows := uses == use).any()
    }
    description = f"What became of each of the {counted(table.file_rows, 'row')}"
    if table.is_wide:
        description += f", in each of {len(uses) // table.file_rows} years"
    return Accounts(found, table.dropped, description + ".")
