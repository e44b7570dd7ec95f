"""The columns of a table of sizes: which sizes are true ones and on what scale, and what the reproduction means."""

import numpy as np

from demography import checks, findings
from demography.checks import Array
from demography.estimation.transitions import DORMANT, MEANINGS, Outcome, Transitions
from demography.findings import Check
from demography.io.census.field_table import FieldTable
from demography.io.guess.size_scale import is_named_as_logged, likely_scale
from demography.io.guess.vocabulary import DEAD
from demography.names import counted, key, numbered

_LINEAR = "set size_scale (in Python, scale) to 'linear'"


class SizeColumns:
    """The `StateReader` for sizes. It keeps the `sizes` that it has read, by heading and record, to check them."""

    first, second = "size", "next_size"
    stages: tuple[str, ...] | None = None

    def __init__(self, table: FieldTable, scale: str) -> None:
        self.table = table
        self.is_named_log = is_named_as_logged(table["size"])
        self.zero_is_a_size = scale == "linear" or self.is_named_log
        self.sizes: dict[str, Array] = {}

    def says_dead(self, heading: str) -> Array:
        table, labels = self.table, self.table.text(heading)
        words = {label for label in set(labels) if key(label) in DEAD}
        dead = np.array([label in words for label in labels])
        if "survived" in table and heading == table.roles.get("next_size", heading):
            at_zero = (table.flags(table["survived"]) == 0) & (np.array(labels) == "0")
            table.note("read as dead", at_zero, heading, "marked dead with a next size of 0: read as dead")
            dead |= at_zero
        return dead

    def read(self, heading: str, skip: Array, dormant: Array) -> Array:
        self.sizes[heading] = self.table.numbers(heading, skip=skip | dormant)
        return np.where(dormant, DORMANT, self.sizes[heading])

    def note(self, name: str, rows: Array, role: str, message: str) -> None:
        """Note some rows of a role's column, if the table has it."""
        if role in self.table:
            self.table.note(name, rows, self.table[role], message)

    def refuse_codes(self) -> None:
        """Refuse a 0, or a lone negative number, that may stand for something other than a size."""
        if self.zero_is_a_size:
            return
        table, negative = self.table, {size for sizes in self.sizes.values() for size in sizes[sizes < 0].tolist()}
        for heading, sizes in reversed(self.sizes.items()):
            if len(negative) == 1 and min(negative).is_integer():
                text = (
                    f"the only negative size may be a code. Leave the cell blank if so; if it is a true size, {_LINEAR}"
                )
                table.refuse("code for missing", sizes < 0, heading, text, "size_scale")
            elif not negative and heading == table["size"] and "next_size" in table:
                text = f"0 may mean that it is a recruit. Leave the cell blank if so; if 0 is a true size, {_LINEAR}"
                table.refuse("size of 0", sizes == 0, heading, text, "size_scale")
            elif not negative:
                remedy = f"Set dead_if or dormant_if to {heading + ' = 0'!r} if so; if 0 is a true size, {_LINEAR}"
                text = f"0 may mean that it died, or was dormant. {remedy}"
                table.refuse("size of 0", sizes == 0, heading, text, "dead_if", "dormant_if", "size_scale")

    def note_fates(self, transitions: Transitions) -> None:
        """Note the rows that were read as dead for want of a size, or that some fit must do without."""
        table = self.table
        second = "next_size" if "next_size" in table else "size"
        messages = {
            Outcome.LOST: "with no fate and no next size: left out of the survival fit",
            Outcome.VANISHED: "with no next size: read as dead",
            Outcome.UNMEASURED: "alive but unmeasured: not in the growth fit",
            Outcome.UNFOLLOWED: "from a last census, or before a missed visit: left out",
        }
        for outcome, message in messages.items():
            rows = table.marked(transitions.record[transitions.having(outcome)])
            self.note(MEANINGS[outcome], rows, second, message)
        if second == "next_size":
            self.note(
                "no size", ~table.marked(transitions.record), "size", "with neither a size nor a next size: left out"
            )

    @property
    def are_logged(self) -> bool:
        """Whether the table's sizes are logarithms, as its heading or its negative sizes show."""
        return self.is_named_log or any((sizes[self.table.used] < 0).any() for sizes in self.sizes.values())

    def unlogged(self) -> Array:
        """Each record's first size, as it was measured."""
        heading = self.table["size"]
        base = 10 if "log10" in heading.lower() else 2 if "log2" in heading.lower() else np.exp(1)
        with np.errstate(over="ignore"):
            return base ** self.sizes[heading] if self.are_logged else self.sizes[heading]

    def settle_scale(self, scale: str, transitions: Transitions) -> bool:
        """Whether sizes are analysed as logarithms. This also warns of any that lie far from the rest on that scale."""
        table = self.table
        if scale == "auto":
            are_positive = not any((sizes[table.used] <= 0).any() for sizes in self.sizes.values())
            scale = likely_scale(table["size"], transitions, table.sheet.notes, are_positive=are_positive)
        if scale == "log" and self.is_named_log:
            text = f"{table['size']!r} looks logged already, and is logged again. If so, {_LINEAR}."
            findings.warn("logged twice", text, parameters=["size_scale"])
        for heading, sizes in self.sizes.items():
            values = np.where(table.used, sizes, np.nan)
            if scale == "log":
                text = f"it has no logarithm. If sizes are logged already, {_LINEAR}"
                table.refuse("no logarithm", values <= 0, heading, text, "size_scale")
                values = np.log(values)
            if np.isfinite(values).any():
                low, high = np.nanquantile(values, [0.05, 0.95])
                if (far := (values < low - 2 * (high - low)) | (values > high + 2 * (high - low))).any():
                    text = (
                        f"this is far from the other sizes ({counted(int(far.sum()), 'row')} in all). It is used, and "
                        "may sway the fits: check it for a typing error."
                    )
                    findings.warn("outlying size", text, table.where(far, heading))
        return scale == "log"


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
