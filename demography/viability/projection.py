"""Population viability analysis: many replicates of a structured population (Arrontes 2021).

Each replicate repeats n(t + 1) = K(t) n(t) with its own random numbers. Each thing that acts on it has a file here, and
`scenario.py` gathers them. `simulation/viability/engine.py` runs the years, and `risk.py` reads the results.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from demography.checks import Seed
from demography.environments.base import Environment
from demography.models.matrix import MatrixModel
from demography.simulation.viability.engine import run_plan
from demography.simulation.viability.plan import make_plan
from demography.viability.demographic_stochasticity import DemographicNoise
from demography.viability.linked_scenario import scenario_of
from demography.viability.risk import Projection, checked_threshold


def project(
    source: MatrixModel | Environment,
    initial: float | ArrayLike | Mapping[str, float],
    years: int = 50,
    replicates: int = 10_000,
    *,
    demographic: bool | DemographicNoise = True,
    density_dependence: Any = None,
    sampling_error: Any = None,
    fixed_sequence: bool = False,
    counted: Any = None,
    harvest: Any = None,
    release: Any = None,
    release_years: int | None = None,
    keep: str = "totals",
    low_thresholds: Iterable[float] = (1,),
    high_thresholds: Iterable[float] = (),
    paired: bool = False,
    rng: Seed = None,
    executor: Any = None,
) -> Projection:
    """Project a model or an environment many times (Arrontes 2021, with the corrections in docs/viability.md).

    Each replicate draws its model (sampling error). Each year then applies the environment, density dependence,
    demographic stochasticity, the harvest and the release, in that order.

    initial             a count for each stage, a mapping from stages, or one total to spread as the stable structure
    demographic         True for multinomial fates and Poisson births, False for none, or a DemographicNoise
    density_dependence  a Ceiling, a DensityDependence, or a list of them
    sampling_error      a Census or SizeFit to resample, or SamplingRanges; for a set of models, a list or mapping.
                        For a ParameterSelection, it may be NormalParameters or a table of draws, by parameter
    fixed_sequence      whether all replicates meet the same run of years
    counted             the stages that make up the total; all by default
    harvest             the share removed at the end of each year: one for all stages, a list, or a mapping
    release             the numbers added after that, before the census: a list, or a mapping from stages
    release_years       the number of years with a release, from the first; all by default
    keep                "totals", "stages" (counts by stage too), or "summaries" for very many replicates. That times
                        only `low_thresholds` and `high_thresholds`, and keeps only the first trajectories.
    paired              slower demographic draws that stay in step between scenarios run from one seed
    executor            a concurrent.futures executor or a Dask Client, in place of this machine's cores.
                        It does not change the result.

    For LinkedSites, each of `initial`, `density_dependence`, `sampling_error`, `harvest` and `release` holds at every
    site, unless it is a mapping from sites. Ceilings then follow the movement, and `.occupancy` has each site's fate.

    >>> import demography as dm
    >>> model = dm.MatrixModel(survival=[[0.9]], fecundity=[[0]])
    >>> runs = dm.project(model, initial=1, years=5, rng=1)
    >>> round(runs.risk().probability, 1)  # 1 - 0.9 ** 5
    0.4
    """
    scenario = scenario_of(
        source,
        initial,
        years,
        demographic=demographic,
        density_dependence=density_dependence,
        sampling_error=sampling_error,
        fixed_sequence=fixed_sequence,
        counted=counted,
        harvest=harvest,
        release=release,
        release_years=release_years,
    )
    thresholds = (*_thresholds("low", low_thresholds), *_thresholds("high", high_thresholds))
    return run_plan(make_plan(scenario, replicates, rng, keep=keep, thresholds=thresholds, paired=paired), executor)


def _thresholds(side: str, values: Any) -> list[tuple[float, bool]]:
    values = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return [(checked_threshold(value), side == "high") for value in values]
