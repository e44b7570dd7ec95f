"""Life history in a varying environment, after Hernandez-Suarez, Rabinovich & Hernandez (2012).

A state is a stage in an environment. The megamatrix moves individuals between states, so most quantities are those
of an ordinary matrix model. Equation numbers are the paper's.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from demography import checks
from demography.analysis.fatal_years import fatal_sequence
from demography.checks import Array, Immutable, locked
from demography.environments.base import Environment, FiniteEnvironment
from demography.environments.kernel_selection import as_environment
from demography.findings import Undefined
from demography.models.matrix import MatrixModel
from demography.results import Result, draw, frame

if TYPE_CHECKING:
    import pandas as pd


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
    for name, model in zip(environment.names, environment.models, strict=True):
        model.split(f"The life history in environment {name!r}")
    passing = environment.probabilities == 0
    lingering = passing & environment.transition[passing].any(axis=0)
    if lingering.any():
        index = lingering.argmax()
        checks.warn(
            f"Environment {environment.names[index]!r} is left for good sooner or later, but the life history counts "
            "the lineages that stay in it, and they may dominate the results. For the long run, leave it out."
        )
    return environment


class LifeHistory(Immutable, Result):
    """Each quantity is computed when first asked for. Those `_by_state` have shape (environments, stages).

    A life starts when it is first counted: `recruit` says as what. With a pre-breeding census that is at the age of 1,
    and a newborn's mean lifespan is 1 + its chance of reaching that census × `longevity_mean`.
    """

    environment: FiniteEnvironment
    census_offset: float

    def __init__(self, environment: FiniteEnvironment, census_offset: float) -> None:
        self.environment, self.census_offset = environment, census_offset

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
        """W n, normalised: births by the environment in which they happen."""
        births = np.einsum("eab,eb->ea", self.environment.stacks[1], self._by_state(parents))
        if not births.any():
            raise Undefined("The long-run population has no births to share out. Check the fecundity matrices.")
        return locked(births / births.sum())

    @property
    def time_in_state_mean(self) -> Array:
        """N (eq. 3): years spent in each state (rows) from each starting state (columns)."""
        return self.megamatrix.fundamental_matrix

    @cached_property
    def time_in_state_variance(self) -> Array:
        """(2 diag N - I) N - N ∘ N (eq. 4)."""
        times = self.time_in_state_mean
        return locked(np.maximum((2 * times.diagonal()[:, None] - 1 - times) * times, 0))

    @cached_property
    def longevity_mean_by_state(self) -> Array:
        """1'N (eq. 5). A life counts the year in which it ends."""
        return self._by_state(self.megamatrix.over_life(np.ones(len(self.megamatrix.stages)), backwards=True))

    @cached_property
    def longevity_variance_by_state(self) -> Array:
        """1'N (2N - I) - (1'N)² (eq. 6)."""
        mean = self.longevity_mean_by_state.ravel()
        return self._by_state(np.maximum(2 * self.megamatrix.over_life(mean, backwards=True) - mean - mean**2, 0))

    @property
    def net_reproductive_rate(self) -> float:
        """R0, the Perron root of E W N (eq. 10)."""
        return self.megamatrix.net_reproductive_rate

    @cached_property
    def starts_by_state(self) -> Array:
        """φ (eq. 9): the state in which a newborn spends its first year."""
        if self.net_reproductive_rate == 0:
            raise Undefined(
                "R0 is 0: no line of descent lasts, so there is no typical newborn to follow. For the lifespan from "
                "each stage, use longevity_mean_by_state."
            )
        return self._by_state(self.megamatrix.generations.right)

    @cached_property
    def births_by_state(self) -> Array:
        """θ, the normalised W N φ (eq. 11)."""
        return self._share_of_births(self.megamatrix.until_last_birth().over_life(self.starts_by_state.ravel()))

    @cached_property
    def deaths_by_state(self) -> Array:
        """ω = R N φ (section 3.2)."""
        mortality = np.maximum(1 - self.environment.stacks[0].sum(axis=1), 0)
        return locked(mortality * self._by_state(self.megamatrix.over_life(self.starts_by_state.ravel())))

    @cached_property
    def stable_births_by_state(self) -> Array:
        """Cochran and Ellner's b (eq. 1): the normalised W w, for the megamatrix's stable structure w."""
        return self._share_of_births(self.megamatrix.spectrum.right)

    @property
    def starts(self) -> Array:
        """φ*: the share of lives that start in each environment."""
        return self.starts_by_state.sum(axis=1)

    @property
    def births(self) -> Array:
        """θ*: the share of births in each environment."""
        return self.births_by_state.sum(axis=1)

    @property
    def deaths(self) -> Array:
        """ω*: the share of deaths in each environment."""
        return self.deaths_by_state.sum(axis=1)

    @property
    def stable_births(self) -> Array:
        """Cochran and Ellner's b by environment."""
        return self.stable_births_by_state.sum(axis=1)

    def _over_newborns(self, values: Array) -> float:
        return float((values * self.starts_by_state).sum())

    @property
    def longevity_mean(self) -> float:
        """E(T) (eq. 14)."""
        return self._over_newborns(self.longevity_mean_by_state)

    @property
    def longevity_variance_within_states(self) -> float:
        """Eq. 15 as printed, which leaves out the variance between starting states."""
        return self._over_newborns(self.longevity_variance_by_state)

    @property
    def longevity_variance(self) -> float:
        """V(T): the variance within starting states plus that between them."""
        between = self._over_newborns((self.longevity_mean_by_state - self.longevity_mean) ** 2)
        return self.longevity_variance_within_states + between

    @cached_property
    def cohort_generation_time(self) -> float:
        """μ1 (eq. 16): the mean age at which a cohort has its offspring."""
        return self.megamatrix.generation_time("cohort", census_offset=self.census_offset)

    @cached_property
    def mean_parent_age(self) -> float:
        """Ā = 1'WMVMψ / 1'WMψ + c, with ψ the normalised E W w: eq. 17, with weights that sum to 1."""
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

    def table(self, quantity: str = "summary") -> "pd.DataFrame":
        """The "summary", with NaN and a reason for what is undefined; the shares of years, births and deaths in the
        "environments"; or the "longevity" that remains in each environment and stage."""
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
        """The table of "environments" or, as by default if there is only one, of "longevity"."""
        return draw(self, quantity, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        values = self._headlines().items()
        return "Life history", {
            label: f"undefined: {value}" if isinstance(value, Undefined) else value for label, value in values
        }
