"""Life history in a varying environment, after Hernandez-Suarez, Rabinovich & Hernandez (2012).

A state is a stage in an environment, and the megamatrix moves individuals between states. Its survival is U, and its
fecundity E W, where W has the births and E moves them on to next year's environment. So lives follow from
N = (I - U)⁻¹, and generations from E W N, as for any matrix model. Equation numbers are the paper's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from demography import checks, findings
from demography.checks import Array, Immutable, locked
from demography.environments.base import Environment, FiniteEnvironment
from demography.environments.kernel_selection import as_environment
from demography.findings import Undefined
from demography.models.matrix import MatrixModel
from demography.results import DataFrame, Result, draw, frame
from demography.simulation.analysis.fatal_years import fatal_sequence


def life_history(environment: Environment | MatrixModel, *, census_offset: float = 1) -> "LifeHistory":
    """Where individuals are born and die, how long they live, and when they breed.

    `census_offset` is c in the generation times: 0 if births count at the start of an interval, 1 if at its end.

    >>> import demography as dm
    >>> lives = dm.life_history(dm.MatrixModel(survival=[[0.75]], fecundity=[[0.5]]))
    >>> lives.longevity_mean, lives.net_reproductive_rate
    (4.0, 2.0)
    """
    return LifeHistory(finite_environment(environment), checks.number("census_offset", census_offset, 0, 1))


def finite_environment(source: Environment | MatrixModel) -> FiniteEnvironment:
    """The source as a finite set of models, each with survival and fecundity apart."""
    environment = as_environment(source).finite
    if environment is None:
        raise ValueError(
            f"A life history needs a finite set of environments, which this {type(source).__name__} is not. "
            "Build a model for each of a sample of years, and pass KernelSelection(models)."
        )
    as_environment(source).warn_of_repeating()
    for name, model in zip(environment.names, environment.models, strict=True):
        model.split(f"The life history in environment {name!r}")
    passing = environment.probabilities == 0
    lingering = passing & environment.transition[passing].any(axis=0)
    if lingering.any():
        index = lingering.argmax()
        findings.warn(
            "transient environment",
            f"Environment {environment.names[index]!r} is left for good sooner or later, but the life history counts "
            "the lineages that stay in it, and they may dominate the results. For the long run, leave it out.",
        )
    return environment


@dataclass(repr=False, eq=False)
class LifeHistory(Immutable, Result):
    """The lives in a finite environment. A quantity named `_by_state` has the shape (environments, stages).

    A life starts when it is first counted: `recruit` says as what. With a pre-breeding census that is at the age of 1,
    and a newborn's mean lifespan is 1 + its chance of reaching that census × `longevity_mean`.
    """

    environment: FiniteEnvironment
    census_offset: float

    @property
    def recruit(self) -> str:
        """Whose lives these are: "newborn" or "yearling" for a LifeCycle, and otherwise "recruit"."""
        kinds = {model.recruit for model in self.environment.models}
        return kinds.pop() if len(kinds) == 1 else "recruit"

    @property
    def megamatrix(self) -> MatrixModel:
        """The model over states. Its survival is U (eq. 2) and its fecundity is E W, with E = P' ⊗ I."""
        return self.environment.megamatrix

    def _by_state(self, vector: Array) -> Array:
        return locked(vector.reshape(len(self.environment.models), -1))

    def _share_of_births(self, parents: Array) -> Array:
        """The share of the births W n that happens in each environment and stage."""
        births = np.einsum("eab,eb->ea", self.environment.stacks[1], self._by_state(parents))
        if not births.any():
            raise Undefined("The long-run population has no births to share out. Check the fecundity matrices.")
        return locked(births / births.sum())

    @property
    def time_in_state_mean(self) -> Array:
        """The mean years spent in each state (rows) from each starting state (columns): N (eq. 3)."""
        return self.megamatrix.fundamental_matrix

    @cached_property
    def time_in_state_variance(self) -> Array:
        """The variance of the years spent in each state: (2 diag N - I) N - N ∘ N (eq. 4)."""
        times = self.time_in_state_mean
        return locked(np.maximum((2 * times.diagonal()[:, None] - 1 - times) * times, 0))

    @cached_property
    def longevity_mean_by_state(self) -> Array:
        """The mean years of life left in each state, counting the year of death: 1'N (eq. 5)."""
        return self._by_state(self.megamatrix.over_life(np.ones(len(self.megamatrix.stages)), backwards=True))

    @cached_property
    def longevity_variance_by_state(self) -> Array:
        """The variance of the years of life left in each state: 1'N (2N - I) - (1'N)² (eq. 6)."""
        mean = self.longevity_mean_by_state.ravel()
        return self._by_state(np.maximum(2 * self.megamatrix.over_life(mean, backwards=True) - mean - mean**2, 0))

    @property
    def net_reproductive_rate(self) -> float:
        """The net reproductive rate R0, which is the dominant eigenvalue of E W N (eq. 10)."""
        return self.megamatrix.net_reproductive_rate

    @cached_property
    def starts_by_state(self) -> Array:
        """The share of newborns that spend their first year in each state: φ (eq. 9)."""
        if self.net_reproductive_rate == 0:
            raise Undefined(
                "R0 is 0: no line of descent lasts, so there is no typical newborn to follow. For the lifespan from "
                "each stage, use longevity_mean_by_state."
            )
        return self._by_state(self.megamatrix.generations.right)

    @cached_property
    def births_by_state(self) -> Array:
        """The share of a cohort's births in each state: θ, which is W N φ scaled to sum to 1 (eq. 11)."""
        return self._share_of_births(self.megamatrix.until_last_birth().over_life(self.starts_by_state.ravel()))

    @cached_property
    def deaths_by_state(self) -> Array:
        """The share of deaths in each state: ω = R N φ, where R has the chances of dying (section 3.2)."""
        mortality = np.maximum(1 - self.environment.stacks[0].sum(axis=1), 0)
        return locked(mortality * self._by_state(self.megamatrix.over_life(self.starts_by_state.ravel())))

    @cached_property
    def stable_births_by_state(self) -> Array:
        """The share of births in each state at the stable structure w: Cochran and Ellner's b, from W w (eq. 1)."""
        return self._share_of_births(self.megamatrix.spectrum.right)

    @property
    def starts(self) -> Array:
        """The share of lives that start in each environment, φ*."""
        return self.starts_by_state.sum(axis=1)

    @property
    def births(self) -> Array:
        """The share of births in each environment, θ*."""
        return self.births_by_state.sum(axis=1)

    @property
    def deaths(self) -> Array:
        """The share of deaths in each environment, ω*."""
        return self.deaths_by_state.sum(axis=1)

    @property
    def stable_births(self) -> Array:
        """The share of births in each environment at the stable structure."""
        return self.stable_births_by_state.sum(axis=1)

    def _over_newborns(self, values: Array) -> float:
        return float((values * self.starts_by_state).sum())

    @property
    def longevity_mean(self) -> float:
        """The mean lifespan of a recruit, E(T) (eq. 14)."""
        return self._over_newborns(self.longevity_mean_by_state)

    @property
    def longevity_variance_within_states(self) -> float:
        """The variance of lifespan by eq. 15 as printed, which leaves out the variance between starting states."""
        return self._over_newborns(self.longevity_variance_by_state)

    @property
    def longevity_variance(self) -> float:
        """The variance of lifespan, V(T): that within starting states plus that between them."""
        between = self._over_newborns((self.longevity_mean_by_state - self.longevity_mean) ** 2)
        return self.longevity_variance_within_states + between

    @cached_property
    def cohort_generation_time(self) -> float:
        """The mean age at which a cohort has its offspring, μ1 (eq. 16)."""
        return self.megamatrix.generation_time("cohort", census_offset=self.census_offset)

    @cached_property
    def mean_parent_age(self) -> float:
        """The mean age of parents at the stable structure: eq. 17, corrected to have weights that sum to 1.

        It is Ā = 1'WMVMψ / 1'WMψ + c, with V = U/λ, M = (I - V)⁻¹, and ψ the newborns E W w scaled to sum to 1.
        """
        return self.megamatrix.generation_time("parent_age", census_offset=self.census_offset)

    @cached_property
    def mean_parent_age_unnormalised(self) -> float:
        """Eq. 17 as printed, 1'WMVMφ + c. Its weights do not sum to 1, so it is not a mean age."""
        self.mean_parent_age  # noqa: B018 (refuses the models for which M does not exist)
        model, rate = self.megamatrix.until_last_birth(), self.megamatrix_growth_rate
        lived = model.over_life(self.starts_by_state.ravel(), rate=rate)
        aged = model.over_life(model.survival @ lived / rate, rate=rate)
        return float((self.megamatrix.fecundity @ aged).sum()) + self.census_offset

    @property
    def mean_matrix_growth_rate(self) -> float:
        """λ of the average matrix, which ignores the order of the years."""
        return self.environment.mean_model.growth_rate

    @property
    def megamatrix_growth_rate(self) -> float:
        """The growth rate of the mean population. A typical population grows at λs, which is never higher."""
        return self.megamatrix.growth_rate

    @cached_property
    def fatal_sequence(self) -> tuple[str, ...] | None:
        """A possible run of environments that leaves nobody alive, however many there were; or None."""
        return fatal_sequence(self.environment)

    @property
    def extinction_is_certain(self) -> bool:
        """The condition of appendix A.2: a fatal sequence exists, so it comes sooner or later.

        False does not mean safe: a population with λs below 1 also dies out.
        """
        return self.fatal_sequence is not None

    def _headlines(self) -> dict[str, float | Undefined]:
        """The main quantities by their labels. One that is undefined is given as the reason why."""
        labels = {
            "net reproductive rate, R0": "net_reproductive_rate",
            f"mean longevity of a {self.recruit}": "longevity_mean",
            "variance of longevity": "longevity_variance",
            "cohort generation time, μ1": "cohort_generation_time",
            "mean age of parents, Ā": "mean_parent_age",
        }
        values: dict[str, float | Undefined] = {}
        for label, name in labels.items():
            try:
                values[label] = getattr(self, name)
            except Undefined as reason:
                values[label] = reason
        return values

    def table(self, quantity: str = "summary") -> DataFrame:
        """One `quantity` of the life history, as a DataFrame.

        "summary"       the main quantities, with NaN and a reason for any that is undefined
        "environments"  the shares of years, births and deaths in each
        "longevity"     the mean years of life left in each environment and stage
        """
        names = self.environment.names
        if checks.choice("quantity", quantity, ("summary", "environments", "longevity")) == "longevity":
            return frame(self.longevity_mean_by_state.T, self.environment.models[0].states.index(), columns=names)
        if quantity == "environments":
            shares = {"births": self.births, "first years of life": self.starts, "deaths": self.deaths}
            return frame({"years": self.environment.probabilities, **shares}, names, "environment")
        values = self._headlines()
        rows = [(np.nan, str(value)) if isinstance(value, Undefined) else (value, "") for value in values.values()]
        table = frame(rows, list(values), "quantity", columns=["value", "why undefined"])
        return table if table["value"].isna().any() else table[["value"]]

    def plot(self, quantity: str | None = None, *, ax: Any = None) -> Any:
        """Draw the table of "environments" or of "longevity". The default is "longevity" if nothing varies."""
        return draw(self, quantity, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        values = self._headlines().items()
        return "Life history", {
            label: f"undefined: {value}" if isinstance(value, Undefined) else value for label, value in values
        }
