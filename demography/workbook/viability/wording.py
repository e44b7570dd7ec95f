"""Numbers by stage, chosen rates and parameters, as they read in the assumptions and the checks."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

from demography.checks import Array


def by_stage(numbers: Array, stages: Sequence[str]) -> str:
    """The numbers that are above 0, each with its stage."""
    if len(stages) > 1 and numbers.min() == numbers.max():
        return f"{numbers[0]:,.6g} in each of {len(stages)} stages"
    return "; ".join(f"{stage} = {number:,.6g}" for stage, number in zip(stages, numbers, strict=True) if number)


def as_typed(name: str, value: Any) -> str:
    """A parameter and its value, as a line of a study file."""
    return f"{name}: [{', '.join(value)}]" if isinstance(value, list) else f"{name}: {value}"


def stages_in_words(marked: Array, stages: Sequence[str]) -> str:
    return "all stages" if marked.all() else ", ".join(compress(stages, marked))


def rates_in_words(names: Sequence[str]) -> str:
    return f"these rates ({'; '.join(names)})" if names and names != ["all"] else "all rates"
