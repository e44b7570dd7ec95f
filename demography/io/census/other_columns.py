"""What to ask of a column that was not used, in a table of individuals.

Does it mark the dormant, nearly match the fates, split the newcomers, or sort the rows into kinds? A column that only
describes an individual's state or fate may predict its rates, but leaves the answer as it is.
"""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from demography.checks import Array
from demography.estimation.transition_checks import rates_that_differ, share_explained
from demography.estimation.transitions import Outcome, Transitions
from demography.findings import Check
from demography.io.census.field_table import FieldTable
from demography.io.formats.cells import is_year, number_text
from demography.io.guess.vocabulary import DEAD, UNSEEN
from demography.io.table.dates import census_times
from demography.io.table.roles import GROUP, YEARS_IN
from demography.io.table.table import FLAGS
from demography.io.table.unused import Column, account_for_columns
from demography.names import counted, in_formula, key, listed, natural_order, numbered

FEW = 0.05  # a share that counts as hardly any
FEWEST_ROWS = 3
FEWEST_EXPECTED = 7  # the chance that none of so many turns up is under 0.001
FEW_LABELS = 12  # a column with more is no mark of a fate; and if they are numbers, it holds measurements
MOST_CODES = 4  # numbers that stand for kinds of newcomer
MOST_KINDS = 500
FEWEST_OF_A_KIND = 5  # individuals, on average
MOST_PRICED = 4  # kinds for which a report works out λ
DESCRIBES_STATE = 0.25  # a column that explains this share of the variance in size or stage is a measure of it
TIGHT = 1.4  # the ratio of the largest to the smallest number in a clump, as for intervals of 10 to 14 months


