"""Every layout of individuals becomes one table of transitions.

Records are first made into pairs of censuses, whether a record is one census or holds both. Then one set of rules
decides who died, and who was born.
"""

from collections import Counter
from typing import NamedTuple, Protocol

import numpy as np

from demography.checks import Array
from demography.estimation.missed import MATTERS, allowed_for
from demography.estimation.transitions import DORMANT, FEWEST_UNFOLLOWED, MEANINGS, Accounts, Outcome, Transitions
from demography.io.census.field_table import FieldTable
from demography.io.formats.cells import number_or_nan
from demography.io.guess.vocabulary import UNSEEN
from demography.io.table import conditions
from demography.io.table.dates import census_times, date_in_years
from demography.io.table.roles import NEXT_YEAR
from demography.names import counted, key, listed, numbered

_SLACK = 0.1  # of an interval, between the times of censuses
_DATE_SLACK = 0.25  # and between the dates of one individual's
_MOST_OFF_DATE = 0.1  # of the intervals
_COMES_BACK = "it is marked dead, but is seen alive later. Correct the mark or the tag"


class StateReader(Protocol):
    """What reads stages or sizes as numbers. `first` and `second` are the roles of the two censuses' columns."""

    first: str
    second: str
    stages: tuple[str, ...] | None

    def says_dead(self, heading: str) -> Array:
        """Mark the records whose stage or size says that the individual is dead."""

    def read(self, heading: str, skip: Array, dormant: Array) -> Array:
        """Each record's state, with NaN where it is blank or is one to `skip`."""


class Intervals(NamedTuple):
    """An entry for each `record` that starts an interval, or arrives at its end. `mark` is 1 for alive and 0 for dead.

    `start` and `end` number the censuses in order; `earliest` and `latest` are those at which the individual was first
    and last known to be alive. An interval is `followed` if its plot was visited at both ends.
    """

    record: Array
    year: Array
    state: Array
    next_state: Array
    mark: Array
    followed: Array
    start: Array
    end: Array
    earliest: Array
    latest: Array
    dies_later: Array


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
    # The table may say outright who died: in words, through dead_if, or in a column of survival.
    heading = table[states.second if states.second in table else states.first]
    dead = states.says_dead(heading)
    for condition, rows in table.meeting("dead_if"):
        if (condition.heading, condition.sign, condition.values) == (heading, "=", ("",)):
            absent_died = True  # no mark: one that is seen again was only missed
        elif condition.heading == table.roles.get("survived") and states.second in table:
            dead = dead | (rows & (np.array(table.text(table[states.first])) != ""))  # a newcomer had no fate
        else:
            dead = dead | rows
    flags = table.flags(table["survived"]) if "survived" in table else np.full(len(dead), np.nan)
    try:
        raw = (_from_pairs if states.second in table else _from_censuses)(table, states, dead, flags, years)
    finally:  # any later refusal may only follow from these
        table.refuse_faults()
    starts = ~np.isnan(raw.state)
    if absent_died is None:
        absent_died = not (starts & (raw.mark == 0)).any()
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
    plot = numbered(table.groups, table.plots)[record]
    last_visit = np.zeros(len(table.plots), int)
    # Paired rows may lack one for a return after a gap. The last census then cannot show who had been missed.
    lacks_returns = (outcome == Outcome.MISSED).any() and states.second in table and Outcome.RETURNED not in outcome
    np.maximum.at(last_visit, plot, np.where(raw.followed & (not lacks_returns), raw.end, raw.start))
    visit = plot * (raw.end.max(initial=0) + 1)
    transitions = Transitions(
        record=record,
        place=table.row_names[record],
        individual=table.individuals[record],
        group=table.groups[record],
        year=np.array([table.census_names.get(year, year) for year in raw.year], dtype=object),
        state=raw.state,
        next_state=np.where(raw.followed, raw.next_state, np.nan),
        outcome=outcome,
        survived=np.where(lived | np.isin(outcome, (Outcome.DIED, Outcome.VANISHED)), lived, np.nan),
        weight=np.ones(len(record)),
        count=np.ones(len(record)) if count is None else count[record],
        start=raw.start,
        end=raw.end,
        is_first=raw.earliest == raw.start,
        could_be_seen_before=np.isin(visit + raw.start, (visit + raw.end)[raw.followed]),
        seen_later=raw.latest > raw.end,
        is_last=raw.end >= last_visit[plot],
        young_missed=np.zeros(len(record), bool),
        stages=states.stages,
    )
    transitions = allowed_for(transitions, table.design.recruits_missed, are_marked=bool(table.design.recruit_if))
    _explain(table, transitions)
    return transitions


