"""Female Soay sheep, by age and log mass in kg.

The model is that of Ellner, Childs & Rees (2016), Data-driven Modelling of Structured Populations, chapter 6.
"""

from functools import partial

from scipy.special import expit

from demography.checks import Array
from demography.models.flows import Flow
from demography.models.ipm import GeneralIPM
from demography.models.mesh import Mesh
from demography.models.size_distributions import NormalSize

LOWER, UPPER = 1.6, 3.7
OLDEST = 21  # this class keeps its survivors


def survival(z: Array, age: int) -> Array:
    return expit(-17 + 6.68 * z - 0.334 * age)


def mean_growth(z: Array, age: int) -> Array:
    return 1.27 + 0.612 * z - 0.00724 * age


def daughters(z: Array, age: int) -> Array:
    """The daughters of a ewe at the next census: she survives and has a lamb, which lives and is female."""
    return survival(z, age) * expit(-7.88 + 3.11 * z - 0.078 * age) * expit(1.11 + 0.184 * age) / 2


def model(nodes: int = 100, *, eviction: str = "lose") -> GeneralIPM:
    """The IPM with `nodes` at each of 22 ages, losing the evicted as the source does."""
    ages, lamb_size = range(OLDEST + 1), NormalSize(lambda z: 0.362 + 0.709 * z, 0.159)
    ageing = []
    for age in ages:
        growth = NormalSize(partial(mean_growth, age=age), 0.0787)
        ageing.append(Flow(f"age {age}", f"age {min(age + 1, OLDEST)}", partial(survival, age=age), growth))
    return GeneralIPM(
        states={f"age {age}": Mesh.midpoint(LOWER, UPPER, nodes) for age in ages},
        survival=ageing,
        fecundity=[Flow(f"age {age}", "age 0", partial(daughters, age=age), lamb_size) for age in ages[1:]],
        eviction=eviction,
    )
