"""What `read_study` gives: the matrices, the one that stands for them all, and what they can and cannot answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from demography import checks
from demography.checks import Array, Undefined
from demography.environments.kernel_selection import KernelSelection
from demography.estimation.census import Census
from demography.estimation.start import Start, starting_point
from demography.io.births import split_births
from demography.io.sheet import Notes, counted, listed
from demography.models.matrix import MatrixModel
from demography.results import Check, Result, frame

if TYPE_CHECKING:
    import pandas as pd

FEWEST_IN_A_YEAR = 10  # in each stage
MOST_STATES = 3000  # years times stages, for a life history in a few seconds


@dataclass(frozen=True, repr=False)
class Individuals(Result):
    """A model for each year, the number of individuals behind it by stage, and the census of all years together."""

    models: dict[str, MatrixModel]
    sample_sizes: Array
    census: Census

    def table(self) -> "pd.DataFrame":
        """Individuals of known fate, by year and first stage."""
        return frame(self.sample_sizes, list(self.models), "year", columns=self.census.stages)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "Individuals of known fate", dict(zip(self.models, self.sample_sizes.sum(axis=1).tolist(), strict=True))


@dataclass(frozen=True, repr=False)
class Study(Result):
    """What was read: the models, what was skipped or assumed, and the individuals if there were records."""

    models: dict[str, MatrixModel]
    notes: Notes
    individuals: Individuals | None
    births_assumption: str = ""

    @cached_property
    def model(self) -> MatrixModel:
        """The one matrix that stands for the study: all individuals pooled, or else the mean of the years."""
        return self.individuals.census.model if self.individuals else KernelSelection(self.models).mean_model

    @property
    def model_name(self) -> str:
        if len(self.models) == 1:
            return "the matrix"
        return "the pooled matrix" if self.individuals else "the mean matrix"

    def with_births(self, births: Sequence[str] | str = ()) -> "Study":
        """The same study with survival and fecundity apart, if they can be told. See `split_births`."""
        split = split_births(self.models, births)
        return replace(self, models=split.models, births_assumption=split.assumption)

    def start(self, initial: Sequence[float] | float = (), threshold: float = 0) -> Start:
        """The start and the threshold of a risk: by default 100 breeders with their share of the rest, and a tenth."""
        return starting_point(self.model, initial, threshold)

    def require(self, *needs: str) -> None:
        """Raise `Undefined`, with the reason, if the data lack any of these:

        "reproduction", "records" of individuals, two or more "years", "births" apart from survival, "chance" (years
        or births, so that something can vary), and "few states" (for an analysis of all years and stages at once).
        """
        model, years = self.model, len(self.models)
        tests = {
            "reproduction": (not model.is_split or model.fecundity.any(), "The data show no reproduction."),
            "records": (self.individuals, "That needs records of individuals, and these data are matrices."),
            "years": (years > 1, "There is only one matrix, so nothing is known of how years differ."),
            "births": (model.is_split, "It is not known which entries are births."),
            "chance": (years > 1 or model.is_split, "Nothing can vary, with one matrix whose births are not known."),
            "few states": (
                years * len(model.stages) <= MOST_STATES,
                f"Years times stages is above {MOST_STATES:,}, which would be slow.",
            ),
        }
        for need in needs:
            met, reason = tests[checks.choice("A need", need, tests)]
            if not met:
                raise Undefined(reason)

    @property
    def checks(self) -> tuple[Check, ...]:
        if not self.individuals or len(self.models) == 1:
            return ()
        fewest = self.individuals.sample_sizes.min(axis=1)
        thin = [name for name, size in zip(self.models, fewest, strict=True) if size < FEWEST_IN_A_YEAR]
        message = f"Every stage has at least {FEWEST_IN_A_YEAR} individuals in every year."
        if thin:
            message = (
                f"Some stage has fewer than {FEWEST_IN_A_YEAR} individuals in {listed(thin, 20, quoted=False)}. Those "
                "rates are mostly chance, yet each matrix counts as a full year in λs and in the risk with varying "
                "years. To drop a year, set leave_out."
            )
        return (Check("individuals in each year", not thin, message),)

    def table(self) -> "pd.DataFrame":
        """Every matrix, one below another."""
        import pandas as pd

        stages = self.model.stages
        rows = pd.MultiIndex.from_product([list(self.models), stages], names=["matrix", "to \\ from"])
        return frame(np.vstack([model.matrix for model in self.models.values()]), rows, columns=stages)

    def plot(self, *, ax: Any = None) -> Any:
        """λ of each matrix."""
        from demography.display.fits import plot_yearly_growth

        return plot_yearly_growth(list(self.models), [model.growth_rate for model in self.models.values()], ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        title = " ".join([f"λ of each matrix, with {counted(len(self.model.stages), 'stage')}.", *self.notes.warnings])
        return title, {name: model.growth_rate for name, model in self.models.items()}
