"""What the user can tell the reader where a file does not."""

from collections.abc import Iterable
from dataclasses import dataclass

from demography import checks
from demography.io.records import Records
from demography.io.sheet import Notes, key, listed


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `read_matrices`."""

    leave_out: tuple[str, ...] = ()
    orientation: str = "auto"
    large_rates: bool = False
    stage_column: str = ""
    fate_column: str = ""
    year_column: str = ""
    value_column: str = ""
    offspring_column: str = ""
    recruit_stage: str = ""
    recruits_per_offspring: float = 0
    dead: str = ""

    def __post_init__(self) -> None:
        checks.choice("orientation", self.orientation, ("auto", "columns_from", "rows_from"))
        checks.flag("large_rates", self.large_rates)
        checks.number("recruits_per_offspring", self.recruits_per_offspring, 0)
        for name, value in vars(self).items():
            if name not in ("leave_out", "large_rates", "recruits_per_offspring") and not isinstance(value, str):
                raise ValueError(f"{name} is {value!r}. Give a name, in quotes.")

    def kept(self, names: list[str], notes: Notes) -> list[str]:
        """The names that are not in `leave_out`."""
        known = {key(name): name for name in names}
        for name in self.leave_out:
            if key(name) not in known:
                raise ValueError(
                    f"leave_out has {name!r}, which is not in the data. {checks.suggest(name, known.values())}"
                )
        dropped = [known[key(name)] for name in self.leave_out]
        if set(dropped) == set(names):
            raise ValueError("leave_out names every matrix. Keep at least one.")
        if dropped:
            notes.add(f"Left out {listed(dropped, 30)}, as leave_out says.")
        return [name for name in names if name not in dropped]


def column(records: Records, chosen: str, usual: Iterable[str]) -> str:
    """The column that the user chose, or else the first of the usual names that the table has, or else ""."""
    if chosen:
        records.where(0, chosen)  # refuses a name that the table lacks
    return chosen or next((name for name in usual if records.has(name)), "")


def years_of(records: Records, name: str) -> list[str]:
    """A column such as year. A value written once, at the top of its rows, holds for all of them."""
    labels = records.text(name)
    written = [label for label in labels if label]
    if len(written) == len(labels):
        return labels
    if not labels[0] or len(set(written)) < len(written) or set(records.cells(name)) - {""} != set(written):
        raise ValueError(f"{records.where(labels.index(''), name)}: the cell is empty. Fill it in, or delete the row.")
    records.sheet.note(f"{len(labels) - len(written):,} blanks in the column {name!r} took the value above them.")
    for index in range(1, len(labels)):
        labels[index] = labels[index] or labels[index - 1]
    return labels
