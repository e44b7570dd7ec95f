"""Who is there at the start, who is counted, and when the population counts as lost."""

from typing import NamedTuple

import numpy as np

from demography.checks import Array
from demography.estimation.starting_point import starting_point
from demography.io.by_name import is_named, marked_by_name, numbers_by_name, plain_number
from demography.io.formats.sheet import Unreadable
from demography.io.guess.vocabulary import stage_key
from demography.models.matrix import MatrixModel
from demography.names import listed
from demography.workbook.viability.settings import Settings
from demography.workbook.viability.wording import by_stage

_BY_STAGE = ("initial", "harvest", "release", "catastrophe_severity", "sample_sizes")


class Beginning(NamedTuple):
    """The `counts` by stage, which of the stages are `counted`, and the mean year before any management."""

    counts: Array
    counted: Array
    description: str
    unmanaged: MatrixModel
    initial: list[str]  # the parameter

    @property
    def total(self) -> float:
        return round(float(self.counts[self.counted].sum()), 6)


def beginning(settings: Settings, model: MatrixModel, present: Beginning | None) -> Beginning:
    """An option has the `present` start, unless it sets its own. Its data may list the stages in another order."""
    if present is None:
        return Beginning(*_counts(settings, model), model, settings.initial)
    stages, before = model.stages, present.unmanaged
    keys, known = list(map(stage_key, stages)), list(map(stage_key, before.stages))
    if sorted(keys) != sorted(known):
        raise Unreadable(
            f"These data have the stages {listed(list(stages), 30)}, but the study has "
            f"{listed(list(before.stages), 30)}. Give both the same."
        )
    for name in _BY_STAGE if keys != known else ():
        items = settings.values[name]
        if len(items) > 1 and not any(map(is_named, items)):
            raise Unreadable(f"These data have the stages in another order. Name those in {name}, as {stages[0]} = 1.")
    order = [known.index(key) for key in keys]
    unmanaged = MatrixModel.from_parts([part[np.ix_(order, order)] for part in before.parts], model.states)
    if settings.initial != present.initial:
        return Beginning(*_counts(settings, unmanaged), unmanaged, settings.initial)
    return present._replace(counts=present.counts[order], counted=present.counted[order], unmanaged=unmanaged)


def _counts(settings: Settings, model: MatrixModel) -> tuple[Array, Array, str]:
    """A total is that of the counted stages. The others come with it, as in `model`'s stable structure."""
    items, stages = settings.initial, model.stages
    counted = ~marked_by_name("not_counted", settings.not_counted, stages)
    if not counted.any():
        raise Unreadable("not_counted names every stage, so there is nobody to count. Leave at least one.")
    if len(items) > 1 or any(map(is_named, items)):
        counts = numbers_by_name("initial", items, stages)
        return counts, counted, f"As given: {by_stage(counts, stages) or 'nobody'}."
    shares = model.spectrum.right
    if not shares[counted].sum() > 1e-12:
        raise Unreadable("In the long run nobody is in the stages that are counted. Give initial for each stage.")
    if items:
        total, origin = plain_number("initial", items[0]), "The total given, in the stable structure of the mean year"
    else:
        usual = starting_point(model)
        total, origin = round(usual.total * shares[counted].sum()), f"Assumed to be {usual.description}"
    counts = total * shares / shares[counted].sum()
    return counts, counted, f"{origin}: {by_stage(counts.round(1), stages)}."


def lost_below(settings: Settings, model: MatrixModel, total: float) -> float:
    if not total or settings.threshold > total:
        raise Unreadable(
            f"The start, {total:,g} counted, is already below the threshold. Change initial or threshold. For a "
            "reintroduction, give the first release as initial."
        )
    if 0 < settings.high_threshold <= total:
        raise Unreadable(f"The start, {total:,g} counted, is already at high_threshold. Raise it, or set it to 0.")
    return settings.threshold or starting_point(model, total).threshold
