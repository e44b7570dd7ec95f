"""Whether long-run growth depends on what becomes of those who leave an IPM's mesh.

A mesh that holds an average year can lose much of the best ones, and those carry the population. So one run of years
is projected twice, under two treatments of eviction (Williams, Miller & Ellner 2012, Ecology 93: 2008). Where the mesh
is wide enough, the two agree.
"""

import math
import warnings
from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np

from demography.findings import DemographyWarning, Undefined
from demography.models.ipm import GeneralIPM
from demography.models.matrix import MatrixModel
from demography.simulation.models.size_functions import in_bulk

TRIAL_YEARS = 100
# In log λs. Both treatments keep everyone to the sizes on the mesh, so the real error can be twice their gap.
MATTERS = 0.005


def eviction_problem(model_in: Callable[[int], MatrixModel], run: Iterable[int]) -> str:
    """The text of a warning, or "" if eviction does not matter. `model_in` gives the model of each year in `run`."""

    @lru_cache(maxsize=32)  # a study's few kernels come again and again
    def both_ways(year: int) -> tuple[GeneralIPM, GeneralIPM]:
        model = model_in(year)
        if not isinstance(model, GeneralIPM) or not model.has_functions:
            raise Undefined("Only an IPM with its functions can be built again.")
        return model, model.replace(eviction="renormalise" if model.eviction == "clamp" else "clamp", warn=False)

    counts, gaps = None, []
    with warnings.catch_warnings(action="ignore", category=DemographyWarning), in_bulk():
        for year in run:
            try:
                models = both_ways(year)
            except Undefined:
                return ""
            if counts is None:
                counts = np.tile(models[0].states.widths, (2, 1))
            counts = np.array([model.matrix @ own for model, own in zip(models, counts, strict=True)])
            totals = counts.sum(axis=1)
            if not totals.all():
                return ""
            counts /= totals[:, None]
            gaps.append(math.log(totals[1] / totals[0]))
    # The start puts too many individuals near the ends, so the first years would overstate the gap.
    gap = np.mean(gaps[len(gaps) // 5 :])
    if abs(gap) <= MATTERS:
        return ""
    return (
        f'Eviction matters in these years: with eviction="{models[1].eviction}" in place of "{models[0].eviction}", '
        f"log λs moves by roughly {gap:+.1g}, and a wider mesh may move it more. Widen the mesh; or, if its limits are "
        "real, quote them and the treatment of eviction with the result."
    )
