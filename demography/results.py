"""What analyses return: results that show, tabulate and plot themselves."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from demography.markup import Summarised

if TYPE_CHECKING:
    import pandas as pd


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
