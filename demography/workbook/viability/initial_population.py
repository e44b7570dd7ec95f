"""The numbers at the start, the stages that are counted, and the quasi-extinction threshold."""

from typing import NamedTuple

import numpy as np

from demography.checks import Array
from demography.estimation.starting_point import starting_point
from demography.findings import Refusal, Undefined
from demography.io.by_name import is_named, marked_by_name, numbers_by_name, plain_number
from demography.io.guess.vocabulary import stage_key
from demography.models.matrix import MatrixModel
from demography.names import listed
from demography.workbook.viability.settings import Settings
from demography.workbook.viability.wording import by_stage

_BY_STAGE = ("initial", "harvest", "release", "catastrophe_severity", "sample_sizes")


class InitialPopulation(NamedTuple):
    """The `counts` by stage, which of the stages are `counted`, and the mean year before any management."""

    counts: Array
    counted: Array
    description: str
    unmanaged: MatrixModel
    initial: list[str]  # the parameter, by which a management option is seen to have set its own

    @property
    def total(self) -> float:
        return round(float(self.counts[self.counted].sum()), 6)


def initial_population(settings: Settings, model: MatrixModel, present: InitialPopulation | None) -> InitialPopulation:
    """The start. A management option has that of the `present`, in its own order of stages, unless it sets one."""
    if present is None:
        return InitialPopulation(*_counts(settings, model), model, settings.initial)
    stages, before = model.stages, present.unmanaged
    keys, known = list(map(stage_key, stages)), list(map(stage_key, before.stages))
    if sorted(keys) != sorted(known):
        raise Refusal(
            "other stages",
            f"These data have the stages {listed(list(stages), 30)}, but the study has "
            f"{listed(list(before.stages), 30)}. Give both the same.",
            parameters=["data"],
        )
    for name in _BY_STAGE:
        items = settings.values[name]
        if keys != known and len(items) > 1 and not any(map(is_named, items)):
            text = f"These data have the stages in another order. Name those in {name}, as {stages[0]} = 1."
            raise Refusal("stages in another order", text, parameters=[name])
    order = [known.index(key) for key in keys]
    unmanaged = before  # which keeps any named rates
    if stages != before.stages:
        unmanaged = MatrixModel.from_parts([part[np.ix_(order, order)] for part in before.parts], model.states)
    if settings.initial != present.initial:
        return InitialPopulation(*_counts(settings, unmanaged), unmanaged, settings.initial)
    return present._replace(counts=present.counts[order], counted=present.counted[order], unmanaged=unmanaged)


def _counts(settings: Settings, model: MatrixModel) -> tuple[Array, Array, str]:
    """The counts, the stages counted, and the start in words. One total is spread as the stable structure."""
    items, stages = settings.initial, model.stages
    counted = ~marked_by_name("not_counted", settings.not_counted, stages)
    if not counted.any():
        text = "not_counted names every stage, so there is nobody to count. Leave at least one."
        raise Refusal("no stage is counted", text, parameters=["not_counted"])
    if len(items) > 1 or any(map(is_named, items)):
        counts = numbers_by_name("initial", items, stages)
        return counts, counted, f"As given: {by_stage(counts, stages) or 'nobody'}."
    shares = model.spectrum.right
    if not shares[counted].sum() > 1e-12:
        text = "In the long run nobody is in the stages that are counted. Give initial for each stage."
        raise Refusal("the counted stages empty", text, parameters=["initial", "not_counted"])
    if items:
        total, origin = plain_number("initial", items[0]), "The total given, in the stable structure of the mean year"
    else:
        try:
            usual = starting_point(model)
        except Undefined as cause:  # this report has nothing to say without a start
            raise Refusal(cause.name, str(cause), parameters=cause.parameters) from None
        total, origin = round(usual.total * shares[counted].sum()), f"Assumed to be {usual.description}"
    counts = total * shares / shares[counted].sum()
    return counts, counted, f"{origin}: {by_stage(counts.round(1), stages)}."


def extinction_threshold(settings: Settings, model: MatrixModel, total: float) -> float:
    """The total below which the population is quasi-extinct: `threshold`, or else a tenth of the start."""
    if not total or settings.threshold > total:
        raise Refusal(
            "start below the threshold",
            f"The start, {total:,g} counted, is already below the threshold. Change initial or threshold. For a "
            "reintroduction, give the first release as initial.",
            parameters=["initial", "threshold"],
        )
    if 0 < settings.high_threshold <= total:
        text = f"The start, {total:,g} counted, is already at high_threshold. Raise it, or set it to 0."
        raise Refusal("start at the high threshold", text, parameters=["high_threshold"])
    return settings.threshold or starting_point(model, total).threshold
