"""Fewer stages, with the same λ and stable structure (Salguero-Gómez & Plotkin 2010, American Naturalist 176: 710).

P adds up the members of each new stage, and Q shares a new stage among its members as the stable structure w does.
Then Q P w = w, so P A Q has the eigenvalue λ and the eigenvector P w.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from demography import checks, matching
from demography.checks import Array
from demography.findings import Undefined
from demography.models.matrix import MatrixModel, one_model
from demography.models.states import States


def collapse(model: MatrixModel, groups: Any = None, *, breaks: Sequence[float] | None = None) -> MatrixModel:
    """The model with some stages merged. R0, lifespans, elasticities and transients are not kept.

    groups  {new name: the stages that it replaces}, or a list of such lists. Other stages stay as they are
    breaks  for an IPM, in place of groups: the sizes at which to cut each mesh into classes

    >>> import demography as dm
    >>> model = dm.MatrixModel([[0, 1, 2], [0.5, 0, 0], [0, 0.4, 0.6]], stages=["seedling", "small", "large"])
    >>> short = dm.collapse(model, {"adult": ["small", "large"]})
    >>> short.stages, round(short.growth_rate - model.growth_rate, 12) == 0
    (('seedling', 'adult'), True)
    """
    model = one_model(model)
    if (groups is None) == (breaks is None):
        raise ValueError('Give either groups, such as {"adult": ["small", "large"]}, or for an IPM its breaks.')
    merged = _named_groups(model.stages, groups) if breaks is None else _size_classes(model.states, breaks)
    counts = sum((marked.astype(int) for _, marked in merged), np.zeros(len(model.stages), dtype=int))
    if counts.max() > 1:
        raise ValueError(f"The stage {model.stages[counts.argmax()]!r} is in two groups. Put it in one.")
    merged += [(model.stages[index], np.arange(len(counts)) == index) for index in np.flatnonzero(counts == 0)]
    merged.sort(key=lambda group: group[1].argmax())
    names = checks.labels("The collapsed model", [name for name, _ in merged], len(merged))

    add = np.array([marked for _, marked in merged], dtype=float)
    share = add * model.spectrum.right
    empty = ~share.any(axis=1)
    share[empty] = add[empty]
    share /= share.sum(axis=1, keepdims=True)
    collapsed = MatrixModel.from_parts([add @ part @ share.T for part in model.parts], States.discrete(names))
    if empty.any() and not math.isclose(collapsed.growth_rate, model.growth_rate):
        raise Undefined(
            f"The stable population has nobody in {names[empty.argmax()]!r}, and merging its stages would change λ. "
            "Leave them apart, or merge them with a stage that is occupied."
        )
    return collapsed


def _named_groups(stages: Sequence[str], groups: Any) -> list[tuple[str, Array]]:
    """The name of each group that the user gave, with a mask of its stages."""
    if isinstance(groups, Mapping):
        return [(str(name), matching.chosen_stages(f"group {name!r}", own, stages)) for name, own in groups.items()]
    if not isinstance(groups, Iterable) or not any(np.ndim(own) for own in groups):
        raise ValueError(f'groups is {groups!r}. Give a list of lists, such as [["small", "large"]].')
    marks = [matching.chosen_stages("a group", own, stages) for own in groups]
    return [(" + ".join(np.array(stages)[marked]), marked) for marked in marks]


def _size_classes(states: States, breaks: Sequence[float]) -> list[tuple[str, Array]]:
    """The name of each size class between the `breaks`, with a mask of its nodes."""
    if not states.has_mesh:
        raise ValueError("breaks are sizes, but this model has only stages. Give groups instead.")
    classes = []
    for state, mesh in states.meshes.items():
        cuts = sorted({checks.number("A break", size, mesh.lower, mesh.upper) for size in np.ravel(breaks)})
        for low, high in pairwise(dict.fromkeys([mesh.lower, *cuts, mesh.upper])):
            marked = np.zeros(len(states.labels), dtype=bool)
            marked[states.slices[state]] = (low <= mesh.nodes) & (mesh.nodes < high)
            if not marked.any():
                raise ValueError(f"No node lies between {low:g} and {high:g}. Use fewer breaks, or a finer mesh.")
            classes.append((f"{state} {low:.6g} to {high:.6g}", marked))
    return classes
