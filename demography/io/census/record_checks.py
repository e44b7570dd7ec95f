"""Checks of a table of individuals against what was declared about it, and what absence was taken to mean."""

import numpy as np

from demography.checks import Array
from demography.estimation.transition_checks import plots_visited, recruits_recorded
from demography.estimation.transitions import FEWEST_UNFOLLOWED, Outcome, Transitions
from demography.findings import Check
from demography.io.census.field_table import DROPPED, FieldTable
from demography.io.census.other_columns import OtherColumns
from demography.io.table import conditions
from demography.io.table.dates import census_times
from demography.io.table.roles import TAG
from demography.names import counted, key, numbered

MOST_DROPPED = 0.02
MOST_LOST = 0.02  # of the fates, and so about the most that they can move λ
THIN = 20  # a census with this many times fewer individuals than usual


def table_checks(table: FieldTable, transitions: Transitions, *used: str) -> tuple[Check, ...]:
    """The checks that apply to this table. `used` names any columns that were read without having a role."""
    found = []
    if table.dropped:
        share = (table.left_out == DROPPED).mean()
        message = f"Dropped {counted(len(table.dropped), 'record')} of {len(table):,}."
        if share > MOST_DROPPED:
            message += " So many suggest that a column is misread. Look at the list, and at the columns' roles."
        found.append(Check("contradictions", share <= MOST_DROPPED, message, parameters=["contradictions"]))
    others = OtherColumns(table, transitions, used)
    found += others.checks()
    return (*found, *_absence_checks(table, transitions, others.kinds))


def _absence_checks(table: FieldTable, transitions: Transitions, groupings: dict[str, Array]) -> list[Check]:
    """The checks of absence that apply. `groupings` has each transition's label in columns that could name plots."""
    times = census_times(transitions.year.tolist(), table.design.interval)[0]
    found = [*_unknown_fates(table, transitions), *recruits_recorded(transitions, times), *_rows_kept(table)]
    if not any(transitions.individual):
        return found + _tags_return(table, transitions, times)
    if not table.roles.keys() & {"fate", "next_size"}:
        found += _whole_censuses(table, transitions)
    if transitions.having(Outcome.VANISHED).any():
        if table.design.plot_column:
            found += _small_plots(table, transitions)
        elif groupings:
            found.append(plots_visited(transitions, groupings))
    return found


def _absence(table: FieldTable) -> str:
    """The condition which says that the absent are dead."""
    return next(f"{table[role]} is blank" for role in ("fate", "next_size", "stage", "size") if role in table)


def _unknown_fates(table: FieldTable, transitions: Transitions) -> list[Check]:
    """Are so many fates unknown that survival would be much lower if those individuals died?"""
    # The allowance for missed sightings has already set aside the last interval.
    census = numbered(transitions.group, transitions.year)
    is_set_aside = np.bincount(census, transitions.having(Outcome.SURVIVED) & np.isnan(transitions.survived)) > 0
    count = transitions.count * ~is_set_aside[census]
    if not (lost := count[transitions.having(Outcome.LOST)].sum()):
        return []
    share = lost / count[transitions.outcome <= Outcome.LOST].sum()
    message = f"Left out {counted(int(lost), 'unknown fate')} ({share:.1%})."
    if share > MOST_LOST:
        message += f" If they died, survival is too high by that share: add '{_absence(table)}' to dead_if."
    otherwise = {"dead_if": [_absence(table)]}
    return [Check("unknown fates", share <= MOST_LOST, message, parameters=["dead_if"], otherwise=otherwise)]


def _rows_kept(table: FieldTable) -> list[Check]:
    """Rows that are chosen by stage or size leave gaps in the life cycle."""
    states = [table[role] for role in ("stage", "fate", "size", "next_size") if role in table]
    for text in table.design.keep_if:
        condition = conditions.parse("keep_if", text, table)
        # A census loses nothing with its blanks: the marks of death are read from every row.
        if condition.heading not in states or (condition.values == ("",) and len(states) == 1):
            continue
        if (share := 1 - condition.holds(table).mean()) > MOST_LOST:
            message = (
                f"{text!r} leaves out {share:.0%} of the records by {condition.heading!r}, and with them births or "
                "deaths. Remove it from keep_if. If the study is only of the others, delete those rows from the file."
            )
            return [Check("rows kept", False, message, parameters=["keep_if"])]
    return []


