"""The life of an individual from any start: its life table, lifespan and maturity (Caswell 2001, chapter 5).

The survival matrix U is a Markov chain that ends in death. A cohort that starts with the shares n is U^x n at age x,
and spends N n = (I - U)⁻¹ n steps in each state. Ages are in steps of the model, and are 0 at the start.
"""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from demography import checks, findings, matching
from demography.checks import ROUNDING, Array
from demography.findings import Undefined
from demography.models.matrix import MatrixModel, one_model
from demography.models.spectrum import reachable
from demography.results import DataFrame, Result, frame
from demography.simulation.models.size_functions import Covariates, rate

FEWEST_ALIVE = 1e-6
MOST_AGES = 10_000


def starting_shares(model: MatrixModel, start: Any, name: str = "start") -> Array:
    """The share in each state, from a stage, a size on an IPM's mesh, or counts. None is the mixture of newborns."""
    if start is None:
        if model.net_reproductive_rate == 0:
            raise Undefined(f"R0 is 0, so there is no typical newborn to follow. Give a stage as {name}.")
        return model.generations.right
    if isinstance(start, numbers.Real) and model.states.has_mesh:
        if model.mesh is None:
            raise ValueError(f"{name} is {start}, but this IPM has several states. Name one, or give counts.")
        size = checks.number(f"{name} (a size)", start, model.mesh.lower, model.mesh.upper)
        start = model.stages[np.searchsorted(model.mesh.edges[1:-1], size, side="right")]
    elif isinstance(start, numbers.Real):
        start = model.stages[matching.positions(name, [start], model.stages)[0]]
    counts = model.counts(name, {start: 1} if isinstance(start, str) else start)
    if not counts.any():
        raise ValueError(f"{name} has nobody in it. Give a stage, or counts above 0.")
    return counts / counts.sum()


def _within(model: MatrixModel, survival: Array, states: Array) -> MatrixModel:
    """A model in which all outside `states` die, so that immortals who do not matter cannot stop the sums."""
    return MatrixModel.from_parts([survival * states, model.fecundity], model.states)


def _lives(model: MatrixModel, start: Any, purpose: str) -> tuple[MatrixModel, Array]:
    """The model cut down to the states that can be reached from `start`, and the share that starts in each."""
    survival = one_model(model).split(purpose)[0]
    shares = starting_shares(model, start)
    return _within(model, survival, reachable(survival > 0, shares > 0)), shares


def life_table(model: MatrixModel, start: Any = None, *, ages: int | None = None) -> DataFrame:
    """The life table of a cohort, with a row for each age.

    `lx` is the share alive, `qx` the chance of dying within the step, and `mx` the recruits of one that is alive. `ex`
    is the mean number of steps that it has left, counting that of its death.

    start  a stage; a size, for an IPM; or counts by stage, for a mixture. By default, newborns
    ages   the last age. By default the table ends when fewer than one in a million are alive

    >>> import demography as dm
    >>> model = dm.MatrixModel(survival=[[0, 0], [0.5, 0.6]], fecundity=[[0, 1.1], [0, 0]], stages=["young", "adult"])
    >>> dm.life_table(model, start="young", ages=2)
          lx   qx   mx    ex
    age
    0    1.0  0.5  0.0  2.25
    1    0.5  0.4  1.1  2.50
    2    0.3  0.4  1.1  2.50
    """
    lives, shares = _lives(model, start, "A life table")
    last = MOST_AGES if ages is None else checks.whole_number("ages", ages, 0, MOST_AGES)
    mortal = _within(model, lives.survival, ~lives.immortal)
    steps_left = mortal.over_life(np.ones(len(shares)), backwards=True)
    may_never_die = reachable(lives.survival.T > 0, lives.immortal)
    births, alive, rows = model.fecundity.sum(axis=0), 1.0, []
    for _ in range(last + 1):
        survivors = lives.survival @ shares
        left = np.inf if shares[may_never_die].any() else steps_left @ shares
        rows.append((alive, 1 - survivors.sum(), births @ shares, left))
        alive *= survivors.sum()
        if alive == 0 or (ages is None and alive < FEWEST_ALIVE):
            break
        shares = survivors / survivors.sum()
    if ages is None and alive >= FEWEST_ALIVE:
        text = f"The life table stops at age {MOST_AGES:,}, when {alive:.2g} of the cohort is still alive."
        findings.warn("life table cut short", text)
    return frame(rows, name="age", columns=["lx", "qx", "mx", "ex"])


