"""What `read_study` gives: the matrices, the one that stands for them all, and what they can and cannot answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array, refusal_of
from demography.environments.base import Environment
from demography.environments.kernel_selection import KernelSelection, mean_model
from demography.environments.varying_rates import with_rates_varying
from demography.estimation.comparison import chosen
from demography.estimation.fitted import FittedRates, fitted_rates
from demography.estimation.stages.census import Census
from demography.estimation.stages.matrix_checks import rate_checks
from demography.estimation.stages.tally import Individuals
from demography.estimation.stages.yearly_samples import effective_sizes, weighted_mean
from demography.estimation.starting_point import Start, starting_point
from demography.estimation.transitions import Accounts, Transitions
from demography.findings import Check, Notes, Undefined, failures
from demography.io.by_name import chances_by_name, numbers_by_name
from demography.io.matrices.births import other_readings, split_births
from demography.io.options import Options
from demography.models.matrix import MatrixModel
from demography.models.rate_estimate import RateEstimate
from demography.models.rate_model import RateModel
from demography.names import counted
from demography.results import DataFrame, Result, draw, frame

MOST_STATES = 3000  # years times stages, for a life history in a few seconds


@dataclass(frozen=True, repr=False)
class Study(Result):
    """What was read: the models, what was skipped or assumed, and the individuals if there were records.

    Where the data are of several populations, `groups` has a study for each, and `checks` covers them all.
    """

    models: dict[str, MatrixModel]
    notes: Notes
    individuals: Individuals | None
    births_assumption: str = ""
    checks: tuple[Check, ...] = ()
    groups: dict[str, "Study"] = field(default_factory=dict)
    name: str = ""  # of the group
    transitions: Transitions | None = None
    accounts: Accounts | None = None
    options: Options = field(default_factory=Options)
    has_durations: bool = False
    source: str = ""  # what the matrices are and whom to cite, if they are from a database

    @property
    def interval(self) -> float:
        """The years in one step of a matrix."""
        return self.options.interval

    def group(self, name: str = "") -> "Study":
        """The study of one population: the group of that name, or else the first, or else this study itself."""
        return chosen(self.groups, name) if name else next(iter(self.groups.values()), self)

    def _one_population(self) -> dict[str, MatrixModel]:
        if self.groups:
            raise Undefined(f"These data are of {len(self.groups)} populations. Take one of study.groups.")
        return self.models

    @cached_property
    def model(self) -> MatrixModel:
        """The one matrix that stands for the study: all individuals pooled, or else the mean of the years."""
        if self.individuals:
            return self.individuals.census.model
        if self.estimates:
            return weighted_mean(list(self._one_population().values()), self.years().probabilities)
        return self.years().mean_model if self.options.probabilities else mean_model(self._one_population())

    def years(self, persistence: float = 0) -> KernelSelection:
        """The environment that draws one of these years at a time, with equal chances or with `probabilities`."""
        chances = chances_by_name("probabilities", self.options.probabilities, list(self._one_population()))
        return KernelSelection(
            self.models, chances if self.options.probabilities else None, autocorrelation=persistence
        )

    def environment(self, persistence: float = 0) -> Environment:
        """The same as `years`, with the yearly variation of any named rates."""
        return with_rates_varying(self.years(persistence), persistence)

    @cached_property
    def estimates(self) -> dict[str, RateEstimate]:
        """The named rates that the matrices are built from. There are none if their entries are plain numbers."""
        named = (model for model in self.models.values() if isinstance(model, RateModel))
        return {name: rate for model in named for name, rate in model.estimates.items()}

    @property
    def fitted_rates(self) -> FittedRates | None:
        """The doubt in the named rates, as the `sampling_error` of a projection; or None if they have none."""
        return fitted_rates(self.model)

    @property
    def draw_checks(self) -> tuple[Check, ...]:
        """The check that the draws of any named rates are possible. That of survival needs `with_births` first."""
        return rate_checks(self._one_population())

    @property
    def model_name(self) -> str:
        """What a report calls `model`. That of a group has the group's name, as no other is pooled with it."""
        of_group = f" of {self.name}" if self.name else ""
        if len(self.models) == 1:
            return f"the matrix{of_group}"
        if self.individuals:
            return f"the matrix{of_group} (all its years together)" if self.name else "the pooled matrix"
        return f"the {'weighted ' if self.options.probabilities else ''}mean matrix{of_group}"

    def with_births(self, births: Sequence[str] | str = ()) -> "Study":
        """The same study with survival and fecundity apart, if they can be told. See `split_births`."""
        split = split_births(self._one_population(), births)
        return replace(self, models=split.models, births_assumption=split.assumption)

    def other_readings(self) -> dict[str, "Study"]:
        """The study under each plausible alternative to the guess at births, by the `births` that chooses it."""
        return {
            text: replace(self, models=split.models, births_assumption=split.assumption)
            for text, split in other_readings(self._one_population()).items()
        }

    @cached_property
    def sample_sizes(self) -> Array:
        """The individuals behind each matrix (rows) and stage: counted in the records, or as `sample_sizes` says."""
        self.require("sample sizes")
        if self.individuals:
            return self.individuals.sample_sizes
        stages = self.model.stages
        sizes = numbers_by_name("sample_sizes", self.options.sample_sizes, stages)
        if (wrong := (sizes < 1) | (sizes % 1 > 0)).any():
            raise refusal_of(
                "sample_sizes",
                "not a whole number",
                f"is {sizes[wrong][0]:g} for {stages[wrong.argmax()]!r}. Give the whole number of "
                "individuals that were followed in each stage, for one matrix.",
            )
        return np.tile(sizes, (len(self.models), 1))

    def census(self, weights: Array | None = None) -> Census:
        """The census to resample for the sampling error of `model`.

        With `weights` by year, or by year and stage, it is that of the weighted mean of the years.
        """
        sizes = self.sample_sizes
        if self.individuals:
            census = self.individuals.census
        else:
            self.require("births")
            weights = self.years().probabilities if weights is None else weights
            timing = self.options.timing_of_samples
            census = Census.from_model(self.model, sizes.sum(axis=0), sampling=self.options.sampling, timing=timing)
        return census if weights is None else census.resized(effective_sizes(sizes, weights.reshape(len(sizes), -1)))

    def start(self, initial: Sequence[float] | float = (), threshold: float = 0) -> Start:
        """The initial population and the quasi-extinction threshold of a projection. See `starting_point`."""
        return starting_point(self.model, initial, threshold)

    def require(self, *needs: str) -> None:
        """Raise `Undefined`, with the reason, if the data lack any of these:

        "reproduction", "records" of individuals, "sample sizes" (or records), two or more "years", "births" apart
        from survival, "variation" (years, or rates with an sd), "chance" (variation or births, so that something can
        vary), and "few states" (for an analysis of all years and stages at once).
        """
        model, years = self.model, len(self.models)
        varies = years > 1 or any(rate.sd for rate in self.estimates.values())
        one_matrix = "There is only one matrix, so nothing is known of how years differ."
        tests = {
            "reproduction": (not model.is_split or model.fecundity.any(), "The data show no reproduction."),
            "records": (self.individuals, "That needs records of individuals, and these data are matrices."),
            "sample sizes": (
                self.individuals or self.options.sample_sizes,
                "That needs records of individuals, or the numbers behind the matrices in sample_sizes.",
            ),
            "years": (years > 1, one_matrix),
            "variation": (varies, one_matrix),
            "births": (model.is_split, "It is not known which entries are births."),
            "chance": (varies or model.is_split, "Nothing can vary, with one matrix whose births are not known."),
            "few states": (
                years * len(model.stages) <= MOST_STATES,
                f"Years times stages is above {MOST_STATES:,}, which would be slow.",
            ),
        }
        for need in needs:
            met, reason = tests[checks.choice("A need", need, tests)]
            if not met:
                raise Undefined(reason)

    def table(self) -> DataFrame:
        """Every matrix, one below another."""
        import pandas as pd

        tables = {name: frame(model.matrix, model.stages, columns=model.stages) for name, model in self.models.items()}
        return pd.concat(tables, names=["matrix", "to \\ from"])

    def plot(self, *, ax: Any = None) -> Any:
        """λ of each matrix."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        stages = "" if self.groups else f", with {counted(len(self.model.stages), 'stage')}"
        title = " ".join([f"λ of each matrix{stages}.", *self.notes.warnings, *failures(self.checks)])
        return title, {name: model.growth_rate for name, model in self.models.items()}
