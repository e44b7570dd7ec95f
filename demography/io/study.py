"""What `read_study` gives."""

from dataclasses import dataclass

from demography.checks import Array
from demography.estimation.census import Census
from demography.io.sheet import Notes
from demography.models.matrix import MatrixModel


@dataclass(frozen=True)
class Individuals:
    """A model for each year, the number of individuals behind it by stage, and the census of all years together."""

    models: dict[str, MatrixModel]
    sample_sizes: Array
    census: Census


@dataclass(frozen=True)
class Study:
    """What was read: the models, what was skipped or assumed, and the individuals if there were records."""

    models: dict[str, MatrixModel]
    notes: Notes
    individuals: Individuals | None