def _were_born(table: FieldTable, states: StateReader, raw: Intervals) -> Array:
    """Mark the newcomers that meet recruit_if where they are first seen."""
    born, newcomers = raw.next_state != DORMANT, np.isnan(raw.state) & (raw.earliest > raw.start)
    if table.design.recruit_if and not newcomers.any():
        text = "recruit_if had no effect, as the table has no newcomers."
        table.sheet.note("no effect", text, "recruit_if", warn=True)
    else:
        for condition in _recruit_conditions(table):
            if condition.heading == table[states.first] and states.second in table and not _is_zero(condition, states):
                condition = condition._replace(heading=table[states.second])  # a newcomer has no first census
            is_new = table.marked(raw.record[newcomers])
            born[newcomers] &= condition.holds(table, is_new)[raw.record[newcomers]]
            if not born[newcomers].any():
                fault = (
                    f"none of the {counted(int(newcomers.sum()), 'newcomer')} is left after {condition.text!r}. Set "
                    f"recruit_if to what marks a recruit where it is first seen ({table.rows_named(is_new)})."
                )
                raise table.sheet.place.refusal("no recruit left", fault, "recruit_if")
    return born


def _recruit_conditions(table: FieldTable) -> list[conditions.Condition]:
    texts = table.design.recruit_if
    return [] if list(map(key, texts)) == ["all"] else [conditions.parse("recruit_if", text, table) for text in texts]


def _is_zero(condition: conditions.Condition, states: StateReader) -> bool:
    """Whether it is a condition that a size is 0, which stands for none."""
    return states.stages is None and (condition.sign, condition.values) == ("=", ("0",))


def _new_with_a_state(table: FieldTable, states: StateReader, dead: Array) -> Array:
    """Mark the paired rows that recruit_if shows to be of newcomers, though their first stage or size is filled in."""
    first, second, declared = table[states.first], table[states.second], _recruit_conditions(table)
    if not declared:
        return np.zeros(len(table), bool)
    is_filled, has_next = (np.array(table.text(heading)) != "" for heading in (first, second))
    is_zero = np.array([number_or_nan(label) == 0 for label in table.text(first)]) & (states.stages is None)
    if any(each.heading == first and _is_zero(each, states) for each in declared):
        return is_zero
    marks = [each for each in declared if each.heading not in (first, second)]

    def meeting(among: Array) -> Array:
        return np.all([among, *(each.holds(table, among & table.used) for each in marks)], axis=0)

    has_others = meeting(~is_filled & has_next).any()
    if not marks or (has_others and not is_zero.any()):
        return np.zeros(len(table), bool)
    # If some of them die, the mark is about the first census. They are then young, but not new.
    marked = meeting(is_filled)
    if not marked.any() or (marked & (dead | ~has_next)).any():
        return np.zeros(len(table), bool)
    return is_zero if is_zero[marked].all() else marked & ~has_others


