"""What analyses return: results that show, tabulate and plot themselves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

from demography.markup import Summarised

if TYPE_CHECKING:
    from pandas import DataFrame
else:
    DataFrame = "pandas.DataFrame"  # for annotations alone, since importing pandas would slow `import demography`

Drawing = TypeVar("Drawing", bound=Callable[..., Any])
_DRAWINGS: dict[type, Callable[..., Any]] = {}


class Result(Summarised, ABC):
    """A result shows its `summary` and gives its numbers as a `table`. If a picture helps, it also has `plot(ax=)`."""

    @abstractmethod
    def table(self) -> DataFrame:
        """The numbers, as a labelled DataFrame."""


def drawing_of(kind: type) -> Callable[[Drawing], Drawing]:
    """A decorator by which `display` registers a function as the drawing of a class and its subclasses."""

    def register(drawing: Drawing) -> Drawing:
        _DRAWINGS[kind] = drawing
        return drawing

    return register


def draw(result: object, *arguments: Any, **options: Any) -> Any:
    """Draw `result` with the function that is registered for its class. This is the body of every `plot` method.

    So the numerical code names no plot, and matplotlib is not loaded until something is drawn.
    """
    import_module("demography.display")
    for kind in type(result).__mro__:
        if kind in _DRAWINGS:
            return _DRAWINGS[kind](result, *arguments, **options)
    raise TypeError(f"A {type(result).__name__} has no drawing. Register one in display/, with @drawing_of.")


def frame(data: Any, index: Any = None, name: str | None = None, *, columns: Any = None) -> DataFrame:
    """A DataFrame that holds a copy of `data`, and whose index is called `name`."""
    import pandas as pd

    table = pd.DataFrame(data, index=index, columns=columns, copy=True)
    return table if name is None else table.rename_axis(name)
