"""How sure is λs, given that only a few years were seen?

To first order, log λs is the mean over years of a = log(<v, K w> / <v, w>), where v and w belong to the mean matrix.
So n years give it the standard error sd(a) / √n, and an interval by Student's t with n - 1 degrees of freedom.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from demography.analysis.stochastic_growth import StochasticGrowth
from demography.environments.kernel_selection import mean_model, named_models
from demography.findings import Undefined
from demography.models.matrix import MatrixModel
from demography.simulation.analysis.mixing import positive_vectors
from demography.simulation.analysis.monte_carlo import standard_error


def interval_from_years(
    models: Iterable[MatrixModel] | Mapping[Any, MatrixModel], growth: StochasticGrowth
) -> tuple[float, float]:
    """A rough 95% interval for the λs in `growth`, if the yearly `models` are an independent sample of years.

    >>> import demography as dm
    >>> models = [dm.MatrixModel([[rate]]) for rate in (0.9, 1.0, 1.1, 1.2)]
    >>> growth = dm.stochastic_growth(dm.KernelSelection(models), rng=1)
    >>> [round(limit, 2) for limit in dm.interval_from_years(models, growth)]
    [0.86, 1.27]
    """
    from scipy.special import stdtrit

    years, _, _ = named_models(models, None)
    if not isinstance(growth, StochasticGrowth):
        raise ValueError(f"growth is a {type(growth).__name__}. Give the result of stochastic_growth.")
    if len(years) < 2:
        raise Undefined("There is only one year, so nothing is known of how years differ.")
    structure, value = positive_vectors(mean_model(years))
    yearly = np.stack([year.matrix for year in years]) @ structure @ value
    if growth.hits_zero or not yearly.all():
        raise Undefined("Some run of these years leaves nobody alive, so λs is 0 and has no interval.")
    margin = stdtrit(len(yearly) - 1, 0.975) * math.hypot(standard_error(np.log(yearly)), growth.standard_error)
    return math.exp(growth.log_rate - margin), math.exp(growth.log_rate + margin)
