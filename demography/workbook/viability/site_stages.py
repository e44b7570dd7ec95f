"""One order of stages for all linked sites. Each group of records has its own, as the fates there suggest it."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from demography.checks import Array, Seed
from demography.estimation.stages.census import Census
from demography.estimation.stages.tally import Individuals
from demography.findings import Refusal
from demography.io.study import Study
from demography.models.matrix import MatrixModel
from demography.models.states import States
from demography.names import listed


def with_stages(study: Study, stages: tuple[str, ...]) -> Study:
    """The same study, with its stages in this order."""
    own = study.model.stages
    if sorted(own) != sorted(stages):
        raise Refusal(
            "stages differ",
            f"The stages here are {listed(own, 30)}, but elsewhere {listed(stages, 30)}. Those who move keep their "
            "stage, so all sites need the same. Merge a rare stage with another, or drop this site with keep_if.",
            parameters=["data", "keep_if"],
        )
    if own == stages or not study.individuals:
        return study
    order, old = np.array([own.index(stage) for stage in stages]), study.individuals
    models = {name: _reordered(model, order) for name, model in study.models.items()}
    census = cast(Census, _ReorderedCensus(old.census, order))
    individuals = Individuals(models, old.sample_sizes[:, order], census, old.offspring_variance[order])
    return replace(study, models=models, individuals=individuals)


def _reordered(model: MatrixModel, order: Array) -> MatrixModel:
    states = States.discrete(model.stages[at] for at in order)
    return MatrixModel.from_parts([part[order][:, order] for part in model.parts], states)


@dataclass(frozen=True)
class _ReorderedCensus:
    """All that an assessment asks of a `census`, with its stages in another `order`."""

    census: Census
    order: Array

    @property
    def form(self) -> str:
        return self.census.form

    @property
    def model(self) -> MatrixModel:
        return _reordered(self.census.model, self.order)

    def resized(self, individuals: Any) -> "_ReorderedCensus":
        return replace(self, census=self.census.resized(individuals[np.argsort(self.order)]))

    def resample(self, count: int, rng: Seed = None) -> tuple[Array, ...]:
        return tuple(part[:, self.order][:, :, self.order] for part in self.census.resample(count, rng))
