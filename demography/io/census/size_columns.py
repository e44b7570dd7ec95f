"""The sizes in a table of individuals: which are true sizes, and on what scale they are analysed."""

import numpy as np

from demography import findings
from demography.checks import Array
from demography.estimation.transitions import DORMANT, MEANINGS, Outcome, Transitions
from demography.io.census.field_table import FieldTable
from demography.io.guess.size_scale import is_named_as_logged, likely_scale
from demography.io.guess.vocabulary import DEAD
from demography.names import counted, key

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
