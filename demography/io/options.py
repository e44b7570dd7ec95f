"""What the user can tell the reader of matrices and stage records, and the columns that it looks for."""

from dataclasses import asdict, dataclass

from demography import checks
from demography.io import vocabulary as words
from demography.io.columns import Role
from demography.io.sheet import Notes, key, listed

YEAR = Role("year", words.YEAR)
PART = Role("part", words.PART)
VALUE = Role("value", words.VALUE)
COUNT = Role("count", words.COUNT)
SURVIVED = Role("survived", words.SURVIVED)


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
        for name, value in asdict(self).items():
            if name not in ("leave_out", "large_rates", "recruits_per_offspring") and not isinstance(value, str):
                raise ValueError(f"{name} is {value!r}. Give a name, in quotes.")

    @property
    def columns(self) -> dict[str, str]:
        """The headings that the user named, by role."""
        return {name.removesuffix("_column"): value for name, value in asdict(self).items() if name.endswith("_column")}

    def kept(self, names: list[str], notes: Notes) -> list[str]:
        """The names that are not in `leave_out`."""
        known = {key(name): name for name in names}
        if unknown := [name for name in self.leave_out if key(name) not in known]:
            raise ValueError(
                f"leave_out has {unknown[0]!r}, which is not in the data. {checks.suggest(unknown[0], known.values())}"
            )
        dropped = [known[key(name)] for name in self.leave_out]
        if set(dropped) == set(names):
            raise ValueError("leave_out names every matrix. Keep at least one.")
        if dropped:
            notes.add(f"Left out {listed(dropped, 30)}, as leave_out says.")
        return [name for name in names if name not in dropped]
