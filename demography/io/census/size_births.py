"""What the columns of reproduction mean in a table of sizes: whose they are, and what a blank stands for."""

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.transitions import DORMANT, Outcome, Transitions
from demography.findings import Check
from demography.io.census.field_table import FieldTable
from demography.io.table.roles import heading_key
from demography.names import counted, numbered

MOST_UNSIZED = 0.05  # of the reproduction
# Of blanks that have nothing to do with size, half are as large as the median of those with a count.
FEWEST_BLANKS, MOST_AS_LARGE = 10, 0.35


class SizeBirths:
    """Whether each record `reproduced`, and its `offspring`, with NaN for what is unknown.

    Where offspring `is_needed` from this table and it has no such column, size stands in for them.
    """

    def __init__(self, table: FieldTable, census: str, blank: str, *, is_needed: bool) -> None:
        self.table, self.is_needed = table, is_needed
        self.census = checks.choice("reproduction_census", census, ("first", "second"))
        self.blank = checks.choice("blank_reproduction", blank, ("auto", "zero", "unknown"))
        for role in ("offspring", "reproduced"):
            if not is_needed and role in table and not any(table.text(table[role])):
                table.sheet.ignored.add(heading_key(table.roles.pop(role)))  # it was left blank, being kept elsewhere
        self.is_recorded = "offspring" in table or "reproduced" in table or not is_needed
        if not self.is_recorded:
            table.roles["offspring"] = table["size"]
        self.by_size = table.roles.get("offspring") == table["size"]
        unknown = np.full(len(table), np.nan)
        self.offspring = table.counts(table["offspring"]) if "offspring" in table and not self.by_size else unknown
        self.reproduced = table.flags(table["reproduced"]) if "reproduced" in table else unknown.copy()
        if "offspring" in table:
            is_odd = (self.reproduced == 0) & (self.offspring > 0)
            message = "it did not reproduce, yet has offspring. Correct one of the two"
            table.contradiction("offspring with no reproduction", is_odd, table["offspring"], message)

    def columns(self, transitions: Transitions, is_parent: Array, sizes: Array) -> dict[str, Array]:
        """The columns of reproduction, with an entry for each transition. `sizes` are by record, and never logged."""
        table = self.table
        if not self.is_recorded and not transitions.having(Outcome.RECRUIT).any():
            text = (
                "the table has neither recruits nor a column known to hold offspring or reproduced. Set "
                "offspring_column to its heading, or offspring_data to the table that has it."
            )
            raise table.sheet.place.refusal("no reproduction", text, "offspring_column", "offspring_data")
        if "next_size" in table:
            for role in ("reproduced", "offspring"):
                is_idle = np.isnan(sizes) & (getattr(self, role) > 0)
                text = f"with {role} but no first size: that entry is not used"
                table.note_role("reproduction with no size", is_idle, role, text)
            self._check_unsized_parents(transitions, sizes)
        if "reproduced" in table:
            self.reproduced[self.offspring > 0] = 1
        if self.by_size:
            self.offspring = sizes.copy()
        if "reproduced" in table:
            self.offspring[self.reproduced != 1] = np.nan
        record = np.where(is_parent, self._records(transitions), -1)
        is_open = self._settle_blanks(table.marked(record[record >= 0]), sizes)
        found = {
            role: np.where(record >= 0, getattr(self, role)[record], np.nan) for role in ("reproduced", "offspring")
        }
        if self.census == "second" and self._first_role in table:
            found[self._first_role][is_parent & (transitions.next_state == DORMANT) & (record < 0)] = 0
        return found | {"is_blank": (record >= 0) & is_open[record]}

    def _check_unsized_parents(self, transitions: Transitions, sizes: Array) -> None:
        """Fail a check if the recruits' parents are many that had no first size, and so are in no fit."""
        table, output = self.table, np.nan_to_num(getattr(self, self._first_role))
        is_idle = np.isnan(sizes) & (output > 0)
        if (
            self.census == "first"
            and transitions.having(Outcome.RECRUIT).any()
            and output[is_idle].sum() > MOST_UNSIZED * output.sum()
        ):
            text = (
                f"{output[is_idle].sum() / output.sum():.0%} of the reproduction is in rows with no first size "
                f"({table.rows_named(is_idle)}), and is not used. If it was counted at the second census, set "
                "reproduction_census to 'second'. If these are parents that were not measured, their recruits are "
                "credited to the others, and λ is too high unless you set establishment."
            )
            place = table.where(is_idle, table[self._first_role])
            table.sheet.notes.fail("reproduction with no size", text, "reproduction_census", place=place)

    def _check_blanks(self, blank: Array, is_counted: Array, sizes: Array) -> None:
        """Fail a check if the blanks that were read as no offspring are not of the smaller individuals."""
        if blank.sum() >= FEWEST_BLANKS and is_counted.any():
            as_large = np.mean(sizes[blank] >= np.nanmedian(sizes[is_counted]))
            if as_large > MOST_AS_LARGE:
                text = (
                    f"{counted(int(blank.sum()), 'blank')} in {self.table['offspring']!r} were read as no offspring, "
                    "yet those individuals are about as large as the ones with a count. Set blank_reproduction to "
                    "'unknown' if they were not counted, or to 'zero' if they had none."
                )
                place, otherwise = self.table.where(blank, self.table["offspring"]), {"blank_reproduction": "unknown"}
                self.table.sheet.notes.fail(
                    "blank offspring", text, "blank_reproduction", place=place, otherwise=otherwise
                )

    def checks(self) -> tuple[Check, ...]:
        """A failed check, if size stands in for reproduction without the user having said so."""
        if self.is_recorded or self.table.declared.keys() & {"offspring", "reproduced"}:
            return ()
        message = (
            "No column is known to hold reproduction, so the recruits were shared out in proportion to size. If the "
            "table has one, set offspring_column to its heading; if not, to 'none'."
        )
        return (Check("parents", False, message, parameters=["offspring_column"]),)

    @property
    def _first_role(self) -> str:
        """The column that says whether it reproduced at all."""
        return "reproduced" if "reproduced" in self.table else "offspring"

    def _records(self, transitions: Transitions) -> Array:
        """The record that holds each transition's reproduction, or -1."""
        table = self.table
        if self.census == "first":
            return transitions.record
        if "next_size" in table:
            has_died = transitions.having(Outcome.DIED, Outcome.VANISHED)
            values = getattr(self, self._first_role)
            if "reproduced" in table or ("offspring" in table and not self.by_size):
                is_odd = table.marked(transitions.record[has_died]) & (values > 0)
                text = "it died, yet reproduced at the second census. Correct it, or set reproduction_census to 'first'"
                table.refuse("the dead reproduce", is_odd, table[self._first_role], text, "reproduction_census")
            return np.where(has_died, -1, transitions.record)
        # Transitions are in order of time, so an individual's next one starts where this one ends.
        starts = np.flatnonzero(transitions.starts)
        order = starts[np.argsort(numbered(transitions.individual)[starts], kind="stable")]
        following = np.full(len(transitions), -1)
        following[order[:-1]] = transitions.record[order[1:]]
        return np.where(np.isfinite(transitions.next_state), following, -1)

    def _settle_blanks(self, is_used: Array, sizes: Array) -> Array:
        """Fill the blanks that mean none, and mark those that were taken as unknown only for want of a declaration."""
        table, role = self.table, self._first_role
        if role not in table:
            return np.zeros(len(table), bool)
        values = getattr(self, role)
        blank, has_zeros = is_used & np.isnan(values), (values[is_used] == 0).any()
        if self.blank == "zero":
            text = "with reproduction blank: read as none, as blank_reproduction says"
            table.note_role("blank offspring", blank, role, text)
            values[blank] = 0
        elif self.blank == "unknown" or has_zeros:
            text = "with reproduction unknown: given the average for their size"
            table.note_role("uncounted offspring", blank, role, text)
        else:
            text = "blank in a column that has no zeros: read as not reproducing"
            table.note_role("blank offspring", blank, role, text)
            if role == "offspring" and self.is_needed:
                self._check_blanks(blank, is_used & ~blank, sizes)
            values[blank] = 0
        uncounted = is_used & (self.reproduced == 1) & np.isnan(self.offspring)
        text = "reproducing but not counted: given the average for their size"
        table.note_role("uncounted offspring", uncounted, "offspring", text)
        return blank & has_zeros & (self.blank == "auto")