def _tags_return(table: FieldTable, transitions: Transitions, times: Array) -> list[Check]:
    """Paired rows with no id_column may still have tags, which can show that the dead were only missed."""
    if not np.isfinite(times).all():
        return []
    for heading in filter(TAG.fits, table.unused()):
        tags = np.array(table.text(heading), dtype=object)[transitions.record]
        who = numbered(transitions.group, table.plots[transitions.record], tags)
        latest = np.full(len(who), -np.inf)
        np.maximum.at(latest, who, times)
        returning = (transitions.survived == 0) & (tags != "") & (latest[who] > times)
        slots = numbered(who[tags != ""], times[tags != ""])
        if returning.sum() > MOST_LOST * transitions.starts.sum() and np.bincount(slots).mean() < 1 + MOST_LOST:
            rows = table.rows_named(transitions.record[returning])
            message = (
                f"{counted(int(returning.sum()), 'row')} read as dead ({rows}) have a {heading!r} that comes again "
                "later. If that names an individual, set id_column to it."
            )
            return [Check("the dead return", False, message, parameters=["id_column"])]
    return []


def _whole_censuses(table: FieldTable, transitions: Transitions) -> list[Check]:
    """A mistyped year, or a census that was half entered, would pass for a mass death or a mass birth."""
    is_declared = key(_absence(table)) in map(key, table.design.dead_if)
    for group in dict.fromkeys(transitions.group):
        own = transitions.take((transitions.group == group) & ~transitions.having(Outcome.UNFOLLOWED))
        if len(set(own.year)) < 2:
            continue
        year, classes, is_gone = numbered(own.year), own.classes, own.having(Outcome.VANISHED, Outcome.LOST)
        # By class, since a flush of seedlings dies fast in any year.
        is_found = own.starts & ~is_gone & ~own.having(Outcome.MISSED)  # the last census has only these to show
        usual = np.bincount(classes, is_found) / np.maximum(np.bincount(classes, own.starts), 1)
        kinds = (own.starts, is_gone, own.having(Outcome.RECRUIT), usual[classes] * own.starts)
        present, gone, born, expected = (np.bincount(year, kind) for kind in kinds)
        is_emptied = (present - gone < expected / 2) & (expected >= THIN) & (not is_declared)
        is_thin = (THIN * present < np.median(present)) & (born > present)
        if (is_odd := is_emptied | is_thin).any():
            at = int(is_odd.argmax())
            when = f"{group} {own.year[year == at][0]}".strip()
            message = (
                f"{gone[at]:,.0f} of the {present[at]:,.0f} individuals of {when} are never seen again, far more than "
                f"in other years. If they did die, add '{_absence(table)}' to dead_if. If the next census is"
                if is_emptied[at]
                else f"The census of {when} has far fewer individuals than the others ({present[at]:,.0f}). If it is"
            )
            remedy = " incomplete, or a mistyped year, correct it or set keep_if to leave it out."
            return [Check("whole censuses", False, message + remedy, parameters=["dead_if", "keep_if"])]
    return []


def _small_plots(table: FieldTable, transitions: Transitions) -> list[Check]:
    """A plot in which everybody died looks like one that was not visited."""
    has_fate = np.isfinite(transitions.survived)
    if not has_fate.any():
        return []
    unit = numbered(transitions.group, table.plots[transitions.record], transitions.year)
    census = numbered(transitions.group, transitions.year)
    is_skipped = transitions.having(Outcome.UNFOLLOWED) & (np.bincount(census, has_fate) > 0)[census]
    chance = (1 - transitions.survived[has_fate].mean()) ** np.bincount(unit)
    doubtful = int((is_skipped & (chance[unit] > MOST_LOST)).sum())
    if doubtful < max(FEWEST_UNFOLLOWED, MOST_LOST * has_fate.sum()):
        return []
    message = (
        f"{doubtful:,} individuals have no fate, as their plots have no rows at the next census. Yet those plots held "
        "so few that all may have died, and then survival is too high. If every plot was visited, move its heading "
        "from plot_column to id_column; otherwise add rows that mark the deaths."
    )
    return [Check("plots visited", False, message, parameters=["plot_column", "id_column"])]