@dataclass(frozen=True, repr=False)
class Lifespan(Result):
    """The `mean` and `variance` of the number of steps that an individual lives, counting that of its death."""

    mean: float
    variance: float

    def table(self) -> DataFrame:
        return frame({"value": self.summary()[1]}, name="quantity")

    def summary(self) -> tuple[str, dict[str, object]]:
        return "Lifespan", {"mean": self.mean, "standard deviation": self.variance**0.5}


def lifespan(model: MatrixModel, start: Any = None) -> Lifespan:
    """How long an individual lives from `start`, which is as for `life_table`.

    >>> import demography as dm
    >>> life = dm.lifespan(dm.MatrixModel(survival=[[0.75]], fecundity=[[0.5]]))
    >>> life.mean, life.variance
    (4.0, 12.0)
    """
    lives, shares = _lives(model, start, "A lifespan")
    lived = lives.over_life(shares)
    mean = float(lived.sum())  # 1'N n, and the variance is 1'(2N² - N) n less its square
    return Lifespan(mean, max(2 * float(lives.over_life(lived).sum()) - mean - mean**2, 0))


@dataclass(frozen=True, repr=False, eq=False)
class Maturity(Result):
    """The `probability` of ever breeding; and of those that do, the `mean_age` at which they first do."""

    model: MatrixModel
    by_state: Array  # the chance of first breeding in each state
    mean_age: float  # NaN if none ever breeds

    @property
    def probability(self) -> float:
        """The chance of ever breeding."""
        return float(self.by_state.sum())

    def table(self) -> DataFrame:
        """The chance of first breeding in each state."""
        return frame({"chance": self.by_state}, self.model.states.index())

    def summary(self) -> tuple[str, dict[str, object]]:
        return "Maturity", {"chance of maturing": self.probability, "mean age of those that do": self.mean_age}


def maturity(model: MatrixModel, start: Any = None, *, breeding: Any = None, fatal: bool = False) -> Maturity:
    """The chance and the age of first entering a stage that breeds, from `start`, which is as for `life_table`.

    breeding  the stages that breed; by default, those with any fecundity. For an IPM give the chance of breeding as a
              function of size, which is taken to leave an individual's survival and growth unchanged
    fatal     True if that breeding kills, so that the model's survivors are those who have not bred

    >>> import demography as dm
    >>> model = dm.MatrixModel(survival=[[0.5, 0], [0.1, 0.6]], fecundity=[[0, 2], [0, 0]], stages=["young", "adult"])
    >>> first = dm.maturity(model, start="young")
    >>> first.probability, first.mean_age
    (0.2, 2.0)
    """
    lives, shares = _lives(model, start, "Maturity")
    chances = _breeding_chances(model, breeding)
    waiting = lives.survival if checks.flag("fatal", fatal) else lives.survival * (1 - chances)
    if fatal and (total := waiting.sum(axis=0) + chances).max() > 1 + ROUNDING:
        raise ValueError(
            f"At {model.stages[total.argmax()]!r}, surviving and fatal breeding have chances that sum to "
            f"{total.max():.4g}. Give the chance of living to breed and then doing so, or set fatal=False."
        )
    young = _within(model, waiting, reachable(waiting.T > 0, chances > 0))
    lived = young.over_life(shares)
    first = chances * lived
    age = chances @ young.over_life(young.survival @ lived) / first.sum() if first.any() else np.nan
    return Maturity(model, checks.locked(first), float(age))


def _breeding_chances(model: MatrixModel, breeding: Any) -> Array:
    """The chance that an individual breeds in each state, from the argument `breeding` of `maturity`."""
    chances, sized = model.fecundity.any(axis=0).astype(float), np.isfinite(model.states.sizes)
    if callable(breeding):
        if not sized.any():
            raise ValueError("breeding is a function of size, but this model has only stages. Name those that breed.")
        chances[sized] = rate("breeding", breeding, model.states.sizes[sized], Covariates(), chance=True)
    elif breeding is not None:
        chances = matching.chosen_stages("breeding", breeding, model.stages).astype(float)
    elif any(chances[model.states.slices[state]].all() for state in model.states.meshes):
        findings.warn(
            "every size breeds",
            "Every size has some fecundity, however small, so all count as mature. Give breeding, the chance of "
            "breeding as a function of size.",
            parameters=["breeding"],
        )
    return chances
