"""Random numbers by which the years of several sites have the correlation ρ, whatever their environments.

Each site mixes numbers of its own with numbers that all sites have in common. A normal score is √ρ common + √(1 - ρ)
own. Any other draw is the common one with the chance √ρ, so two sites both take it with the chance ρ. Either way each
site, taken alone, meets just the years that it would have met unlinked.
"""

import copy
import hashlib
import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import numpy as np

from demography.checks import Array
from demography.environments.markov import cumulative_chances, draw_categories
from demography.findings import Undefined


def key_of(name: str) -> int:
    """A number for a name. Streams that are keyed by it stay as they were when other sites come or go."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])


def side_stream(rng: np.random.Generator, number: int) -> np.random.Generator:
    """A stream of random numbers that is fixed by `rng` and the `number`, and leaves `rng` as it was."""
    if isinstance(rng, SharedLuck):
        return rng.branch(number)
    return np.random.default_rng([number, *copy.deepcopy(rng).integers(2**63, size=2).tolist()])


class SharedLuck:
    """What stands in for the generator of one `site`. Sites with the same `seed` and `group` have common numbers."""

    def __init__(self, seed: list[int], site: str, group: str, correlation: float, chains: int) -> None:
        self.seed, self.site, self.group, self.correlation, self.chains = seed, site, group, correlation, chains
        self._own, self._calls = np.random.default_rng([*seed, 0, key_of(site)]), Counter[str]()
        self._reordered: Iterator[Array] | None = None

    def branch(self, number: int) -> np.random.Generator:
        """A `side_stream`, as for catastrophes. Those strike sites together whichever years they were studied in."""
        return cast(Any, SharedLuck([*self.seed, 1, number], self.site, "", self.correlation, self.chains))

    def standard_normal(self, size: Any) -> Array:
        common, own = (rng.standard_normal(size) for rng in (self._common("standard_normal"), self._own))
        return math.sqrt(self.correlation) * common + math.sqrt(1 - self.correlation) * own

    def random(self, size: Any) -> Array:
        return next(self._reordered) if self._reordered else self._mixed("random", size)

    def __getattr__(self, method: str) -> Any:
        getattr(np.random.Generator, method)  # which refuses any name that is not a kind of draw
        return partial(self._mixed, method)

    def reorder(self, first: Array, transition: Array, order: Array) -> None:
        """Have `random` lead a Markov chain to the kinds of year that it would meet if they were listed in `order`."""

        def uniforms() -> Iterator[Array]:
            chances = np.tile(first, (self.chains, 1))
            while True:
                limits = cumulative_chances(chances[:, order])
                kinds = order[draw_categories(limits, self._mixed("random", self.chains))]
                yield (cumulative_chances(chances) - chances / 2)[np.arange(self.chains), kinds]
                chances = transition[kinds]

        self._reordered = uniforms()

    def _common(self, method: str) -> np.random.Generator:
        """The numbers for this call. Starting afresh keeps sites in step although they draw different amounts."""
        self._calls[method] += 1
        return np.random.default_rng([*self.seed, 2, key_of(f"{self.group} {method} {self._calls[method]}")])

    def _mixed(self, method: str, *arguments: Any, **options: Any) -> Any:
        """A draw in which each chain has the common numbers with the chance √ρ, and otherwise the site's own."""
        if self.correlation in (0, 1):
            return getattr(self._common(method) if self.correlation else self._own, method)(*arguments, **options)
        common, own = (getattr(rng, method)(*arguments, **options) for rng in (self._common(method), self._own))
        shape = np.shape(own)
        if self.chains not in shape or (method == "integers" and np.max(own) > 2**32):  # those would be seeds
            raise Undefined(
                f"The environment of {self.site!r} makes random streams of its own, as when its parameters have "
                "several sources, so it cannot be partly correlated with others. Give a correlation of 0 or 1."
            )
        follows = self._own.random(self.chains) < math.sqrt(self.correlation)
        return np.where(follows.reshape(-1, *[1] * (len(shape) - 1 - shape.index(self.chains))), common, own)
