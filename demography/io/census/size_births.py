"""The reproduction in a table of sizes: which census it belongs to, what a blank means, and who the parents are."""

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.transitions import DORMANT, Outcome, Transitions
from demography.findings import Check
from demography.io.census.field_table import FieldTable
from demography.names import numbered


class SizeBirths:
    """Whether each record `reproduced`, and its `offspring`, with NaN for what is unknown."""

    def __init__(self, table: FieldTable, census: str, blank: str) -> None:
        self.table = table
        self.census = checks.choice("reproduction_census", census, ("first", "second"))
        self.blank = checks.choice("blank_reproduction", blank, ("auto", "zero", "unknown"))
        self.is_recorded = "offspring" in table or "reproduced" in table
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
                "offspring_column (in Python, columns={'offspring': ...}) to its heading, or add the recruits' rows."
            )
            raise table.sheet.place.refusal("no reproduction", text, "offspring_column")
        if "next_size" in table:
            for role in ("reproduced", "offspring"):
                is_idle = np.isnan(sizes) & (getattr(self, role) > 0)
                self._note(
                    "reproduction with no size", is_idle, role, f"with {role} but no first size: that entry is not used"
                )
        if "reproduced" in table:
            self.reproduced[self.offspring > 0] = 1
        if self.by_size:
            self.offspring = sizes.copy()
        if "reproduced" in table:
            self.offspring[self.reproduced != 1] = np.nan
        record = np.where(is_parent, self._records(transitions), -1)
        is_open = self._settle_blanks(table.marked(record[record >= 0]))
        found = {
            role: np.where(record >= 0, getattr(self, role)[record], np.nan) for role in ("reproduced", "offspring")
        }
        if self.census == "second":
            found[self._first_role][is_parent & (transitions.next_state == DORMANT) & (record < 0)] = 0
        return found | {"is_blank": (record >= 0) & is_open[record]}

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
            if "reproduced" in table or not self.by_size:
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

    def _settle_blanks(self, is_used: Array) -> Array:
        """Fill the blanks that mean none, and mark those that were taken as unknown only for want of a declaration."""
        role = self._first_role
        values = getattr(self, role)
        blank, has_zeros = is_used & np.isnan(values), (values[is_used] == 0).any()
        if self.blank == "zero":
            self._note(
                "blank offspring", blank, role, "with reproduction blank: read as none, as blank_reproduction says"
            )
            values[blank] = 0
        elif self.blank == "unknown" or has_zeros:
            self._note(
                "uncounted offspring", blank, role, "with reproduction unknown: given the average for their size"
            )
        else:
            self._note("blank offspring", blank, role, "blank in a column that has no zeros: read as not reproducing")
            values[blank] = 0
        uncounted = is_used & (self.reproduced == 1) & np.isnan(self.offspring)
        text = "reproducing but not counted: given the average for their size"
        self._note("uncounted offspring", uncounted, "offspring", text)
        return blank & has_zeros & (self.blank == "auto")

    def _note(self, name: str, rows: Array, role: str, message: str) -> None:
        if role in self.table:
            self.table.note(name, rows, self.table[role], message)