def _measured_dead(table: FieldTable, records: Array, text: str) -> None:
    """Deal with records that the column of survival marks as dead, yet were measured. The `text` says so."""
    heading, records = table["survived"], records & table.used
    condition = f"{heading} = {'|'.join(dict.fromkeys(np.array(table.text(heading))[records]))}"
    remedy = f"If those died, and what was measured is to be passed over, add {condition!r} to dead_if"
    if records.sum() <= MATTERS / 2 * table.used.sum():
        text = f"{text}. {remedy}. Otherwise correct it"
        table.contradiction("fates disagree", records, heading, text, "dead_if")
    elif table.design.contradictions == "refuse":  # to drop so many deaths is no remedy
        text = f"{text}. {remedy}. If the column is about another census, set survived_column to 'none'"
        table.fault("fates disagree", records, heading, text, "dead_if", "survived_column")
    else:
        table.contradiction("fates disagree", records, heading, text)
        fault = f"the rows that were dropped hold {records.sum():,} deaths, so survival is too high. {remedy}."
        table.sheet.fail("deaths dropped", fault, "dead_if", otherwise={"dead_if": [condition]})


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
    if (transitions.weight != 1).any():
        how = "missed as often as the rest" if transitions.young_missed.any() else "counted in full"
        text = (
            "some parents were missed or not measured, so each one that was seen stands for more. Recruits and the "
            f"first census are taken to be {how}."
        )
        table.sheet.note("missed parents", text, "recruits_missed")
    if missed := int(transitions.having(Outcome.MISSED).sum()):
        text = (
            f"in {counted(missed, 'case')} an individual was missed but seen later, so it neither died nor was born. "
        )
        if np.isnan(transitions.survived[transitions.having(Outcome.SURVIVED)]).any():
            hidden = np.nansum(transitions.survived[transitions.having(Outcome.VANISHED)])
            text += (
                f"At that rate, {hidden:,.0f} of those never seen again were also still alive, and survival allows for "
                "them. The last interval gives no survival, as nothing shows who was missed at its end. Each year's "
                "survival is less sure than its numbers suggest, so the years look less alike than they were."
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


def _from_pairs(table: FieldTable, states: StateReader, dead: Array, flags: Array, years: list[str]) -> Intervals:
    """The intervals of a table in which each record holds both censuses. `flags` are from its column of survival."""
    first, second = table[states.first], table[states.second]
    dormant = {heading: np.zeros(len(years), bool) for heading in (first, second)}
    for condition, rows in table.meeting("dormant_if"):
        for heading in dormant:  # another column's mark is for whichever census is blank
            is_blank = np.array(table.text(heading)) == ""
            dormant[heading] |= rows & (heading == condition.heading if condition.heading in dormant else is_blank)
    was_dead = states.says_dead(first)
    is_new = _new_with_a_state(table, states, dead | (flags == 0)) & ~dormant[first]
    text = "read as of newcomers, as recruit_if says, so this is not used"
    table.note("newcomers with a first state", is_new, first, text, "recruit_if")
    state = states.read(first, was_dead | is_new, dormant[first] & ~was_dead)
    next_state = states.read(second, dead, dormant[second] & ~dead & (flags != 0))
    present, measured = ~np.isnan(state), ~np.isnan(next_state)
    text = "it was dead, yet is alive at the next census. Correct one of them"
    table.contradiction("the dead return", was_dead & measured, first, text)
    if "survived" in table:
        cause = f"this contradicts {second!r}" if states.stages else "it died, yet has a next size"
        _measured_dead(table, present & measured & (flags == 0), cause)
        text = "it is marked both alive and dead. Correct one of the two"
        table.contradiction("fates disagree", present & dead & (flags == 1), table["survived"], text)
    mark = np.where(dead, 0, flags)
    times, step = census_times(years, table.design.interval)
    _leave_out_uneven(table, years, step)
    census, following = _censuses(np.nan_to_num(times), step)
    if np.isfinite([date_in_years(label) for label in set(years)]).any():  # a census may take several days
        known = np.isfinite(times)
        years = np.where(known, _census_names(years, times, census, known)[census], years).tolist()
    # The second census needs a number even where no interval starts from it.
    start, end = 2 * census, np.where(following[census] >= 0, 2 * following[census], 2 * census + 1)
    linked = (table.individuals != "") & np.isfinite(times)
    who = numbered(np.where(linked, table.individuals, np.arange(len(years))))
    counts = _without_duplicates(table, who, start, present | measured, (table.id_headings or [first])[-1])
    is_alive = counts & (measured | (present & (mark == 1)))
    sightings = np.r_[who[counts & present], who[is_alive]], np.r_[start[counts & present], end[is_alive]]
    earliest, latest = _spans(*sightings, who)
    comes_back = present & (mark == 0) & (latest >= end)
    table.contradiction("the dead return", comes_back, table.roles.get("survived", second), _COMES_BACK)

    unit = numbered(table.groups, table.plots, years)
    has_news = np.bincount(unit, table.used & (measured | ~np.isnan(mark))) > 0
    is_large = np.bincount(unit, table.used & present) >= (1 if table.design.plot_column else FEWEST_UNFOLLOWED)
    followed = (has_news | ~is_large)[unit] | (np.array(years) == "")
    dies_later = np.isin(who, who[table.used & (mark == 0)])
    record = np.flatnonzero(table.used & (present | measured))
    columns = (np.array(years, dtype=object), state, next_state, mark, followed, start, end, earliest, latest)
    return Intervals(record, *(column[record] for column in (*columns, dies_later)))


def _from_censuses(
    table: FieldTable, states: StateReader, said_dead: Array, flags: Array, years: list[str]
) -> Intervals:
    """The intervals of a table in which each record is one individual at one census."""
    heading, year = table[states.first], table.roles.get("year", table[states.first])
    times, step = census_times(years, table.design.interval)
    text = "the order of the censuses is not known. Set year_column to their years"
    table.refuse("not a year", np.isnan(times), year, text, "year_column")
    dead = said_dead | (flags == 0)
    dormant = ~dead & np.any([rows for _, rows in table.meeting("dormant_if")], axis=0)
    absent = _absent(table, heading, dead | dormant)
    state = states.read(heading, said_dead | absent, dormant)
    if "survived" in table:
        _measured_dead(table, dead & ~np.isnan(state), f"it is dead, yet has a {states.first}")
    is_alive = ~dead & (dormant | (flags == 1) | ~absent)
    is_entry = (is_alive | dead) & np.isfinite(times)
    tag = (table.id_headings or [heading])[-1]
    table.contradiction("no tag", is_entry & (table.individuals == ""), tag, "the individual has no name. Fill it in")
    census, following = _censuses(np.nan_to_num(times), step)
    who = numbered(table.individuals)
    counts = _without_duplicates(table, who, census, is_entry & (table.individuals != ""), tag)
    earliest, latest = _spans(who[counts & is_alive], census[counts & is_alive], who)
    table.contradiction("the dead return", dead & (latest > census), heading, _COMES_BACK)
    counts &= is_alive | (latest <= census)
    table.left_out[table.used & dead] = "marks a death"
    table.left_out[table.used & is_alive & np.isnan(state)] = f"alive, with no {states.first}"

    plot, total = numbered(table.groups, table.plots), len(following)
    visits = (plot * total + census)[table.used & is_entry]
    preceding = np.full(total, -1)
    preceding[following[following >= 0]] = np.flatnonzero(following >= 0)
    is_measured = table.used & ~np.isnan(state)
    starters = np.flatnonzero(is_measured)

    def at(other: Array, among: Array) -> Array:
        """For each starter, whether its individual is `among` the records of the `other` census."""
        return (other >= 0) & np.isin(who[starters] * total + other, (who * total + census)[among])

    end, before = following[census[starters]], preceding[census[starters]]
    followed = (end >= 0) & np.isin(plot[starters] * total + end, visits)
    _check_followed(table, years, starters, followed, plot, census)
    keys = (who * total + census)[starters]
    order = np.argsort(keys)
    successor = starters[order[np.searchsorted(keys, who[starters] * total + end, sorter=order) % len(starters)]]
    is_linked = at(end, is_measured)
    _check_dates(table, years, starters[is_linked], successor[is_linked])
    # Measured again before the interval's end, which would count its time twice.
    is_early = is_linked & (np.searchsorted(keys[order], who[starters] * total + end) > np.argsort(order) + 1)
    text = "it is measured again within one interval. Set interval to the years between censuses, or keep_if to "
    text += f"choose those {step:g} apart"
    table.refuse("measured twice", table.marked(starters[is_early]), year, text, "interval", "keep_if")
    mark = np.where(at(end, counts & is_alive), 1, np.where(at(end, counts & dead), 0, np.nan))
    arrives = (before >= 0) & np.isin(plot[starters] * total + before, visits) & ~at(before, is_measured)
    newcomers, nothing = starters[arrives], np.full(arrives.sum(), np.nan)
    record, start = np.r_[starters, newcomers], np.r_[census[starters], before[arrives]]
    whole = Intervals(
        record=record,
        year=_census_names(years, times, census, is_entry)[start],
        state=np.r_[state[starters], nothing],
        next_state=np.r_[np.where(is_linked, state[successor], np.nan), state[newcomers]],
        mark=np.r_[mark, nothing],
        followed=np.r_[followed, np.ones(len(newcomers), bool)],
        start=start,
        end=np.r_[np.maximum(end, census[starters]), census[newcomers]],
        earliest=earliest[record],
        latest=latest[record],
        dies_later=np.isin(who[record], who[counts & dead]),
    )
    # In an order that does not depend on the file's, so that a seed gives the same resamples.
    order = np.lexsort((table.individuals[record].astype(str), start))
    return Intervals(*(column[order] for column in whole))


def _absent(table: FieldTable, heading: str, marked: Array) -> Array:
    """Mark the blanks and the words for "not seen", unless they are `marked` as dead or dormant."""
    labels = table.text(heading)
    # Where nothing else shows a death, 0 is the filler.
    is_filled = table.is_wide and all(labels) and not marked.any()
    words = [label for label in dict.fromkeys(labels) if key(label) in UNSEEN or (is_filled and label == "0")]
    unseen = np.isin(labels, words) & ~marked
    if unseen.any():
        text = f"{listed(words)} in {heading!r} was read as not seen, like a blank."
        remedy = "If it means dead or dormant, set dead_if or dormant_if."
        table.sheet.note("read as not seen", f"{text} {remedy}", "dead_if", "dormant_if", warn=True)
    return unseen | ((np.array(labels) == "") & ~marked)


def _censuses(times: Array, step: float) -> tuple[Array, Array]:
    """Each record's census, numbered in order; and for each census, the one a `step` later, or -1."""
    known, census = np.unique(times, return_inverse=True)
    nearest = np.minimum(np.searchsorted(known, known + (1 - _SLACK) * step), len(known) - 1)
    return census, np.where(abs(known[nearest] - known - step) <= _SLACK * step, nearest, -1)


def _census_names(years: list[str], times: Array, census: Array, is_entry: Array) -> Array:
    """Each census's own label; or, where the labels are dates, its year if that tells it apart, else its first date."""
    names = np.full(census.max() + 1, "", dtype=object)
    labels = dict(zip(np.array(years, dtype=object)[is_entry], np.flatnonzero(is_entry), strict=True))
    are_dates = len(labels) > len(set(census[is_entry]))
    by_year = are_dates and (times[is_entry] % 1 == 0).all()
    for label, row in sorted(labels.items(), reverse=True):
        names[census[row]] = f"{times[row]:g}" if by_year else label
    return names


def _spans(seen: Array, when: Array, who: Array) -> tuple[Array, Array]:
    """For each of `who`, the first and last census at which it is among those `seen`."""
    earliest, latest = np.full(len(who), np.inf), np.full(len(who), -np.inf)
    np.minimum.at(earliest, seen, when)
    np.maximum.at(latest, seen, when)
    return earliest[who], latest[who]


def _without_duplicates(table: FieldTable, who: Array, census: Array, is_entry: Array, tag: str) -> Array:
    """Deal with individuals that come twice in a census. Returns the records that show who was alive, used or not."""
    slot = numbered(who, census)
    is_used = table.used & is_entry
    # Where keep_if tells two records of one tag apart, those that it leaves out are of other individuals or seasons.
    counts = is_used if np.isin(slot[is_entry & ~table.used], slot[is_used]).any() else is_entry
    repeated = is_used & (np.bincount(slot, is_used)[slot] > 1)
    if repeated.any():
        copies = table.take(repeated)
        # A column that numbers the rows makes no two alike.
        headings = [name for name in table.headings if not table.all_differ([name])]
        version = numbered(slot[repeated], *map(copies.written, headings))
        firsts = np.flatnonzero(repeated)[np.unique(version, return_index=True)[1]]
        pair = table.rows_named(repeated & (slot == slot[repeated][0]))
        repeated[firsts[np.bincount(slot[firsts])[slot[firsts]] == 1]] = False  # one of several exact copies is kept
        text = (
            f"the individual comes more than once in a census. See {pair}. If tags repeat between plots, set "
            "plot_column. For several censuses a year, set interval, and date them as 2021-05-30 or number them from "
            "1. Otherwise keep one row"
        )
        table.contradiction("twice in a census", repeated, tag, text, "plot_column", "interval")
        table.refuse_faults()  # until individuals are told apart, their histories show nothing more
    return counts.copy()


def _leave_out_uneven(table: FieldTable, years: list[str], step: float) -> None:
    """Leave out paired rows whose second census is not one `step` after the first, where they say when it was."""
    if heading := table.find(NEXT_YEAR):
        times = census_times([*years, *table.text(heading)], table.design.interval)[0]
        gaps = times[len(years) :] - times[: len(years)]
        known = table.used & np.isfinite(gaps)
        if known.any() and not (abs(gaps - step) <= _SLACK * step)[known].any():
            step = Counter(gaps[known].tolist()).most_common(1)[0][0]
            text = f"censuses are {step:g} years apart. For results by the year, set interval."
            table.sheet.fail("another interval", text, "interval", otherwise={"interval": step} if step > 0 else None)
        uneven = known & (abs(gaps - step) > _SLACK * abs(step))
        if uneven.any():
            what = f"{counted(int(uneven.sum()), 'row')} ({table.rows_named(uneven)})"
            text = f"left out {what} whose censuses are not {step:g} year(s) apart."
            table.sheet.note("uneven intervals", text, "interval", warn=True)
            if uneven.sum() > MATTERS * table.used.sum():
                text += " If they fared unlike the rest, λ is wrong. Set keep_if to the years or plots that are even."
                table.sheet.fail("uneven intervals", text, "keep_if", "interval")
            table.used, table.left_out[uneven] = table.used & ~uneven, "left out for an uneven interval"


def _check_followed(
    table: FieldTable, years: list[str], starters: Array, followed: Array, plot: Array, census: Array
) -> None:
    """Refuse a study with no whole interval, and warn of any census before a plot's last that starts none."""
    later = f"{table.design.interval:g} year(s) later"
    if not followed.any():
        text = (
            f"no census is followed by another {later}. The censuses are {listed(sorted(set(years)))}. Set interval "
            "to the years between them, or set year_column."
        )
        raise table.sheet.place.refusal("no interval", text, "interval", "year_column")
    last = _spans(plot[starters], census[starters], plot)[1]
    if len(early := starters[~followed & (census[starters] < last[starters])]):
        rows = f"{counted(len(early), 'row')} of {listed(sorted({years[row] for row in early}))}"
        text = f"{rows} give no fates, as the next visit was not {later} ({table.rows_named(early)})."
        table.sheet.note("missed visits", text, "interval", warn=True)


def _check_dates(table: FieldTable, years: list[str], first: Array, second: Array) -> None:
    """Warn of individuals whose own two dates are far from one interval apart."""
    known = {label: date_in_years(label) for label in set(years)}
    dates = np.array([known[label] for label in years])
    elapsed = (dates[second] - dates[first]) / table.design.interval
    if len(uneven := first[abs(elapsed - 1) > _DATE_SLACK]):
        rows = f"{counted(len(uneven), 'row')} ({table.rows_named(uneven)})"
        text = f"{rows} were measured again over {_DATE_SLACK:.0%} early or late, yet count as a whole interval."
        table.sheet.note("uneven dates", text, warn=True)
        if len(uneven) > _MOST_OFF_DATE * len(first):
            text += " Set keep_if to the years or plots that were visited on time."
            table.sheet.fail("uneven intervals", text, "keep_if")
