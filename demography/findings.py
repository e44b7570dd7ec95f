"""The one way to state a doubt.

Whenever the package drops a number, assumes something or cannot go on, that is a `Finding`. Its level says how it
reaches the user:

    note      listed with what was read                 `Notes.note`
    warning   a `DemographyWarning`; the result stands  `warn`, or `Notes.note(..., warn=True)`
    passed    a check that found nothing                `Check`
    failed    a check shown beside the answer           `Check`, or `Notes.fail`
    refusal   an error; there is no result              `Refusal`, or `Undefined` for sound input

The text is for people alone. Code and tests go by a finding's name, place and parameters.
"""

import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from types import FrameType
from typing import Any, Literal, NamedTuple, Self, TypeAlias

Level: TypeAlias = Literal["note", "warning", "passed", "failed", "refusal"]


@dataclass(frozen=True)
class Place:
    """Where something stands in a user's data, as their editor shows it.

    Rows and columns of a file count from 1. A DataFrame's row is known by its label, and its column by its heading.
    """

    file: str
    sheet: str = ""
    row: int | str | None = None
    column: int | None = None
    heading: str = ""

    def __str__(self) -> str:
        parts = [self.file]
        if self.sheet:
            parts.append(f"sheet {self.sheet!r}")
        if self.row is not None:
            parts.append(f"row {self.row}")
        if self.column is not None:
            parts.append(f"column {self.column} ({self.heading!r})" if self.heading else f"column {self.column}")
        elif self.heading:
            parts.append(f"column {self.heading!r}")
        return ", ".join(parts)

    def of_column(self, heading: str) -> "Place":
        """The place of a whole column here, which is known by its heading."""
        return replace(self, heading=heading)

    def refusal(self, name: str, text: str, *parameters: str) -> "Refusal":
        """The refusal of what stands here."""
        return Refusal(name, text, self, parameters)


@dataclass(frozen=True)
class Finding:
    """Something that the user should know about their data or their result.

    The `name` is a few fixed words for its kind, such as "no year column". The `text` gives the value, the cause and
    the remedy, and `parameters` names the parameters that would settle it, the likeliest first.
    """

    level: Level
    name: str
    text: str
    place: Place | None = None
    parameters: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.place}: {self.text}" if self.place else self.text

    def as_json(self) -> dict[str, Any]:
        """The finding in plain values, by which it passes from a notebook's kernel to the runner."""
        return asdict(self)

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        """The finding that `as_json` wrote."""
        place = Place(**fields["place"]) if fields["place"] else None
        return cls(fields["level"], fields["name"], fields["text"], place, tuple(fields["parameters"]))


class Refusal(ValueError):
    """The work cannot go on with this input. The arguments are those of its `finding`."""

    def __init__(self, name: str, text: str, place: Place | None = None, parameters: Iterable[str] = ()) -> None:
        self.finding = Finding("refusal", name, text, place, tuple(parameters))
        self.name, self.text, self.place, self.parameters = name, text, place, self.finding.parameters
        super().__init__(str(self.finding))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, self.text, self.place, self.parameters)

    def at(self, place: Place) -> "Refusal":
        """The same refusal with its place, from a caller that knows where the value came from."""
        return Refusal(self.name, self.text, place, self.parameters)

    def reworded(self, text: str, *more_parameters: str) -> "Refusal":
        """The same refusal with a new text, from a caller that adds advice and the parameters that it names."""
        return Refusal(self.name, text, self.place, dict.fromkeys([*self.parameters, *more_parameters]))


class Undefined(ValueError):
    """The input is sound, but for it this quantity does not exist or is out of reach. A report leaves it out.

    If a parameter would bring it within reach, give the `name` and the `parameters` of its `finding`.
    """

    def __init__(self, *text: object, name: str = "undefined", parameters: Iterable[str] = ()) -> None:
        super().__init__(*text)
        self.finding = Finding("refusal", name, str(self), None, tuple(parameters))
        self.name, self.parameters = name, self.finding.parameters


class DemographyWarning(UserWarning):
    """The result stands, but something about it needs the user's attention."""

    # It is None only where a user's own code raises the warning.
    finding: Finding | None = None


def warn(name: str, text: str, place: Place | None = None, parameters: Iterable[str] = ()) -> None:
    """Issue a `DemographyWarning`. The arguments are those of its `finding`."""
    issue(Finding("warning", name, text, place, tuple(parameters)))