class OtherColumns:
    """The questions about one table. `kinds` gathers the columns that sort its rows, with each transition's label."""

    def __init__(self, table: FieldTable, transitions: Transitions, read: Sequence[str]) -> None:
        """`read` names any columns that were used without having a role."""
        self.table, self.steps, self.read = table, transitions, read
        self.is_paired = bool(table.roles.keys() & {"fate", "next_size"})
        self.is_dead = transitions.having(Outcome.DIED, Outcome.VANISHED)
        self.is_alive = transitions.having(Outcome.SURVIVED, Outcome.UNMEASURED, Outcome.MISSED)
        self.is_recruit = transitions.having(Outcome.RECRUIT)
        self.kinds: dict[str, Array] = {}

    def checks(self) -> list[Check]:
        """Put the questions to the unused columns, and return the checks that passed."""
        table = self.table
        # Part of an individual's name, such as its site, may be a grouping too.
        tags = sorted(set(table.id_headings) - {*table.plot_headings, *table.group_headings})
        if self.is_paired and "year" in table and (check := self.shows_intervals(Column.of(table, table["year"]))):
            table.sheet.notes.checks.append(check)  # its labels may give both censuses, as 2001-2003 does
        of_fates = (self.marks_the_dormant, self.nearly_matches_fates)
        questions = (self.holds_tallies, *of_fates, self.splits_newcomers, self.shows_intervals, self.sorts_rows)
        return account_for_columns(table, table.unused(*self.read), *questions, also=tags)

    @cached_property
    def _unrepeated(self) -> list[str]:
        """The headings, such as a plot's, within whose labels no two records are alike; "" if none are at all."""
        table = self.table
        used = [*table.roles.values(), *self.read]
        plots = [heading for heading in table.unused(*used) if 3 * len(set(table.written(heading))) <= len(table)]
        return [""] if table.all_differ(used) else [plot for plot in plots if table.all_differ([*used, plot])]

    def holds_tallies(self, column: Column) -> Check | None:
        """Does it hold whole numbers, where no two rows are alike? Records of individuals would repeat one another."""
        if "fate" not in self.table or "count" in self.table or not set(self._unrepeated) - {column.heading}:
            return None
        cells = self.table.written(column.heading)
        is_numbering = cells == list(map(str, range(1, len(cells) + 1))) or column.heading in self.table.id_headings
        if not all(map(str.isdecimal, cells)) or len(set(cells)) < 2 or is_numbering:
            return None
        line = f"count = {in_formula(column.heading)}"
        text = (
            f"Each row was taken as one individual, but no two are alike. If {column.heading!r} is a number of "
            f"individuals, add {line!r} to compute."
        )
        return Check("rows may be tallies", False, text, parameters=["compute"], otherwise={"compute": [line]})

    def _tallies(self, column: Column, rows: Array) -> Counter[str]:
        """How many individuals have each label, among the transitions that `rows` marks."""
        tallies = Counter[str]()
        for label, count in zip(column.labels[self.steps.record[rows]], self.steps.count[rows].tolist(), strict=True):
            tallies[label] += int(count)
        return +tallies

    @cached_property
    def _who(self) -> Array:
        return self.steps.individual_numbers()

    @cached_property
    def _is_followed(self) -> bool:
        """Whether enough individuals have several transitions to show what stays the same for each."""
        return len(self.steps) > 1.2 * (self._who.max() + 1)

    @cached_property
    def _years(self) -> Array:
        """A number for each transition's year."""
        return numbered(self.steps.year)

    @cached_property
    def _times(self) -> Array:
        """The time of each transition's first census."""
        return census_times(self.steps.year.tolist(), self.table.design.interval)[0]

    @cached_property
    def _gaps(self) -> tuple[Array, Array]:
        """Marks for the records with a blank state that nothing explains, and for those whose individual came back."""
        table, steps = self.table, self.steps
        if self.is_paired:
            came_back = table.marked(steps.record[steps.having(Outcome.MISSED, Outcome.RETURNED)])
            gone = table.marked(steps.record[steps.having(Outcome.VANISHED, Outcome.LOST, Outcome.UNMEASURED)])
            return came_back | gone, came_back
        is_blank = table.used & ~table.marked(steps.record) & (table.left_out != "marks a death")
        returning = set(steps.individual[steps.having(Outcome.MISSED, Outcome.RETURNED, Outcome.UNMEASURED)])
        return is_blank, is_blank & np.array([name in returning for name in table.individuals])

    def marks_the_dormant(self, column: Column) -> Check | None:
        """Does a label stand only where nobody was seen, on some that were seen again, or on only some of the rest?"""
        (is_gap, came_back), labels = self._gaps, set(column.labels)
        if self.table.design.dormant_if or len(labels) > FEW_LABELS:
            return None
        # The dormant are unseen at either census of a paired row, or at both.
        is_seen = self.table.marked(self.steps.record[self.steps.having(Outcome.SURVIVED, Outcome.DIED)])
        is_flag = len(labels - {""}) == 2 and is_seen.any() and (column.labels[is_seen] != "").all()
        for label in sorted(labels - {""}):
            marked = column.labels == label
            if (
                FLAGS.get(key(label)) == 0
                or key(label) in (*UNSEEN, *DEAD)
                or (marked & is_seen).sum() > FEW * marked.sum()
            ):
                continue
            found, others = int((marked & is_gap).sum()), is_gap & ~marked
            # A mark of death comes back far less often than the other blanks do.
            returns = (marked & came_back).sum() > max(FEW * found, came_back[others].sum() * found / len(marked))
            is_part = bool(self.is_paired and is_flag and (others & (column.labels != "")).sum() > FEW * found)
            # The values do not show which part of the blanks is alive, so the larger is first taken for the dead.
            is_part &= 2 * found < is_gap.sum() or "dormant" in key(f"{column.heading} {label}")
            is_absence = self.is_paired and others.sum() <= FEW * found  # it only repeats that the state is blank
            if found > FEW * is_gap.sum() and (returns or is_part) and not is_absence:
                condition = column.condition([label])
                text = (
                    f"{condition!r} marks {counted(found, 'row')} in which nobody was seen, and which were read as "
                    f"dead, missed or newly born. If those are dormant, set dormant_if to {condition!r}."
                )
                if not returns:
                    text += f" If they are the dead, and the other blanks are not, set dead_if to {condition!r}."
                return self._doubt("dormant column", text, column, marked & is_gap, dormant_if=[condition])
        return None

    def nearly_matches_fates(self, column: Column) -> Check | None:
        """Do some labels go with death, except in a few rows? Then the column may be right, and the blanks wrong."""
        dead, alive = self._tallies(column, self.is_dead), self._tallies(column, self.is_alive)
        labels = sorted((dead | alive).keys() - {""})
        own = column.labels[self.steps.record]
        if not 0 < len(labels) <= FEW_LABELS or self._repeats_history(own):
            return None
        in_words = [label for label in labels if key(label) in DEAD]
        of_all = [label for label in labels if dead[label] > (1 - FEW) * dead.total() and len(labels) <= 2]
        marks = in_words or of_all or [label for label in labels if dead[label] > alive[label]]
        # A blank says nothing, unless the column has only one mark.
        is_marked, is_unmarked = np.isin(own, marks), ~np.isin(own, marks if len(labels) == 1 else ["", *marks])
        # At the last census, a mark of death that looked ahead would be unknown.
        yet_alive = is_marked & (self.is_alive | (self.steps.having(Outcome.UNFOLLOWED) & (not self.is_paired)))
        yet_dead = is_unmarked & self.steps.having(Outcome.VANISHED) & self.is_paired
        agreed, too_few, too_many = (
            self.steps.count[rows].sum() for rows in (is_marked & self.is_dead, yet_alive, yet_dead)
        )
        if not marks or too_few + too_many < max(FEWEST_ROWS, 0.005 * (dead + alive).total()):
            return None
        # A next year's count may be 0 for the dead and for many of the living, but it has more than two labels.
        is_near = 2 * agreed >= dead.total() and too_few <= alive.total() / (2 if of_all else 4)
        if not (in_words and too_few) and not (is_near and self._is_decisive(is_marked, is_unmarked)):
            return None
        condition, name = column.condition(marks), in_formula(column.heading)
        parameter, line, odd = "dead_if", condition, yet_alive if too_few >= too_many else yet_dead
        cause = f"also {too_few:,.0f} that were read as alive"
        if too_many > too_few:
            cause = f"not {too_many:,.0f} others that were read as dead"
            flags = [FLAGS.get(label.lower()) for label in (*marks, *labels)]
            if len(labels) == 2 and set(flags) == {0, 1}:  # dead_if would leave the others' fates unknown
                parameter, line = "compute", f"survived = 1 - {name}" if flags[0] else f"survived = {name}"
        rows = self.table.marked(self.steps.record[odd])
        text = f"{condition!r} seems to mark the dead, but {cause} ({self.table.rows_named(rows)})."
        text += f" If it does, add {line!r} to {parameter}."
        if too_many > too_few and not in_words:
            text += " If it marks the dormant, set dormant_if to it."
        return self._doubt("fates in another column", text, column, rows, **{parameter: [line]})

    @cached_property
    def _histories(self) -> Array:
        """A number for each transition, which is the same for individuals that were seen in the same years."""
        seen: dict[int, list[tuple[str, bool]]] = {}
        for who, year, starts in zip(self._who.tolist(), self.steps.year, self.steps.starts.tolist(), strict=True):
            seen.setdefault(who, []).append((year, starts))
        return numbered(map(frozenset, seen.values()))[self._who]

    def _repeats_history(self, labels: Array) -> bool:
        """Whether the labels only follow from the years in which each individual was seen, as its last year does."""
        return self._is_followed and _repeats(labels, self._histories) and not _repeats(labels, self._years)

    def _is_decisive(self, is_marked: Array, is_unmarked: Array) -> bool:
        """Whether hardly any of the marked live, or of the unmarked die, against others of their size or stage."""
        classes, count = self.steps.classes, self.steps.count
        has_fate = self.is_dead | self.is_alive
        for rows, fate in ((is_marked, self.is_alive), (is_unmarked, self.is_dead)):
            chance = np.bincount(classes, fate * count) / np.maximum(np.bincount(classes, has_fate * count), 1)
            expected = (chance[classes] * count)[rows & has_fate].sum()
            if expected >= FEWEST_EXPECTED and count[rows & fate].sum() <= FEW * expected:
                return True
        return False

    def splits_newcomers(self, column: Column) -> Check | None:
        """Do only some of the newcomers have a label that hardly any established individual has?"""
        steps, new = self.steps, self._tallies(column, self.is_recruit)
        if self.table.design.recruit_if or not 2 <= len(new) <= FEW_LABELS:
            return None
        if self._repeats_history(column.labels[steps.record]):
            return None
        if column.is_numeric and "" not in new and len(set(column.labels) - {""}) > MOST_CODES:
            return None  # a measurement, which may be smallest in the youngest
        # In a census, an individual's first row may be that of a recruit.
        is_old = steps.starts.copy()
        if not self.is_paired:
            is_old[np.flatnonzero(is_old)[np.unique(self._who[is_old], return_index=True)[1]]] = False
        old, own = self._tallies(column, is_old), column.labels[steps.record[self.is_recruit]]
        census, arrival = numbered(steps.group, steps.year)[self.is_recruit], steps.next_state[self.is_recruit]
        # Recruits are the smallest newcomers, or those in the commonest stage.
        age = arrival if steps.stages is None else -np.bincount(arrival.astype(int))[arrival.astype(int)]
        least, marks = max(FEWEST_ROWS, FEW * new.total()), list[str]()
        common = [label for label, count in new.items() if label and count >= least]
        for label in sorted(common, key=lambda label: age[own == label].mean()):
            expected = old.total() * new[label] / new.total()
            is_rare = expected >= FEWEST_EXPECTED and old[label] < FEW * expected
            if is_rare and sum(new[each] for each in (*marks, label)) <= new.total() - least:
                marks.append(label)
        is_marked = np.isin(own, marks)
        if not marks or _repeats(is_marked, census) or self._is_class_on_arrival(is_marked, arrival):
            return None
        are_old = age[is_marked].mean() > age[~is_marked].mean() and "" in new and not column.is_numeric
        condition = column.condition(sorted(marks), "!=" if are_old else "=")
        kinds = (f"{count:,} with {repr(label) if label else 'a blank'}" for label, count in new.most_common())
        tallies = listed(kinds, 4, quoted=False)
        text = (
            f"{column.heading!r} splits the newcomers ({tallies}), yet all were taken as recruits of one kind. If some "
            f"were there before, set recruit_if to the true recruits, as in {condition!r}. If some are clones, do not: "
            "they count, but λ is right only if offspring_column shows their parents too."
        )
        rows = self.table.marked(steps.record[self.is_recruit][~is_marked])
        check = self._doubt("kinds of newcomer", text, column, rows, recruit_if=[condition])
        if not column.is_numeric and "" not in new and not set(map(key, new)) <= FLAGS.keys():
            check.otherwise = None  # named kinds may all be births, and then λ without some is no other answer
        return check

    def _is_class_on_arrival(self, is_marked: Array, arrival: Array) -> bool:
        """Whether a label only names a stage, or the sizes on one side of a limit. Another check asks about those."""
        if self.steps.stages is not None:
            return _repeats(is_marked, arrival.astype(int))
        marked, others = arrival[is_marked], arrival[~is_marked]
        return bool(marked.max() <= others.min() or others.max() <= marked.min())

    def shows_intervals(self, column: Column) -> Check | None:
        """Does it give the time to the next census, or that census's year, and show that the intervals are uneven?"""
        if not self.is_paired:
            return None
        steps, times, labels = self.steps, self._times, column.labels[self.steps.record]
        known = np.isfinite(times) & (labels != "")
        censuses, census = np.unique(times[known], return_inverse=True)
        if len(censuses) < 2 or len(set(labels)) > MOST_KINDS:
            return None
        ends = {
            label: next(map(float, filter(is_year, re.findall(r"\d+", label)[::-1])), np.nan) for label in set(labels)
        }
        readings = [column.numbers[steps.record] * years for years in set(YEARS_IN.values())]
        for lengths in (*readings, np.array([ends[label] for label in labels]) - times):
            usual = np.array([np.median(lengths[known][census == each]) for each in range(len(censuses))])
            if np.allclose(usual[:-1], np.diff(censuses), rtol=0.2) and usual.max() > TIGHT * usual.min() > 0:
                is_long = np.isin(times, censuses[usual > TIGHT * usual.min()])
                condition = column.condition(sorted(set(labels[is_long & known])), "!=")
                text = (
                    f"By {column.heading!r}, the censuses are from {usual.min():.2g} to {usual.max():.2g} years apart, "
                    f"yet each interval was taken as one step. Keep the short ones: add {condition!r} to keep_if."
                )
                rows = self.table.marked(steps.record[is_long])
                return self._doubt("uneven intervals", text, column, rows, keep_if=[condition])
        return None

    def sorts_rows(self, column: Column) -> Check | None:
        """Does it sort the rows into kinds, such as sites or lengths of interval, whose rates differ?"""
        steps, is_named = self.steps, GROUP.fits(column.heading)
        values = np.unique(column.numbers[np.isfinite(column.numbers)])
        is_measured = len(values) > FEW_LABELS and not (is_named and (values % 1 == 0).all())
        kinds = _clumps(column.numbers, values) if is_measured else column.labels
        labels = kinds[steps.record]
        levels, is_known = sorted(set(labels) - {""}, key=natural_order), labels != ""
        if not 2 <= len(levels) <= min(MOST_KINDS, len(set(self._who[is_known])) / FEWEST_OF_A_KIND):
            return None
        is_fixed = self._is_followed and _repeats(labels[is_known], self._who[is_known])
        is_idle = self._repeats_history(labels) if is_fixed else self._describes(labels)
        if not is_named and (is_idle or self._is_cohort(labels)):
            return None
        if not is_measured:
            self.kinds[column.heading] = labels
        if self.table.design.is_one_population:
            return None
        rates = rates_that_differ(steps, labels, within_years=not (is_fixed or is_named))
        # Recruits are often given tags in a series of their own.
        if not (rates := [rate for rate in rates if rate != "recruitment" or not is_measured]):
            return Check("one population", True, "The rates do not clearly differ by", parameters=["group_column"])
        text = (
            f"{column.heading!r} was not used, yet it sorts the rows into kinds ({listed(levels, 4, quoted=False)}) "
            f"that differ in {' and '.join(rates)}. Pooled, the rates may describe no real population."
        )
        if is_measured:
            lowest = kinds == kinds[np.nanargmin(column.numbers)]
            condition = f"{column.heading} <= {number_text(column.numbers[lowest].max())}"
            text += f" Set keep_if to one kind, such as one length of interval: {condition!r}."
            return Check("one population", False, text, parameters=["keep_if"], otherwise={"keep_if": [condition]})
        if all(map(is_year, levels)) and "year" not in self.table:
            if "year" in self.table.declared:  # as "none", which pools them on purpose
                return None
            text += " If these are the years of the censuses, set year_column to it."
            return Check("one population", False, text, parameters=["year_column", "group_column"])
        text += " Set group_column to it to compare them, or to 'none' to pool them on purpose."
        otherwise = {"group_column": [column.heading]} if len(levels) <= MOST_PRICED else None
        return Check("one population", False, text, parameters=["group_column", "keep_if"], otherwise=otherwise)

    def _is_cohort(self, labels: Array) -> bool:
        """Whether each year's recruits get a new label, which the others of that year lack."""
        years, new = self._years, labels[self.is_recruit]
        if len(set(new)) < 2 or not _repeats(new, years[self.is_recruit]) or _repeats(labels, years):
            return False
        return len(set(new)) == len(set(years[self.is_recruit]))

    def _describes(self, labels: Array) -> bool:
        """Whether the `labels` of the transitions tell of each individual's state or fate, and not of its kind."""
        steps, is_known, is_new = self.steps, labels != "", ~self.steps.starts
        if any(rows.any() and is_known[rows].mean() < 0.5 for rows in (self.is_dead, self.is_alive, self.is_recruit)):
            return True
        if self._is_followed:  # what changes for an individual is a kind only if it changes for a whole plot
            return not _repeats(labels, numbered(steps.group, self.table.plots[steps.record], steps.year))
        # The dead, or the newcomers, may have a label of their own, or one that stands for a blank.
        for rows in (self.is_dead, is_new):
            for label, count in Counter(labels[rows]).most_common(FEW_LABELS):
                survivors = (labels[self.is_alive] == label).sum()
                is_filler = count >= (1 - FEW) * rows.sum() and survivors < (1 - 4 * FEW) * self.is_alive.sum()
                if count >= FEWEST_EXPECTED and (is_filler or survivors < FEW * count):
                    return True
        return share_explained(steps, labels) > DESCRIBES_STATE

    def _doubt(self, name: str, text: str, column: Column, rows: Array, **remedy: list[str]) -> Check:
        place = self.table.where(rows, column.heading)
        return Check(name, False, text, place=place, parameters=remedy, otherwise=remedy)


def _clumps(numbers: Array, values: Array) -> Array:
    """Labels for `numbers`, which are blank unless their distinct `values` fall into tight clumps, as intervals do."""
    clumps = np.split(values, np.flatnonzero(np.diff(values) > np.ptp(values) / FEW_LABELS) + 1)
    if len(clumps) < 2 or any(own[-1] > TIGHT * own[0] for own in clumps):
        return np.full(len(numbers), "", dtype=object)
    names = np.array([*(f"about {np.median(own):.3g}" for own in clumps), ""], dtype=object)
    return names[np.searchsorted([own[-1] for own in clumps], numbers)]  # NaN sorts last


def _repeats(labels: Array, units: Array) -> bool:
    """Whether nearly all the entries of each of the numbered `units` have one label, so that the labels add nothing."""
    pairs = numbered(units, labels)
    commonest = np.zeros(units.max() + 1)
    np.maximum.at(commonest, units, np.bincount(pairs)[pairs])
    return bool(len(units) - commonest.sum() <= 0.01 * len(units))
