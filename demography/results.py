"""What analyses return: results that show, tabulate and plot themselves, and checks of a model against its data."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from demography.markup import Summarised

if TYPE_CHECKING:
    import pandas as pd


class Check(NamedTuple):
    """One test of a model against its data or its mesh. Where it has not `passed`, the `message` gives the remedy."""

    name: str
    passed: bool
    message: str


def failures(checks: Iterable[Check]) -> list[str]:
    return [f"Check failed: {check.name}. {check.message}" for check in checks if not check.passed]


class Result(Summarised, ABC):
    """Shows its `summary`, and gives its numbers as a `table`. Where a picture helps, a subclass adds `plot(ax=)`."""

    @abstractmethod
    def table(self) -> "pd.DataFrame":
        """The numbers, as a labelled DataFrame."""


def frame(data: Any, index: Any = None, name: str | None = None, *, columns: Any = None) -> "pd.DataFrame":
    """A DataFrame whose index is called `name`. pandas is imported only now, to keep `import demography` quick."""
    import pandas as pd

    table = pd.DataFrame(data, index=index, columns=columns, copy=True)
    return table if name is None else table.rename_axis(name)