def issue(finding: Finding) -> None:
    """Issue a finding as a `DemographyWarning` that points at the user's line, and not at ours."""
    warning = DemographyWarning(str(finding))
    warning.finding = finding
    package = str(Path(__file__).parent)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (frame.f_code.co_filename.startswith(package) or frame.f_globals.get("__name__") == "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


class _Outcome(NamedTuple):
    name: str
    passed: bool
    message: str


class Check(_Outcome):
    """One test of a model against its data or its mesh. Where it has not `passed`, the `message` gives the remedy.

    `otherwise` has any declaration under which the data would be read the other way, such as {"timing":
    "prebreeding"}. A report reads them again with it, to give the answer both ways.
    """

    # A check unpacks into three values, as it was released, so the rest of its finding stands beside the tuple.
    place: Place | None = None
    parameters: tuple[str, ...] = ()
    otherwise: Mapping[str, Any] | None = None

    def __new__(
        cls,
        name: str,
        passed: bool,
        message: str,
        *,
        place: Place | None = None,
        parameters: Iterable[str] = (),
        otherwise: Mapping[str, Any] | None = None,
    ) -> Self:
        check = super().__new__(cls, name, passed, message)
        check.place, check.parameters, check.otherwise = place, tuple(parameters), otherwise
        return check

    @property
    def finding(self) -> Finding:
        """The check as a finding, whose level is "passed" or "failed"."""
        return Finding("passed" if self.passed else "failed", self.name, self.message, self.place, self.parameters)

    def reworded(self, message: str) -> "Check":
        """The same check with a new message."""
        return Check(
            self.name, self.passed, message, place=self.place, parameters=self.parameters, otherwise=self.otherwise
        )


def failures(checks: Iterable[Check]) -> list[str]:
    """A line for each check that failed."""
    return [f"Check failed: {check.name}. {check.message}" for check in checks if not check.passed]


def warn_of_failures(checks: Iterable[Check]) -> None:
    """Warn of each check that failed, for a caller in Python who has no report to show it."""
    for check in checks:
        if not check.passed:
            issue(replace(check.finding, text=failures([check])[0], place=None))


class Notes(list[str]):
    """What a reader skipped or assumed, as a list of sentences. Each is the text of one of the `findings`.

    An assumption that could change the answer is among the failed `checks` instead, until the user declares it.
    The notes also keep what was understood, so that the form can show it before a run.
    """

    def __init__(self) -> None:
        super().__init__()
        self.findings: dict[Finding, None] = {}  # a set that keeps its order
        self.checks: list[Check] = []
        self.layouts: set[str] = set()  # as the parameter `layout` names them
        self.roles: dict[tuple[str, str], str] = {}  # by file and heading. It is "" for a column that has no use
        self.idle: set[str] = set()  # the parameters that cannot act on these layouts

    @property
    def warnings(self) -> list[str]:
        """The notes that could change a result."""
        return [str(finding) for finding in self.findings if finding.level == "warning"]

    def note(self, name: str, text: str, *parameters: str, place: Place | None = None, warn: bool = False) -> None:
        """Keep a new finding. With `warn`, it is one that could change a result."""
        self.keep([Finding("warning" if warn else "note", name, text, place, parameters)])

    def fail(
        self,
        name: str,
        text: str,
        *parameters: str,
        place: Place | None = None,
        otherwise: Mapping[str, Any] | None = None,
    ) -> None:
        """Keep a failed check, unless it is here already."""
        check = Check(name, False, text, place=place, parameters=parameters, otherwise=otherwise)
        if check not in self.checks:
            self.checks.append(check)

    def keep(self, findings: Iterable[Finding]) -> None:
        """Keep each of these findings, unless it is here already."""
        for finding in findings:
            if finding not in self.findings:
                self.findings[finding] = None
                self.append(str(finding))

    def in_group(self, group: str) -> list[Finding]:
        """The findings of one group, as they read among those of the whole study."""
        return [replace(finding, text=f"In {group}: {finding}", place=None) for finding in self.findings]

    def add(self, text: str, *, warn: bool = False) -> None:
        """Keep a remark of the user's own."""
        self.note("remark", text, warn=warn)
