"""Numbers by stage, and chosen rates, as they read in the list of assumptions."""

from collections.abc import Sequence
from itertools import compress

from demography.checks import Array


def by_stage(numbers: Array, stages: Sequence[str]) -> str:
    """The numbers that are above 0, each with its stage."""
    if len(stages) > 1 and numbers.min() == numbers.max():
        return f"{numbers[0]:,.6g} in every stage"
    return "; ".join(f"{stage} = {number:,.6g}" for stage, number in zip(stages, numbers, strict=True) if number)


def stages_in_words(marked: Array, stages: Sequence[str]) -> str:
    return "all stages" if marked.all() else ", ".join(compress(stages, marked))


def rates_in_words(names: Sequence[str]) -> str:
    return f"these rates ({'; '.join(names)})" if names and names != ["all"] else "all rates"
