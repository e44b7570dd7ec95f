"""The initial population of a projection and its quasi-extinction threshold, where the data do not give them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from demography import checks, matching
from demography.findings import Refusal, Undefined
from demography.models.matrix import MatrixModel

BREEDERS = 100
LEAST_SHARE_BREEDING = 1e-6  # even a large seed bank leaves more than this


class Start(NamedTuple):
    """`initial` and `threshold` are for `project` and `risk`; `description` says how the `total` is spread."""

    initial: Any
    total: float
    threshold: float
    description: str


def starting_point(model: MatrixModel, initial: Sequence[float] | float = (), threshold: float = 0) -> Start:
    """The start is by default a stable population with 100 breeders, and the threshold a tenth of its size.

    A fixed total would not do, since it could be nearly all seeds. Where births are not known, the total is 100.
    """
    counts = checks.array("initial", matching.in_order("initial", initial, model.stages, missing=0)).ravel()
    if len(counts) not in (0, 1, len(model.stages)):
        text = f"initial has {len(counts)} numbers. Give one total, or one for each of {len(model.stages)} stages."
        raise Refusal("wrong number of values", text, parameters=["initial"])
    chosen: Any
    if len(counts) > 1:
        chosen, description = counts.tolist(), "as given by stage"
    elif len(counts):
        chosen, description = counts.item(), "spread as the stable structure"
    elif model.is_split:
        share = model.stable_structure[model.fecundity.any(axis=0)].sum()
        if share < LEAST_SHARE_BREEDING:
            raise Undefined(
                f"Set initial to the number in each stage, as in {model.stages[-1]} = 20. No start can be assumed, as "
                "under one in a million of a stable population would be in a stage that breeds.",
                name="no start can be assumed",
                parameters=["initial"],
            )
        chosen = round(BREEDERS / share)
        description = f"a stable population with {BREEDERS} in the stages that breed"
    else:
        chosen, description = BREEDERS, "a stable population"
    total = np.sum(chosen).item()
    threshold = checks.number("threshold", threshold, 0) or float(math.ceil(total / 10))
    if not 0 < threshold <= total:
        raise Undefined(f"The starting population, {total:,g}, is already lost. Change initial or threshold.")
    return Start(chosen, total, threshold, description)
